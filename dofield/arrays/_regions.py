"""Rectangular pieces of arrays."""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import TypeVar

from dofield.arrays._types import Array

_Index = TypeVar("_Index")
Region = tuple[slice, ...]
Points = tuple[range, ...]  # Some points of a grid, by their indices along each axis.


def ceil_div(count: int, size: int) -> int:
    """count / size, rounded up: how many pieces of `size` cover `count`."""
    return -(-count // size)


def whole_region(shape: Sequence[int]) -> Region:
    """The region that is the whole array."""
    return tuple(slice(0, length) for length in shape)


def extent(region: Region) -> tuple[int, ...]:
    """The shape of a region."""
    return tuple(part.stop - part.start for part in region)


def counted_from(origin: Sequence[int], region: Region) -> Region:
    """A region with its indices counted from the point `origin`."""
    pairs = zip(region, origin, strict=True)
    return tuple(slice(part.start - first, part.stop - first) for part, first in pairs)


def index_along(axis: int, index: _Index) -> tuple[slice | _Index, ...]:
    """The index that applies `index` to one axis, and takes all of the axes before it."""
    return (*[slice(None)] * axis, index)


def central_region(shape: Sequence[int], block: Sequence[int]) -> Region:
    """The region of the shape `block` in the middle of an array."""
    starts = [(length - size) // 2 for length, size in zip(shape, block, strict=True)]
    return tuple(slice(start, start + size) for start, size in zip(starts, block, strict=True))


def laid_along(line: Array, axis: int, rank: int) -> Array:
    """One value for each point of an axis, shaped to broadcast over a field of `rank` axes."""
    return line.reshape([-1 if other == axis else 1 for other in range(rank)])


def laid_over(values: Array, shape: Sequence[int], axes: Collection[int]) -> Array:
    """Values that have just some `axes` of a shape, reshaped to broadcast. Others are left."""
    if values.shape != tuple(shape[axis] for axis in sorted(axes)):
        return values
    return values.reshape([length if axis in axes else 1 for axis, length in enumerate(shape)])


def slices_of(kept: Sequence[range]) -> Region:
    """The index that takes the `kept` points of each axis."""
    return tuple(slice(points.start, points.stop, points.step) for points in kept)


def regions(shape: Sequence[int], block: Sequence[int]) -> list[Region]:
    """The blocks that tile `shape`, in C order."""
    cuts = [
        [slice(start, min(start + step, length)) for start in range(0, length, max(step, 1))]
        for length, step in zip(shape, block, strict=True)
    ]
    return list(itertools.product(*cuts))


def slab_shape(
    shape: Sequence[int],
    points: int,
    whole: Collection[int] = (),
    fastest: Sequence[int] | None = None,
) -> list[int]:
    """A block of about `points` points or fewer that does not cut the axes in `whole`.

    It fills the `fastest` axes first, which by default are the last.
    """
    block = [max(length, 1) if axis in whole else 1 for axis, length in enumerate(shape)]
    for axis in reversed(range(len(shape))) if fastest is None else fastest:
        if axis not in whole:
            block[axis] = max(min(points // math.prod(block), shape[axis]), 1)
    return block
