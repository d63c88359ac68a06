"""What models need to know of a filter: its width, its second moment, and how far it is felt."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dofield._cosines import Floats
from dofield._filters import AxisFilter, Filters
from dofield.apply import Response, operator_of
from dofield.grid import GridAxis
from dofield.stencil import Stencil, target_of
from dofield.targets import WITH_WIDTH, Butterworth, Cutoff, Gaussian, Sharp, TopHat, first_crossing


def _unit(entry: AxisFilter) -> float:
    """The size of a cell in the unit of the filter's width."""
    return 1.0 if isinstance(entry.filter, Stencil) else abs(entry.grid.step)


def _second_moment(entry: AxisFilter) -> float:
    """Δ²/12, in the filter's own unit. For weights on cells it is that of those weights."""
    own = entry.filter
    if isinstance(cells := entry.in_cells, TopHat) and not entry.is_stretched:
        own = Stencil(cells.coefficients)
    if isinstance(own, Stencil):
        return 2 * float(own.coefficients @ np.arange(own.half_width + 1) ** 2) * _unit(entry) ** 2
    if isinstance(own, Sharp | Butterworth):
        return (math.pi / own.cutoff) ** 2 / 12
    if isinstance(own, WITH_WIDTH):
        return own.width**2 / 12
    flat, near = entry.response(np.array([0, 1e-4]))
    return float(2e8 * (flat - near)) * _unit(entry) ** 2


def _width(entry: AxisFilter) -> float:
    """Δ in the filter's own unit: as it was named, or else from its moment or its cut-off."""
    named = target_of(entry.filter) if isinstance(entry.filter, Stencil) else entry.filter
    if isinstance(named, WITH_WIDTH):
        return named.width
    if not isinstance(named, Sharp | Butterworth) and (moment := _second_moment(entry)) >= 0:
        return math.sqrt(12 * moment)
    kh = np.linspace(0, np.pi, 4097)
    return float(np.nan_to_num(math.pi / first_crossing(kh, entry.response(kh)))) * _unit(entry)


def _in_lengths(entry: AxisFilter, grid: GridAxis, rank: int) -> Floats:
    """The length of the filter's unit at each point of the true `grid`, shaped to broadcast."""
    own = 1.0 if isinstance(entry.filter, Stencil) else entry.grid.cell_sizes()
    ratio = grid.cell_sizes() / own
    ratio = ratio if grid.coordinates is not None else ratio[:1]
    return ratio.reshape([-1 if axis == entry.axis else 1 for axis in range(rank)])


def spreads(filters: Filters, grids: Mapping[int, GridAxis], rank: int) -> dict[int, Floats]:
    """The second moment along each filtered axis, in the units of `grids`."""
    return {e.axis: _second_moment(e) * _in_lengths(e, grids[e.axis], rank) ** 2 for e in filters}


def squared_width(filters: Filters, grids: Mapping[int, GridAxis], rank: int) -> Floats:
    """Δ², for the geometric mean of the widths along the axes that are really filtered."""
    real = [entry for entry in filters if entry.grid.length > 1 and _width(entry) > 0]
    widths = [_width(entry) * _in_lengths(entry, grids[entry.axis], rank) for entry in real]
    product = functools.reduce(np.multiply, widths, np.full([1] * rank, float(bool(real))))
    return np.asarray(product ** (2 / max(len(real), 1)))


def doubled(entry: AxisFilter) -> AxisFilter:
    """The test filter: the same kind at twice the width, or else a Gaussian of that."""
    named = target_of(entry.filter) if isinstance(entry.filter, Stencil) else entry.filter
    if (width := _width(entry)) == 0:
        return entry
    twice = (
        replace(named, width=2 * width) if isinstance(named, WITH_WIDTH) else Gaussian(2 * width)
    )
    in_cells = isinstance(entry.filter, Stencil)
    return AxisFilter(
        entry.axis, twice, GridAxis(entry.grid.length, entry.boundary) if in_cells else entry.grid
    )


def felt_reach(entry: AxisFilter, precision: np.dtype[np.floating]) -> int:
    """How many cells an edge spoils. Endless weights count up to twice where they pass 1e-4."""
    operator = operator_of(entry, precision)
    if not isinstance(operator, Response) or isinstance(entry.filter, Cutoff):
        return operator.reach
    sizes = np.abs(operator.coefficients) / np.abs(operator.coefficients).max()
    return int(min(np.flatnonzero(sizes > 1e-12)[-1], 2 * np.flatnonzero(sizes > 1e-4)[-1]))
