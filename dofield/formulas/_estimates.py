"""What can be told of a formula without its data, by computing it on a short ring of points."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dofield.arrays import Floats
from dofield.formulas._graph import computed
from dofield.formulas._nodes import (
    Alias,
    AppliedResult,
    Constant,
    Derivative,
    Filtered,
    Given,
    Mean,
    Node,
    Pointwise,
    Typical,
    in_order,
)

_POINTS = 256
_CANCELLED = 1e-11  # A sum this far below its terms is round-off.


class _Value(NamedTuple):
    values: Floats
    size: Floats  # What the values would be if no terms cancelled.

    @classmethod
    def of(cls, values: Floats | float) -> "_Value":
        return cls(np.broadcast_to(values, _POINTS), np.broadcast_to(np.abs(values), _POINTS))


def _pointwise(function: Callable[..., Floats], arguments: Sequence[_Value]) -> _Value:
    values = computed(function, *(argument.values for argument in arguments))
    sizes = [argument.size for argument in arguments]
    if function in (np.add, np.subtract):
        return _Value(values, sizes[0] + sizes[1])
    if function in (np.multiply, np.negative):
        return _Value(values, np.prod(sizes, axis=0))
    if function is np.divide:
        return _Value(values, sizes[0] / np.abs(arguments[1].values))
    if function is np.where:
        return _Value(values, np.where(arguments[0].values, *sizes[1:]))
    return _Value.of(values)


def _step(node: Node, arguments: Sequence[_Value]) -> _Value | None:
    """A node on the ring, with a simple linear operator for each true one. None if it is opaque."""
    match node:
        case Constant():
            return _Value.of(float(np.nanmean(node.values)) if node.points else node.values)
        case Pointwise():
            return _pointwise(node.function, arguments)
        case Alias():
            return arguments[0]
        case Mean() | Typical():
            finite = np.isfinite(arguments[0].values)
            return _Value(
                *(np.full(_POINTS, line[finite].sum() / finite.sum()) for line in arguments[0])
            )
        case Derivative():
            values, size = arguments[0]
            lag = node.axis + 2
            return _Value(values - np.roll(values, lag), size + np.roll(size, lag))
        case Filtered():
            count = len(node.factors)
            product = _Value.of(1.0)
            for pair in zip(arguments[:count], arguments[count:], strict=True):
                product = _pointwise(np.multiply, [product, _pointwise(np.subtract, pair)])
            return _Value(*((line + np.roll(line, 1)) / 2 for line in product))
    return None


def _on_ring(roots: Sequence[Node], stand_in: Callable[[Node], _Value | None]) -> list[_Value]:
    """The roots' values. `stand_in` gives those of any node that is not to be computed."""
    found: dict[Node, _Value] = {}
    with np.errstate(all="ignore"):
        for node in in_order(roots):
            arguments = [found[argument] for argument in node.arguments]
            found[node] = stand_in(node) or _step(node, arguments) or _Value.of(1.0)
    return [found[root] for root in roots]


def estimates(roots: Sequence[Node], typical_of: Callable[[str], float]) -> list[float]:
    """The roots' values if each given field had its typical value everywhere."""

    def stand_in(node: Node) -> _Value | None:
        return _Value.of(typical_of(node.name)) if isinstance(node, Given) else None

    return [float(root.values[0]) for root in _on_ring(roots, stand_in)]


def sums_to_zero(roots: Sequence[Node]) -> bool:
    """Whether some fields cancel whatever the data are, as tried with random ones."""
    random = np.random.default_rng(0)

    def stand_in(node: Node) -> _Value | None:
        if isinstance(node, Given | AppliedResult):  # Of any size, so as to pass any threshold.
            return _Value.of(np.asarray(10 ** random.uniform(-3, 6, _POINTS), float))
        if isinstance(node, Pointwise) and node.function in (np.less, np.less_equal):
            return _Value.of(random.integers(0, 2, _POINTS).astype(np.float64))
        return None

    values, sizes = np.array(_on_ring(roots, stand_in)).swapaxes(0, 1)
    counts = np.isfinite(sizes).all(axis=0) & np.isfinite(values).all(axis=0)
    values = values[:, counts]
    noise = _CANCELLED * sizes[:, counts].sum(axis=0)
    return bool((np.abs(values) > noise).any() and (np.abs(values.sum(axis=0)) <= noise).all())
