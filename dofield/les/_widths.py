"""What models need to know of a filter: its width, how far it is felt, and its signs."""

import math
from dataclasses import replace

import numpy as np

from dofield.apply import Convolution, operator_of
from dofield.arrays import Floats, laid_along
from dofield.axis_filters import AxisFilter, Filters
from dofield.errors import warn
from dofield.grid import Blocks, Grid, GridAxis
from dofield.stencil import Stencil, Target, target_of
from dofield.targets import WITH_WIDTH, Butterworth, Cutoff, Gaussian, Sharp, TopHat, first_crossing

_SMALL_KH = 1e-4
_RINGING = 0.15  # A stencil with so much negative weight counts as a sharp filter.


def _named(axis_filter: AxisFilter) -> Target | None:
    """The target that a filter is, or was designed for."""
    filter = axis_filter.by_modes
    return target_of(filter) if isinstance(filter, Stencil) else filter


def _second_moment(axis_filter: AxisFilter) -> float:
    """Σ w_l l² in cells, which is −G''(0)."""
    filter = axis_filter.filter
    if isinstance(filter, Stencil):
        return 2 * float(filter.coefficients @ np.arange(filter.half_width + 1) ** 2)
    at_zero, beside = axis_filter.response(np.array([0, _SMALL_KH]))
    return float(2 * (at_zero - beside) / _SMALL_KH**2)


def _width(axis_filter: AxisFilter) -> float:
    """Δ in the filter's own unit, which for a stencil or a block mean is the cell.

    It is the width that was named; or π over the cut-off of a sharp filter, whose second moment
    can have either sign; or else √12 times the root of that moment.
    """
    if axis_filter.blocks:
        return axis_filter.blocks.factor if axis_filter.blocks.factor > 1 else 0.0
    target = _named(axis_filter)
    if isinstance(target, WITH_WIDTH):
        return target.width
    filter = axis_filter.filter
    unit = 1.0 if isinstance(filter, Stencil) else abs(axis_filter.grid.step)
    if isinstance(target, Sharp | Butterworth):
        cutoff = target.cutoff * unit
    else:
        moment = _second_moment(axis_filter)
        rings = isinstance(filter, Stencil) and -np.minimum(filter.weights, 0).sum() > _RINGING
        if moment >= 0 and not rings:
            return math.sqrt(12 * moment) * unit
        kh = np.linspace(0, np.pi, 4097)
        cutoff = first_crossing(kh, axis_filter.response(kh))
    return float(np.nan_to_num(math.pi / cutoff)) * unit


def _in_lengths(axis_filter: AxisFilter, grid: GridAxis, rank: int) -> Floats:
    """The length of the filter's unit at each point of the true `grid`, shaped to broadcast."""
    if axis_filter.blocks:
        factor = axis_filter.blocks.factor
        cells = Blocks(grid, factor, axis_filter.blocks.place).lengths.repeat(factor) / factor
        return laid_along(cells if np.ptp(cells) else cells[:1], axis_filter.axis, rank)
    unit = 1.0 if isinstance(axis_filter.filter, Stencil) else axis_filter.grid.cell_sizes()
    ratio = grid.cell_sizes() / unit
    ratio = ratio if grid.coordinates is not None else ratio[:1]
    return laid_along(ratio, axis_filter.axis, rank)


def lengths(filters: Filters, grid: Grid, ratio: float) -> dict[int, Floats]:
    """`ratio` Δ along each filtered axis, in the unit of `grid`, shaped to broadcast over that."""
    rank = len(grid.shape)
    widths = {}
    for axis_filter in filters:
        unit = _in_lengths(axis_filter, grid.axes[axis_filter.axis], rank)
        widths[axis_filter.axis] = ratio * _width(axis_filter) * unit
    return widths


def mean_length_factors(filters: Filters, grid: Grid, ratio: float) -> list[Floats]:
    """The factors of the widths' geometric mean: one for each axis that is really filtered."""
    real = tuple(
        axis_filter
        for axis_filter in filters
        if axis_filter.grid.length > 1 and _width(axis_filter) > 0
    )
    widths = lengths(real, grid, ratio).values()
    return [width ** (1 / len(real)) for width in widths] or [np.zeros(1)]


def widened(axis_filter: AxisFilter, ratio: float) -> AxisFilter:
    """The same kind of filter at `ratio` times the width, or else a Gaussian of that.

    A block mean widens to a top-hat, which keeps the grid.
    """
    if ratio == 1 or (width := ratio * _width(axis_filter)) == 0:
        return axis_filter
    if axis_filter.blocks:
        return AxisFilter(axis_filter.axis, TopHat(width), axis_filter.grid.in_cells())
    named = _named(axis_filter)
    wider = replace(named, width=width) if isinstance(named, WITH_WIDTH) else Gaussian(width)
    in_cells = isinstance(axis_filter.filter, Stencil)
    return AxisFilter(
        axis_filter.axis, wider, axis_filter.grid.in_cells() if in_cells else axis_filter.grid
    )


def felt_reach(axis_filter: AxisFilter, precision: np.dtype[np.floating], is_sampled: bool) -> int:
    """How many points an edge spoils.

    Endless weights count up to twice where they pass 1e-4 of the largest. Those of a filter that
    `is_sampled` on an LES grid fall only as the distance squared, and count while they pass 1 %.
    """
    if axis_filter.blocks:
        return 0
    operator = operator_of(axis_filter, precision)
    fades = not isinstance(axis_filter.filter, Stencil | Cutoff | TopHat)
    if not (fades and isinstance(operator, Convolution)):
        return operator.reach
    sizes = np.abs(operator.coefficients) / np.abs(operator.coefficients).max()
    if is_sampled:
        return int(np.flatnonzero(sizes > 1e-2)[-1])
    return int(min(np.flatnonzero(sizes > 1e-12)[-1], 2 * np.flatnonzero(sizes > 1e-4)[-1]))


def keeps_constants(filters: Filters) -> bool:
    """Whether a constant field comes through unchanged, up to the ends."""
    filters = tuple(axis_filter for axis_filter in filters if not axis_filter.blocks)
    means = [float(axis_filter.response(np.zeros(1))[0]) for axis_filter in filters]
    zeros_outside = any("constant" in axis_filter.boundary for axis_filter in filters)
    return bool(abs(np.prod(means) - 1) < 1e-13) and not zeros_outside


def is_projection(filters: Filters) -> bool:
    """Whether they only drop modes, so that filtering twice is filtering once."""
    return all(
        isinstance(axis_filter.filter, Cutoff)
        and not axis_filter.is_stretched
        and axis_filter.boundary in ("periodic", "mirror", "reflect")
        for axis_filter in filters
    )


def _has_negative_weights(filters: Filters) -> bool:
    """Whether a variance under these filters can be negative."""
    operators = [operator_of(axis_filter) for axis_filter in filters]
    lowest = [
        operator.coefficients.min() for operator in operators if isinstance(operator, Convolution)
    ]
    return min(lowest, default=0) < -1e-9 or any(axis_filter.is_radial for axis_filter in filters)


def warns_of_negative_variance(filters: Filters, is_velocity: bool) -> bool:
    """Whether a negative variance is possible and worth a warning.

    A cut-off is known to give negative stresses, so those get none.
    """
    expected = is_velocity and all(
        isinstance(axis_filter.filter, Cutoff) for axis_filter in filters
    )
    return not expected and _has_negative_weights(filters)


def check_variance(least: float, most: float) -> None:
    """Warn of a variance with this range, if it is plainly negative in places."""
    if least < -1e-3 * max(most, 0):
        warn(
            "The filter's negative weights make a sub-grid variance negative in places.\n"
            "For realisable terms use a top-hat, a wider Gaussian, or a design with --nonnegative."
        )
