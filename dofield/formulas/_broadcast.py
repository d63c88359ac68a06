"""The values that are few enough to hold in memory: numbers, constants and means."""

from collections.abc import Callable, Sequence

import numpy as np

from dofield.apply import Values, is_lazy
from dofield.arrays import Array, Points, Region, indices_among, slices_of
from dofield.formulas._graph import computed
from dofield.formulas._nodes import Constant, Mean, Node, Pointwise, Typical, in_order


def part_of(values: Values, region: Region) -> Values:
    """The part that broadcasts over a region, of an array that broadcasts over the whole."""
    sizes = zip(region, values.shape, strict=False)
    part: Values = values[tuple(cut if size > 1 else slice(None) for cut, size in sizes)]
    return part


def pointwise(node: Pointwise, arguments: Sequence[Values]) -> Values:
    """A node's function of numpy arrays now, or of Dask arrays lazily."""
    if not any(map(is_lazy, arguments)):
        return computed(node.function, *arguments)
    from dask.array.core import elemwise

    result: Values = elemwise(computed, node.function, *arguments, dtype=np.float64)
    return result


def sums_for_mean(values: Values, axes: tuple[int, ...]) -> tuple[Values, Values]:
    """The sum and the count of the values that are not NaN."""
    return np.nansum(values, axes, keepdims=True), np.sum(~np.isnan(values), axes, keepdims=True)


class Broadcasts:
    """Numbers, constants and the means found so far. `typical_of` takes a field that is stored."""

    def __init__(self, typical_of: "Callable[[Node], Values | float]") -> None:
        self._typical_of = typical_of
        self._values: dict[Node, Values] = {}

    def set_mean(self, mean: Mean, total: Values, count: Values) -> None:
        """Keep a mean, from what `sums_for_mean` gives."""
        self._values[mean] = total / np.where(count > 0, count, np.nan)

    def value(self, root: Node) -> Values:
        """All the values of a number, a constant or a mean."""
        values = self._values

        def arguments_of(node: Node) -> tuple[Node, ...]:
            return () if node in values or isinstance(node, Typical) else node.arguments

        for node in in_order([root], arguments_of):
            if node in values:
                continue
            if isinstance(node, Constant):
                values[node] = node.values
            elif isinstance(node, Typical):
                typical = self._typical_of(node.arguments[0])
                values[node] = typical if is_lazy(typical) else np.asarray(typical, np.float64)
            elif isinstance(node, Pointwise):
                values[node] = pointwise(node, [values[argument] for argument in node.arguments])
        return values[root]

    def at(self, node: Node, points: Points) -> Values:
        """A node's values, as they broadcast over some points."""
        if node.points is None:
            return self.value(node)
        return part_of(self.value(node), slices_of(indices_among(points, node.points)))

    def array_at(self, node: Node, points: Points) -> Array:
        """A node's values at some points, in a formula of numpy arrays."""
        return np.asarray(self.at(node, points))

    def numbers(self, nodes: Sequence[Node]) -> tuple[float, ...]:
        """The values of some numbers, in a formula of numpy arrays."""
        return tuple(float(self.value(node)) for node in nodes)
