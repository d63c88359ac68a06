"""Cutting arrays into pieces, which is how scratch memory stays small."""

from collections.abc import Collection, Iterator

import numpy as np

from dofield._regions import Array, Region, along, regions, slab_shape
from dofield.grid import Filters, source_points


def scratch_budget(field_bytes: int) -> int:
    """The scratch memory that one call may use."""
    return max(field_bytes // 4, 64 << 20)


def slabs(array: Array, whole: Collection[int], points: int) -> list[Region]:
    """Regions of about `points` points or fewer that do not cut the axes in `whole`."""
    fastest = np.argsort(np.abs(array.strides), kind="stable").tolist()
    return regions(array.shape, slab_shape(array.shape, points, whole, fastest))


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


def sweep_plan(array: Array, filters: Filters, points: int) -> tuple[int, int, str, int]:
    """Arguments of `padded_blocks` that give blocks of about `points` points for `filters`."""
    halos = {axis: (stencil.half_width, boundary) for axis, stencil, boundary in filters}

    def cost(axis: int) -> tuple[float, int]:
        thinnest = (4 * halos.get(axis, (0,))[0] + 1) / array.shape[axis] * array.size
        return max(thinnest, points), -abs(array.strides[axis])

    axis = min(range(array.ndim), key=cost)
    halo, boundary = halos.get(axis, (0, "constant"))
    return axis, halo, boundary, max(points * array.shape[axis] // array.size - 2 * halo, halo, 1)
