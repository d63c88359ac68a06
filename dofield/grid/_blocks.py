"""The block mean, and the coarse cells that it makes of an axis."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dofield.arrays import Floats
from dofield.errors import ArgumentError, choice, whole_number
from dofield.grid._axis import GridAxis
from dofield.grid._boundary import Boundary
from dofield.grid._faces import KeptPoints, Place

_MOST_LISTED = 16


@dataclass(frozen=True)
class BlockMean:
    """The mean by volume of each block of `factor` cells. The result has one value a block.

    With `faces`, the axis holds the "lower" or the "upper" face of each cell, and those faces that
    bound the blocks are kept. "lower" also takes all N + 1 faces of N cells. Give that along a
    staggered component's own axis, to get the mean over each coarse face.
    """

    factor: int
    faces: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "factor", whole_number("The block mean's factor", self.factor, 1))
        if self.faces is not None:
            object.__setattr__(self, "faces", choice("faces", self.faces, ("lower", "upper")))

    def __repr__(self) -> str:
        faces = f", faces={self.faces!r}" if self.faces else ""
        return f"BlockMean({self.factor}{faces})"


def check_mean_of_flow(mean: BlockMean, axis: GridAxis) -> None:
    """Refuse a block mean that no flow can take along an axis, whatever its length."""
    if mean.faces:
        raise ArgumentError(
            "Sub-grid terms need all their fields at the centres of the cells.\n"
            "Leave out the block mean's faces. For fields on faces, use filter_field on each, "
            "and on its product with any density."
        )
    if mean.factor > 1 and axis.length > 1 and "slip" in axis.end_names:
        raise ArgumentError(
            "A plane of symmetry through the end point would cut a block in two.\n"
            "Use the boundary slip-cell or wall, or a factor of 1 along that axis."
        )


def _place_of(mean: BlockMean, axis: GridAxis, name: str) -> Place:
    """Where the values lie in their cells: as the grid says, or else as the user does."""
    if axis.place == Place.POINTS:
        if mean.faces == Place.LOWER and axis.length % mean.factor == 1:
            return Place.BOTH
        return Place(mean.faces or Place.CENTRES)
    if mean.faces and axis.place not in (mean.faces, Place.BOTH, Place.INNER):
        raise ArgumentError(
            f"The file puts {name} at the {axis.place.label}, not on the {mean.faces} faces.\n"
            f"Write mean:{mean.factor} alone, which follows the grid of each field."
        )
    return axis.place


def _factors_near(factor: int, cells: int) -> str:
    fitting = [divisor for divisor in range(2, min(cells, 1 << 20) + 1) if cells % divisor == 0]
    nearest = sorted(sorted(fitting, key=lambda divisor: abs(divisor - factor))[:_MOST_LISTED])
    return ", ".join(map(str, [1, *nearest]))


def _check_division(mean: BlockMean, axis: GridAxis, cells: int, name: str) -> None:
    factor = mean.factor
    if cells % factor == 0:
        return
    remedy = f"Use a factor that does: {_factors_near(factor, cells)}."
    if axis.place == Place.POINTS and mean.faces == Place.LOWER:
        remedy += f" For all faces of {cells - 1} cells: {_factors_near(factor, cells - 1)}."
    elif axis.place == Place.POINTS and axis.boundary == "periodic" and cells % factor == 1:
        remedy += " If the last point repeats the first, leave it out, as --endpoint does."
    raise ArgumentError(f"Blocks of {factor} do not divide the {cells} cells of {name}.\n{remedy}")


@dataclass(frozen=True)
class Blocks:
    """An axis whose cells are joined in whole blocks of `factor`."""

    axis: GridAxis
    factor: int
    place: Place

    @classmethod
    def of(cls, mean: BlockMean, axis: GridAxis, name: str) -> Self:
        """The blocks of an axis, which a refusal calls by `name`. A flat axis is left as it is."""
        if axis.cells <= 1:
            return cls(axis, 1, axis.place if axis.place.is_on_faces else Place.CENTRES)
        place = _place_of(mean, axis, name)
        _check_division(mean, axis, axis.length - place.extra, name)
        return cls(axis, mean.factor, place)

    @property
    def count(self) -> int:
        """The number of blocks."""
        return (self.axis.length - self.place.extra) // self.factor

    @functools.cached_property
    def _sizes(self) -> Floats | None:
        """The length of each fine cell, a row for each block. None if they are not told apart."""
        axis = self.axis
        if axis.sizes is not None:
            sizes = np.array(axis.sizes)
        elif axis.coordinates is None or self.place.is_on_faces:
            return None
        elif axis.boundary == "periodic" and axis.closing is None:
            # That is only the default, so each end cell is sized by its one neighbour.
            sizes = replace(axis, boundary=Boundary("reflect")).cell_sizes()
        elif axis.place == Place.CENTRES:
            sizes = axis.cell_sizes()
        else:
            sizes = axis.lengths(range(axis.length))
        return sizes.reshape(self.count, self.factor)

    @property
    def lengths(self) -> Floats:
        """The length of each block."""
        if self._sizes is None:
            return np.full(self.count, self.factor * abs(self.axis.step))
        return np.asarray(self._sizes.sum(axis=1))

    @functools.cached_property
    def shares(self) -> Floats:
        """Each cell's share of its block: a row for each block, or one row that holds for all."""
        if self._sizes is None:
            return np.full((1, self.factor), 1 / self.factor)
        return self._sizes / self.lengths[:, None]

    @property
    def kept(self) -> KeptPoints:
        """Where the results lie. A mean is held at the point in, or just before, the middle."""
        period = range(self.count * self.factor) if self.axis.boundary == "periodic" else None
        faces = KeptPoints.of_cells(0, self.factor, self.count, period)
        return replace(faces, shares=self.shares).at(self.place)

    @property
    def coarse_axis(self) -> GridAxis:
        """The axis of the blocks' centroids."""
        axis = self.axis
        fewer = self.axis.sampled(self.kept.points)
        if fewer.coordinates is None:
            return replace(fewer, stated=None)
        centroids = self.kept.block_means(np.array(axis.coordinates), 0)
        closing = None
        if axis.boundary == "periodic":
            first, again = axis.positions(np.array([0, axis.length]))
            closing = float(centroids[0] + again - first - centroids[-1])
        return replace(fewer, coordinates=tuple(centroids.tolist()), closing=closing, stated=None)
