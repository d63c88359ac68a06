"""Filtered data as the methods see them: readable in part, and rounded when they were stored."""

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import Values, as_mask, is_lazy, result_dtype
from dofield.arrays import Array, Region, laid_over

_MOST_BLOCKS = 8


@dataclass(frozen=True)
class Rounding:
    """How values were stored. `step` is what one unit of an integer dtype stands for."""

    dtype: np.dtype[np.generic]
    step: float = 1.0

    @property
    def is_whole(self) -> bool:
        """Whether they were rounded to whole numbers."""
        return self.dtype.kind not in "fc"

    def rms(self, size: float) -> float:
        """The noise that rounding added to values whose own rms is `size`."""
        if self.is_whole:
            return self.step / math.sqrt(12)
        return float(np.finfo(self.dtype.name).eps) / 4 * size


class Cause(enum.IntEnum):
    """Why a value was set aside, or 0 if it was not."""

    GIVEN = 1
    BORDER = 2
    CLIPPED = 3
    OUTLIER = 4
    FRINGE = 5  # Beside an outlier, and perhaps part of it.


@dataclass(frozen=True, eq=False)
class Mask:
    """The cells that a user marks as not the scene. An axis of length 1 holds for every index."""

    cells: Array

    @classmethod
    def of(cls, given: ArrayLike, shape: tuple[int, ...], axes: Sequence[int]) -> Self:
        """From values that broadcast to `shape`, or have just its filtered `axes`."""
        whole = as_mask(laid_over(np.asanyarray(given), shape, axes), shape)
        return cls(whole[tuple(slice(None if step else 1) for step in whole.strides)].copy())

    def at(self, places: Sequence[range]) -> Array:
        """The mask at some places of each axis, which may go round its ends."""
        cells = self.cells
        for axis, place in enumerate(places):
            if cells.shape[axis] > 1 and place != range(cells.shape[axis]):
                cells = cells.take(place, axis, mode="wrap")
        return np.broadcast_to(cells, [len(indices) for indices in places])


@dataclass(frozen=True)
class FilteredData:
    """Filtered values that can be read in part, and how they were rounded when stored."""

    shape: tuple[int, ...]
    read: Callable[[Region], Array]
    dtype: np.dtype[np.generic]  # Of the values that are read.
    rounding: Rounding
    mask: Mask | None = None

    @classmethod
    def of(cls, array: Values, stored: np.dtype[np.generic] | None = None) -> Self:
        """From a numpy or Dask array, which was `stored` in its own dtype unless one is given."""
        result_dtype(array.dtype)  # Refuses what is not numbers.

        def read(region: Region) -> Array:
            block: Array = array[region].compute() if is_lazy(array) else array[region]
            return block

        return cls(array.shape, read, array.dtype, Rounding(stored or array.dtype))

    def known(self, region: Region) -> tuple[Array, Array]:
        """The values of a region, and which of them are missing or masked."""
        block = self.read(region)
        unknown = np.ma.getmaskarray(block) | ~np.isfinite(np.asarray(block))
        if self.mask:
            unknown |= self.mask.at([range(part.start, part.stop) for part in region])
        return np.asarray(block), unknown


def sample_blocks(
    shape: Sequence[int], axes: Sequence[int], points: int, most: int = _MOST_BLOCKS
) -> list[Region]:
    """All of a field of up to `points` points, or else blocks spread along its diagonal."""
    if math.prod(shape) <= points:
        return [tuple(slice(0, length) for length in shape)]
    count = max(1, min(most, _MOST_BLOCKS, points >> 18))
    block = [1] * len(shape)
    room = points // count
    for done, axis in enumerate(sorted(axes, key=lambda axis: shape[axis])):
        block[axis] = min(shape[axis], max(2, round(room ** (1 / (len(axes) - done)))))
        room = max(room // block[axis], 1)
    for axis in sorted(set(range(len(shape))) - set(axes), key=lambda axis: shape[axis]):
        block[axis] = min(shape[axis], max(room, 4 if shape[axis] <= 4 else 1))
        room = max(room // block[axis], 1)
    places = [(index + 0.5) / count for index in range(count)]
    corners = {
        tuple(round(place * (n - size)) for n, size in zip(shape, block, strict=True))
        for place in places
    }
    return [
        tuple(slice(start, start + size) for start, size in zip(corner, block, strict=True))
        for corner in sorted(corners)
    ]
