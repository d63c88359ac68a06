"""From a text file to a table, the meaning of its columns, and its lattice."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dofield._cosines import Floats
from dofield.errors import DofieldError
from dofield.io._source import check_fits_memory
from dofield.io._text import Encoding, decoded, plain
from dofield.io.formats.tables._columns import Layout, read_columns
from dofield.io.formats.tables._points import Points, points_of
from dofield.io.formats.tables._table import Table, refusal
from dofield.io.formats.tables._tecplot import is_tecplot, read_tecplot
from dofield.io.formats.tables._titles import Title, titles_by_position

LARGEST = 256 << 20
_HEAD = 1 << 20
_HELD_PER_BYTE = 4  # A third of what the lines and cells of a table take as Python's strings.


@dataclass(frozen=True)
class Reading:
    """A table with its columns understood."""

    table: Table
    titles: list[Title]
    values: list[Floats | None]  # None for a column of text.
    coordinates: dict[str, int]  # The columns of x, y and z.
    points: Points


def _choices(
    table: Table, values: list[Floats | None]
) -> Iterator[tuple[list[Title], dict[str, int]]]:
    """The titles with each set of columns that may be the coordinates, the likeliest first."""
    if table.titles is None:
        counts = [2, 3] if len(values) > 3 else [2]
        third = values[2] if len(values) > 2 else None
        if len(values) >= 6 and third is not None and _repeats(third):
            counts.reverse()
        for count in counts:
            yield titles_by_position(count, values), dict(zip("xyz", range(count), strict=False))
        return
    titles, named = list(map(Title.of, table.titles)), dict[str, int]()
    for column, title in enumerate(titles):
        if title.letter:
            named.setdefault(title.letter, column)
    yield titles, named
    if len(named) == 3:  # One may be a field: a height, or the mixture fraction Z.
        for letters in itertools.combinations(named, 2):
            yield titles, {letter: named[letter] for letter in letters}


def _repeats(values: Floats) -> bool:
    """Whether each value comes about as often as in a lattice, and not as in a field."""
    counts = np.unique(values, return_counts=True)[1]
    return bool(counts.min() > 1 and counts.max() <= counts.min() + 1)


def _understood(table: Table) -> Reading:
    values = [table.numbers(column) for column in range(len(table.columns))]
    errors = []
    for titles, coordinates in _choices(table, values):
        numbers = {
            letter: own
            for letter, column in coordinates.items()
            if column < len(values) and (own := values[column]) is not None
        }
        if not numbers or len(numbers) < len(coordinates):
            cause = "no columns of numbers are named x, y or z"
            raise refusal(table.path, table.line_of(0), cause, "Name the coordinates so.")
        try:
            points = points_of(table, numbers)
        except DofieldError as error:
            errors.append(error)
            continue
        if len(points.lines) > 1 or not errors:  # Any scattered points have an order along x.
            return Reading(table, titles, values, coordinates, points)
    if table.titles is None:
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
    return is_tecplot(lines) or Layout.of(path, lines) is not None


def read_table(path: Path) -> tuple[Reading, Encoding] | None:
    """The table in a file, and how its text is stored. None if it holds no table of points."""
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
    lines = raw if (simple := plain(text)) == text else simple.split("\n")
    read = read_tecplot if is_tecplot(lines) else read_columns
    errors = []
    for table in read(path, raw, lines):
        try:
            return _understood(table), encoding
        except DofieldError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    return None
