"""From a text file to a table, the meaning of its columns, and its lattice."""

import itertools
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dofield.arrays import Floats
from dofield.errors import DofieldError
from dofield.io._read_checks import check_fits_memory
from dofield.io._text import Encoding, decoded, plain
from dofield.io.formats.tables._columns import RowLayout, read_columns
from dofield.io.formats.tables._points import TablePoints, points_of
from dofield.io.formats.tables._table import Table, evenly, refusal
from dofield.io.formats.tables._tecplot import is_tecplot, read_tecplot
from dofield.io.formats.tables._titles import Title, titles_by_position

LARGEST = 256 << 20
_TOUCHING = re.compile(r"-(?<=\d-)(?=\d*\.\d)")  # A negative number that fills its Fortran field.
_HEAD = 1 << 20
_HELD_PER_BYTE = 6  # A third of what the lines and cells of a table take as Python's strings.


@dataclass(frozen=True)
class ParsedTable:
    """A table with its columns understood."""

    table: Table
    titles: list[Title]
    values: list[Floats | None]  # None for a column of text.
    coordinates: dict[str, int]  # The columns of x, y and z.
    points: TablePoints


_Choice = tuple[list[Title], dict[str, int]]  # The titles, and the column of each coordinate.


def _by_position(values: list[Floats | None]) -> Iterator[_Choice]:
    """The first two or three columns as the coordinates, the likelier first."""
    counts = [2, 3] if len(values) > 3 else [2]
    if len(values) >= 6 and values[2] is not None and _repeats(values[2]):
        counts.reverse()
    for count in counts:
        yield titles_by_position(count, values), dict(zip("xyz", range(count), strict=False))


def _by_titles(titles: list[Title]) -> Iterator[_Choice]:
    """The sets of columns that may be the coordinates, the likeliest first."""
    named: dict[str, list[int]] = {}
    # Of two columns named x, one may count the points, or be a mole fraction.
    for column in sorted(range(len(titles)), key=lambda column: not titles[column].unit):
        if letter := titles[column].letter:
            named.setdefault(letter, []).append(column)
    letters = sorted(named)
    # One of three may be a field: a height, or the mixture fraction Z.
    for chosen in filter(None, [letters, *itertools.combinations(letters, 2)]):
        for columns in itertools.product(*(named[letter][:2] for letter in chosen)):
            yield titles, dict(zip(chosen, columns, strict=True))
    for count in 2, 3:  # The first columns under other names, such as r and z.
        first = {
            title.letter or title.symbol: column for column, title in enumerate(titles[:count])
        }
        is_space = all(title.symbol and not title.is_time for title in titles[:count])
        if len(letters) < 2 and len(first) == count < len(titles) and is_space:
            yield titles, {name.replace("/", "_"): column for name, column in first.items()}


def _repeats(values: Floats) -> bool:
    """Whether each value comes about as often as in a lattice, and not as in a field."""
    counts = np.unique(values, return_counts=True)[1]
    return bool(counts.min() > 1 and counts.max() <= counts.min() + 1)


def _understood(table: Table) -> ParsedTable:
    """The table with the first choice of coordinates under which its rows fill a lattice."""
    values = [table.numbers(column) for column in range(len(table.columns))]
    titled = [] if table.titles is None else list(map(Title.of, table.titles))
    errors = []
    for titles, coordinates in _by_titles(titled) if titled else _by_position(values):
        numbers = {
            name: cells
            for name, column in coordinates.items()
            if column < len(values) and (cells := values[column]) is not None
        }
        if len(numbers) < len(coordinates):
            continue
        try:
            points = points_of(table, numbers)
        except DofieldError as error:
            errors.append(error)
            continue
        if len(points.lines) > 1 or not errors:  # Any scattered points have an order along x.
            return ParsedTable(table, titles, values, coordinates, points)
    if not errors or (titled and not any(title.letter for title in titled)):
        cause = "no column of numbers is named x, y or z, and the first ones form no lattice"
        remedy = "Name the coordinates so. If the line above is only a title, leave it out."
        raise refusal(table.path, table.line_of(0), cause, remedy)
    if not titled:
        raise DofieldError(
            f"{errors[0]} Without a header, the first columns are taken for x, y and z. "
            "Save a matrix of values as .npy."
        )
    raise errors[0]


def _is_table(path: Path) -> bool:
    """Judged by its start, so that no other large file is read."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    lines = plain(decoded(head)[0]).split("\n")
    lines = lines[:-1] if len(head) == _HEAD else lines
    return is_tecplot(lines) or RowLayout.of(path, lines) is not None


def checksum(text: str) -> int:
    """Tells whether a table is still the one that some records were written for."""
    return zlib.crc32(text.encode(errors="replace"))


def read_table(path: Path) -> tuple[ParsedTable, Encoding, int] | None:
    """The table in a file, its encoding and its checksum. None if it holds no table of points."""
    size = path.stat().st_size
    if size > _HEAD and not _is_table(path):
        return None
    if size > LARGEST:
        raise DofieldError(
            f"{path} has {size / 2**20:,.0f} MiB, and the limit for a table is {LARGEST >> 20}.\n"
            "Store a field of this size as HDF5, NetCDF, Zarr or .npy, which stream."
        )
    check_fits_memory(path, _HELD_PER_BYTE * size)
    text, encoding = decoded(path.read_bytes())
    raw = text.split("\n")
    simple = plain(text)
    if not any(mark in row for row in evenly(raw[len(raw) // 2 :]) for mark in ",;"):
        simple = _TOUCHING.sub(" -", simple)
    lines = raw if simple == text else simple.split("\n")
    read = read_tecplot if is_tecplot(lines) else read_columns
    errors = []
    for table in read(path, raw, lines):
        try:
            return _understood(table), encoding, checksum(text)
        except DofieldError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    return None
