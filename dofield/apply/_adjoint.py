"""A filter as a scipy `LinearOperator`, with its true adjoint."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import DTypeLike

from dofield._filters import Axes, Boundaries, Counts, Spacing, Stencils
from dofield._regions import Array, along, picks
from dofield.apply._building import operation_of
from dofield.apply._containers import Along
from dofield.apply._modes import Modes
from dofield.apply._operation import Operation, result_dtype
from dofield.apply._operators import Convolution, Operator
from dofield.errors import whole_number
from dofield.grid import Boundary
from dofield.targets import listed

_SYMMETRIC = ("periodic", "reflect", "constant")


def _times(matrix: scipy.sparse.sparray, values: Array, axis: int) -> Array:
    lines = np.moveaxis(values, axis, 0)
    product = matrix @ lines.reshape(len(lines), -1)
    return np.moveaxis(product.reshape(-1, *lines.shape[1:]), 0, axis)


def transposed(operator: Operator, values: Array, threads: int | None = None) -> Array:
    """The transpose of an operator that keeps every point, on `values`."""
    axis, length = operator.axis, operator.length
    if not isinstance(operator, Convolution):
        return _times(operator.rows().matrix(length).T, values, axis)
    if operator.boundary in _SYMMETRIC:
        return Operation((operator,))(values, threads=threads)
    # The filter continues a line and then convolves it, so its transpose convolves and then folds.
    taps = operator.boundary.fitted(operator.coefficients, length)
    half, size = taps.size - 1, length + 2 * taps.size - 2
    padded = np.pad(values, [(half * (other == axis),) * 2 for other in range(values.ndim)])
    longer = replace(
        operator, length=size, boundary=Boundary("constant"), kept=range(size), coefficients=taps
    )
    point, *shares = operator.boundary.continued(np.arange(-half, length + half), length)
    places = np.r_[point, 0 * point, 0 * point + length - 1], np.tile(np.arange(size), 3)
    fold = scipy.sparse.csr_array((np.concatenate(shares), places), (length, size))
    return _times(fold, Operation((longer,))(padded, threads=threads), axis)


def _adjoint(operation: Operation, values: Array, threads: int | None) -> Array:
    if not isinstance(operation, Modes):
        for operator in operation.operators:
            values = transposed(operator, values, threads)
        return values
    # Mirrored modes are orthogonal once the two end points count half.
    ends = [along(o.axis, [0, -1]) for o in operation.operators if o.boundary == "mirror"]
    for end in ends:
        values[end] *= 2
    values = operation(values, threads=threads)
    for end in ends:
        values[end] /= 2
    return values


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
    dims = tuple(whole_number("A length in the shape", length, 1) for length in listed(shape))
    given, own = Along(axes, boundary, spacing, filter, stride, start), result_dtype(dtype)
    operation, kept = operation_of(given.filters(dims), own), given.kept(dims)
    dimsd = tuple(map(len, kept))

    def forward(vector: Array) -> Array:
        values = np.asarray(vector, np.result_type(vector, own)).reshape(dims)
        return operation.keeping(kept)(values, threads=threads).ravel()

    def backward(vector: Array) -> Array:
        values = np.zeros(dims, np.result_type(vector, own))
        values[picks(kept)] = np.reshape(vector, dimsd)
        return _adjoint(operation, values, threads).astype(values.dtype, copy=False).ravel()

    size = math.prod(dimsd), math.prod(dims)
    operator = scipy.sparse.linalg.LinearOperator(size, forward, backward, dtype=own)
    operator.dims, operator.dimsd = dims, dimsd
    return operator
