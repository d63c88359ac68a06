"""From filters on a grid to the operation that applies them. Here each gets its form.

The rarer forms are imported where they are chosen, so that a plain filter starts sooner.
"""

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from dofield.apply._exact import exact_operator
from dofield.apply._operation import Operation, result_dtype
from dofield.apply._operators import Banded, Blockwise, Convolution, Operator, Response
from dofield.axis_filters import AxisFilter, Filters, as_stencils
from dofield.errors import warn
from dofield.grid import BlockMean
from dofield.iteration import Iteration
from dofield.point_spread import SpreadAxis
from dofield.stencil import Stencil
from dofield.targets import TARGETS, Inverse


def _build(axis_filter: AxisFilter, precision: int) -> Operator:
    """Choose the form of a filter's operator. `precision` is the bytes of a real number."""
    axis = axis_filter.axis
    length = axis_filter.grid.length
    boundary = axis_filter.boundary
    every_point = range(length)
    if isinstance(axis_filter.filter, Stencil):
        return Convolution(axis, length, boundary, every_point, axis_filter.filter.coefficients)
    if isinstance(axis_filter.filter, SpreadAxis):
        return Banded.of_line(axis, length, boundary, axis_filter.filter.weights[::-1])
    if blocks := axis_filter.blocks:
        if blocks.place.is_on_faces or blocks.factor == 1:  # Faces are only picked.
            return Convolution(axis, length, boundary, every_point, np.ones(1))
        return Blockwise.of_blocks(axis, blocks)
    if axis_filter.is_stretched:
        from dofield.apply._stretched import stretched_operator

        return stretched_operator(axis_filter)
    if axis_filter.is_radial:  # `Modes` does the work. This says only that it needs whole lines.
        return Response(axis, length, boundary, every_point, np.ones(1))
    return exact_operator(axis_filter, precision)


_remembered = functools.lru_cache(maxsize=64)(_build)


def operator_of(axis_filter: AxisFilter, dtype: DTypeLike = np.float64) -> Operator:
    """The operator of one filter, for values of a type."""
    filter = axis_filter.filter
    plain = filter.forward if isinstance(filter, Inverse) else filter
    # A user's function may change between calls, and need not be hashable.
    build = _remembered if type(plain) in (*TARGETS.values(), BlockMean) else _build
    return build(axis_filter, np.empty(0, result_dtype(dtype)).real.itemsize)


def operation_of(filters: Filters, dtype: DTypeLike = np.float64) -> Operation:
    """What applies `filters` to values of a type."""
    if any(axis_filter.is_joint for axis_filter in filters):
        from dofield.apply._spreading import Spreading

        return Spreading.of(filters)
    operators = tuple(operator_of(axis_filter, dtype) for axis_filter in filters)
    if not any(axis_filter.is_radial for axis_filter in filters):
        return Operation(operators)
    from dofield.apply._modes import Modes

    return Modes.sphere(filters, operators)


def iterating(filters: Filters, iteration: Iteration, dtype: DTypeLike = np.float64) -> Operation:
    """What undoes `filters` by van Cittert's iteration, with a warning if it diverges."""
    from dofield.apply._van_cittert import VanCittert

    filters = as_stencils(filters)
    problems = (axis_filter.divergence(iteration.relaxation) for axis_filter in filters)
    for problem in dict.fromkeys(filter(None, problems)):
        warn(problem)
    forward = operation_of(filters, dtype)
    iteration = replace(iteration, split=iteration.split and type(forward) is Operation)
    return VanCittert(forward.operators, iteration=iteration, forward=forward)
