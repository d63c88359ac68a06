"""Filtered data as the methods see them: readable in part, and rounded when they were stored."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dofield._regions import Array, Region

_MOST_BLOCKS = 8


@dataclass(frozen=True)
class Data:
    """Filtered values that can be read in part, and how they were rounded when stored."""

    shape: tuple[int, ...]
    read: Callable[[Region], Array]
    dtype: np.dtype[np.generic]
    step: float = 1.0  # What one unit of an integer dtype stands for.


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
