"""Cutting arrays into pieces, which is how scratch memory stays small."""

from collections.abc import Collection, Iterator

import numpy as np

from dofield._regions import Array, Ints, Region, along, regions, slab_shape
from dofield.grid import Boundary


def scratch_budget(field_bytes: int) -> int:
    """The scratch memory that one call may use."""
    return max(field_bytes // 4, 64 << 20)


def slabs(array: Array, whole: Collection[int], points: int) -> list[Region]:
    """Regions of about `points` points or fewer that do not cut the axes in `whole`."""
    fastest = np.argsort(np.abs(array.strides), kind="stable").tolist()
    return regions(array.shape, slab_shape(array.shape, points, whole, fastest))


def source_points(places: Ints, length: int, boundary: str) -> Ints:
    """The point of an axis whose value stands at each of `places`; -1 stands for zero."""
    point, sign, *_ = Boundary(boundary).continued(places, length)
    return np.where(sign, point, -1)


def gather(array: Array, axis: int, start: int, stop: int, boundary: str) -> Array:
    """A copy of places `start` to `stop` on an axis, which may lie beyond its ends."""
    points = source_points(np.arange(start, stop), array.shape[axis], boundary)
    block = array[along(axis, points)]
    block[along(axis, points < 0)] = 0
    return block


def padded_blocks(
    array: Array, axis: int, halo: int, boundary: str, step: int
) -> Iterator[tuple[Region, Array, Region]]:
    """Yield (region, a copy of it with a halo along `axis`, the region's place in that copy).

    The copies hold the original values even if the caller overwrites each region in turn.
    An axis that fits in one step comes whole, with no halo.
    """
    length = array.shape[axis]
    if step >= length:
        yield (slice(None),), array.copy(order="K"), (slice(None),)
        return
    before = gather(array, axis, -halo, 0, boundary)
    after = gather(array, axis, length, length + halo, boundary)
    for start in range(0, length, step):
        stop = min(start + step, length)
        beyond = after[along(axis, slice(max(stop + halo - length, 0)))]
        block = np.concatenate(
            [before, array[along(axis, slice(start, stop + halo))], beyond], axis
        )
        before = block[along(axis, slice(stop - start, stop - start + halo))].copy()
        yield along(axis, slice(start, stop)), block, along(axis, slice(halo, halo + stop - start))
