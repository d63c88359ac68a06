"""The transposes of operators, on numpy arrays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from dofield._regions import Array, along, picks
from dofield.apply._modes import Modes
from dofield.apply._operation import Operation, result_dtype
from dofield.apply._operators import Convolution, Operator
from dofield.grid import Boundary

_SYMMETRIC = ("periodic", "reflect", "constant")


def _times(matrix: scipy.sparse.sparray, values: Array, axis: int) -> Array:
    lines = np.moveaxis(values, axis, 0)
    product = matrix @ lines.reshape(len(lines), -1)
    return np.moveaxis(product.reshape(-1, *lines.shape[1:]), 0, axis)


def transposed(operator: Operator, values: Array, threads: int | None = None) -> Array:
    """The transpose of an operator that keeps every point, on `values`."""
    axis, length = operator.axis, operator.length
    if not isinstance(operator, Convolution):
        return _times(operator.matrix().T, values, axis)
    if operator.boundary in _SYMMETRIC:
        return Operation((operator,))(values, threads=threads)
    # The filter continues a line and then convolves it, so its transpose convolves and then folds.
    taps = operator.boundary.fitted(operator.coefficients, length)
    half, size = taps.size - 1, length + 2 * taps.size - 2
    padded = np.pad(values, [(half * (other == axis),) * 2 for other in range(values.ndim)])
    longer = replace(
        operator, length=size, boundary=Boundary("constant"), kept=range(size), coefficients=taps
    )
    fold = operator.boundary.matrix(np.arange(-half, length + half), length).T
    return _times(fold, Operation((longer,))(padded, threads=threads), axis)


def _unthinned_adjoint(operation: Operation, values: Array, threads: int | None) -> Array:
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


def adjoint(operation: Operation, result: Array, threads: int | None) -> Array:
    """The transpose of an operation, on values at the points that it keeps."""
    shape = list(result.shape)
    for operator in operation.operators:
        shape[operator.axis] = operator.length
    values = np.zeros(shape, result_dtype(result.dtype))
    values[picks(operation.kept(values.shape))] = result
    if values.size == 0:
        return values
    spread = _unthinned_adjoint(operation.unthinned(), values, threads)
    return spread.astype(values.dtype, copy=False)
