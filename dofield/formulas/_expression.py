"""A field inside a formula. It records what is done to it, and computes nothing."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Mapping, MutableSet, Sequence
from typing import NoReturn

import numpy as np

from dofield.apply import is_foreign, to_numpy
from dofield.arrays import Array, Points
from dofield.errors import ArgumentError
from dofield.formulas._binding import Bindings
from dofield.formulas._graph import Graph
from dofield.formulas._nodes import Node, number_of

_MOST_MULTIPLIED = 4  # Whole powers up to this are products, which the kernel fuses.
# These take the same steps as other functions that the kernel has.
_SWAPPED: dict[object, np.ufunc] = {np.greater: np.less, np.greater_equal: np.less_equal}
_RENAMED: dict[object, np.ufunc] = {
    np.fabs: np.absolute,
    np.float_power: np.power,
}
_ON_CONDITIONS: dict[object, np.ufunc] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}
# Under these a missing cell needs no care: they keep NaN, or are there to find it.
_SAFE_WITH_GAPS = (
    *(np.add, np.subtract, np.multiply, np.divide, np.negative, np.absolute, np.sqrt),
    *(np.minimum, np.maximum, np.exp, np.log, np.isnan, np.isinf, np.isfinite),
)


class _NoSuchAttribute(ArgumentError, AttributeError):
    """A refusal that `hasattr` understands."""


def _refusal(what: str, remedy: str = "") -> str:
    return (
        f"A field in a formula does not take {what}.\n{remedy}"
        "For any function of plain arrays, use flow.apply(function, field)."
    )


def _number_in(array: object) -> object:
    try:
        return (to_numpy(array) if is_foreign(array) else np.asarray(array)).item()
    except (TypeError, RuntimeError):
        raise ArgumentError(
            "A number in the formula is being traced, as by jit or grad, but the fields are not "
            "of its library.\nGive the flow its fields as arrays of that library."
        ) from None


def _binary(function: np.ufunc) -> Callable[[Expression, Operand], Expression]:
    return lambda self, other: self.tracer.ufunc(function, self, other)


def _reflected(function: np.ufunc) -> Callable[[Expression, Operand], Expression]:
    return lambda self, other: self.tracer.ufunc(function, other, self)


def _unary(function: np.ufunc) -> Callable[[Expression], Expression]:
    return lambda self: self.tracer.ufunc(function, self)


class Expression:
    """A field that takes arithmetic, comparisons, numpy's ufuncs, `np.where` and `np.clip`."""

    __slots__ = "node", "tracer"

    def __init__(self, tracer: Tracer, node: Node) -> None:
        self.tracer = tracer
        self.node = node

    __add__ = _binary(np.add)
    __radd__ = _reflected(np.add)
    __sub__ = _binary(np.subtract)
    __rsub__ = _reflected(np.subtract)
    __mul__ = _binary(np.multiply)
    __rmul__ = _reflected(np.multiply)
    __truediv__ = _binary(np.divide)
    __rtruediv__ = _reflected(np.divide)
    __floordiv__ = _binary(np.floor_divide)
    __rfloordiv__ = _reflected(np.floor_divide)
    __mod__ = _binary(np.remainder)
    __rmod__ = _reflected(np.remainder)
    __pow__ = _binary(np.power)
    __rpow__ = _reflected(np.power)
    __and__ = _binary(np.bitwise_and)
    __rand__ = _reflected(np.bitwise_and)
    __or__ = _binary(np.bitwise_or)
    __ror__ = _reflected(np.bitwise_or)
    __xor__ = _binary(np.bitwise_xor)
    __rxor__ = _reflected(np.bitwise_xor)
    __matmul__ = _binary(np.matmul)
    __rmatmul__ = _reflected(np.matmul)
    __divmod__ = _binary(np.divmod)
    __rdivmod__ = _reflected(np.divmod)
    __lt__ = _binary(np.less)
    __le__ = _binary(np.less_equal)
    __gt__ = _binary(np.greater)
    __ge__ = _binary(np.greater_equal)
    __eq__ = _binary(np.equal)  # type: ignore[assignment]
    __ne__ = _binary(np.not_equal)  # type: ignore[assignment]
    __neg__ = _unary(np.negative)
    __pos__ = _unary(np.positive)
    __abs__ = _unary(np.absolute)
    __invert__ = _unary(np.invert)

    def __array_ufunc__(
        self, function: np.ufunc, method: str, *operands: Operand, **options: object
    ) -> Expression:
        if method != "__call__":
            raise ArgumentError(_refusal(f"np.{function.__name__}.{method}"))
        if options:
            raise ArgumentError(_refusal(f"np.{function.__name__} with {', '.join(options)}"))
        return self.tracer.ufunc(function, *operands)

    def __array_function__(
        self,
        function: Callable[..., object],
        types: object,
        operands: Sequence[Operand],
        options: Mapping[str, Operand],
    ) -> Expression:
        if function is np.where and len(operands) == 3:
            return self.tracer.where(*operands)
        if function is np.clip and set(options) <= {"a_min", "a_max", "min", "max"}:
            field, low, high = (*operands, None, None)[:3]
            low = options.get("a_min", options.get("min", low))
            high = options.get("a_max", options.get("max", high))
            if field is not None and len(operands) <= 3:
                return self.tracer.clip(field, low, high)
        remedy = "Its mean is flow.mean(field). " if function is np.mean else ""
        raise ArgumentError(_refusal(f"np.{function.__name__}", remedy))

    def __bool__(self) -> NoReturn:
        remedy = "Choose by np.where, np.maximum or np.minimum, and join conditions by & and |. "
        raise ArgumentError(_refusal("if, and, or, not, max or min", remedy))

    def __array__(self, *_: object, **__: object) -> NoReturn:
        remedy = "Hold several fields in a list or a dict, and add them with sum(). "
        raise ArgumentError(_refusal("conversion to an array", remedy))

    def __float__(self) -> NoReturn:
        remedy = "Use numpy's functions, such as np.exp, and not those of math. "
        raise ArgumentError(_refusal("conversion to a number", remedy))

    def __round__(self, digits: object = None) -> NoReturn:
        raise ArgumentError(_refusal("round", "Use np.rint. "))

    def __getitem__(self, index: object) -> NoReturn:
        raise ArgumentError(_refusal("an index, and cannot be unpacked"))

    def __setitem__(self, index: object, value: object) -> NoReturn:
        raise ArgumentError(_refusal("assignment to an index", "Choose by np.where. "))

    def __getattr__(self, name: str) -> NoReturn:
        remedy = "Its mean is flow.mean(field). " if name == "mean" else ""
        raise _NoSuchAttribute(_refusal(f".{name}", remedy))

    def __repr__(self) -> str:
        return "<a field in a formula, whose values Flow.evaluate gives>"


# A field of a formula. To a type checker, numpy's functions of one return an array.
Operand = Expression | float | Array


class Tracer(Graph):
    """A graph that is built through expressions. With `has_gaps`, NaN marks a missing cell."""

    def __init__(self, whole: Points, has_gaps: bool) -> None:
        super().__init__(whole)
        self.has_gaps = has_gaps
        self.bindings = Bindings()
        self._conditions: MutableSet[Node] = set()  # The nodes that numpy would give as booleans.

    def node_of(self, operand: object) -> Node:
        """The node of a field of this graph, or of a real number."""
        if isinstance(operand, Expression):
            if operand.tracer is not self:
                raise ArgumentError(
                    "A field of another flow is used in this formula.\n"
                    "Take every field from the flow that the formula is given."
                )
            return operand.node
        if getattr(operand, "ndim", None) == 0:
            operand = _number_in(operand)
        if isinstance(operand, numbers.Real):
            return self.constant(float(operand))
        remedy = "Give a field of the flow, or a real number."
        if isinstance(operand, np.ndarray) or is_foreign(operand):
            remedy = (
                "Give it to the flow among its fields, use it in a function for flow.apply, or "
                "take one number of it, as in w[0]."
            )
        raise ArgumentError(f"A formula cannot use this {type(operand).__name__}.\n{remedy}")

    def expression(self, node: Node) -> Expression:
        """The field that a node stands for."""
        return Expression(self, node)

    def ufunc(self, function: np.ufunc, *operands: Operand) -> Expression:
        """One of numpy's pointwise functions, or of another library's."""
        nodes = list(map(self.node_of, operands))
        if function in _ON_CONDITIONS:
            self._check_conditions(operands)
        function = (_RENAMED | _ON_CONDITIONS).get(function, function)
        if function in _SWAPPED:
            function = _SWAPPED[function]
            nodes = nodes[::-1]
        is_condition = _result_type(function) == np.bool_
        if _result_type(function) == np.object_:  # It wraps a Python function.
            self.bindings.with_present_values(function)
        if function is np.positive:
            return self.expression(nodes[0])
        if function is np.square:
            return self.expression(self._power(nodes[0], self.constant(2)))
        result = self._power(*nodes) if function is np.power else self.pointwise(function, *nodes)
        if function not in _SAFE_WITH_GAPS and function is not np.power:
            result = self.with_gaps_of(result, nodes)
        if is_condition:
            self._conditions.add(result)
        return self.expression(result)

    def _check_conditions(self, operands: Sequence[Operand]) -> None:
        for operand in operands:
            if isinstance(operand, bool | np.bool_) or self.node_of(operand) in self._conditions:
                continue
            raise ArgumentError(
                "In a formula, &, |, ^ and ~ take only conditions.\n"
                "Write a power with **, and put comparisons in brackets, as in (a > 0) & (b > 0)."
            )

    def where(self, *operands: Operand) -> Expression:
        """`numpy.where`."""
        condition, *choices = map(self.node_of, operands)
        chosen = self.pointwise(np.where, condition, *choices)
        return self.expression(self.with_gaps_of(chosen, [condition]))

    def clip(self, field: Operand, low: Operand | None, high: Operand | None) -> Expression:
        """`numpy.clip`."""
        clipped = self.expression(self.node_of(field))
        if low is not None:
            clipped = self.ufunc(np.maximum, clipped, low)
        if high is not None:
            clipped = self.ufunc(np.minimum, clipped, high)
        return clipped

    def _power(self, base: Node, exponent: Node) -> Node:
        power = number_of(exponent)
        if power == 0.5:
            return self.pointwise(np.sqrt, base)
        if power is None or power not in range(1, _MOST_MULTIPLIED + 1):
            return self.with_gaps_of(self.pointwise(np.power, base, exponent), [base, exponent])
        return functools.reduce(functools.partial(self.pointwise, np.multiply), [base] * int(power))

    def with_gaps_of(self, result: Node, sources: Sequence[Node]) -> Node:
        """A result that is missing wherever a source is. A comparison, say, would give 0 there."""
        return self.nan_where_any_is(result, sources) if self.has_gaps else result


@functools.lru_cache(maxsize=256)
def _result_type(function: np.ufunc) -> np.dtype[np.generic]:
    """What a ufunc gives. It is refused unless it takes real numbers to one, point by point."""
    try:
        with np.errstate(all="ignore"):
            result: Array = function(*[np.ones(1)] * function.nin)
    except TypeError:
        result = np.ones(1, complex)
    if function.signature or function.nout != 1 or np.iscomplexobj(result):
        raise ArgumentError(_refusal(f"np.{function.__name__}"))
    return result.dtype
