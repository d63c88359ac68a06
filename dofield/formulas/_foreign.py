"""Formulas on foreign arrays: node by node, with their own library's functions."""

import collections
import functools
import operator
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dofield._regions import Array, Points, picks
from dofield._windows import indices_among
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
)
from dofield.errors import ArgumentError
from dofield.formulas._applied import checked_results
from dofield.formulas._expression import Tracer
from dofield.formulas._moments import sample_places
from dofield.formulas._nodes import (
    Applied,
    AppliedResult,
    Constant,
    Derivative,
    Filtered,
    Given,
    Mean,
    Node,
    Pointwise,
    Typical,
    Watched,
    in_order,
)

# The array API's names for numpy's functions, where they differ.
_STANDARD_NAMES = {"absolute": "abs", "power": "pow", "rint": "round", "conjugate": "positive"}
_STANDARD_NAMES |= {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}


@dataclass(frozen=True, eq=False, repr=False)
class Parameter(Node):
    """A number of the library, such as a coefficient that is being fitted."""

    value: Foreign


class ForeignTracer(Tracer):
    """Leaves the library's numbers as they are, so that gradients reach them.

    It holds no node that is not in use, since each step of a fit brings new ones.
    """

    def __init__(self, whole: Points, like: Foreign) -> None:
        super().__init__(whole, has_gaps=False)
        self._like = like
        self._nodes, self._conditions = weakref.WeakValueDictionary(), weakref.WeakSet()

    def node_of(self, operand: object) -> Node:
        if not is_foreign(operand) or operand.ndim:
            return super().node_of(operand)
        if namespace_of(operand, self._like).isdtype(operand.dtype, "complex floating"):
            raise ArgumentError("A formula cannot use a complex number.\nGive a real one.")
        return Parameter((), None, operand)

    def pointwise(self, function: Callable[..., Array], *arguments: Node) -> Node:
        """A shift is not added only to be taken off again, which would cost float32 its digits."""
        if function is np.subtract and isinstance(shift := arguments[1], Typical):
            total = arguments[0]
            is_sum = isinstance(total, Pointwise) and total.function is np.add
            if is_sum and total.arguments[1] is shift:
                return total.arguments[0]
        return super().pointwise(function, *arguments)


class _Walk:
    """Gives the values of nodes. Each broadcasts over the points of its node."""

    def __init__(self, sources: Mapping[str, Foreign]) -> None:
        self._sources, self._like = sources, next(iter(sources.values()))
        self._xp = namespace_of(self._like)
        self._values: dict[Node, Foreign] = {}
        self._results: dict[Node, list[Foreign]] = {}  # Of users' functions.

    def _at(self, node: Node, points: Points | None) -> Foreign:
        """A node's values, as they broadcast over some of its points."""
        values = self._values[node]
        if points is None or node.points in (None, points) or values.ndim == 0:
            return values
        region = zip(picks(indices_among(points, node.grid_points)), values.shape, strict=True)
        return values[tuple(_within(part, size) for part, size in region)]

    def _spread(self, node: Node, points: Points) -> Foreign:
        """A node's value at every one of some points."""
        spread: Foreign = self._xp.broadcast_to(self._at(node, points), tuple(map(len, points)))
        return spread

    def _real(self, values: Foreign) -> Foreign:
        """In the type of the fields. A truth value becomes 1 or 0."""
        real: Foreign = self._xp.astype(values, self._like.dtype, copy=False)
        return real

    def _function_for(self, function: Callable[..., object]) -> Callable[..., Foreign]:
        name = function.__name__
        own = getattr(self._xp, _STANDARD_NAMES.get(name, name), None)
        if own is None or getattr(np, name, None) is not function:
            raise ArgumentError(
                f"The array API has no function for {name}.\n"
                "Call your library's own through flow.apply(function, field)."
            )
        return own

    def _pointwise(self, node: Pointwise) -> Foreign:
        arguments = [self._at(own, node.points) for own in node.arguments]
        name = node.function.__name__
        conditions = len(arguments) if name.startswith("logical_") else int(name == "where")
        arguments[:conditions] = [self._xp.astype(a, self._xp.bool) for a in arguments[:conditions]]
        return self._real(self._function_for(node.function)(*arguments))

    def _typical(self, field: Node) -> Foreign:
        """As `typical_value`. Any finite number would give the same results but for round-off."""
        xp, values = self._xp, self._spread(field, field.grid_points)
        sample = xp.sort(xp.reshape(values[sample_places(values.shape)], (-1,)))
        median: Foreign = sample[sample.shape[0] // 2]
        finite: Foreign = xp.where(xp.isfinite(median), median, xp.zeros_like(median))
        return finite

    def _operated(self, operation: Operation, values: Foreign) -> Foreign:
        return mapped(linear_map(operation, values.ndim), values)

    def _filtered(self, node: Filtered) -> Foreign:
        pairs = zip(node.factors, node.shifts, strict=True)
        factors = [self._spread(own, node.grid_points) - self._values[by] for own, by in pairs]
        return self._operated(node.filtering.operation, functools.reduce(operator.mul, factors))

    def _mean(self, node: Mean) -> Foreign:
        xp, values = self._xp, self._spread(node.arguments[0], node.grid_points)
        if not node.axes:  # torch would take that for all of them.
            return values
        is_present = ~xp.isnan(values)
        present = xp.where(is_present, values, xp.zeros_like(values))
        total: Foreign = xp.sum(present, axis=node.axes, keepdims=True)
        return total / xp.sum(self._real(is_present), axis=node.axes, keepdims=True)

    def _applied(self, node: Applied) -> list[Foreign]:
        rank, inside = len(node.grid_points), [slice(None)] * len(node.grid_points)
        padding = padding_map(node.margins, rank)
        # The product is a copy, which the function may change.
        blocks = [mapped(padding, self._spread(a, node.grid_points)) * 1 for a in node.arguments]
        for axis, reach, grid in node.margins:
            inside[axis] = slice(reach, reach + grid.length)
        results = checked_results(node.function(*blocks), tuple(blocks[0].shape))
        own = [
            each if is_foreign(each) else constant_like(np.asarray(each), self._like)
            for each in results
        ]
        return [self._real(each)[tuple(inside)] for each in own]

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
            case Parameter():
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
            case AppliedResult():
                return self._results[node.arguments[0]][node.index]
        values = self._at(node.arguments[0], node.points)
        if isinstance(node, Watched):
            self._watch(node, values)
        return values

    def run(self, roots: Sequence[Node], points: Points) -> list[Foreign]:
        """The roots at some points. Other values are dropped after their last use."""
        nodes = in_order(roots)
        uses = collections.Counter([*roots, *(own for node in nodes for own in node.arguments)])
        for node in nodes:
            if isinstance(node, Applied):
                self._results[node] = self._applied(node)
            else:
                self._values[node] = self._value_of(node)
            uses.subtract(node.arguments)
            for spent in (own for own in node.arguments if not uses[own]):
                self._values.pop(spent, None)
                self._results.pop(spent, None)
        # The product gives each result memory of its own.
        return [self._spread(root, points) * 1 for root in roots]


def _within(part: slice, size: int) -> slice:
    """A part of an axis, unless that is broadcast. The array API allows no bound beyond the end."""
    return slice(*part.indices(size)) if size > 1 else slice(None)


def on_foreign(
    roots: Sequence[Node], points: Points, sources: Mapping[str, Foreign]
) -> list[Foreign]:
    """The roots at some points. The `sources` share one library, device and real type."""
    return _Walk(sources).run(roots, points)
