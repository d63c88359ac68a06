"""A filter that is planned once for a shape, and then applied to many fields."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
import scipy
from numpy.typing import DTypeLike

from dofield.apply._adjoint import adjoint
from dofield.apply._building import operation_of
from dofield.apply._containers import AxisArguments
from dofield.apply._foreign import is_foreign, uncompiled
from dofield.apply._kinds import is_dataset, is_labelled
from dofield.apply._lazy import Values, evaluate, is_lazy
from dofield.apply._linear_maps import LinearMap
from dofield.apply._operation import Operation, as_array, result_dtype
from dofield.apply._portable import linear_map, mapped
from dofield.arrays import Array, Points, listed
from dofield.axis_filters import Axes, Boundaries, Counts, Filters, Spacing, Stencils
from dofield.errors import ArgumentError, whole_number

_Field = TypeVar("_Field")


def _batch_rank(found: Sequence[int], planned: tuple[int, ...]) -> int:
    """How many axes of an array come before those of the plan."""
    rank = len(found) - len(planned)
    if rank < 0 or tuple(found[rank:]) != planned:
        raise ArgumentError(
            f"The array has shape {tuple(found)}, and the plan takes {planned}.\n"
            "Give an array whose last axes have that shape. Batches and channels come first."
        )
    return rank


def _bare(field: object) -> Values:
    if is_labelled(field) or is_dataset(field):
        raise ArgumentError(
            "A plan does not take xarray objects.\nGive it the bare array, or use filter_field."
        )
    if isinstance(field, list | tuple) and any(map(is_foreign, field)):
        raise ArgumentError("A plan takes one array.\nStack the arrays along a new first axis.")
    return field if is_lazy(field) else as_array(cast(Array, field))


class FilterPlan:
    """What `plan_filter` returns. `shape` is that of a field, and `result_shape` of its result."""

    def __init__(
        self,
        filters: Filters,
        shape: tuple[int, ...],
        kept: Points,
        dtype: np.dtype[np.inexact],
        threads: int | None,
    ) -> None:
        self.shape = shape
        self.result_shape = tuple(map(len, kept))
        self._filters = filters
        self._kept = kept
        self._dtype = dtype
        self._threads = threads
        self._operations: dict[tuple[int, np.dtype[np.inexact]], Operation] = {}
        self._planned = self._operation(0, dtype)

    def __repr__(self) -> str:
        return f"<a filter's plan, from {self.shape} to {self.result_shape}>"

    def _operation(self, batch_rank: int, dtype: DTypeLike) -> Operation:
        """The operation on arrays of a type that have so many leading axes."""
        key = batch_rank, result_dtype(dtype)
        if key not in self._operations:
            filters = tuple(
                replace(axis_filter, axis=axis_filter.axis + batch_rank)
                for axis_filter in self._filters
            )
            kept = (*[range(0)] * batch_rank, *self._kept)
            self._operations[key] = operation_of(filters, dtype).keeping(kept)
        return self._operations[key]

    @functools.cached_property
    def _linear_map(self) -> LinearMap:
        return linear_map(self._operation(0, np.float64), len(self.shape))

    @uncompiled
    def __call__(self, field: _Field) -> _Field:
        """The filtered field, or batch of fields, as the same kind of array."""
        if is_foreign(field):
            _batch_rank(field.shape, self.shape)
            return cast(_Field, mapped(self._linear_map, field))
        array = _bare(field)
        operation = self._operation(_batch_rank(array.shape, self.shape), array.dtype)
        return cast(_Field, evaluate(operation, array, threads=self._threads))

    @uncompiled
    def adjoint(self, result: _Field) -> _Field:
        """The transposed filter, which takes an array of `result_shape` to one of `shape`."""
        if is_foreign(result):
            _batch_rank(result.shape, self.result_shape)
            return cast(_Field, mapped(self._linear_map.transposed, result))
        array = _bare(result)
        if is_lazy(array) or isinstance(array, np.ma.MaskedArray):
            raise ArgumentError(
                "The adjoint takes neither Dask arrays nor masked ones.\n"
                "Compute the array first, or fill its masked cells with zero."
            )
        operation = self._operation(_batch_rank(array.shape, self.result_shape), array.dtype)
        return cast(_Field, adjoint(operation, np.asarray(array), self._threads))

    @functools.cached_property
    @uncompiled
    def matrices(self) -> dict[int, scipy.sparse.csr_array]:
        """For each filtered axis, the sparse matrix that takes a line along it to its result."""
        if type(self._planned) is not Operation:
            raise ArgumentError(
                "A radial cut-off does not act axis by axis, so it has no such matrices.\n"
                "Call the plan, or use the cut-off per axis."
            )
        real = np.empty(0, self._dtype).real.dtype
        return {
            operator.axis: operator.matrix().astype(real) for operator in self._planned.operators
        }


@uncompiled
def plan_filter(
    filter: Stencils,
    shape: Sequence[int] | int,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    dtype: DTypeLike = np.float64,
    threads: int | None = None,
) -> FilterPlan:
    """Plan `filter_field` once for fields of `shape`, to call it many times.

    `plan(x)` filters the last axes of an array, and takes any axes before them for a batch.
    A numpy array runs on the kernels. A JAX or torch array keeps its library, device and
    floating-point type, and passes through jit, vmap and autograd. `plan.adjoint(y)` is the
    transpose, and `plan.matrices` has a sparse matrix for each filtered axis.

    Args:
        shape: The shape of one field. `axes` count within it.
        dtype: The type of `plan.matrices`. A result has the type of the array that was given.

    The other keywords are those of `filter_field`.
    """
    lengths = tuple(whole_number("A length in the shape", length, 1) for length in listed(shape))
    arguments = AxisArguments(axes, boundary, spacing, filter, stride, start)
    filters = arguments.filters(lengths)
    kept = arguments.kept(lengths)
    if any(axis_filter.is_joint for axis_filter in filters):
        raise ArgumentError(
            f"A plan acts axis by axis, and the {filters[0].label} is not separable.\n"
            "Use filter_field."
        )
    return FilterPlan(filters, lengths, kept, result_dtype(dtype), threads)


def as_operator(
    filter: Stencils,
    shape: Sequence[int] | int,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    dtype: DTypeLike = np.float64,
    threads: int | None = None,
) -> scipy.sparse.linalg.LinearOperator:
    """`filter_field` on fields of `shape`, as a `scipy.sparse.linalg.LinearOperator`.

    It takes and gives flat vectors in C order, and has a true adjoint, so it drops into LSQR,
    PyLops and other solvers. With a stride it has fewer rows than columns. Its attributes `dims`
    and `dimsd` are the shapes of a field and of a result. Keywords are those of `filter_field`.
    """
    value_type = result_dtype(dtype)
    plan = plan_filter(
        filter,
        shape,
        axes=axes,
        boundary=boundary,
        spacing=spacing,
        stride=stride,
        start=start,
        dtype=value_type,
        threads=threads,
    )

    def unflattened(vector: Array, dims: tuple[int, ...]) -> Array:
        return np.asarray(vector, np.result_type(vector, value_type)).reshape(dims)

    operator = scipy.sparse.linalg.LinearOperator(
        (math.prod(plan.result_shape), math.prod(plan.shape)),
        lambda vector: plan(unflattened(vector, plan.shape)).ravel(),
        lambda vector: plan.adjoint(unflattened(vector, plan.result_shape)).ravel(),
        dtype=value_type,
    )
    operator.dims = plan.shape
    operator.dimsd = plan.result_shape
    return operator
