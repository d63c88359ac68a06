"""ASCII Tecplot with one ordered zone, as Tecplot's Data Format Guide describes it."""

import contextlib
import itertools
import math
import re
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dofield.io._source import TIME
from dofield.io._text import delimiter_of, filled_lines
from dofield.io.formats.tables._table import NewCells, Table, evenly, ragged, refusal

_START = re.compile(
    r"^[^#\n\"]*?\b(?:VARIABLES\s*=|ZONE\s+\w+\s*=)|\bZONE\s+[TIF]\s*=", re.I | re.M
)
_NUMBERS = re.compile(r"\s*[-+]?\.?\d[^=\"]*$")
_RECORD = re.compile(r"\s*(ZONE|TITLE|VARIABLES|TEXT|GEOMETRY|CUSTOMLABELS|\w*AUXDATA)\b", re.I)
_QUOTED = r'"(?:[^"\n]|(?<=\\)"(?![\s,]|$))*"' + r"|'[^'\n]*'"
_TOKEN = re.compile(rf"#.*|{_QUOTED}|\([^)]*\)|=|[^\s,=\"]+")
_WHOLE_TYPES = ("LONGINT", "SHORTINT", "BYTE", "BIT")
_MOST_HEADER_LINES = 2000
_MOST_VALUES = 1 << 27
_PER_LINE = 5


def is_tecplot(lines: list[str]) -> bool:
    """Whether a file's first lines have a record of variables or of a zone."""
    head = itertools.takewhile(lambda line: not _NUMBERS.match(line), lines[:_MOST_HEADER_LINES])
    return any(_START.search(line) for line in head if not line.lstrip().startswith("#"))


def _unquoted(token: re.Match[str]) -> str:
    return token[0][1:-1].replace('\\"', '"') if token[0][0] in "\"'" else token[0]


@dataclass
class _Header:
    """The records before the values. Each entry is the token of its value."""

    path: Path
    text: str
    variables: list[str] = field(default_factory=list)
    entries: dict[str, re.Match[str]] = field(default_factory=dict)  # By key, in capitals.
    auxiliary: dict[str, re.Match[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        tokens = [token for token in _TOKEN.finditer(self.text) if token[0][0] != "#"]
        words = [*(token[0] for token in tokens), "", ""]
        record = ""
        has_zone = False
        for index, token in enumerate(tokens):
            word = token[0].upper()
            if _RECORD.fullmatch(word):
                record = word
            if word == "ZONE":
                if has_zone:
                    raise _several_zones(self.path, self.line_of(token))
                has_zone = True
            if words[index + 1] == "=" and words[index + 2] and word != "VARIABLES":
                if record.endswith("AUXDATA"):
                    self.auxiliary[token[0]] = tokens[index + 2]
                elif record not in ("TEXT", "GEOMETRY"):
                    self.entries[word] = tokens[index + 2]
                record = record if record in ("TEXT", "GEOMETRY") else ""
            elif record == "VARIABLES" and word not in ("VARIABLES", "="):
                if word.startswith("(") and self.variables:  # The unit of an unquoted name.
                    self.variables[-1] += f" {token[0]}"
                else:
                    self.variables.append(_unquoted(token))

    def line_of(self, token: re.Match[str]) -> int:
        return self.text.count("\n", 0, token.start()) + 1

    def value(self, *keys: str) -> str:
        """The first of these entries that is there, in capitals; else ""."""
        return next(
            (_unquoted(self.entries[key]).upper() for key in keys if key in self.entries), ""
        )

    def lengths(self) -> dict[str, int]:
        """I, J and K, as far as they are given."""
        tokens = {key: self.entries[key] for key in "IJK" if key in self.entries}
        for key, token in tokens.items():
            if not re.fullmatch(r"0*[1-9][0-9]{0,9}", _unquoted(token)):
                cause = f"{key}={token[0]} is no number of points"
                raise refusal(self.path, self.line_of(token), cause, "Correct the ZONE record.")
        return {key: int(_unquoted(token)) for key, token in tokens.items()}

    def check(self) -> None:
        """Refuse a zone that does not give every variable at the points of an ordered grid."""
        for key, token in self.entries.items():
            value = self.value(key)
            is_kind = key in ("F", "ZONETYPE", "DATAPACKING")
            if key in ("ET", "E", "ELEMENTS") or (is_kind and value.startswith("FE")):
                cause = "the zone is one of finite elements, and not ordered"
                remedy = "Interpolate it to a rectangular zone in Tecplot, and save that."
            elif key == "VARLOCATION" and "CELLCENTERED" in value:
                cause = "the zone has cell-centred variables, and only those at points are read"
                remedy = "Move them to the nodes in Tecplot, or save the cell centres as points."
            elif key in ("PASSIVEVARLIST", "VARSHARELIST", "D"):
                cause = f"the zone leaves some variables out, by {key}"
                remedy = "Save it with the values of every variable."
            else:
                continue
            raise refusal(self.path, self.line_of(token), cause, remedy)

    def with_values(self, new: Mapping[re.Match[str], str]) -> str:
        """The header with some tokens replaced."""
        text = self.text
        for token in sorted(new, key=re.Match.start, reverse=True):
            quote = token[0][0] if token[0][0] in "\"'" else ""
            text = f"{text[: token.start()]}{quote}{new[token]}{quote}{text[token.end() :]}"
        return text


def _several_zones(path: Path, line: int) -> Exception:
    cause = "a second zone starts here, and only files of one zone are read"
    return refusal(path, line, cause, "Save each zone as a file of its own.")


class _Values:
    """The numbers of a zone as text. Tecplot takes no notice of where their lines end."""

    def __init__(self, path: Path, numbered: list[tuple[int, str]]) -> None:
        self.numbers = [number for number, _ in numbered]
        rows = [row for _, row in numbered]
        sample = list(evenly(rows))
        delimiter = delimiter_of(sample)
        has_decimal_commas = delimiter != "," and not any("." in row for row in sample)
        self.separator = {",": ", ", "\t": "\t"}.get(delimiter, " ")
        text = "\n".join(rows).replace(";", " ")
        text = text if has_decimal_commas else text.replace(",", " ")
        if "*" in text:
            text = self._expanded(path, text)
        self.counts = [len(row.split()) for row in text.split("\n")]
        self.cells = text.split()
        self._ends = np.cumsum(self.counts)
        self.usual_count = statistics.mode(self.counts)

    def _expanded(self, path: Path, text: str) -> str:
        """3*0.5 stands for three values."""
        repeated = re.compile(r"(?<!\S)(\d{1,12})\*(\S+)")
        if sum(int(count) for count, _ in repeated.findall(text)) > _MOST_VALUES:
            cause = f"the zone repeats more than {_MOST_VALUES:,} values, which is the limit"
            raise refusal(path, self.numbers[0], cause, "Save it as HDF5 or NetCDF.")
        return repeated.sub(lambda found: " ".join([found[2]] * int(found[1])), text)

    def line_of(self, index: int) -> int:
        return self.numbers[int(np.searchsorted(self._ends, index, "right"))]


class Tecplot(Table):
    """One ordered zone, packed by points or in a block for each variable."""

    kind = "Tecplot"
    suffixes = (".dat", ".tec", ".vec")

    def __init__(
        self, header: _Header, values: _Values, trailer: list[str], is_block: bool
    ) -> None:
        self._header = header
        self._values = values
        self._trailer = trailer
        self._is_block = is_block
        self.path = header.path
        width = len(header.variables) or values.usual_count
        self._width = width
        count = self._checked_count()
        self._count = count
        if is_block:
            columns = [values.cells[n * count : (n + 1) * count] for n in range(width)]
        else:
            columns = [values.cells[n::width] for n in range(width)]
        super().__init__(header.path, header.variables or None, columns)
        types = re.findall(r"\w+", header.value("DT"))
        self.integers = {number for number, name in enumerate(types) if name in _WHOLE_TYPES}
        self.attrs = {name: _unquoted(token) for name, token in header.auxiliary.items()}
        if "TITLE" in header.entries:
            self.attrs["title"] = _unquoted(header.entries["TITLE"])
        with contextlib.suppress(ValueError):
            self.attrs[TIME] = float(header.value("SOLUTIONTIME").replace("D", "E"))

    def _checked_count(self) -> int:
        """The number of points, once the values are found to make just so many."""
        values = self._values
        width = self._width
        lengths = self._header.lengths()
        points = math.prod(lengths.values()) if lengths else len(values.cells) // width
        is_by_line = values.usual_count == width or len(values.counts) == points > 1
        if is_by_line and not self._is_block:
            for line, count in zip(values.numbers, values.counts, strict=True):
                if count % width:
                    raise ragged(self.path, line, count, width)
        if len(values.cells) != points * width:
            cause = (
                f"the zone ends with {len(values.cells):,} values, but {points:,} points of "
                f"{width} variables make {points * width:,}"
            )
            remedy = "Copy the file again if it is cut short, or correct I, J and K."
            raise refusal(self.path, values.numbers[-1], cause, remedy)
        return points

    def line_of(self, row: int, column: int = 0) -> int:
        index = column * self._count + row if self._is_block else row * self._width + column
        return self._values.line_of(index)

    def _new_lengths(self, counts: Mapping[str, tuple[int, int]]) -> dict[str, int]:
        """I, J and K after a stride. Those above 1 are the axes, unless I lists all the points."""
        long = [key for key, length in self._header.lengths().items() if length > 1]
        points = [count for count, _ in counts.values()]
        if len(long) != len(points):
            points = [math.prod(points), 1, 1]
        return dict(zip(long, points, strict=False))

    def lines(self, new: NewCells) -> list[str]:
        header = self._header
        separator = self._values.separator
        columns = new.columns
        tokens = {header.auxiliary[name]: str(value) for name, value in new.restated.items()}
        if len(columns[0]) < self._count:
            for key, length in self._new_lengths(new.counts).items():
                tokens[header.entries[key]] = str(length)
        if new.changed & self.integers:
            types = enumerate(re.findall(r"\w+", header.value("DT")))
            names = ("DOUBLE" if number in new.changed else name for number, name in types)
            tokens[header.entries["DT"]] = f"({' '.join(names)})"
        if self._is_block:
            starts = range(0, len(columns[0]), _PER_LINE)
            rows = [
                separator.join(cells[start : start + _PER_LINE])
                for cells in columns
                for start in starts
            ]
        else:
            rows = list(map(separator.join, zip(*columns, strict=True)))
        return [header.with_values(tokens), *rows, *self._trailer]


def read_tecplot(path: Path, raw: list[str], lines: list[str]) -> Iterator[Table]:
    """The table in a file's lines; both readings of it, if its packing is not stated."""
    declared = next(index for index, line in enumerate(lines) if _START.search(line))
    starts = (index for index in range(declared, len(lines)) if _NUMBERS.match(lines[index]))
    start = next(starts, len(lines))
    header = _Header(path, "\n".join(raw[:start]))
    header.check()
    numbered = list(filled_lines(lines, start).items())
    records = [
        (index, found[1].upper())
        for index, (_, line) in enumerate(numbered)
        if line[0] > "9" or line[0] == "\t"  # Spares the rows of numbers a slow search.
        if (found := _RECORD.match(line))
    ]
    for index, record in records:
        if record in ("ZONE", "TITLE", "VARIABLES"):
            raise _several_zones(path, numbered[index][0])
    if not numbered:
        raise refusal(path, start, "the zone has no values", "Copy the file again.")
    end = records[0][0] if records else len(numbered)
    trailer = "\n".join(raw[numbered[end][0] - 1 :]).rstrip().split("\n") if records else []
    values = _Values(path, numbered[:end])
    packing = header.value("F", "DATAPACKING")
    readings = [packing == "BLOCK"] if packing else [False, True]
    for is_block in readings:
        yield Tecplot(header, values, trailer, is_block)
