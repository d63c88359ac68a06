"""Several fields on one grid as arguments, whether numpy, masked, Dask or xarray."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dofield._regions import Array
from dofield.apply import (
    aligned,
    as_array,
    as_mask,
    dimension_names,
    is_labelled,
    is_lazy,
    map_blocks_with_halos,
    relabelled,
    result_dtype,
)
from dofield.errors import ArgumentError
from dofield.les._moments import check_density

# Takes fields, density, mask, keys and threads, and gives the result for each key.
Evaluate = Callable[[list[Array], Any, Any, Sequence[Any], int | None], Iterable[Array]]


def components(velocity: Any) -> list[Any]:
    """The one to three components of a velocity."""
    if hasattr(velocity, "data_vars"):
        velocity = list(velocity.data_vars.values())
    several = np.iterable(velocity) and not isinstance(velocity, str | Mapping)
    listed = list(itertools.islice(velocity, 4)) if several else []
    if not 1 <= len(listed) <= 3:
        raise ArgumentError(
            "The velocity is not a sequence of one to three components.\n"
            "Give (u, v, w), or move the component axis first with numpy.moveaxis."
        )
    return listed


def pairs(count: int) -> list[tuple[int, int]]:
    """The indices (i, j), i ≤ j, of a symmetric tensor."""
    return [(i, j) for i in range(count) for j in range(i, count)]


def _in_memory(
    evaluate: Evaluate,
    layout: tuple[int, bool, np.dtype[Any]],
    keys: Sequence[Any],
    threads: int | None,
    arrays: Sequence[Any],
) -> list[Any]:
    """`arrays` are the fields, then a density and a mask if `layout` and their count say so."""
    fields, weighted, dtype = layout
    count = fields + weighted
    masks = [
        np.ma.getmaskarray(array)
        for array in arrays[:count]
        if isinstance(array, np.ma.MaskedArray)
    ]
    as_masked = bool(masks)
    masks += [as_mask(mask, arrays[0].shape) for mask in arrays[count:]]
    mask = functools.reduce(np.logical_or, masks) if masks else None
    plain = [np.asarray(array) for array in arrays[:count]]
    density = plain.pop() if weighted else None
    if density is not None:
        check_density(density, mask)
    results = [
        values.astype(dtype, copy=False) for values in evaluate(plain, density, mask, keys, threads)
    ]
    return [np.ma.MaskedArray(each, np.array(mask)) for each in results] if as_masked else results


class Inputs:
    """Checked fields, with the way back to the kind of object that they came as."""

    def __init__(self, fields: Sequence[Any], density: Any, mask: Any, axes: Any) -> None:
        self._like, self.axes = fields[0], axes
        if is_labelled(self._like):
            self.axes = [self._like.dims.index(name) for name in dimension_names(self._like, axes)]

        def bare(value: Any, what: str) -> Any:
            value = aligned(value, self._like, what)
            return value if value is None or is_lazy(value) else as_array(value)

        self._fields = [bare(field, "other field") for field in fields]
        self._density, self._mask = bare(density, "density"), bare(mask, "mask")
        self.shape: tuple[int, ...] = self._fields[0].shape
        given = [*self._fields, *([] if density is None else [self._density])]
        shapes = [array.shape for array in given]
        if not self.shape or any(shape != self.shape for shape in shapes):
            raise ArgumentError(
                f"The fields have shapes {shapes}.\nGive arrays of one shape, on one grid."
            )
        self.dtype = np.result_type(*(result_dtype(array.dtype) for array in given))
        if self.dtype.kind == "c":
            raise ArgumentError(
                "Sub-grid terms need real fields.\nPass the real and imaginary parts separately."
            )

    def compute(
        self,
        evaluate: Evaluate,
        keys: Sequence[Any],
        halos: Mapping[int, tuple[int, str]],
        threads: int | None,
    ) -> dict[Any, Any]:
        """The result for each key: lazy if any input is, and labelled if the first is."""
        arrays = [
            array for array in (*self._fields, self._density, self._mask) if array is not None
        ]
        layout = len(self._fields), self._density is not None, self.dtype
        if any(map(is_lazy, arrays)):
            arrays[-1] = (
                np.broadcast_to(arrays[-1], self.shape) if self._mask is not None else arrays[-1]
            )

            def lazily(key: Any) -> Any:
                def on_chunks(*chunks: Any) -> Any:
                    return _in_memory(evaluate, layout, [key], threads or 1, chunks)[0]

                return map_blocks_with_halos(on_chunks, arrays, halos, self.dtype)

            values = [lazily(key) for key in keys]
        else:
            values = _in_memory(evaluate, layout, keys, threads, arrays)
        results = dict(zip(keys, values, strict=True))
        for key in keys if is_labelled(self._like) else ():
            results[key] = relabelled(self._like, results[key])
            # A stress has neither the name nor the units of a velocity.
            results[key].name, results[key].attrs = None, {}
        return results
