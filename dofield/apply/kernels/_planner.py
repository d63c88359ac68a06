"""Choose the kernel and the body for each axis, and the order of the axes.

The body and the order change round-off, so neither depends on the thread count. The sweep and
the symmetric body add the same terms in the same order, and fusing changes nothing.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dofield.apply._operators import Convolution, Operator, Response
from dofield.apply.kernels._bodies import Body, bodies, fitted_taps
from dofield.apply.kernels._fusing import sweeps
from dofield.apply.kernels._machine import CACHE_BYTES, VECTOR_BYTES
from dofield.apply.kernels._records import BANDED, SYMMETRIC, TRANSFORM
from dofield.apply.kernels._stages import AxisView, Lines, Shape, SourceAccess, make_lines
from dofield.apply.kernels._tiles import Sweep
from dofield.arrays import ceil_div

# The bodies that each method allows. The first two also force the sweep's fusing.
_FORMS = {"banded": BANDED, "symmetric": SYMMETRIC, "transform": TRANSFORM}
METHODS = ("fused", "blocked", *_FORMS)
_SWEPT_BOUNDARIES = ("periodic", "reflect", "mirror", "nearest", "constant")
_FUSED_BYTES = 4 << 20
_LARGEST_COLUMN_BYTES = 32 << 20
_LARGE_GAIN = 16
_LONGEST_SUMMED = 64
_LONGEST_REMEMBERED = 1 << 16


class Segments(NamedTuple):
    """Too few lines to fill a vector, each seen as many overlapping short ones of `span` points."""

    operator: Convolution
    span: int


class WholeLines(NamedTuple):
    """A transform by numpy, since a vector of such long lines would take too much memory."""

    operator: Response


class Converted(NamedTuple):
    """A source that no kernel can read, copied to the target, or in slabs for an operator."""

    operator: Operator | None


class FromCopy(NamedTuple):
    """An operator whose tiles would overwrite what others have yet to read."""

    operator: Operator


Action = Sweep | Lines | Segments | WholeLines | Converted | FromCopy


class PlannedAction(NamedTuple):
    """An action, and the shape that it makes. Unless it is the first or thins, it is in place."""

    action: Action
    shape: Shape


class PlanInput(NamedTuple):
    """All that a plan needs to know of its source."""

    shape: Shape
    items: tuple[int, ...]  # Bytes in a number of each factor, or none if no kernel can read them.
    strides: Shape | None  # In numbers, unless C-ordered.
    shifted: bool
    in_place: bool


def thins(operator: Operator) -> bool:
    """Whether the result is shorter than the axis."""
    return len(operator.kept) < operator.length


def _after(shape: Shape, operator: Operator) -> Shape:
    return (*shape[: operator.axis], len(operator.kept), *shape[operator.axis + 1 :])


def _amplifies(operator: Operator) -> bool:
    """Whether it is a short inverse, which would amplify a transform's larger round-off too."""
    if not isinstance(operator, Convolution) or operator.reach > _LONGEST_SUMMED:
        return False
    return not isinstance(operator, Response) and np.abs(operator.coefficients).sum() > _LARGE_GAIN


def _cheapest(operator: Operator, shape: Shape, item: int, method: str | None) -> Body:
    view = AxisView.of(shape, operator.axis)
    ways = bodies(operator)
    # A single weight is applied as it is, so that an axis without a filter keeps its values.
    is_summed = operator.reach == 0 or (item == 4 and _amplifies(operator))
    if is_summed and method is None:
        ways = [way for way in ways if way.form != TRANSFORM]
    allowed = [way for way in ways if way.form == _FORMS.get(method or "")] or ways
    return min(allowed, key=lambda way: way.cost * view.columns(way.form, item)[0])


def _segment_span(operator: Operator, shape: Shape, item: int) -> int:
    """The length of the segments, or 0 if the lines fill the vectors as they are."""
    if not isinstance(operator, Convolution) or isinstance(operator, Response):
        return 0
    view = AxisView.of(shape, operator.axis)
    step = operator.kept.step
    span = ceil_div(max(6 * operator.reach, 256), step) * step
    few = view.outer * view.inner * item < 4 * VECTOR_BYTES
    return span if few and len(operator.kept) * step > 16 * span else 0


def _can_sweep(body: Body, shape: Shape, item: int) -> bool:
    operator = body.operator
    if not isinstance(operator, Convolution) or operator.boundary not in _SWEPT_BOUNDARIES:
        return False
    return not (body.form == TRANSFORM or thins(operator) or _segment_span(operator, shape, item))


def _reading(source: PlanInput, axis: int, item: int) -> SourceAccess | None:
    """How the lines kernel reads the source along `axis`, if it can."""
    plain = source.items == (item,) and not (source.shifted or source.in_place)
    if not source.items:
        return None
    if source.strides is None:
        return SourceAccess(source.items, plain)

    def merged(axes: range, innermost: int | None) -> int | None:
        """The stride of some neighbouring axes, if they are as good as one."""
        assert source.strides is not None
        long = [index for index in reversed(axes) if source.shape[index] > 1]
        stride = innermost
        if stride is None:
            stride = source.strides[long[0]] if long else 0
        expected = stride
        for index in long:
            if source.strides[index] != expected:
                return None
            expected *= source.shape[index]
        return stride

    last = len(source.shape)
    outer = merged(range(axis), None)
    inner = AxisView.of(source.shape, axis).inner
    inner_from = axis + 1 if inner > 1 else axis
    if outer is None or merged(range(inner_from, last), 1) is None:
        return None
    point = source.strides[axis] if source.shape[axis] > 1 else inner
    return SourceAccess(source.items, plain, (outer, point))


def _fuses(group: Sequence[Body], shape: Shape, item: int) -> bool:
    """Whether the axes of these bodies lie in pieces that the cache holds, and enough of them."""
    leading = min(body.operator.axis for body in group)
    size = math.prod(shape[leading:]) * item
    return size <= (_FUSED_BYTES if math.prod(shape[:leading]) >= 4 else CACHE_BYTES)


def _by_lines(
    chosen: Sequence[Body],
    shape: Shape,
    dtype: np.dtype[np.floating],
    reading: SourceAccess,
    in_place: bool,
) -> list[PlannedAction]:
    """Steps for bodies in the order given, of which the first has this reading."""
    steps = []
    item = dtype.itemsize
    waiting = list(chosen)

    def apart(body: Body) -> Action | None:
        """The action for a body that the lines kernel cannot run as it is."""
        operator = body.operator
        if isinstance(operator, Response) and body.size * VECTOR_BYTES > _LARGEST_COLUMN_BYTES:
            return WholeLines(operator)
        span = _segment_span(operator, shape, item)
        if in_place and not thins(operator) and (span or body.pieces > 1):
            return FromCopy(operator)
        return Segments(operator, span) if span and isinstance(operator, Convolution) else None

    while waiting:
        group = [waiting.pop(0)]
        action = apart(group[0])
        if action is None:
            while waiting and reading.strides is None and _fuses([*group, waiting[0]], shape, item):
                group.append(waiting.pop(0))
            plain = reading.plain and (not in_place or len(group) > 1 or thins(group[0].operator))
            action = make_lines(group, shape, dtype, reading._replace(plain=plain))
        for body in group:
            shape = _after(shape, body.operator)
        steps.append(PlannedAction(action, shape))
        reading = SourceAccess((item,), plain=True)
        in_place = True
    return steps


def _plan(
    source: PlanInput,
    dtype: np.dtype[np.floating],
    operators: tuple[Operator, ...],
    threads: int,
    method: str | None,
) -> tuple[PlannedAction, ...]:
    item = dtype.itemsize
    shape = source.shape
    # The slowest axis is thinned first, so that the others see less. The rest go as in a sweep.
    by_axis = sorted(operators, key=lambda operator: operator.axis)
    ordered = [operator for operator in by_axis if thins(operator)]
    ordered += [operator for operator in reversed(by_axis) if not thins(operator)]
    reading = _reading(source, ordered[0].axis, item) if ordered else None
    if reading is None:
        first = ordered.pop(0) if ordered and thins(ordered[0]) else None
        shape = _after(shape, first) if first else shape
        made = PlanInput(shape, (item,), None, shifted=False, in_place=True)
        rest = _plan(made, dtype, tuple(ordered), threads, method) if ordered else ()
        return PlannedAction(Converted(first), shape), *rest

    chosen = []
    for operator in ordered:
        chosen.append(_cheapest(operator, shape, item, method))
        shape = _after(shape, operator)
    readable = source.items == (item,) and source.strides is None and not source.shifted
    if readable and method not in _FORMS and all(_can_sweep(body, shape, item) for body in chosen):
        taps = {
            operator.axis: (fitted_taps(operator), operator.boundary)
            for operator in ordered
            if isinstance(operator, Convolution)
        }
        if found := sweeps(shape, dtype, taps, threads, source.in_place, method):
            return tuple(PlannedAction(sweep, shape) for sweep in found)
    return tuple(_by_lines(chosen, source.shape, dtype, reading, source.in_place))


_remembered_plan = functools.lru_cache(maxsize=256)(_plan)


def plan(
    source: PlanInput,
    dtype: np.dtype[np.floating],
    operators: tuple[Operator, ...],
    threads: int,
    method: str | None = None,
) -> tuple[PlannedAction, ...]:
    """The steps into a C-ordered target. `method` forces one of METHODS where it applies."""
    # The tables for a very long axis can be as large as the field, and are not kept.
    for operator in operators:
        if operator.table_length > _LONGEST_REMEMBERED:
            return _plan(source, dtype, operators, threads, method)
    return _remembered_plan(source, dtype, operators, threads, method)
