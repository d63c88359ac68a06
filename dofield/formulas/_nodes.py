"""The nodes of a traced formula. Each stands for a field, or for one number."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dofield.apply import Convolution, Operation
from dofield.arrays import Array, Floats, Points
from dofield.axis_filters import Filters
from dofield.grid import GridAxis

_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Node:
    """One step of a formula. A `Graph` makes equal steps the same object."""

    arguments: "tuple[Node, ...]"
    points: Points | None  # Where it has values, on the finest grid. A number has none.
    # A node is made after its arguments, so this is an order in which to compute them.
    serial: int = field(default_factory=lambda: next(_serials), init=False)

    def __repr__(self) -> str:
        return f"{type(self).__name__} {self.serial}"

    @property
    def grid_points(self) -> Points:
        """The points of a node that is known not to be a number."""
        assert self.points is not None
        return self.points


@dataclass(frozen=True, eq=False, repr=False)
class Constant(Node):
    """A number, or values that broadcast over the finest grid, such as a stretched axis's cells."""

    values: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Given(Node):
    """A field that is given."""

    name: str


@dataclass(frozen=True, eq=False, repr=False)
class Typical(Node):
    """A number that is typical of its argument, from a sample of that field once it is stored."""


@dataclass(frozen=True, eq=False, repr=False)
class Pointwise(Node):
    """A ufunc of its arguments, or `numpy.where`. A truth value is 1 or 0."""

    function: Callable[..., Array]


@dataclass(frozen=True, eq=False, repr=False)
class Alias(Node):
    """Its argument's values at its own points, which may be fewer."""


Check = Callable[[float, float], None]


@dataclass(frozen=True, eq=False, repr=False)
class Watched(Alias):
    """Its argument, whose least and largest value go to a `check` that may warn."""

    check: Check


@dataclass(frozen=True, eq=False)
class Filtering:
    """A filter on each of some axes, as it acts on a field that is known at some points."""

    filters: Filters
    operation: Operation
    points: Points
    # By axis, how many of those points an edge spoils. It is found only if it is asked for.
    felt_reach: Callable[[], Mapping[int, int]] = dict
    keeps_constants: bool = False
    is_projection: bool = False  # Whether filtering its result again changes nothing.

    @functools.cached_property
    def is_identity(self) -> bool:
        """Whether it changes nothing at all."""
        return type(self.operation) is Operation and all(
            isinstance(operator, Convolution)
            and np.allclose(operator.coefficients, np.eye(1, operator.coefficients.size), 0, 1e-15)
            for operator in self.operation.operators
        )


@dataclass(frozen=True, eq=False, repr=False)
class Filtered(Node):
    """The filtered product of up to three `factors`, from each of which a number is taken first.

    The arguments are the factors, and then those shifts.
    """

    filtering: Filtering
    skips_missing: bool  # Whether NaN marks a cell to filter round. Otherwise it spreads.

    @property
    def factors(self) -> tuple[Node, ...]:
        """The fields."""
        return self.arguments[: len(self.arguments) // 2]

    @property
    def shifts(self) -> tuple[Node, ...]:
        """The number for each."""
        return self.arguments[len(self.arguments) // 2 :]


@dataclass(frozen=True, eq=False, repr=False)
class Derivative(Node):
    """Its argument's derivative along an axis."""

    axis: int
    grid: GridAxis


@dataclass(frozen=True, eq=False, repr=False)
class Mean(Node):
    """Its argument's mean over some axes, without the cells that are NaN."""

    axes: tuple[int, ...]


class Margin(NamedTuple):
    """So many points beyond each end of a block, along one axis."""

    axis: int
    reach: int
    grid: GridAxis


@dataclass(frozen=True, eq=False, repr=False)
class Applied(Node):
    """A user's function of blocks of its arguments. Only an `AppliedResult` has values."""

    function: Callable[..., object]
    margins: tuple[Margin, ...]
    output_count: int


@dataclass(frozen=True, eq=False, repr=False)
class AppliedResult(Node):
    """One of the arrays that its argument, an `Applied`, returns."""

    index: int


def number_of(node: Node) -> float | None:
    """A node's value, if that is a number which is known."""
    if isinstance(node, Constant) and node.points is None:
        return float(np.asarray(node.values))
    return None


def filtered_part(node: Node) -> Filtered | None:
    """The filter's result that a node is, but for an added number."""
    if isinstance(node, Pointwise) and node.function is np.add and not node.arguments[1].points:
        node = node.arguments[0]
    return node if isinstance(node, Filtered) else None


def in_order(
    roots: Iterable[Node], arguments_of: Callable[[Node], Iterable[Node]] = lambda n: n.arguments
) -> list[Node]:
    """The roots and all that they are made of, each after its arguments.

    A node comes as soon before its first use as it can, so that few values are held at a time.
    """
    ordered: dict[Node, None] = {}
    waiting = [(root, False) for root in reversed(list(roots))]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            ordered[node] = None
        elif node not in ordered:
            waiting.append((node, True))
            waiting += [(argument, False) for argument in reversed(list(arguments_of(node)))]
    return list(ordered)
