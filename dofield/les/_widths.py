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


def _named(entry: AxisFilter) -> Target | None:
    """The target that a filter is, or was designed for."""
    own = entry.by_modes
    return target_of(own) if isinstance(own, Stencil) else own


def _width(entry: AxisFilter) -> float:
    """Δ in the filter's own unit, which for a stencil or a block mean is the cell.

    It is the width that was named; or π over the cut-off of a sharp filter, whose second moment
    can have either sign; or else √12 times the root of that moment.
    """
    if entry.blocks:
        return entry.blocks.factor if entry.blocks.factor > 1 else 0.0
    if isinstance(named := _named(entry), WITH_WIDTH):
        return named.width
    unit = 1.0 if isinstance(entry.filter, Stencil) else abs(entry.grid.step)
    own = entry.filter
    if isinstance(own, Stencil):
        moment = 2 * float(own.coefficients @ np.arange(own.half_width + 1) ** 2)
        rings = -np.minimum(own.weights, 0).sum() > 0.15
    else:
        moment = float(-2e8 * np.diff(entry.response(np.array([0, 1e-4])))[0])
        rings = False
    if moment >= 0 and not rings and not isinstance(named, Sharp | Butterworth):
        return math.sqrt(12 * moment) * unit
    kh = np.linspace(0, np.pi, 4097)
    cut = (
        named.cutoff * unit
        if isinstance(named, Sharp | Butterworth)
        else first_crossing(kh, entry.response(kh))
    )
    return float(np.nan_to_num(math.pi / cut)) * unit


def _in_lengths(entry: AxisFilter, grid: GridAxis, rank: int) -> Floats:
    """The length of the filter's unit at each point of the true `grid`, shaped to broadcast."""
    if entry.blocks:
        factor = entry.blocks.factor
        cells = Blocks(grid, factor, entry.blocks.place).lengths.repeat(factor) / factor
        return laid_along(cells if np.ptp(cells) else cells[:1], entry.axis, rank)
    own = 1.0 if isinstance(entry.filter, Stencil) else entry.grid.cell_sizes()
    ratio = grid.cell_sizes() / own
    ratio = ratio if grid.coordinates is not None else ratio[:1]
    return laid_along(ratio, entry.axis, rank)


def lengths(filters: Filters, grid: Grid, ratio: float) -> dict[int, Floats]:
    """`ratio` Δ along each filtered axis, in the unit of `grid`, shaped to broadcast over that."""
    rank = len(grid.shape)
    return {e.axis: ratio * _width(e) * _in_lengths(e, grid.axes[e.axis], rank) for e in filters}


def mean_length_factors(filters: Filters, grid: Grid, ratio: float) -> list[Floats]:
    """The factors of the widths' geometric mean: one for each axis that is really filtered."""
    real = tuple(entry for entry in filters if entry.grid.length > 1 and _width(entry) > 0)
    widths = lengths(real, grid, ratio).values()
    return [width ** (1 / len(real)) for width in widths] or [np.zeros(1)]


def widened(entry: AxisFilter, ratio: float) -> AxisFilter:
    """The same kind of filter at `ratio` times the width, or else a Gaussian of that.

    A block mean widens to a top-hat, which keeps the grid.
    """
    if ratio == 1 or (width := ratio * _width(entry)) == 0:
        return entry
    if entry.blocks:
        return AxisFilter(entry.axis, TopHat(width), entry.grid.in_cells())
    named = _named(entry)
    wider = replace(named, width=width) if isinstance(named, WITH_WIDTH) else Gaussian(width)
    in_cells = isinstance(entry.filter, Stencil)
    return AxisFilter(entry.axis, wider, entry.grid.in_cells() if in_cells else entry.grid)


def felt_reach(entry: AxisFilter, precision: np.dtype[np.floating], is_sampled: bool) -> int:
    """How many points an edge spoils.

    Endless weights count up to twice where they pass 1e-4 of the largest. Those of a filter that
    `is_sampled` on an LES grid fall only as the distance squared, and count while they pass 1 %.
    """
    if entry.blocks:
        return 0
    operator = operator_of(entry, precision)
    if not isinstance(operator, Convolution) or isinstance(entry.filter, Stencil | Cutoff | TopHat):
        return operator.reach
    sizes = np.abs(operator.coefficients) / np.abs(operator.coefficients).max()
    if is_sampled:
        return int(np.flatnonzero(sizes > 1e-2)[-1])
    return int(min(np.flatnonzero(sizes > 1e-12)[-1], 2 * np.flatnonzero(sizes > 1e-4)[-1]))


def keeps_constants(filters: Filters) -> bool:
    """Whether a constant field comes through unchanged, up to the ends."""
    filters = tuple(entry for entry in filters if not entry.blocks)
    means = [float(entry.response(np.zeros(1))[0]) for entry in filters]
    zeros_outside = any("constant" in entry.boundary for entry in filters)
    return bool(abs(np.prod(means) - 1) < 1e-13) and not zeros_outside


def is_projection(filters: Filters) -> bool:
    """Whether they only drop modes, so that filtering twice is filtering once."""
    return all(
        isinstance(entry.filter, Cutoff)
        and not entry.is_stretched
        and entry.boundary in ("periodic", "mirror", "reflect")
        for entry in filters
    )


def _has_negative_weights(filters: Filters) -> bool:
    """Whether a variance under these filters can be negative."""
    operators = [operator_of(entry) for entry in filters]
    lowest = [o.coefficients.min() for o in operators if isinstance(o, Convolution)]
    return min(lowest, default=0) < -1e-9 or any(entry.is_radial for entry in filters)


def warns_of_negative_variance(filters: Filters, is_velocity: bool) -> bool:
    """Whether a negative variance needs a word. A cut-off is known to give negative stresses."""
    expected = is_velocity and all(isinstance(entry.filter, Cutoff) for entry in filters)
    return not expected and _has_negative_weights(filters)


def check_variance(least: float, most: float) -> None:
    """Warn of a variance with this range, if it is plainly negative in places."""
    if least < -1e-3 * max(most, 0):
        warn(
            "The filter's negative weights make a sub-grid variance negative in places.\n"
            "For realisable terms use a top-hat, a wider Gaussian, or a design with --nonnegative."
        )
