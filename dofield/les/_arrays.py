"""A flow's fields as plain arrays: without labels or masks, and continued across any planes."""

import functools
import sys
from collections.abc import Collection, Mapping
from types import EllipsisType, ModuleType
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import (
    Foreign,
    Values,
    aligned,
    as_array,
    as_mask,
    is_foreign,
    is_lazy,
    namespace_of,
    result_dtype,
)
from dofield.arrays import index_along, slices_of
from dofield.errors import ArgumentError
from dofield.formulas import check_density, checked_lazily
from dofield.grid import WholeFlow

_Field = TypeVar("_Field", bound="Values | Foreign")
DENSITY = "density"  # Its name as a source.


def continued(array: _Field, whole: WholeFlow, odd_axes: Collection[int] = ()) -> _Field:
    """A field of a part of a symmetric flow, on the whole flow's grid."""
    library = namespace_of(array) if is_foreign(array) else np
    for axis, images in whole.images.items():
        pieces = []
        for image in images:
            index: tuple[slice | EllipsisType, ...] = (
                *index_along(axis, slices_of([image.ascending])[0]),
                ...,
            )
            piece = array[index]
            if image.is_mirrored:
                piece = library.flip(-piece if axis in odd_axes else piece, axis=axis)
            pieces.append(piece)
        array = library.concat(pieces, axis=axis)
    return array


def bare_arrays(given: Mapping[str, ArrayLike], like: ArrayLike | None) -> dict[str, Values]:
    """The fields without labels, in the axis order of `like`. They are real and of one shape."""
    arrays: dict[str, Values] = {}
    for name, field in given.items():
        bare = aligned(field, like, "density" if name == DENSITY else "other field")
        arrays[name] = bare if is_lazy(bare) else as_array(bare)
    shapes = [array.shape for array in arrays.values()]
    if not shapes[0] or any(shape != shapes[0] for shape in shapes):
        raise ArgumentError(
            f"The fields have shapes {shapes}.\nGive arrays of one shape, on one grid."
        )
    if any(result_dtype(array.dtype).kind == "c" for array in arrays.values()):
        raise ArgumentError(
            "Sub-grid terms need real fields.\nPass the real and imaginary parts separately."
        )
    return arrays


def is_masked_array(array: Values) -> bool:
    """Whether it is a masked array, or a Dask array of such."""
    return isinstance(getattr(array, "_meta", array), np.ma.MaskedArray)


def _joint_mask(
    library: ModuleType, arrays: Collection[Values], mask: ArrayLike | None
) -> "Values | None":
    """The cells that are missing in any array, or that `mask` marks."""
    shape = next(iter(arrays)).shape
    masks = [library.ma.getmaskarray(array) for array in arrays if is_masked_array(array)]
    if mask is not None:
        masks.append(
            library.broadcast_to(mask != 0, shape) if is_lazy(mask) else as_mask(mask, shape)
        )
    joint: Values | None = functools.reduce(np.logical_or, masks) if masks else None
    return joint


def plain_arrays(
    arrays: Mapping[str, Values], mask: ArrayLike | None
) -> "tuple[dict[str, Values], Values | None]":
    """All as numpy arrays or all as Dask arrays, with NaN in the missing cells; and those cells."""
    lazy = next(filter(is_lazy, [*arrays.values(), mask]), None)
    library = np if lazy is None else sys.modules["dask.array"]
    missing = _joint_mask(library, arrays.values(), mask)
    plain = {}
    if lazy is not None:
        chunks = library.broadcast_to(lazy, next(iter(arrays.values())).shape).chunks
        missing = None if missing is None else library.asarray(missing).rechunk(chunks)
    for name, array in arrays.items():
        dtype = result_dtype(array.dtype)
        if lazy is not None:
            values = library.ma.getdata(library.asanyarray(array)).rechunk(chunks).astype(dtype)
            plain[name] = values if missing is None else library.where(missing, np.nan, values)
        elif missing is not None and missing.any():
            plain[name] = np.ma.getdata(array).astype(dtype)
            plain[name][missing] = np.nan
        else:
            plain[name] = np.ma.getdata(array).astype(dtype, copy=False)
    return plain, missing


def checked_density(density: Values) -> Values:
    """A density that is refused unless it is positive: now, or when it is computed."""
    if is_lazy(density):
        return checked_lazily(density, check_density)
    check_density(np.fmin.reduce(density, None, initial=np.inf), np.inf)
    return density
