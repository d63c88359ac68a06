"""Formulas on foreign arrays: node by node, with their own library's functions."""

import collections
import functools
import operator
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dofield.apply import (
    Foreign,
    Operation,
    constant_like,
    derivative_operator,
    is_foreign,
    known_values,
    linear_map,
    mapped,
    namespace_of,
    padding_map,
    without_gradient,
)
from dofield.arrays import Array, Points, ceil_div, index_along, indices_among, slices_of
from dofield.errors import ArgumentError
from dofield.formulas._applied import checked_results
from dofield.formulas._expression import Tracer
from dofield.formulas._nodes import (
    Applied,
    Constant,
    Derivative,
    Filtered,
    Given,
    Margin,
    Mean,
    Node,
    Pointwise,
    Typical,
    Watched,
    in_order,
)

_SAMPLE = 512  # About so many points give a typical value.
# The array API's names for numpy's functions, where they differ.
_STANDARD_NAMES = {"absolute": "abs", "power": "pow", "rint": "round", "conjugate": "positive"}
_STANDARD_NAMES |= {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}


@dataclass(frozen=True, eq=False, repr=False)
class Parameter(Node):
    """A number of the library, such as a coefficient that is being fitted."""

    value: Foreign


@dataclass(frozen=True, eq=False, repr=False)
class Computed(Node):
    """A result of a user's function, which has run already. Its argument is that `Applied`."""

    value: Foreign


class ForeignFields(NamedTuple):
    """The given fields of a flow of foreign arrays."""

    like: Foreign  # An array of the library, the device and the type that formulas run in.
    sources: Callable[[], Mapping[str, Foreign]]  # Gives them so, by name.
    filtered: tuple[int, ...]  # The other axes may count samples.


class ForeignTracer(Tracer):
    """Leaves the library's numbers as they are, so that gradients reach them.

    It holds no node that is not in use, since each step of a fit brings new ones.
    """

    def __init__(self, whole: Points, fields: ForeignFields) -> None:
        super().__init__(whole, has_gaps=False)
        self._fields = fields
        self._nodes = weakref.WeakValueDictionary()
        self._conditions = weakref.WeakSet()

    def node_of(self, operand: object) -> Node:
        if not is_foreign(operand) or operand.ndim:
            return super().node_of(operand)
        xp = namespace_of(operand, self._fields.like)
        if xp.isdtype(operand.dtype, "complex floating"):
            raise ArgumentError("A formula cannot use a complex number.\nGive a real one.")
        parameter = Parameter((), None, operand)
        if xp.isdtype(operand.dtype, "bool"):
            self._conditions.add(parameter)
        return parameter

    def run_now(
        self,
        function: Callable[..., object],
        nodes: Sequence[Node],
        points: Points,
        margins: tuple[Margin, ...],
    ) -> Node | tuple[Node, ...]:
        """A user's function, called once on the true fields. A trial would upset a network."""
        call = Applied(tuple(self.at(node, points) for node in nodes), points, function, margins, 0)
        blocks = _Walk(self._fields).run(call.arguments, points)
        result = _applied(call, blocks)
        if isinstance(result, tuple):
            return tuple(Computed((call,), points, values) for values in result)
        return Computed((call,), points, result)

    def pointwise(self, function: Callable[..., Array], *arguments: Node) -> Node:
        """A shift is not added only to be taken off again, which would cost float32 its digits."""
        if function is np.subtract and isinstance(shift := arguments[1], Typical):
            total = arguments[0]
            is_sum = isinstance(total, Pointwise) and total.function is np.add
            if is_sum and total.arguments[1] is shift:
                return total.arguments[0]
        return super().pointwise(function, *arguments)


def _applied(call: Applied, fields: Sequence[Foreign]) -> Foreign | tuple[Foreign, ...]:
    """What a user's function gives for whole fields, which get their margins here."""
    rank = len(call.grid_points)
    padding = padding_map(call.margins, rank)
    inside = [slice(None)] * rank
    for axis, reach, grid in call.margins:
        inside[axis] = slice(reach, reach + grid.length)
    blocks = [mapped(padding, field) for field in fields]
    result = call.function(*blocks)
    arrays = [
        array if is_foreign(array) else constant_like(np.asarray(array), fields[0])
        for array in checked_results(result, tuple(blocks[0].shape))
    ]
    cropped = tuple(array[tuple(inside)] for array in arrays)
    return cropped if isinstance(result, tuple) else cropped[0]


def _to_compute(node: Node) -> tuple[Node, ...]:
    """The arguments whose values a node still needs."""
    return () if isinstance(node, Computed) else node.arguments


class _Walk:
    """Gives the values of nodes. Each broadcasts over the points of its node."""

    def __init__(self, fields: ForeignFields) -> None:
        self._sources = fields.sources()
        self._like = fields.like
        self._axes = fields.filtered
        self._xp = namespace_of(self._like)
        self._values: dict[Node, Foreign] = {}

    def _at(self, node: Node, points: Points | None) -> Foreign:
        """A node's values, as they broadcast over some of its points."""
        values = self._values[node]
        if points is None or node.points in (None, points) or values.ndim == 0:
            return values
        region = zip(slices_of(indices_among(points, node.grid_points)), values.shape, strict=True)
        return values[tuple(_within(part, size) for part, size in region)]

    def _spread(self, node: Node, points: Points) -> Foreign:
        """A node's value at every one of some points."""
        spread: Foreign = self._xp.broadcast_to(self._at(node, points), tuple(map(len, points)))
        return spread

    def _real(self, values: Foreign) -> Foreign:
        """The values in the type of the fields. A truth value becomes 1 or 0."""
        real: Foreign = self._xp.astype(values, self._like.dtype, copy=False)
        return real

    def _function_for(self, function: Callable[..., object]) -> Callable[..., Foreign]:
        name = function.__name__
        standard = getattr(self._xp, _STANDARD_NAMES.get(name, name), None)
        if standard is None or getattr(np, name, None) is not function:
            raise ArgumentError(
                f"The array API has no function for {name}.\n"
                "Call your library's own through flow.apply(function, field)."
            )
        return standard

    def _pointwise(self, node: Pointwise) -> Foreign:
        arguments = [self._at(argument, node.points) for argument in node.arguments]
        name = node.function.__name__
        conditions = 1 if name == "where" else 0  # How many arguments are truth values.
        if name.startswith("logical_"):
            conditions = len(arguments)
        arguments[:conditions] = [
            self._xp.astype(value, self._xp.bool) for value in arguments[:conditions]
        ]
        return self._real(self._function_for(node.function)(*arguments))

    def _typical(self, field: Node) -> Foreign:
        """A median of medians, for each sample. Other finite values would change only round-off.

        So it has no gradient: that would be the difference of two long sums, and all round-off.
        """
        xp = self._xp
        values = without_gradient(self._spread(field, field.grid_points))
        per_axis = round(_SAMPLE ** (1 / max(len(self._axes), 1)))
        for axis in self._axes:
            step = ceil_div(values.shape[axis], per_axis)
            values = values[(*index_along(axis, slice(None, None, step)), ...)]
        for axis in self._axes:
            middle = values.shape[axis] // 2
            ordered = xp.sort(values, axis=axis)
            values = ordered[(*index_along(axis, slice(middle, middle + 1)), ...)]
        finite: Foreign = xp.where(xp.isfinite(values), values, xp.zeros_like(values))
        return finite

    def _operated(self, operation: Operation, values: Foreign) -> Foreign:
        return mapped(linear_map(operation, values.ndim), values)

    def _filtered(self, node: Filtered) -> Foreign:
        pairs = zip(node.factors, node.shifts, strict=True)
        factors = [
            self._spread(factor, node.grid_points) - self._values[shift] for factor, shift in pairs
        ]
        return self._operated(node.filtering.operation, functools.reduce(operator.mul, factors))

    def _mean(self, node: Mean) -> Foreign:
        xp = self._xp
        values = self._spread(node.arguments[0], node.grid_points)
        if not node.axes:  # torch would take that for all of them.
            return values
        is_present = ~xp.isnan(values)
        present = xp.where(is_present, values, xp.zeros_like(values))
        total: Foreign = xp.sum(present, axis=node.axes, keepdims=True)
        return total / xp.sum(self._real(is_present), axis=node.axes, keepdims=True)

    def _watch(self, node: Watched, values: Foreign) -> None:
        if (known := known_values(values)) is not None:
            finite = known[np.isfinite(known)]
            node.check(finite.min(initial=np.inf), finite.max(initial=-np.inf))

    def _value_of(self, node: Node) -> Foreign:
        match node:
            case Given():
                return self._sources[node.name]
            case Constant():
                return constant_like(node.values, self._like)
            case Parameter() | Computed():
                return self._real(node.value)
            case Typical():
                return self._typical(node.arguments[0])
            case Pointwise():
                return self._pointwise(node)
            case Filtered():
                return self._filtered(node)
            case Derivative():
                slope = Operation((derivative_operator(node.axis, node.grid),))
                return self._operated(slope, self._spread(node.arguments[0], node.grid_points))
            case Mean():
                return self._mean(node)
        values = self._at(node.arguments[0], node.points)
        if isinstance(node, Watched):
            self._watch(node, values)
        return values

    def run(self, roots: Sequence[Node], points: Points) -> list[Foreign]:
        """The roots at some points. Other values are dropped after their last use."""
        nodes = in_order(roots, _to_compute)
        uses = collections.Counter(
            [*roots, *(argument for node in nodes for argument in _to_compute(node))]
        )
        for node in nodes:
            self._values[node] = self._value_of(node)
            uses.subtract(_to_compute(node))
            for argument in _to_compute(node):
                if not uses[argument]:
                    self._values.pop(argument, None)
        # The product gives each result memory of its own.
        return [self._spread(root, points) * 1 for root in roots]


def _within(part: slice, size: int) -> slice:
    """A part of an axis, unless that is broadcast. The array API allows no bound beyond the end."""
    return slice(*part.indices(size)) if size > 1 else slice(None)


def on_foreign(roots: Sequence[Node], points: Points, fields: ForeignFields) -> list[Foreign]:
    """The roots' values at some points, in the library of the fields."""
    return _Walk(fields).run(roots, points)
