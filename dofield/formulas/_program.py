"""The pointwise work of one pass, in a form that a worker of a cluster can be sent.

The kernel fuses arithmetic. Any other function, such as `np.exp` or a user's own, is called on
whole blocks between two fused loops.
"""

import collections
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dofield.apply.kernels import Loop, Totals, can_fuse
from dofield.arrays import Array, Points, slices_of
from dofield.formulas._applied import results_of
from dofield.formulas._graph import computed
from dofield.formulas._nodes import (
    Alias,
    Applied,
    AppliedResult,
    Node,
    Pointwise,
    Watched,
    in_order,
)
from dofield.formulas._schedule import Pass, ReadKey

Extremes = tuple[float, float]
# Besides its results, a user's function holds copies of its arguments, and arrays of its own.
_ARRAYS_OF_A_FUNCTION = 8


class Tally(NamedTuple):
    """Sums of a model and its exact term, each point with a weight, in some bins or in one."""

    model: Node
    exact: Node
    weight: Node | None = None
    bins: Node | None = None  # The number of each point's bin. Beyond `bin_count` it is in none.
    bin_count: int = 1
    round_off: Node | None = None  # A number. A model that is so near to zero is not negative.

    @property
    def nodes(self) -> list[Node]:
        """All that it takes."""
        return [node for node in self if isinstance(node, Node)]


class _Fused(NamedTuple):
    """One loop of the kernel. Values are held by the numbers of their slots."""

    loop: Loop
    inputs: list[int]
    outputs: list[int]


class _Call(NamedTuple):
    """A function of whole blocks."""

    function: Callable[..., object]
    inputs: list[int]
    outputs: list[int]
    crop: tuple[slice, ...] | None  # For a user's function: what takes a result to the points.


@dataclass(frozen=True)
class Program:
    """From the blocks of a pass's leaves to its stored values, tallies and extremes."""

    steps: Sequence[_Fused | _Call]
    last: _Fused
    thinned: _Fused | None  # The stored values, if they are wanted at only some of the points.
    arrays_held: int  # How many float64 blocks it may hold, besides its inputs and outputs.

    @property
    def has_functions(self) -> bool:
        """Whether it calls a user's function."""
        return any(isinstance(step, _Call) and step.crop is not None for step in self.steps)

    def run(
        self,
        shape: tuple[int, ...],
        leaves: Sequence[Array],
        outputs: Sequence[Array],
        threads: int,
        kept: Points | None = None,
    ) -> Totals:
        """Fill the `outputs`, which hold the `kept` points of a block, or else all."""
        values = dict(enumerate(leaves))

        def run_loop(step: _Fused, arrays: Sequence[Array]) -> Totals:
            return step.loop.run(shape, [values[slot] for slot in step.inputs], arrays, threads)

        for step in self.steps:
            if isinstance(step, _Fused):
                arrays = [np.empty(shape) for _ in step.outputs]
                run_loop(step, arrays)
            else:
                arrays = _called(step, [values[slot] for slot in step.inputs], shape)
            values.update(zip(step.outputs, arrays, strict=True))
        totals = run_loop(self.last, () if self.thinned else outputs)
        if self.thinned and kept is not None:
            inputs = [np.broadcast_to(values[slot], shape) for slot in self.thinned.inputs]
            some = [array[slices_of(kept)] for array in inputs]
            self.thinned.loop.run(tuple(map(len, kept)), some, outputs, threads)
        return totals


def _called(step: _Call, blocks: list[Array], shape: tuple[int, ...]) -> list[Array]:
    if step.crop is None:
        doubles = [np.asarray(block, np.float64) for block in blocks]
        return [computed(step.function, *doubles)]  # type: ignore[arg-type]
    if not step.crop:
        blocks = [np.broadcast_to(block, shape) for block in blocks]
    return [array[step.crop] for array in results_of(step.function, len(step.outputs), blocks)]


class CompiledPass:
    """The program of a pass, with the nodes that its inputs and its extremes stand for.

    `stored` are the roots that go to its outputs. If `is_thinned`, only some of their points do.
    """

    def __init__(
        self,
        pass_: Pass,
        stored: Sequence[Node],
        tallies: Sequence[Tally] = (),
        is_thinned: bool = False,
    ) -> None:
        self._pass = pass_
        nodes = pass_.nodes
        self.leaves: list[ReadKey] = [*pass_.reads]
        self.leaves += [n for n in nodes if pass_.is_leaf(n) and n not in pass_.reads]
        self.watched: list[Watched] = []
        self._slots: dict[ReadKey, int] = {key: slot for slot, key in enumerate(self.leaves)}
        self._slot_count = len(self.leaves)
        steps = [step for calls in self._rounds(nodes) for step in self._steps_for(calls, nodes)]
        watched = [n for n in nodes if isinstance(n, Watched) and n not in pass_.reads]
        last = self._fused([] if is_thinned else stored, tallies, watched)
        thinned = self._fused(stored) if is_thinned else None
        functions = [node for node in nodes if isinstance(node, Applied)]
        held = self._slot_count - len(self.leaves)
        held += max((len(n.arguments) + _ARRAYS_OF_A_FUNCTION for n in functions), default=0)
        self.program = Program(steps, last, thinned, held)

    def _is_called(self, node: Node) -> bool:
        if self._pass.is_leaf(node):
            return False
        return isinstance(node, Applied) or (
            isinstance(node, Pointwise) and not can_fuse(node.function)
        )

    def _rounds(self, nodes: Sequence[Node]) -> Iterable[list[Node]]:
        """The calls, in groups of which each needs only those before it."""
        depths: dict[Node, int] = {}
        rounds = collections.defaultdict[int, list[Node]](list)
        for node in nodes:
            depths[node] = max(
                (depths[argument] for argument in self._pass.arguments_of(node)), default=0
            )
            if self._is_called(node):
                depths[node] += 1
                rounds[depths[node]].append(node)
        return [rounds[depth] for depth in sorted(rounds)]

    def _new_slots(self, count: int) -> list[int]:
        self._slot_count += count
        return list(range(self._slot_count - count, self._slot_count))

    def _steps_for(self, calls: Sequence[Node], nodes: Sequence[Node]) -> list[_Fused | _Call]:
        """One loop for the arguments of some calls, and then the calls."""
        arguments = (argument for call in calls for argument in self._pass.arguments_of(call))
        missing = [node for node in dict.fromkeys(arguments) if node not in self._slots]
        steps: list[_Fused | _Call] = []
        if missing:
            slots = self._new_slots(len(missing))
            steps.append(self._fused(missing)._replace(outputs=slots))
            self._slots.update(zip(missing, slots, strict=True))
        for call in calls:
            if isinstance(call, Applied):
                outputs = [
                    n for n in nodes if isinstance(n, AppliedResult) and n.arguments[0] is call
                ]
                steps.append(self._call_of_function(call, outputs))
            elif isinstance(call, Pointwise):
                inputs = [self._slots[argument] for argument in call.arguments]
                (self._slots[call],) = self._new_slots(1)
                steps.append(_Call(call.function, inputs, [self._slots[call]], None))
        return steps

    def _call_of_function(self, call: Applied, outputs: Sequence[AppliedResult]) -> _Call:
        slots = self._new_slots(call.output_count)
        for output in outputs:
            self._slots.setdefault(output, slots[output.index])
        if not call.margins:
            return _Call(
                call.function, [self._slots[argument] for argument in call.arguments], slots, ()
            )
        crop = [slice(None)] * len(call.grid_points)
        kept = self._pass.reads[call, 0].kept(self._pass.points)
        for axis, reach, _ in call.margins:
            crop[axis] = slice(reach, -reach, kept[axis].step)
        inputs = [self._slots[call, index] for index in range(len(call.arguments))]
        return _Call(call.function, inputs, slots, tuple(crop))

    def _fused(
        self, stored: Sequence[Node], tallies: Sequence[Tally] = (), watched: Sequence[Watched] = ()
    ) -> _Fused:
        loop = Loop()
        inputs = list[int]()
        values = dict[Node, int]()

        def arguments_of(node: Node) -> tuple[Node, ...]:
            return () if node in values or node in self._slots else node.arguments

        def value_of(root: Node) -> int:
            for node in in_order([root], arguments_of):
                if node in values:
                    continue
                if node in self._slots:
                    values[node] = loop.load()
                    inputs.append(self._slots[node])
                elif isinstance(node, Alias):
                    values[node] = values[node.arguments[0]]
                elif isinstance(node, Pointwise):
                    values[node] = loop.compute(
                        node.function, [values[argument] for argument in node.arguments]
                    )
            return values[root]

        for node in stored:
            loop.store(value_of(node))
        for tally in tallies:
            model = value_of(tally.model)
            exact = value_of(tally.exact)
            optional = tally.weight, tally.bins, tally.round_off
            weight, bins, round_off = (
                None if node is None else value_of(node) for node in optional
            )
            loop.tally(model, exact, weight, bins, tally.bin_count, round_off)
        for node in watched:
            loop.watch(value_of(node))
            self.watched.append(node)
        return _Fused(loop, inputs, [])

    def ranges(self, blocks: Iterable[Sequence[Extremes]]) -> Mapping[Watched, Extremes]:
        """The least and the largest finite value of each watched node, over all blocks."""
        found = dict.fromkeys(self.watched, (math.inf, -math.inf))
        for extremes in blocks:
            for node, (low, high) in zip(self.watched, extremes, strict=True):
                found[node] = min(found[node][0], low), max(found[node][1], high)
        return found
