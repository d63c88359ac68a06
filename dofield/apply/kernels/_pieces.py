"""Cutting arrays into pieces, which is how scratch memory stays small."""

from collections.abc import Collection

import numpy as np

from dofield.arrays import Array, Region, regions, slab_shape


def scratch_budget(field_bytes: int) -> int:
    """The scratch memory that one call may use."""
    return max(field_bytes // 4, 64 << 20)


def slabs(array: Array, whole: Collection[int], points: int) -> list[Region]:
    """Regions of about `points` points or fewer that do not cut the axes in `whole`."""
    fastest = np.argsort(np.abs(array.strides), kind="stable").tolist()
    return regions(array.shape, slab_shape(array.shape, points, whole, fastest))
