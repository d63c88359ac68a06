"""A variable that is not filtered, but is thinned with the fields on whose grid it lies."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dofield.arrays import Array, Ints, Region, index_along
from dofield.grid import DEGREES, KeptPoints, unit_of
from dofield.io._record import without_steps
from dofield.io._source import Output, Variable, as_text, blocks_of, own_name


def _is_between(kept: KeptPoints, length: int) -> bool:
    """Whether some kept places are none of the `length` points."""
    points = kept.points
    return bool(points) and (kept.shift != 0 or points[0] < 0 or points[-1] >= length)


@dataclass(frozen=True)
class Follower:
    """Between points and beyond the ends, a coordinate is continued along a straight line.

    A block has the mean of its coordinates, the outermost of its cells' bounds, and the sum of
    their measures. Any other variable may be flags, so it takes the value of the point before.
    """

    variable: Variable
    kept: tuple[KeptPoints, ...]
    is_coordinate: bool
    is_bounds: bool = False  # Whether a coordinate names it for the ends of its cells.
    is_measure: bool = False  # Whether a field names it for the area or volume of its cells.

    @property
    def _averaged(self) -> list[int]:
        means = [axis for axis, kept in enumerate(self.kept) if kept.is_mean]
        return means if self.is_coordinate and not self.is_bounds else []

    @property
    def _joins_bounds(self) -> bool:
        return self.is_bounds and self.variable.shape[1:] == (2,) and self.kept[0].is_mean

    @property
    def _interpolated(self) -> list[int]:
        lengths = enumerate(self.variable.shape)
        between = [axis for axis, length in lengths if _is_between(self.kept[axis], length)]
        return [axis for axis in between if self.is_coordinate and not self.kept[axis].is_mean]

    @property
    def is_displaced(self) -> bool:
        """Whether its values stand for places at which they do not lie."""
        if any(kept.is_mean for kept in self.kept):
            return not (self._averaged or self._joins_bounds)
        if self.is_coordinate:
            return False
        axes = zip(self.kept, self.variable.shape, strict=True)
        return any(kept.shift if kept.period else _is_between(kept, n) for kept, n in axes)

    @property
    def output(self) -> Output:
        """How it is stored. A coordinate of whole numbers may come to lie between them."""
        variable = self.variable
        has_halves = self.is_coordinate and any(kept.shift or kept.is_mean for kept in self.kept)
        return Output(
            np.dtype(float) if has_halves and variable.dtype.kind in "iu" else variable.dtype,
            without_steps(variable.record),
            {key: f"source_{key}" for key in {"actual_range"} & set(variable.attrs)},
            self.kept,
            is_follower=True,
        )

    def regions(self, fortran: bool = False) -> list[Region]:
        """Blocks of the kept points that are small enough to read."""
        shape = list(map(len, self.kept))
        return blocks_of(shape, fortran, cost=math.prod(kept.step for kept in self.kept))

    def _points_below(self, axis: int, part: slice) -> Ints:
        kept = self.kept[axis]
        length = self.variable.shape[axis]
        points = np.array(kept.points[part])
        if axis in self._averaged or (self._joins_bounds and axis == 0):  # All of each block.
            return np.reshape(kept.in_blocks, (-1, kept.step))[part].ravel()
        if axis in self._interpolated:
            return np.clip(points, 0, length - 2)
        if kept.period and not self.is_coordinate:
            is_beyond = points >= kept.period.stop + kept.place.extra
            points[is_beyond] -= len(kept.period)
        return np.clip(points, 0, length - 1)

    def read(self, read_box: Callable[[Region], Array], region: Region) -> Array:
        """The values of a region, counted among the kept points. `read_box` gives the old ones."""
        variable = self.variable
        interpolated = self._interpolated
        lower = [self._points_below(axis, part) for axis, part in enumerate(region)]
        # Interpolation needs the point after the last too.
        box = tuple(
            slice(int(points.min()), int(points.max()) + (2 if axis in interpolated else 1))
            for axis, points in enumerate(lower)
        )
        values = read_box(box)
        unit = unit_of(own_name(variable.name)[1], as_text(variable.attrs.get("units", "")))
        is_angle = unit == DEGREES and "scale_factor" not in variable.attrs
        for axis, points in enumerate(lower):
            below = values[index_along(axis, points - box[axis].start)]
            if axis in interpolated:
                rise = values[index_along(axis, points - box[axis].start + 1)] - below.astype(float)
                if is_angle:
                    rise -= 360 * np.round(rise / 360)  # Across the date line.
                share = self.kept[axis].indices[region[axis]] - points
                below = below + share.reshape(-1, *[1] * (values.ndim - axis - 1)) * rise
            elif axis in self._averaged and self.is_measure:
                below = self.kept[axis].block_sums(below.astype(np.float64), axis)
            elif axis in self._averaged:
                period = 360 if is_angle else None
                below = self.kept[axis].block_means(below, axis, region[axis], period)
            values = below
        if self._joins_bounds:
            values = self.kept[0].block_bounds(values)
        return values.astype(self.output.dtype, copy=False)
