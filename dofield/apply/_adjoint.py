"""The transposes of operators, on numpy arrays."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np
import scipy

from dofield.apply._modes import Modes
from dofield.apply._operation import Operation, result_dtype
from dofield.apply._operators import Convolution, Operator
from dofield.arrays import Array, index_along, slices_of
from dofield.grid import Boundary

_SYMMETRIC = ("periodic", "reflect", "constant")


def _times(matrix: scipy.sparse.sparray, values: Array, axis: int) -> Array:
    """A matrix times each line of `values` along an axis."""
    lines = np.moveaxis(values, axis, 0)
    product = matrix @ lines.reshape(len(lines), -1)
    return np.moveaxis(product.reshape(-1, *lines.shape[1:]), 0, axis)


def _spread(values: Array, operator: Operator) -> Array:
    """Values at an operator's kept points, with zeros at the others."""
    shape = list(values.shape)
    shape[operator.axis] = operator.length
    spread = np.zeros(shape, values.dtype)
    spread[index_along(operator.axis, *slices_of([operator.kept]))] = values
    return spread


def transposed(operator: Operator, values: Array, threads: int | None = None) -> Array:
    """The transpose of an operator, on values at its kept points."""
    axis = operator.axis
    length = operator.length
    if not isinstance(operator, Convolution):
        return _times(operator.matrix().T, values, axis)
    values = _spread(values, operator)
    operator = operator.unthinned()
    if operator.boundary in _SYMMETRIC:
        return Operation((operator,))(values, threads=threads)
    # The filter continues a line and then convolves it, so its transpose convolves and then folds.
    taps = operator.boundary.fitted(operator.coefficients, length)
    half = taps.size - 1
    size = length + 2 * taps.size - 2
    margins = [(half, half) if other == axis else (0, 0) for other in range(values.ndim)]
    padded = np.pad(values, margins)
    longer = replace(
        operator, length=size, boundary=Boundary("constant"), kept=range(size), coefficients=taps
    )
    fold = operator.boundary.matrix(np.arange(-half, length + half), length).T
    return _times(fold, Operation((longer,))(padded, threads=threads), axis)


def _of_sphere(operation: Modes, values: Array, threads: int | None) -> Array:
    """The transpose of a cut-off on a sphere."""
    for operator in operation.operators:
        values = _spread(values, operator)
    # Mirrored modes are orthogonal once the two end points count half.
    ends = [
        index_along(operator.axis, [0, -1])
        for operator in operation.operators
        if operator.boundary == "mirror"
    ]
    for end in ends:
        values[end] *= 2
    values = operation.unthinned()(values, threads=threads)
    for end in ends:
        values[end] /= 2
    return values


def adjoint(operation: Operation, result: Array, threads: int | None) -> Array:
    """The transpose of an operation, on values at the points that it keeps."""
    dtype = result_dtype(result.dtype)
    values = result.astype(dtype)
    if values.size == 0:
        return functools.reduce(_spread, operation.operators, values)
    if isinstance(operation, Modes):
        return _of_sphere(operation, values, threads)
    for operator in operation.operators:
        values = transposed(operator, values, threads)
    return values.astype(dtype, copy=False)
