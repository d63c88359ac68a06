"""Several fields on one grid as arguments, whether numpy, masked, Dask or xarray."""

import functools
import itertools
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dofield._filters import Filters
from dofield._regions import Array, picks
from dofield.apply import (
    Along,
    FieldLike,
    Operation,
    Values,
    aligned,
    as_array,
    as_mask,
    derivative_operator,
    evaluate,
    is_labelled,
    is_lazy,
    operation_of,
    relabelled,
    result_dtype,
)
from dofield.errors import ArgumentError
from dofield.grid import GridAxis
from dofield.les._moments import (
    Key,
    Moments,
    allows_shifts,
    check_density,
    products_for,
    typical,
    warn_of_density,
)
from dofield.les._slabs import by_slabs


def components(velocity: FieldLike) -> list[FieldLike]:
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


def _checked(density: Array, mask: Array | None = None) -> Array:
    check_density(density, mask)
    return density


def _typical(corner: Array, mask: Array | None = None) -> Array:
    return np.array(typical(corner, mask))


def _moment(key: Key, needed: Sequence[Key], weighted: bool, shift: Array, *parts: Array) -> Array:
    filtered = dict(zip(needed, parts, strict=True))
    if weighted and (filtered[()] <= 0).any():
        warn_of_density()
    return Moments(filtered.__getitem__, [float(shift)] * (max(key, default=0) + 1), weighted)(key)


@dataclass(frozen=True)
class Inputs:
    """Checked fields, all numpy or all Dask, with the way back to the kind that they came as."""

    fields: Sequence[Values]
    density: "Values | None"
    mask: "Values | None"
    along: Along
    dtype: np.dtype[np.floating]
    like: FieldLike
    is_masked: bool
    threads: int | None

    @classmethod
    def of(
        cls,
        fields: Sequence[FieldLike],
        along: Along,
        density: FieldLike = None,
        mask: FieldLike = None,
        threads: int | None = None,
    ) -> "Inputs":
        """From a user's arguments."""
        like, mask = fields[0], aligned(mask, fields[0], "mask")
        named = [
            *(("other field", f) for f in fields),
            *[("density", density)] * (density is not None),
        ]
        bare = [aligned(value, like, what) for what, value in named]
        arrays: list[Any] = [array if is_lazy(array) else as_array(array) for array in bare]
        shapes = [array.shape for array in arrays]
        if not shapes[0] or any(shape != shapes[0] for shape in shapes):
            raise ArgumentError(
                f"The fields have shapes {shapes}.\nGive arrays of one shape, on one grid."
            )
        dtype = np.result_type(*(result_dtype(array.dtype) for array in arrays))
        if dtype.kind == "c":
            raise ArgumentError(
                "Sub-grid terms need real fields.\nPass the real and imaginary parts separately."
            )
        lazy = next(filter(is_lazy, [*arrays, mask]), None)
        library = np if lazy is None else sys.modules["dask.array"]
        masked = [a for a in arrays if isinstance(getattr(a, "_meta", a), np.ma.MaskedArray)]
        masks = [library.ma.getmaskarray(array) for array in masked]
        if mask is not None:
            masks.append(
                library.broadcast_to(mask != 0, shapes[0])
                if is_lazy(mask)
                else as_mask(mask, shapes[0])
            )
        mask = functools.reduce(np.logical_or, masks) if masks else None
        arrays = [
            library.ma.getdata(array).astype(result_dtype(array.dtype), copy=False)
            if lazy is None
            else library.ma.getdata(library.asanyarray(array)).rechunk(lazy.chunks)
            for array in arrays
        ]
        if lazy is not None and mask is not None:
            mask = library.asarray(mask).rechunk(lazy.chunks)
        weight = arrays.pop() if density is not None else None
        inputs = cls(arrays, None, mask, along.numbered(like), dtype, like, bool(masked), threads)
        if weight is None:
            return inputs
        return replace(
            inputs, density=inputs.pointwise(_checked, weight, *[mask] * (mask is not None))
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of every field."""
        return tuple(self.fields[0].shape)

    def pointwise(self, function: Callable[..., Array], *arrays: Values) -> Values:
        """A function of numpy arrays, now or chunk by chunk."""
        if not is_lazy(self.fields[0]):
            return function(*arrays)
        meta = np.empty((0,) * len(self.shape))
        result: Values = sys.modules["dask.array"].map_blocks(function, *arrays, meta=meta)
        return result

    def _lazy_moments(
        self, filters: Filters, kept: Sequence[range], keys: Sequence[Key]
    ) -> list[Values]:
        dask, weighted = sys.modules["dask.array"], self.density is not None
        corner, zero = tuple(slice(8) for _ in self.shape), dask.zeros(())
        masks = [] if self.mask is None else [dask.rechunk(self.mask[corner], -1)]
        gone = list(range(len(self.shape)))
        shifts = [
            dask.map_blocks(
                _typical, dask.rechunk(field[corner], -1), *masks, drop_axis=gone, dtype=float
            )
            if allows_shifts(filters, weighted)
            else zero
            for field in self.fields
        ]
        operation = operation_of(filters, self.fields[0].dtype).keeping(kept)

        @functools.cache
        def filtered(key: Key) -> Values:
            factors = [self.fields[index].astype(float) - shifts[index] for index in key]
            factors += [] if self.density is None else [self.density.astype(float)]
            return evaluate(
                operation, math.prod(factors[1:], start=factors[0]), self.mask, None, self.threads
            )

        return [
            self.pointwise(
                functools.partial(_moment, key, needed := products_for([key], weighted), weighted),
                shifts[key[0]] if key else zero,
                *map(filtered, needed),
            )
            for key in keys
        ]

    def moments(
        self, filters: Filters, keys: Sequence[Key], dtype: DTypeLike = np.float64
    ) -> dict[Key, Values]:
        """The moment for each key, at the points that the stride keeps."""
        kept, results = self.along.kept(self.shape), list[Values]()
        if is_lazy(self.fields[0]):
            results += self._lazy_moments(filters, kept, keys)
        else:
            arrays = [np.asarray(a) for a in (*self.fields, self.density) if a is not None]
            mask = np.asarray(self.mask) if self.mask is not None and self.mask.any() else None
            weighted = self.density is not None
            results += by_slabs(arrays, weighted, mask, filters, kept, keys, dtype, self.threads)
        return dict(zip(keys, results, strict=True))

    def means(self, filters: Filters) -> "Inputs":
        """The filtered density, and the fields filtered with it as their weight."""
        keys = [(index,) for index in range(len(self.fields))]
        found = self.moments(filters, products_for(keys, self.density is not None))
        return replace(self, fields=[found[key] for key in keys], density=found.get(()))

    def slopes(self, field: Values, grids: Mapping[int, GridAxis]) -> dict[int, Values]:
        """A field's derivative along each axis. Missing cells spread, as NaN."""
        values = (
            field.astype(float)
            if self.mask is None
            else np.where(self.mask, np.nan, field.astype(float))
        )
        return {
            axis: evaluate(
                Operation((derivative_operator(axis, grid.one_sided()),)),
                values,
                threads=self.threads,
            )
            for axis, grid in grids.items()
        }

    def result(self, values: Values) -> FieldLike:
        """Values at the kept points, in the type and the kind of object that the fields had."""
        kept = self.along.kept(self.shape)
        values = values.astype(self.dtype) if values.dtype != self.dtype else values
        if self.is_masked and self.mask is not None:
            library = sys.modules["dask.array"] if is_lazy(values) else np
            values = library.ma.masked_array(values, self.mask[picks(kept)].copy())
        if not is_labelled(self.like):
            return values
        # A stress has neither the name nor the units of a velocity.
        return relabelled(self.like, values, kept).drop_attrs(deep=False).rename(None)
