"""A table of points as the input: each column is a variable on the lattice of its coordinates."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self, TypedDict

import numpy as np

from dofield.arrays import Array, Ints
from dofield.errors import DofieldError, check_version, warn
from dofield.grid import KeptPoints
from dofield.io._commit import replacing
from dofield.io._names import FreeNames
from dofield.io._read_checks import reading
from dofield.io._source import TIME, Outputs, ReadHints, Write, every_point
from dofield.io._text import Encoding
from dofield.io.formats._arrays import DescribedSource, InMemory, writer_into
from dofield.io.formats._lattice import Kept, Lattice, NodeLine, common_cut, cut_of
from dofield.io.formats.tables._reading import ParsedTable, checksum, read_table
from dofield.io.formats.tables._table import NewCells
from dofield.io.formats.tables._titles import is_whole

_SIDECAR_VERSION = 1


class _Sidecar(TypedDict, total=False):
    version: int
    crc32: int
    records: dict[str, str]  # By column.
    types: dict[str, str]
    mask_zeros: bool


def _sidecar(path: Path) -> Path:
    """The file for the records, since a line of them would trip the table's own readers."""
    return path.with_name(f"{path.name}.dofield-table.json")


def _least(keys: Ints, kept: Sequence[KeptPoints]) -> Ints:
    """The keys of the points that remain, or for each block the least of its keys."""
    for axis, along in enumerate(kept):
        if along.is_mean:
            blocks = np.moveaxis(keys, axis, 0)[along.in_blocks]
            keys = np.moveaxis(blocks.reshape(-1, along.step, *blocks.shape[1:]).min(1), 0, axis)
        else:
            keys = keys.take(along.points, axis, mode="clip")
    return keys


def _varies_along_one_axis(values: Array) -> bool:
    varying = [bool(np.ptp(values, axis=axis).any()) for axis in range(values.ndim)]
    return values.ndim > 1 and sum(varying) == 1


def _as_cells(values: Array, decimal_mark: str) -> list[str]:
    """Numbers in the fewest digits that read back exactly."""
    is_double = values.dtype == np.float64
    cells = list(map(repr, values.tolist())) if is_double else values.astype(str).tolist()
    for index in np.flatnonzero(np.isnan(values)).tolist():
        cells[index] = "NaN"
    return cells if decimal_mark == "." else [cell.replace(".", decimal_mark) for cell in cells]


class TableSource(DescribedSource):
    """A table in memory, with axes z, y, x, along each of which the coordinate rises."""

    streams = False
    can_mask_zeros = True

    @classmethod
    def open(cls, path: Path, hints: ReadHints) -> Self | None:
        found = read_table(path)
        return cls(path, *found, hints.mask_zeros) if found else None

    def __init__(
        self, path: Path, parsed: ParsedTable, encoding: Encoding, crc32: int, mask_zeros: bool
    ) -> None:
        super().__init__(path)
        self._parsed = parsed
        self._encoding = encoding
        table = parsed.table
        points = parsed.points
        self.format = table.kind
        self.suffixes = (path.suffix.lower(), *table.suffixes)
        if table.titles is None:
            self.format += f", read as {' '.join(title.name for title in parsed.titles[:8])}"
        self.group_attrs[""] = dict(table.attrs)
        self._lattice = Lattice(
            tuple(NodeLine(letter, line.size, line) for letter, line in points.lines.items())
        )
        stored = self._read_sidecar(crc32)
        self._masks_zeros = mask_zeros or bool(stored.get("mask_zeros"))
        self._columns: dict[str, int] = {}  # The column of each variable.
        for letter, line in points.lines.items():
            self._columns[self.line(letter, line)] = parsed.coordinates[letter]
        self._flags: dict[int, Array] = {}  # By column, the rows that it marks as invalid.
        for column, (title, values) in enumerate(zip(parsed.titles, parsed.values, strict=True)):
            if values is not None and (invalid := title.invalid(values)) is not None:
                self._flags[column] = invalid
        self._invalid = self._invalid_rows(is_filtered=bool(stored))
        for column, name in enumerate(self._column_names()):
            if column not in self._columns.values():
                self._add_column(name, column, stored.get("types", {}).get(name))
        for name, column in self._columns.items():
            variable = self.variables[name]
            title = parsed.titles[column]
            variable.record = stored.get("records", {}).get(name)
            variable.aliases = title.text, title.symbol
            if title.unit:
                variable.attrs["units"] = title.unit
            if title.text not in (name, ""):
                variable.attrs["long_name"] = title.text

    def _read_sidecar(self, crc32: int) -> _Sidecar:
        sidecar = _sidecar(self.path)
        if not sidecar.is_file():
            return {}
        self.parts.append(sidecar)
        with reading(sidecar):
            stored: _Sidecar = json.loads(sidecar.read_bytes())
            check_version(str(sidecar), stored["version"], _SIDECAR_VERSION)
            if stored["crc32"] == crc32:
                return stored
        warn(
            f"{self.path} has changed since dofield wrote it, so its records are not used.\n"
            f"Delete {sidecar.name}. To reconstruct it, name the filter with --filter."
        )
        return {}

    def _column_names(self) -> list[str]:
        """Titles that differ only in their brackets, as u(1) and u(2) do, keep those."""
        titles = self._parsed.titles
        free = FreeNames(self.variables)
        short = [title.name for title in titles]
        names = []
        for number, title in enumerate(titles, 1):
            name = title.name if short.count(title.name) == 1 else title.text.replace("/", "_")
            names.append(free.take(name or f"column{number}"))
        return names

    def _invalid_rows(self, is_filtered: bool) -> Array:
        """The rows that a flag rules out, and if that was asked for, the vectors that are zero."""
        parsed = self._parsed
        invalid = np.zeros(parsed.points.rows.size, bool)
        for column, marked in self._flags.items():
            invalid |= marked
            if marked.mean() > 0.5:
                warn(
                    f"{parsed.titles[column].text} marks {marked.sum():,} of {marked.size:,} "
                    f"points of {self.path} as invalid.\n"
                    "If its values mean something else, give that column another title."
                )
        vector = [
            values
            for title, values in zip(parsed.titles, parsed.values, strict=True)
            if values is not None and title.is_component
        ]
        if self._masks_zeros and not vector:
            raise DofieldError(
                f"{self.path} has no columns named like a vector's components.\n"
                "Leave out --mask-zeros, or name them u, v and w."
            )
        if not vector:
            return invalid
        zeros = np.all([component == 0 for component in vector], axis=0) & ~invalid
        if self._masks_zeros:
            return invalid | zeros
        if parsed.table.marks_invalid_by_zero and zeros.any() and not is_filtered:
            warn(
                f"{zeros.sum():,} vectors of {self.path} are exactly zero, as DaVis writes invalid "
                "ones, but they count as data.\nPass --mask-zeros to filter round them."
            )
        return invalid

    def _add_column(self, name: str, column: int, dtype: str | None) -> None:
        parsed = self._parsed
        title = parsed.titles[column]
        values = parsed.values[column]
        rows = parsed.points.rows
        if values is None:
            if title.text or any(map(str.strip, parsed.table.columns[column])):
                self.others.append(name)
            return
        if column in parsed.coordinates.values():  # The place of a plane.
            self.add(name, InMemory(np.array(values[0]))).not_a_field = "coordinate"
            return
        reason = "flags" if column in self._flags else title.why_no_field(values)
        if title.letter and _varies_along_one_axis(values[rows]):  # In another unit, say.
            reason = "coordinate"
        if reason == "time" and not np.ptp(values):
            self.group_attrs[""].setdefault(TIME, float(values[0]))
        is_counted = reason in ("flags", "numbers of the points") or column in parsed.table.integers
        if is_counted and is_whole(values):
            values = values.astype(np.int64)
        elif reason is None:
            values = np.where(self._invalid, np.nan, values).astype(dtype or float)
        variable = self.add(name, InMemory(values[rows]))
        variable.not_a_field = reason
        self._columns[variable.name] = column
        self._lattice.place(variable, self.line)
        if np.isnan(values).any():
            variable.attrs["_FillValue"] = np.nan

    def _write_sidecar(self, final: Path, outputs: Outputs, text: str) -> None:
        records = {
            name: record for name in self._columns if (record := self.record_after(name, outputs))
        }
        stored: _Sidecar = {
            "version": _SIDECAR_VERSION,
            "crc32": checksum(text),
            "records": records,
            "types": {name: outputs.stored(self.variables[name]).dtype.name for name in records},
            "mask_zeros": self._masks_zeros,
        }
        with replacing(_sidecar(final)) as aside:
            aside.write_text(json.dumps(stored))

    def _kept(self, outputs: Outputs) -> Kept:
        shape = self._lattice.shape
        fields = (output for name, output in outputs.items() if self.variables[name].shape == shape)
        cut = common_cut((self._lattice, cut_of(output, shape)) for output in fields)
        return cut[1] if cut else every_point(shape)

    def _cells(self, name: str, values: Array, rows: Ints, old: list[str]) -> list[str]:
        """A filtered column. A row that was invalid or had no value keeps what it had."""
        column = self._parsed.values[self._columns[name]]
        assert column is not None
        cells = _as_cells(values, self._parsed.table.decimal_mark)
        was_missing = self._invalid[rows] | np.isnan(column[rows])
        for index in np.flatnonzero(was_missing & np.isnan(values)).tolist():
            cells[index] = old[index]
        return cells

    def _text(self, arrays: dict[str, Array], outputs: Outputs) -> str:
        """The table with the rows that remain, in their old order."""
        table = self._parsed.table
        points = self._parsed.points
        kept = self._kept(outputs)
        first = _least(points.rows, kept)
        count = points.rows.size
        order = np.argsort(first, axis=None)
        # A block takes its flags and other cells from a valid row, if it has one.
        valid_first = np.where(self._invalid[points.rows], points.rows + count, points.rows)
        rows = _least(valid_first, kept).ravel()[order] % count
        columns = list(table.columns)
        changed = set()
        if rows.size < count:
            columns = [np.array(cells, object)[rows].tolist() for cells in columns]
        for axis, letter in enumerate(points.lines):
            if kept[axis].is_mean or kept[axis].shift:
                places = np.unravel_index(order, first.shape)[axis]
                columns[self._columns[letter]] = _as_cells(
                    arrays[letter][places], table.decimal_mark
                )
                changed.add(self._columns[letter])
        has_means = any(along.is_mean for along in kept)
        for name, values in arrays.items():
            is_averaged = has_means and self.variables[name].not_a_field == "coordinate"
            if name not in points.lines and (is_averaged or not outputs[name].is_follower):
                column = self._columns[name]
                columns[column] = self._cells(name, values.ravel()[order], rows, columns[column])
                changed.add(column)
        by_letter = dict(zip(points.lines, kept, strict=True))
        counts = {key: (len(by_letter[key]), by_letter[key].step) for key in points.fastest_first()}
        lines = table.lines(NewCells(columns, changed, counts, outputs.restated.get("", {})))
        return "\n".join([*lines, ""])

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        stored = {name: outputs.stored(self.variables[name]) for name in outputs}
        arrays = {name: np.empty(new.shape, new.dtype) for name, new in stored.items()}
        yield writer_into(arrays)
        text = self._text(arrays, outputs)
        temporary.write_bytes(self._encoding.encoded(text))
        self._write_sidecar(final, outputs, text)
