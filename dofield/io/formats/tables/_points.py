"""Finding the lattice that the rows of a table lie on, in whatever order they come."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dofield.arrays import Floats, Ints
from dofield.errors import DofieldError
from dofield.grid import even_step
from dofield.io.formats.tables._table import Table, refusal

# Coordinates that differ by less than such a share of the largest step are one, but for rounding.
_ROUNDINGS = (0.0, 1e-6, 1e-4, 0.02)
_INTERPOLATE = "Interpolate scattered points, or a turned or curved grid, to a lattice first."


@dataclass(frozen=True)
class TablePoints:
    """A lattice with one row of a table at each point. The coordinates of its axes rise."""

    lines: dict[str, Floats]
    rows: Ints  # The row of each point.

    def fastest_first(self) -> list[str]:
        """The axes in the order in which they vary from row to row."""
        jumps = [np.abs(np.diff(self.rows, axis=axis)).mean() for axis in range(self.rows.ndim)]
        return [letter for _, letter in sorted(zip(jumps, self.lines, strict=True))]


@dataclass(frozen=True)
class _Line:
    """The distinct values of a coordinate, and for each row the number of its own."""

    values: Floats
    numbers: Ints

    def rounded(self, share: float) -> "_Line":
        """The line with values merged that differ by less than this share of its largest step."""
        steps = np.diff(self.values)
        groups = np.r_[0, np.cumsum(steps > share * steps.max())]
        middles = np.bincount(groups, self.values) / np.bincount(groups)
        return _Line(middles, groups[self.numbers])


def _last_digit(values: Floats) -> float:
    """The worth of the last decimal that values were printed with; 0 if they have over seven."""
    for decimals in range(8):
        unit = 10.0**-decimals
        if np.allclose(values / unit, np.round(values / unit), rtol=0, atol=1e-6):
            return unit
    return 0.0


def _evened(values: Floats) -> Floats:
    """An even line, if these values are one that was printed to a few decimals."""
    if even_step(values):
        return values
    unit = _last_digit(values)
    line = np.polynomial.Polynomial.fit(range(values.size), values, 1)(np.arange(values.size))
    is_rounded = np.abs(line - values).max() < 0.6 * unit < 0.05 * np.diff(values).min()
    return line if is_rounded else values


def _point(lines: Mapping[str, _Line], numbers: Mapping[str, int]) -> str:
    """A point for a message, as in "x = 1, y = 2"."""
    return ", ".join(
        f"{key} = {lines[key].values[numbers[key]]:.7g}" for key in reversed(list(lines))
    )


def _scattered(table: Table, lines: Mapping[str, _Line]) -> DofieldError | None:
    """The refusal of a row whose coordinate hardly any other row has, if there is one."""
    count = len(table.columns[0])
    size = math.prod(line.values.size for line in lines.values())
    for letter, line in lines.items():
        sharing = np.bincount(line.numbers)[line.numbers]
        row = int(sharing.argmin())
        is_alone = sharing[row] == 1 and np.median(sharing) > 1
        if len(lines) > 1 and (is_alone or size > 4 * count):
            value = f"{letter} = {line.values[line.numbers[row]]:.7g}"
            cause = (
                f"the points are scattered, and lie on no lattice: {value} is in "
                f"{sharing[row]} of {count:,} rows"
            )
            return refusal(table.path, table.line_of(row), cause, _INTERPOLATE)
    return None


def _why_not(table: Table, lines: Mapping[str, _Line]) -> DofieldError:
    """Why the rows fill no lattice: they are scattered, or repeat a point, or lack one."""
    if error := _scattered(table, lines):
        return error
    shape = [line.values.size for line in lines.values()]
    places = np.ravel_multi_index([line.numbers for line in lines.values()], shape)
    taken, first_rows = np.unique(places, return_index=True)
    if taken.size < places.size:
        row = int(np.setdiff1d(np.arange(places.size), first_rows)[0])
        earlier = int(first_rows[np.searchsorted(taken, places[row])])
        point = _point(lines, {letter: line.numbers[row] for letter, line in lines.items()})
        cause = f"the point {point} is also on line {table.line_of(earlier)}"
        remedy = "Give each point once, and each snapshot or plane in a file of its own."
        if len(lines) == 1:
            cause = f"only {next(iter(lines))} is named as a coordinate, and {cause}"
            remedy = f"Name the others x, y or z. {remedy}"
        return refusal(table.path, table.line_of(row), cause, remedy)
    gap = int(np.setdiff1d(np.arange(math.prod(shape)), taken)[0])
    point = _point(lines, dict(zip(lines, map(int, np.unravel_index(gap, shape)), strict=True)))
    cause = (
        f"the lattice of {' × '.join(map(str, shape[::-1]))} points lacks "
        f"{math.prod(shape) - places.size:,} of them, such as {point} next to this row"
    )
    remedy = "Copy the file again if it is cut short, or add the missing rows with NaN."
    return refusal(table.path, table.line_of(int(first_rows[max(gap - 1, 0)])), cause, remedy)


def points_of(table: Table, coordinates: Mapping[str, Floats]) -> TablePoints:
    """The lattice of these coordinates, by name and with x first. A constant one is no axis."""
    exact = {}
    for letter in reversed(list(coordinates)):
        is_finite = np.isfinite(coordinates[letter])
        if not is_finite.all():
            line = table.line_of(int(is_finite.argmin()))
            raise refusal(table.path, line, f"{letter} has no value", "Give every row its place.")
        if np.ptp(coordinates[letter]):
            exact[letter] = _Line(*np.unique(coordinates[letter], return_inverse=True))
    count = len(table.columns[0])
    if not exact:
        raise refusal(table.path, table.line_of(0), "the table has one point", "Give a lattice.")
    trials = [{key: line.rounded(share) for key, line in exact.items()} for share in _ROUNDINGS]
    sizes = [math.prod(line.values.size for line in lines.values()) for lines in trials]
    for lines, size in zip(trials, sizes, strict=True):
        if size == count:
            rows = np.full([line.values.size for line in lines.values()], -1)
            rows[tuple(line.numbers for line in lines.values())] = np.arange(count)
            if rows.min() >= 0:
                return TablePoints({key: _evened(line.values) for key, line in lines.items()}, rows)
    nearest = min(range(len(trials)), key=lambda index: abs(math.log(sizes[index] / count)))
    raise _why_not(table, trials[nearest])
