"""The passes that compute formulas, and what is stored between them.

A filter or a derivative needs neighbours, so its argument must be stored whole before it starts.
All else is computed where it is used, and only at the points that are wanted there.
"""

import collections
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from dofield.apply import DERIVATIVE_REACH, Operation, Padding, derivative_operator, differentiated
from dofield.arrays import Halo, Points, indices_among
from dofield.formulas._nodes import (
    Applied,
    AppliedResult,
    Constant,
    Derivative,
    Filtered,
    Given,
    Mean,
    Node,
    filtered_part,
    in_order,
)

# A derivative and its filter are applied as one if at most one point in so many is wanted,
_SPARSE = 8
_TAPS_PER_SPARSENESS = 4  # if the filter is short enough for that, since it then runs tap by tap,
_LONGEST_COMPOSED = 2049  # and if no axis is longer than this, since that forms a dense matrix.
# What a read is for: a node, or an `Applied` and the number of one of its arguments.
ReadKey = Node | tuple[Applied, int]


@dataclass(frozen=True)
class Read:
    """An operation on the product of some stored fields, each less its shift."""

    factors: tuple[Node, ...]
    operation: Operation = field(default_factory=Operation)
    shifts: tuple[Node, ...] = ()  # None, or a number for each factor.
    skips_missing: bool = False

    def kept(self, points: Points) -> Points:
        """Where some points of the finest grid lie among those of the factors."""
        return indices_among(points, self.factors[0].grid_points)


@dataclass(frozen=True)
class Pass:
    """One loop over the grid, which computes its `roots` at some `points`."""

    points: Points
    roots: Sequence[Node]
    reads: Mapping[ReadKey, Read]
    means: Sequence[Mean] = ()  # If it is for these, its roots are their arguments.
    last_used: list[Node] = field(default_factory=list)  # Stored fields that no later pass reads.

    def is_leaf(self, node: Node) -> bool:
        """Whether a node is read, or known beforehand, and not computed point by point."""
        return node in self.reads or is_broadcast(node)

    def arguments_of(self, node: Node) -> tuple[Node, ...]:
        """What a node is computed from in this pass, apart from any blocks with margins."""
        return () if self.is_leaf(node) or (node, 0) in self.reads else node.arguments

    def for_root(self, root: Node) -> "Pass":
        """The part of it that one root needs."""
        nodes = set(in_order([root], self.arguments_of))
        reads = {
            key: read
            for key, read in self.reads.items()
            if (key if isinstance(key, Node) else key[0]) in nodes
        }
        return Pass(self.points, [root], reads)

    @property
    def nodes(self) -> list[Node]:
        """Every node that it computes or reads, each after its arguments."""
        return in_order(self.roots, self.arguments_of)


def is_broadcast(node: Node) -> bool:
    """Whether a node's values are few, and held in memory: a number, a constant or a mean."""
    return node.points is None or isinstance(node, Constant | Mean)


def _needed_whole(node: Node) -> tuple[Node, ...]:
    """The arguments of which a node needs neighbours."""
    if isinstance(node, Filtered):
        return node.factors
    if isinstance(node, Derivative) or (isinstance(node, Applied) and node.margins):
        return node.arguments
    return ()


def _separable_under(node: Derivative) -> Filtered | None:
    """The separable filter whose result a derivative is taken of, but for an added number."""
    inner = filtered_part(node.arguments[0])
    if inner is None or inner.skips_missing:
        return None
    is_short = max(map(len, inner.grid_points)) <= _LONGEST_COMPOSED
    return inner if is_short and type(inner.filtering.operation) is Operation else None


class _Planner:
    """Lays out the passes. `averaged` are the points that a mean takes in."""

    def __init__(self, roots: Sequence[Node], points: Points, averaged: Points) -> None:
        self._roots = roots
        self._points = points
        self._averaged = averaged
        self._levels: dict[Node, int] = {}
        for node in in_order(roots):
            self._levels[node] = self._level_of(node)

    def _level_of(self, node: Node) -> int:
        """The first round of passes that can compute a node. Sources are there before the first."""
        if isinstance(node, Given):
            return 0
        level = max((self._levels[argument] for argument in node.arguments), default=1)
        waits_for = node.arguments if isinstance(node, Mean) else _needed_whole(node)
        after = [self._levels[argument] + 1 for argument in waits_for]
        return max(level, 1, *after)

    def _composed(self, node: Node, points: Points, stored: Collection[Node]) -> Read | None:
        """A derivative straight from what its argument is filtered of, if that saves a pass."""
        if not isinstance(node, Derivative) or node.arguments[0] in stored:
            return None
        sparseness = math.prod(kept.step for kept in indices_among(points, node.grid_points))
        if sparseness < _SPARSE or (inner := _separable_under(node)) is None:
            return None
        halo = inner.filtering.operation.halos().get(node.axis, Halo())
        if 2 * halo.reach > _TAPS_PER_SPARSENESS * sparseness:
            return None
        operation = differentiated(inner.filtering.operation, node.axis, node.grid)
        return Read(inner.factors, operation, inner.shifts)

    def _reads_of(
        self, node: Node, points: Points, stored: Collection[Node]
    ) -> dict[ReadKey, Read]:
        """What a node takes from stored fields, if it is not computed point by point."""
        if isinstance(node, Filtered):
            return {
                node: Read(node.factors, node.filtering.operation, node.shifts, node.skips_missing)
            }
        if isinstance(node, Derivative):
            slope = Operation((derivative_operator(node.axis, node.grid),))
            return {node: self._composed(node, points, stored) or Read(node.arguments, slope)}
        if isinstance(node, Applied) and node.margins:
            padding = Padding.of(node.margins)
            return {
                (node, i): Read((argument,), padding) for i, argument in enumerate(node.arguments)
            }
        return {}

    def _pass(
        self,
        roots: Sequence[Node],
        points: Points,
        done: Collection[Node],
        stored: Collection[Node],
    ) -> Pass:
        """The pass for some roots, once the fields in `done` are stored."""
        reads: dict[ReadKey, Read] = {}

        def arguments_of(node: Node) -> tuple[Node, ...]:
            if isinstance(node, Given) or (node in done and not is_broadcast(node)):
                reads[node] = Read((node,))
            elif found := self._reads_of(node, points, stored):
                reads.update(found)
            elif not is_broadcast(node):
                return node.arguments
            return ()

        in_order(roots, arguments_of)
        return Pass(points, roots, reads)

    def _averaged_points(self, mean: Mean) -> Points:
        """The points that are averaged, on every line along which the mean is taken."""
        points = list(mean.grid_points)
        for axis in mean.axes:
            wanted = self._averaged[axis]
            known = points[axis]
            if wanted.step < known.step:  # The mean is of a field on a coarser grid.
                wanted = known[len(range(known.start, wanted.start, known.step)) :]
                wanted = range(
                    wanted.start, min(wanted.stop, self._averaged[axis].stop), known.step
                )
            points[axis] = wanted
        return tuple(points)

    def passes(self, stored: Collection[Node]) -> list[Pass]:
        """The passes that store these fields and find every mean, and then the last one."""
        groups = collections.defaultdict[tuple[int, bool, Points], list[Node]](list)
        for node, level in self._levels.items():
            if node in stored and not isinstance(node, Given):
                groups[level, False, node.grid_points].append(node)
            if isinstance(node, Mean):
                groups[level - 1, True, self._averaged_points(node)].append(node)
        passes = []
        done = set[Node]()
        # Within a level the finer grid goes first, so that the coarser can sample it.
        for key in sorted(groups, key=lambda key: (*key[:2], -math.prod(map(len, key[2])))):
            _, is_for_means, points = key
            nodes = groups[key]
            if is_for_means:
                roots = [mean.arguments[0] for mean in nodes]
                means = [mean for mean in nodes if isinstance(mean, Mean)]
                passes.append(replace(self._pass(roots, points, done, stored), means=means))
            else:
                passes.append(self._pass(nodes, points, done, stored))
                done.update(nodes)
        return [*passes, self._pass(self._roots, self._points, done, stored)]


def _read_in(passes: Iterable[Pass]) -> list[Node]:
    return [node for pass_ in passes for read in pass_.reads.values() for node in read.factors]


def _applied_twice(passes: Sequence[Pass]) -> list[Node]:
    """The outputs of users' functions that several passes would call. Those may be slow."""
    calls = collections.Counter(node for pass_ in passes for node in pass_.nodes)
    return [
        node for node in calls if isinstance(node, AppliedResult) and calls[node.arguments[0]] > 1
    ]


def schedule(roots: Sequence[Node], points: Points, averaged: Points) -> list[Pass]:
    """The passes of which the last gives the `roots` at `points`. Means take in `averaged`."""
    planner = _Planner(roots, points, averaged)
    stored = set[Node]()
    while True:
        passes = planner.passes(stored)
        needed = {*_read_in(passes), *_applied_twice(passes)}
        if needed <= stored:
            break
        stored |= needed
    later = set[Node]()
    for pass_ in reversed(passes):
        used = _read_in([pass_])
        if pass_ is not passes[-1] and not pass_.means:  # It stores its roots.
            used += pass_.roots
        pass_.last_used.extend(node for node in dict.fromkeys(used) if node not in later)
        later.update(used)
    return passes


def spoilt_reach(roots: Iterable[Node], of_sources: Mapping[int, int]) -> dict[int, int]:
    """By axis, how many cells from a cut edge some root is wrong: the sum along its longest path.

    `of_sources` is the same for the given fields.
    """
    roots = list(roots)
    reaches = dict[Node, collections.Counter[int]]()
    for node in in_order(roots):
        reach = collections.Counter(of_sources if isinstance(node, Given) else {})
        for argument in node.arguments:
            reach |= reaches[argument]
        for axis, count in _own_reach(node).items():
            reach[axis] += count * node.grid_points[axis].step
        reaches[node] = reach
    widest = collections.Counter[int]()
    for root in roots:
        widest |= reaches[root]
    return dict(widest)


def _own_reach(node: Node) -> Mapping[int, int]:
    if isinstance(node, Filtered):
        return node.filtering.felt_reach()
    if isinstance(node, Derivative):
        return {node.axis: DERIVATIVE_REACH}
    if isinstance(node, Applied):
        return {margin.axis: margin.reach for margin in node.margins}
    return {}
