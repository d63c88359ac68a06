"""A filter on one axis of a grid."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dofield.arrays import Floats
from dofield.errors import ArgumentError, warn
from dofield.grid import BlockMean, Blocks, Boundary, GridAxis, KeptPoints
from dofield.point_spread import SpreadAxis
from dofield.stencil import Stencil, Target, describe, divergence
from dofield.targets import Cutoff, in_cells, sample

Filter = Stencil | Target | BlockMean | SpreadAxis
# By how much the response of a point-spread function may differ from that of its nearest
# stencils: where stencils are needed, and without a warning.
NEARLY_SEPARABLE = 0.02
_AS_GOOD_AS_SEPARABLE = 1e-3


@dataclass(frozen=True)
class AxisFilter:
    """A filter on one axis. An exact target is in the grid's units, and any other in cells."""

    axis: int
    filter: Filter
    grid: GridAxis

    @property
    def boundary(self) -> Boundary:
        """The rules at the ends of the axis."""
        return self.grid.boundary

    @functools.cached_property
    def blocks(self) -> Blocks | None:
        """The coarse cells, if it is a block mean."""
        if not isinstance(self.filter, BlockMean):
            return None
        return Blocks.of(self.filter, self.grid, f"axis {self.axis}")

    @property
    def by_modes(self) -> Stencil | Target:
        """The filter, for a use that needs its response. A block mean has none, and is refused."""
        if isinstance(self.filter, BlockMean):
            raise ArgumentError(
                "A block mean keeps one value a block, so it has no response to undo or compare.\n"
                f"Use tophat:{self.filter.factor} (TopHat), which gives a mean round every point."
            )
        if not isinstance(self.filter, SpreadAxis):
            return self.filter
        stencil, off = self.filter.nearest
        if not self.is_nearly_separable:
            raise ArgumentError(
                f"The {self.label} is not symmetric and separable, as it must be here: its "
                f"response is off by {100 * off:.1f} %, and {100 * NEARLY_SEPARABLE:g} % is "
                "allowed.\nIt suits filtering, and reconstructing without a stride by --method "
                "adaptive or wiener."
            )
        return stencil

    @property
    def is_nearly_separable(self) -> bool:
        """Whether it is symmetric and separable, or near enough to be taken so."""
        return not isinstance(self.filter, SpreadAxis) or self.filter.nearest[1] <= NEARLY_SEPARABLE

    @property
    def is_joint(self) -> bool:
        """Whether it is one axis of a point-spread function that is not separable."""
        return isinstance(self.filter, SpreadAxis) and self.filter.weights.ndim > 1

    @property
    def is_stretched(self) -> bool:
        """Whether its weights vary from point to point, so that it has no response."""
        is_in_cells = isinstance(self.filter, Stencil | SpreadAxis)
        return self.grid.coordinates is not None and not is_in_cells

    @property
    def is_radial(self) -> bool:
        """Whether it is one part of a cut-off on a sphere, which is not separable."""
        return isinstance(self.filter, Cutoff) and self.filter.radial

    @property
    def label(self) -> str:
        """A few words on what the filter is."""
        if isinstance(self.filter, Stencil):
            return describe(self.filter)
        if isinstance(self.filter, SpreadAxis):
            return self.filter.label
        if isinstance(owner := getattr(self.filter, "__self__", None), Stencil):
            return describe(owner)
        if isinstance(owner, AxisFilter):
            return owner.label
        name = getattr(self.filter, "__name__", None)
        return f"callable {name}" if name else repr(self.filter)

    @property
    def in_cells(self) -> Stencil | Target:
        """The filter with its lengths in cells; on a stretched axis, in the widest."""
        filter = self.by_modes
        if isinstance(filter, Stencil):
            return filter
        cell = float(self.grid.cell_sizes().max()) if self.is_stretched else abs(self.grid.step)
        return in_cells(filter, cell)

    def response(self, kh: Floats) -> Floats:
        """The factor on each mode, for `kh` in radians per cell."""
        filter = self.in_cells
        return (
            np.asarray(filter.response(kh))
            if isinstance(filter, Stencil)
            else sample(filter, kh, "target")
        )

    def sampled(self, kept: range) -> "AxisFilter":
        """The same filter, as it acts on a field that is known only at the `kept` points."""
        if not isinstance(self.filter, Stencil | SpreadAxis) or kept.step == 1:
            return replace(self, grid=self.grid.sampled(kept))
        cells = GridAxis(len(kept), self.boundary, kept.step)
        response = self.filter.response if isinstance(self.filter, Stencil) else self.response
        return replace(self, filter=response, grid=cells)

    def divergence(self, relaxation: float) -> str | None:
        """Why van Cittert's iteration on it diverges, or None if it converges."""
        filter = self.by_modes
        if isinstance(filter, Stencil):
            return divergence(filter, relaxation)
        finest = self.grid.cell_sizes().min() if self.is_stretched else abs(self.grid.step)
        kh = np.linspace(0, np.pi, 8193)
        response = sample(in_cells(filter, float(finest)), kh, "target")
        worst = int(np.argmax(np.abs(1 - relaxation * response)))
        if abs(1 - relaxation * response[worst]) <= 1 + 1e-9:
            return None
        remedy = (
            "Reconstruct with --method wiener (method='wiener') or --reblur (reblur=True)."
            if response[worst] < 0
            else f"Use a relaxation of at most {2 / response[worst]:.4g}."
        )
        return (
            f"Van Cittert's iteration diverges at kh = {kh[worst]:.4f}, where the response of "
            f"{self.label} is {response[worst]:.3g}.\n{remedy}"
        )


Filters = tuple[AxisFilter, ...]


def as_stencils(filters: Filters) -> Filters:
    """`filters` for a use that needs symmetric, separable ones, or a refusal.

    A point-spread function that is nearly so is replaced by the stencils nearest to it.
    """
    replaced = []
    offs = {}
    for axis_filter in filters:
        if isinstance(axis_filter.filter, SpreadAxis):
            offs[axis_filter.label] = axis_filter.filter.nearest[1]
            axis_filter = replace(axis_filter, filter=axis_filter.by_modes)
        replaced.append(axis_filter)
    for label, off in offs.items():
        if off > _AS_GOOD_AS_SEPARABLE:
            warn(
                f"The {label} is taken to be symmetric and separable, which changes its response "
                f"by {100 * off:.1f} %.\nOnly filtering and --method adaptive or wiener take it as "
                "it is."
            )
    return tuple(replaced)


def joint_weights(filters: Filters) -> Floats:
    """The weights of a point-spread function, with its axes in the order of `filters`."""
    parts = [
        axis_filter.filter for axis_filter in filters if isinstance(axis_filter.filter, SpreadAxis)
    ]
    order = [part.index for part in parts]
    is_one = len(parts) == len(filters) and all(part.spread == parts[0].spread for part in parts)
    if not is_one or sorted(order) != list(range(parts[0].weights.ndim)):
        raise ArgumentError(
            f"The {parts[0].label} is not separable, so it acts on all its axes and on no others.\n"
            "Choose just those axes, and filter any others in a second step."
        )
    return parts[0].weights.transpose(order)


def blocks_by_axis(filters: Filters) -> dict[int, Blocks]:
    """The blocks of each axis that a block mean makes coarser."""
    return {
        axis_filter.axis: axis_filter.blocks
        for axis_filter in filters
        if axis_filter.blocks and axis_filter.blocks.factor > 1
    }


def result_points(
    by_axis: Mapping[int, Blocks], strided: Sequence[range]
) -> tuple[KeptPoints, ...]:
    """Where the results lie: one for each block, and along other axes at the `strided` points."""
    kept = list(map(KeptPoints, strided))
    for axis, blocks in by_axis.items():
        if strided[axis].start or strided[axis].step not in (1, blocks.factor):
            raise ArgumentError(
                f"A block mean gives one value for each {blocks.factor} cells, and takes no other "
                "stride or start.\nLeave those out along its axes."
            )
        kept[axis] = blocks.kept
    return tuple(kept)
