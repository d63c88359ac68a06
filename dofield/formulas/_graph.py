"""Making the nodes of formulas, so that equal steps are one node and idle steps are none."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, MutableMapping, Sequence
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply.kernels import MOST_FACTORS
from dofield.arrays import Array, Points
from dofield.formulas._nodes import (
    Alias,
    Check,
    Constant,
    Filtered,
    Filtering,
    Given,
    Node,
    Pointwise,
    Typical,
    Watched,
    number_of,
)

_Node = TypeVar("_Node", bound=Node)
_COMMUTING = np.add, np.multiply
_NEUTRAL_SECOND = {np.add: 0, np.subtract: 0, np.multiply: 1, np.divide: 1}


def coarsest(grids: Iterable[Points | None]) -> Points | None:
    """The grid with the fewest points. That of a formula's fields lies within all the others."""
    known = [points for points in grids if points is not None]
    return min(known, key=lambda points: math.prod(map(len, points)), default=None)


def computed(function: Callable[..., Array], *values: ArrayLike) -> Array:
    """A `Pointwise` function of numpy arrays, as the kernel gives it: quietly, and in float64."""
    with np.errstate(all="ignore"):
        return np.asarray(function(*values), np.float64)


def _key_of(value: object) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    try:
        hash(value)
    except TypeError:  # A user's function may be any object.
        return id(value)
    return value


class Graph:
    """The nodes of all formulas on one grid, whose finest points are `whole`."""

    def __init__(self, whole: Points) -> None:
        self.whole = whole
        self._nodes: MutableMapping[Hashable, Node] = {}

    def add(self, node: _Node) -> _Node:
        """The node, or an earlier one that is equal to it."""
        values = (getattr(node, field.name) for field in dataclasses.fields(node) if field.init)
        return cast(_Node, self._nodes.setdefault((type(node), *map(_key_of, values)), node))

    def constant(self, values: ArrayLike) -> Node:
        """A number, or values that broadcast over the finest grid."""
        array = np.asarray(values, np.float64)
        if array.size == 1:
            return self.add(Constant((), None, array.reshape(())))
        return self.add(Constant((), self.whole, array))

    def source(self, name: str) -> Node:
        """A field that is given."""
        return self.add(Given((), self.whole, name))

    def pointwise(self, function: Callable[..., Array], *arguments: Node) -> Node:
        """A ufunc, or `numpy.where`. It lies on the coarsest of its arguments' grids."""
        constants = [node.values for node in arguments if isinstance(node, Constant)]
        # Constants along different axes are not joined, since that would fill the grid.
        shapes = {values.shape for values in constants if values.ndim}
        if len(constants) == len(arguments) and len(shapes) <= 1:
            return self.constant(computed(function, *constants))
        if function in _COMMUTING:
            arguments = tuple(sorted(arguments, key=lambda node: (not node.points, node.serial)))
        if function in _NEUTRAL_SECOND and number_of(arguments[1]) == _NEUTRAL_SECOND[function]:
            return arguments[0]
        return self.add(
            Pointwise(arguments, coarsest(argument.points for argument in arguments), function)
        )

    def at(self, node: Node, points: Points) -> Node:
        """A field with a node's values at some of its points."""
        if node.points == points:
            return node
        return self.add(Alias((node,), points))

    def watched(self, node: Node, check: Check) -> Node:
        """The same values, whose extremes are checked when they are computed."""
        return node if node.points is None else self.add(Watched((node,), node.points, check))

    def nan_where_any_is(self, result: Node, sources: Iterable[Node]) -> Node:
        """The result, but NaN at every point where one of the sources is NaN."""
        for source in sources:
            if source.points is not None:
                is_present = self.pointwise(np.equal, source, source)
                result = self.pointwise(np.where, is_present, result, self.constant(np.nan))
        return result

    def filtered(
        self,
        filtering: Filtering,
        factors: Sequence[Node],
        shifts: Sequence[Node],
        skips_missing: bool,
    ) -> Node:
        """The filtered product of each factor less its shift."""
        fields = [self.at(factor, filtering.points) for factor in factors]
        pairs = sorted(zip(fields, shifts, strict=True), key=lambda pair: pair[0].serial)
        arguments = (*(factor for factor, _ in pairs), *(shift for _, shift in pairs))
        return self.add(Filtered(arguments, filtering.points, filtering, skips_missing))

    def typical(self, field: Node) -> Node:
        """A number that is typical of a field which is to be filtered."""
        return self.add(Typical((field,), None))


def factors_of(node: Node) -> list[Node]:
    """Up to three fields whose product a node is. Their filtered product needs no scratch."""
    factors = [node]
    while len(factors) < MOST_FACTORS:
        product = next(filter(_is_product_of_fields, factors), None)
        if product is None:
            break
        factors.remove(product)
        factors += product.arguments
    return factors


def _is_product_of_fields(node: Node) -> bool:
    if not isinstance(node, Pointwise) or node.function is not np.multiply:
        return False
    return not any(
        argument.points is None or isinstance(argument, Constant) for argument in node.arguments
    )
