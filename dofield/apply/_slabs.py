"""Going through an array in slabs with halos, so that scratch stays small even in place."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dofield.apply._operators import Operator
from dofield.arrays import Array, Halo, Region, index_along, window


def _axis_to_cut(array: Array, halos: Mapping[int, Halo], points: int, like: Array) -> int:
    """The axis that allows the thinnest slabs, and among equals the slowest in `like`."""

    def cost(axis: int) -> tuple[float, int]:
        thinnest = (4 * halos.get(axis, Halo()).reach + 1) / array.shape[axis] * array.size
        return max(thinnest, points), -abs(like.strides[axis])

    return min(range(array.ndim), key=cost)


def slabs_with_halos(
    array: Array, operators: Sequence[Operator], points: int, like: Array
) -> Iterator[tuple[Region, Array, tuple[Operator, ...]]]:
    """Yield a region, a copy of about `points` points round it, and the operators on that copy.

    The copies hold the original values even if the caller overwrites each region in turn. The
    operators give the region alone; without one on the axis that is cut, there is no halo.
    The cut suits the memory layout of `like`.
    """
    halos = {operator.axis: operator.halo for operator in operators}
    axis = _axis_to_cut(array, halos, points, like)
    halo = halos.get(axis, Halo())
    length = array.shape[axis]
    step = max(points * length // array.size - 2 * halo.reach, halo.reach, 1)
    if step + 2 * halo.reach >= length:
        step = length

    def planes(start: int | None, stop: int | None) -> Region:
        return index_along(axis, slice(start, stop))

    # Halos that the caller will have overwritten: the first planes, and those before each slab.
    wraps = halo.periodic and step < length
    first_planes = array[planes(0, halo.reach if wraps else 0)].copy()
    planes_before: Array | None = None
    for start in range(0, length, step):
        part = window(slice(start, min(start + step, length)), length, halo)
        block = np.concatenate([array[index_along(axis, run)] for run in part.runs], axis)
        if planes_before is not None:
            block[planes(0, part.inner.start)] = planes_before
        if (wrapped := part.stop - length) > 0:
            block[planes(-wrapped, None)] = first_planes[planes(0, wrapped)]
        planes_before = block[planes(max(part.inner.stop - halo.reach, 0), part.inner.stop)].copy()
        on_block = tuple(
            operator.on(part) if operator.axis == axis else operator for operator in operators
        )
        yield index_along(axis, part.wanted), block, on_block
