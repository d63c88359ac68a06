"""What `filter` keeps of a field, after a stride or a block mean.

An axis that is not staggered keeps the points [start::stride]. On a staggered one, each `stride`
cells from `start` on make one coarse cell, and every field keeps its place in those. A block
mean makes such cells of any axis.
"""

from dataclasses import dataclass, replace
from typing import Self

from dofield.arrays import Points
from dofield.axis_filters import Counts, Filters, blocks_by_axis, result_points
from dofield.errors import ArgumentError
from dofield.grid import UNSTATED, GridAxis, Interpolation, KeptPoints, Place, to_kept_points
from dofield.io import Sampling, Step
from dofield.jobs.planning._axis_choice import axis_label
from dofield.jobs.planning._geometry import Doubts, Geometry


def _coarse_cells(axis: GridAxis, start: int, stride: int) -> KeptPoints:
    """The whole coarse cells. On an even periodic axis the last may go round the end."""
    if axis.cells == 1:  # A flat direction, along which the centred fields are not filtered.
        start = 0
        stride = 1
    goes_round = axis.boundary == "periodic" and axis.cells % stride == 0 and start < stride
    if goes_round and (start == 0 or axis.coordinates is None):
        return KeptPoints.of_cells(start, stride, axis.cells // stride, range(axis.cells))
    count = (axis.cells - start) // stride
    if count < (2 if axis.place == Place.INNER else 1):
        raise ArgumentError(
            f"A stride of {stride} from {start} leaves too little of {axis.cells} staggered "
            "cells.\nLower the stride or the start."
        )
    return KeptPoints.of_cells(start, stride, count, None)


@dataclass(frozen=True)
class Stride:
    """The points that a field keeps of each axis, counted without its ghost cells."""

    geometry: Geometry
    kept: tuple[KeptPoints, ...]

    @classmethod
    def of(cls, geometry: Geometry, filters: Filters, stride: Counts, start: Counts) -> Self | None:
        """From the user's values, or None if those keep everything."""
        plain = geometry.kept(stride, start)
        blocks = blocks_by_axis(filters)
        if plain == geometry.grid.whole and not blocks:
            return None
        kept = list(result_points(blocks, plain))
        for number, axis in geometry.grid.filtered_axes.items():
            if axis.place == Place.POINTS:
                continue
            if number not in blocks:
                kept[number] = _coarse_cells(axis, plain[number].start, plain[number].step)
            kept[number] = kept[number].at(geometry.field.axes[number].place)
        return cls(geometry, tuple(kept))

    @property
    def _cells(self) -> list[range]:
        """For each axis, the first fine cell of each coarse one, or else the kept points."""
        return [
            kept.points if kept.place == Place.POINTS else kept.at(Place.LOWER).points
            for kept in self.kept
        ]

    @property
    def moves(self) -> dict[int, Interpolation]:
        """How to get the values that lie between points or round an end, from all the points."""
        return {
            number: to_kept_points(axis, kept)
            for number, axis in self.geometry.grid.filtered_axes.items()
            if not (kept := self.kept[number]).is_mean
            if kept.shift or kept.points[-1] >= axis.length
        }

    @property
    def computed(self) -> Points:
        """The points at which the filter must be computed."""
        moves = self.moves
        whole = self.geometry.grid.whole
        return tuple(whole[n] if n in moves else kept.points for n, kept in enumerate(self.kept))

    def _drops_a_wall(self, number: int) -> bool:
        axis = self.geometry.grid.axes[number]
        cells = self._cells[number]
        last = cells[-1] if axis.place == Place.POINTS else cells[-1] + cells.step - 1
        drops_low = axis.boundary.low == "wall" and cells[0] > 0
        return drops_low or (axis.boundary.high == "wall" and last < axis.cells - 1)

    def doubts(self) -> Doubts:
        """What is wrong with the kept points as a grid of their own, and the remedy."""
        axes = self.geometry.grid.filtered_axes
        cells = self._cells
        strided = [number for number in axes if self.kept[number].shares is None]
        for number in axes.keys() - strided:  # Blocks fill an axis, and keep its period and walls.
            cells[number] = range(axes[number].cells)
        means = [number for number in axes if self.kept[number].is_mean]
        found = self.geometry.stride_doubts(cells) | self.geometry.block_doubts(means)
        for number in filter(self._drops_a_wall, strided):
            axis = self.geometry.grid.axes[number]
            label = axis_label(self.geometry.field, number)
            steps = axis.length - 1 if axis.place == Place.POINTS else axis.cells
            cause = (
                f"the stride leaves out a wall of axis {label}, so a reconstruction would take "
                "the nearest kept plane for it"
            )
            found[cause] = f"Start at 0 there, with a stride that divides {steps}."
        return found

    def recorded(self, step: Step) -> Step:
        """A filter's step, with what must be known to undo it on the kept points."""
        broken = self.geometry.no_longer_periodic(self._cells)
        is_staggered = any(self.kept[number].place != Place.POINTS for number in step.numbers)
        axes = []
        for axis in step.axes:
            kept = self.kept[axis.number]
            is_broken = axis.number in broken
            repeats = self.geometry.grid.axes[axis.number].repeats
            repeats = repeats and kept.place == Place.BOTH and not is_broken
            distinct = len(kept.points) - 1 if repeats else len(kept.points)
            count = distinct if is_staggered else None
            sampling = Sampling(kept.points.step, kept.points.start + (kept.shift or 0), count)
            boundary = str(UNSTATED) if is_broken else axis.boundary
            axes.append(
                replace(axis, boundary=boundary, ghost=0, endpoint=repeats, sampling=sampling)
            )
        return replace(step, axes=tuple(axes))
