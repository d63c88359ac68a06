"""Filtered data as the methods see them: readable in part, and rounded when they were stored."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dofield._regions import Array, Region
from dofield.apply import Values, is_lazy, result_dtype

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


@dataclass(frozen=True)
class Data:
    """Filtered values that can be read in part, and how they were rounded when stored."""

    shape: tuple[int, ...]
    read: Callable[[Region], Array]
    dtype: np.dtype[np.generic]  # Of the values that are read.
    rounding: Rounding

    @classmethod
    def of(cls, array: Values, stored: np.dtype[np.generic] | None = None) -> Self:
        """From a numpy or Dask array, which was `stored` in its own dtype unless one is given."""
        result_dtype(array.dtype)  # Refuses what is not numbers.

        def read(region: Region) -> Array:
            block: Array = array[region].compute() if is_lazy(array) else array[region]
            return block

        return cls(array.shape, read, array.dtype, Rounding(stored or array.dtype))


def sample_regions(
    shape: Sequence[int], axes: Sequence[int], points: int, most: int = _MOST_BLOCKS
) -> list[Region]:
    """All of a field of up to `points` points, or else blocks spread along its diagonal."""
    if math.prod(shape) <= points:
        return [tuple(slice(0, length) for length in shape)]
    count = max(1, min(most, _MOST_BLOCKS, points >> 18))
    block, room = [1] * len(shape), points // count
    for done, axis in enumerate(sorted(axes, key=lambda axis: shape[axis])):
        block[axis] = min(shape[axis], max(2, round(room ** (1 / (len(axes) - done)))))
        room = max(room // block[axis], 1)
    for axis in sorted(set(range(len(shape))) - set(axes), key=lambda axis: shape[axis]):
        block[axis] = min(shape[axis], max(room, 4 if shape[axis] <= 4 else 1))
        room = max(room // block[axis], 1)
    places = [(index + 0.5) / count for index in range(count)]
    corners = {
        tuple(round(at * (n - b)) for n, b in zip(shape, block, strict=True)) for at in places
    }
    return [
        tuple(slice(c, c + b) for c, b in zip(corner, block, strict=True))
        for corner in sorted(corners)
    ]
