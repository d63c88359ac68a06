"""Going through an array in slabs with halos, so that scratch stays small even in place."""

from collections.abc import Iterator, Sequence

import numpy as np

from dofield.apply._operators import Operator
from dofield.arrays import Array, Halo, Region, Window, index_along, window


def slabs_with_halos(
    array: Array, operators: Sequence[Operator], points: int, like: Array
) -> Iterator[tuple[Region, Array, tuple[Operator, ...]]]:
    """Yield a region, a copy of about `points` points round it, and the operators on that copy.

    The copies hold the original values even if the caller overwrites each region in turn. The
    operators give the region alone; without one on the axis that is cut, there is no halo.
    The cut suits the memory layout of `like`.
    """
    halos = {operator.axis: operator.halo for operator in operators}

    def cost(axis: int) -> tuple[float, int]:
        thinnest = (4 * halos.get(axis, Halo()).reach + 1) / array.shape[axis] * array.size
        return max(thinnest, points), -abs(like.strides[axis])

    axis = min(range(array.ndim), key=cost)
    halo = halos.get(axis, Halo())
    length = array.shape[axis]
    step = max(points * length // array.size - 2 * halo.reach, halo.reach, 1)
    step = length if step + 2 * halo.reach >= length else step
    head = array[index_along(axis, slice(halo.reach * (halo.periodic and step < length)))].copy()
    before: Array | None = None
    for start in range(0, length, step):
        part: Window = window(slice(start, min(start + step, length)), length, halo)
        block = np.concatenate([array[index_along(axis, run)] for run in part.runs], axis)
        if before is not None:
            block[index_along(axis, slice(part.keep.start))] = before
        if (wrapped := part.stop - length) > 0:
            block[index_along(axis, slice(-wrapped, None))] = head[
                index_along(axis, slice(wrapped))
            ]
        before = block[
            index_along(axis, slice(max(part.keep.stop - halo.reach, 0), part.keep.stop))
        ].copy()
        inside = tuple(
            operator.on(part) if operator.axis == axis else operator for operator in operators
        )
        yield index_along(axis, part.wanted), block, inside
