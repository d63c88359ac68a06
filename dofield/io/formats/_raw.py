"""One binary file, as the user, a sidecar or its own Fortran records describe it."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Self, TypedDict

import numpy as np

from dofield.errors import ArgumentError, DofieldError, check_version, counted, warn, whole_number
from dofield.io._source import Outputs, ReadHints, Write
from dofield.io.formats import _xdmf
from dofield.io.formats._arrays import DescribedSource, writer_into
from dofield.io.formats._binary import NAME, DiskArray, parse_dtype, raw_sidecar
from dofield.io.formats._cut_records import check_not_cut
from dofield.io.formats._records import MOST_SUBRECORDS, Records, Repacked, find_records

_SIDECAR_VERSION = 1
_EXAMPLE = "--shape 64,64,64 --input-dtype float32"


class _StoredLayout(TypedDict, total=False):
    """What a sidecar says of one field."""

    shape: list[int]
    dtype: str
    offset: int
    fortran: bool
    record: str | None


def _stored_layouts(path: Path) -> dict[str, _StoredLayout]:
    """What the sidecar that dofield wrote says of each field."""
    if not raw_sidecar(path).is_file():
        return {}
    known = json.loads(raw_sidecar(path).read_bytes())
    check_version(str(raw_sidecar(path)), known["version"], _SIDECAR_VERSION)
    return dict(known.get("fields") or {NAME: known})


def _array_of(path: Path, given: ReadHints, known: _StoredLayout, order: str) -> DiskArray:
    """The array as given, else as known. A type that states no byte order takes `order`."""
    shape = given.shape or known.get("shape")
    dtype = known.get("dtype") if given.dtype is None else given.dtype
    if shape is None or dtype is None:
        raise ArgumentError(
            f"A raw file needs both a shape and a type.\nPass, for example, {_EXAMPLE}."
        )
    if not str(dtype).lstrip().startswith(("<", ">")):
        dtype = order + parse_dtype(dtype).str[1:]
    offset = known.get("offset", 0) if given.offset is None else given.offset
    return DiskArray(
        path,
        tuple(whole_number("A length in the shape", length, 1) for length in shape),
        parse_dtype(dtype),
        whole_number("offset", offset, 0),
        given.fortran or known.get("fortran", False),
    )


def _check_whole(path: Path, records: Records) -> None:
    if records.is_too_long:
        raise DofieldError(
            f"{path} holds more than {MOST_SUBRECORDS:,} Fortran records, which is the limit.\n"
            "Write each field as one record, or with access='stream'."
        )
    if not records.is_whole:
        raise DofieldError(
            f"{path} holds Fortran records, but record {len(records.contents) + 1} is cut short "
            "or damaged.\nCopy the file again."
        )


def _no_record(array: DiskArray, records: Records) -> DofieldError:
    sizes = sorted({record.nbytes for record in records.contents}, reverse=True)
    listed = ", ".join(f"{size:,}" for size in sizes[:4])
    remedy = f"Check --shape and --input-dtype; its largest records have {listed} bytes."
    count, rest = divmod(sizes[0], array.nbytes)
    if count and not rest:
        shape = (*array.shape, count) if array.fortran else (count, *array.shape)
        remedy += f" If one holds {count} fields, pass --shape {','.join(map(str, shape))}."
    return DofieldError(
        f"No Fortran record of {array.path} has the {array.nbytes:,} bytes of "
        f"{array.dtype.name} of shape {array.shape}.\n{remedy}"
    )


class RawSource(DescribedSource):
    """Values in one binary file. Whatever else it holds is carried over byte for byte."""

    format = "raw binary"
    suffixes = (".raw",)
    is_raw = True

    @classmethod
    def open(cls, path: Path, hints: ReadHints) -> Self | None:
        is_laid_out = bool(hints.shape) or raw_sidecar(path).is_file()
        return cls(path, hints, _xdmf.find(path)) if is_laid_out else None

    def __init__(self, path: Path, given: ReadHints, xdmf: Path | None) -> None:
        super().__init__(path)
        self._fields: dict[str, DiskArray] = {}
        self._records = find_records(path)
        known = _stored_layouts(path)
        self._needs_layout = given.is_given or bool(known)
        if known:
            self.parts.append(raw_sidecar(path))
        sidecar = _xdmf.Sidecar(xdmf, path) if xdmf else None
        self._sidecar = sidecar
        # A given shape replaces a stored layout of several fields, and amends that of one.
        if known and (NAME in known or not given.shape):
            for name, layout in known.items():
                array = _array_of(path, given, layout, parse_dtype(layout["dtype"]).str[0])
                self._add_checked(name, array, is_alone=name == NAME)
        elif given.is_given:
            self._add_given(given)
        elif sidecar:
            for name, array in sidecar.arrays():
                self._add(name, array)
        elif self._records:
            self._list_records(self._records)
        if sidecar:
            sidecar.annotate(self, self._fields, self.line)
        for name in known.keys() & self.variables.keys():
            self.variables[name].record = known[name].get("record")

    def _add(self, name: str, array: DiskArray) -> None:
        variable = self.add(name, array)
        variable.fortran = array.fortran
        self._fields[variable.name] = array

    def _add_checked(self, name: str, array: DiskArray, is_alone: bool = True) -> None:
        records = self._records
        size = self.path.stat().st_size
        ends_record = False
        if records and records.is_whole and (index := records.index_of(array)) is not None:
            array = records.placed(array)
            ends_record = array.end == records.contents[index].end
        spare = min(array.offset, 8) if is_alone else size  # A header may have a trailer to match.
        is_complete = ends_record or 0 <= size - array.end <= spare
        if not is_complete:
            raise DofieldError(
                f"{self.path} has {size:,} bytes, but {array.dtype} of shape {array.shape} after "
                f"{array.offset} bytes makes {array.end:,}.\n"
                "Check --shape, --input-dtype and --offset, and that the file is complete."
            )
        self._add(name, array)

    def _add_given(self, given: ReadHints) -> None:
        records = self._records
        order = records.byte_order if records and records.is_whole else "="
        array = _array_of(self.path, given, {}, order)
        if array.nbytes == self.path.stat().st_size:  # No room for markers.
            array = _array_of(self.path, given, {}, "=")
            records = None
            if given.offset is None:
                check_not_cut(array)
        if not records or given.offset is not None:
            self._add_checked(NAME, array)
            return
        _check_whole(self.path, records)
        ordered = np.dtype(order + array.dtype.str[1:])
        if array.dtype != ordered:
            warn(
                f"The record markers of {self.path} have the other byte order.\n"
                f"Pass --input-dtype '{ordered.str}', unless its values really differ from them."
            )
        self._list_records(records, array)
        if not self._fields:
            raise _no_record(array, records)

    def _list_records(self, records: Records, field: DiskArray | None = None) -> None:
        _check_whole(self.path, records)
        order = "big" if records.byte_order == ">" else "little"
        count = len(records.contents)
        self.format = f"{counted(count, 'Fortran record')}, {order}-endian"
        self.way_in = f"Give the shape and type of the records that are fields, as in {_EXAMPLE}."
        for number, record in enumerate(records.contents, 1):
            if field and record.nbytes == field.nbytes:
                self._add(f"record{number}", record.holding(field))
            else:
                self.add(f"record{number}", record).not_a_field = f"{record.nbytes:,} bytes"

    def _stored(self, outputs: Outputs) -> Repacked:
        changes = {}
        for name in outputs.keys() - self._fields.keys():
            if outputs[name].record:
                raise ArgumentError(f"{name} is no field of {self.path}.\n{self.way_in}")
        for name in outputs.keys() & self._fields.keys():
            array = self._fields[name]
            shape = outputs[name].stored(self.variables[name]).shape
            changes[array] = replace(array, shape=shape, dtype=outputs[name].dtype)
        return Repacked(self.path, changes)

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        file = self._stored(outputs)
        file.write(temporary)
        arrays = {
            name: replace(file.moved(self._fields[name]), path=temporary)
            for name in outputs.keys() & self._fields.keys()
        }
        # The other outputs are coordinates, which the sidecar describes.
        yield writer_into(arrays)

    def sidecars(self, final: Path, outputs: Outputs) -> dict[Path, bytes]:
        file = self._stored(outputs)
        found = {}
        if self._needs_layout:
            fields = {}
            for name, array in self._fields.items():
                new = file.moved(array)
                fields[name] = {
                    "shape": new.shape,
                    "dtype": new.dtype.str,
                    "offset": new.offset,
                    "fortran": new.fortran,
                    "record": self.record_after(name, outputs),
                }
            layout = fields[NAME] if list(fields) == [NAME] else {"fields": fields}
            found[raw_sidecar(final)] = json.dumps({"version": _SIDECAR_VERSION, **layout}).encode()
        if self._sidecar:
            found |= self._sidecar.carried(final, outputs, self._fields, file)
        return found


class DescribedRawSource(RawSource):
    """A binary file without a given shape, known by its Fortran records or by an XDMF file."""

    @classmethod
    def open(cls, path: Path, hints: ReadHints) -> Self | None:
        xdmf = _xdmf.find(path, shared=True)
        return cls(path, hints, xdmf) if xdmf or find_records(path) else None
