"""The whole flow of which a grid with planes of symmetry holds a part.

The fields are continued across each plane with their signs: the normal velocity is odd there, and
all else is even. Every product and derivative of them then comes out right without further rules.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dofield.arrays import Array, Floats, Points, Region, index_along, kept_within, laid_along
from dofield.grid._axis import GridAxis
from dofield.grid._boundary import Boundary
from dofield.grid._grid import Grid


class Image(NamedTuple):
    """Some `points` of an axis, as they stand on the whole flow's axis from `start` on."""

    points: range
    start: int

    @property
    def is_mirrored(self) -> bool:
        """Whether it lies beyond a plane."""
        return self.points.step < 0

    @property
    def ascending(self) -> range:
        """The same points in the order in which the part holds them."""
        return self.points[::-1] if self.is_mirrored else self.points


def _images(axis: GridAxis) -> tuple[Image, ...]:
    """The stretches of the whole flow's axis, in order."""
    points = range(axis.length)
    low, high = axis.symmetric
    if not (low or high) or axis.length < 2:
        return (Image(points, 0),)
    # A point on a plane is its own image.
    first = 1 if low and axis.boundary.low == "mirror" else 0
    stop = axis.length - 1 if high and axis.boundary.high == "mirror" else axis.length
    mirrored = points[first:stop][::-1]
    if high:
        return Image(points, 0), Image(mirrored, axis.length)
    return Image(mirrored, 0), Image(points, len(mirrored))


def _whole_axis(axis: GridAxis, images: Sequence[Image]) -> GridAxis:
    if len(images) == 1:
        return replace(axis, symmetric=(False, False))
    low, high = axis.symmetric
    other_end = axis.boundary.low if high else axis.boundary.high
    boundary = Boundary("periodic" if low and high else other_end)
    length = sum(len(image.points) for image in images)
    sizes = axis.sizes and tuple(axis.sizes[point] for image in images for point in image.points)
    whole = GridAxis(length, boundary, axis.step, unit=axis.unit, sizes=sizes)
    if axis.coordinates is None:
        return whole
    *coordinates, beyond = axis.positions(np.arange(length + 1) - _start_of_part(images)).tolist()
    closing = beyond - coordinates[-1] if low and high else None
    return replace(whole, coordinates=tuple(coordinates), closing=closing)


def _start_of_part(images: Sequence[Image]) -> int:
    return next(image.start for image in images if not image.is_mirrored)


@dataclass(frozen=True)
class WholeFlow:
    """A grid without planes of symmetry, and how it is made of the grid of the part."""

    grid: Grid
    images: dict[int, tuple[Image, ...]]  # For each axis that has such a plane.

    @classmethod
    def of(cls, part: Grid) -> Self:
        """The whole of a grid, which is that grid if it has no plane of symmetry."""
        images = {number: _images(axis) for number, axis in part.axes.items()}
        axes = {number: _whole_axis(axis, images[number]) for number, axis in part.axes.items()}
        shape = tuple(axes[n].length if n in axes else size for n, size in enumerate(part.shape))
        doubled = {number: image for number, image in images.items() if len(image) > 1}
        return cls(replace(part, shape=shape, axes=axes), doubled)

    def placed(self, points: Sequence[range]) -> Points:
        """Where some points of the part lie on the whole grid."""
        placed = list(points)
        for number, images in self.images.items():
            start = _start_of_part(images)
            in_part = points[number]
            placed[number] = range(start + in_part.start, start + in_part.stop, in_part.step)
        return tuple(placed)

    def in_part(self, points: Sequence[range]) -> Points:
        """Where some points of the whole grid lie in the part."""
        moved = list(points)
        for number, images in self.images.items():
            start = _start_of_part(images)
            placed = points[number]
            moved[number] = range(placed.start - start, placed.stop - start, placed.step)
        return tuple(moved)

    def extended(self, points: Sequence[range]) -> Points:
        """Points of the whole grid, carried on with the same stride beyond the planes."""
        return tuple(
            range(kept.start % kept.step, length, kept.step) if number in self.images else kept
            for number, (kept, length) in enumerate(zip(points, self.grid.shape, strict=True))
        )

    def pieces(
        self, region: Region, values: Array, odd_axes: Collection[int]
    ) -> list[tuple[Region, Array]]:
        """A block of the part and its mirror images, each with its region of the whole."""
        pieces = [(region, values)]
        for number, images in self.images.items():
            moved = []
            for (place, block), image in itertools.product(pieces, images):
                inside = kept_within(image.ascending, place[number])
                points = image.ascending[inside]
                first = place[number].start
                piece = block[index_along(number, slice(points.start - first, points.stop - first))]
                start = image.start + inside.start
                if image.is_mirrored:
                    piece = np.flip(-piece if number in odd_axes else piece, number)
                    start = image.start + len(image.points) - inside.stop
                if points:
                    new = slice(start, start + len(points))
                    moved.append(((*place[:number], new, *place[number + 1 :]), piece))
            pieces = moved
        return pieces

    def line(self, number: int, values: Floats) -> Floats:
        """Values along an axis of the part, continued evenly and shaped to broadcast over all."""
        if number in self.images:
            values = np.concatenate([values[list(image.points)] for image in self.images[number]])
        return laid_along(values, number, len(self.grid.shape))

    def odd_axes(self, components: Sequence[int]) -> Collection[int]:
        """The axes across whose planes a product of some velocity components changes its sign."""
        axes = [self.grid.directions[component] for component in components if self.images]
        return {number for number in self.images if axes.count(number) % 2}
