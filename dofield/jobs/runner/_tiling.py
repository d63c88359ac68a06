"""Choosing the blocks in which a task streams through a memory budget."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from dofield.arrays import ceil_div
from dofield.errors import DofieldError
from dofield.jobs.runner._task import Task, TaskInput

_SHORT_RUN = 512  # Points that cost as much to move as one seek does.
_SPLIT_CHUNK_COST = 4
_JOIN_COST = 0.3
# A task that cannot be taken apart by axis may use this much, however small the budget.
_ALLOWANCE = 64 << 20
_SMALL_OVERHEAD = 2
_MOST_OVERHEAD = 8
# For the sake of overlap, blocks may cost this much more than the whole field, be this small,
# and be this many.
_OVERLAP_COST = 1.45
_LEAST_BYTES = 8 << 20
_ENOUGH_BLOCKS = 12


def overhead(input: TaskInput, block: Sequence[int]) -> float:
    """How many times over an input is read, in blocks of this shape."""
    whole = list(map(len, input.uncut or input.kept))
    return input.padded(block) / math.prod(block) * math.prod(whole) / input.padded(whole)


def _evened(size: int, length: int) -> int:
    """The least size that cuts an axis into as few blocks as `size` does."""
    return ceil_div(length, ceil_div(length, size))


@dataclass(frozen=True)
class Tiling:
    """How the results lie in their file, and the axes that the task's function needs whole."""

    chunks: tuple[int, ...] | None = None
    fortran: bool = False
    whole: Collection[int] = ()

    def _cost(self, task: Task, block: Sequence[int]) -> float:
        """The relative time of a task in such blocks: halos, short runs and split chunks."""
        run = 1
        shape = task.shape
        for axis in range(len(block)) if self.fortran else reversed(range(len(block))):
            run *= block[axis]
            if block[axis] < shape[axis]:
                break
        reading = 0.0
        for input in task.inputs:
            # A block that wraps round is read in pieces and then joined.
            wrapping = [
                axis
                for axis, halo in input.halos.items()
                if halo.periodic and block[axis] < shape[axis]
            ]
            joined = min(sum(2 * block[axis] / shape[axis] for axis in wrapping), 1)
            reading += overhead(input, block) * (1 + _JOIN_COST * joined) * len(input.products)
        if self.chunks is None:
            return reading * (1 + _SHORT_RUN / run)
        sizes = zip(self.chunks, shape, block, strict=True)
        pieces = math.prod(ceil_div(min(chunk, length), size) for chunk, length, size in sizes)
        return reading * (1 + _SPLIT_CHUNK_COST * (pieces - 1) + 1 / run)

    def _halved(self, task: Task, block: list[int]) -> list[int] | None:
        """The block cut in two along its best axis, between chunks if it can be."""
        trials = []
        for axis, size in enumerate(block):
            unit = self.chunks[axis] if self.chunks and size > self.chunks[axis] else 1
            if size > 1 and axis not in self.whole:
                half = ceil_div(size, 2 * unit) * unit
                trials.append([*block[:axis], half, *block[axis + 1 :]])
        # A cut that frees little is only worth its cost if it costs little.
        return min(trials, key=lambda cut: self._cost(task, cut) * task.held(cut), default=None)

    def block(self, task: Task, budget: int) -> list[int]:
        """A block within the budget, and of whole chunks, where that is possible."""
        block = [max(length, 1) for length in task.shape]
        larger = block
        while task.held(block) > budget and (half := self._halved(task, block)):
            larger = block
            block = half
        return block if self.chunks or task.overlaps else self._grown(task, block, larger, budget)

    def modest_block(self, task: Task, enough: int, budget: int) -> list[int]:
        """A block of `enough` bytes, or of more if that saves halos. Fresh pages are costly."""
        while enough < budget:
            block = self.block(task, enough)
            most = max(overhead(input, block) for input in task.inputs)
            if task.held(block) <= enough and most <= _SMALL_OVERHEAD:
                return block
            enough *= 2
        return self.block(task, budget)

    def _grown(self, task: Task, block: list[int], larger: list[int], budget: int) -> list[int]:
        """The largest block on the way to a `larger` one that fits. Less of it is halo."""
        for eighths in range(7, 0, -1):
            sizes = zip(block, larger, task.shape, strict=True)
            trial = [_evened(size + (most - size) * eighths // 8, n) for size, most, n in sizes]
            if task.held(trial) <= budget:
                return trial
        return block

    def for_overlap(self, task: Task, block: list[int]) -> list[int]:
        """A smaller block, if that costs little. Nothing overlaps the first read or last write."""
        most_cost = _OVERLAP_COST * self._cost(task, task.shape)
        while math.prod(task.shape) < _ENOUGH_BLOCKS * math.prod(block):
            half = self._halved(task, block)
            if half is None or self._cost(task, half) > most_cost:
                break
            largest = max(input.padded(half) * input.dtype.itemsize for input in task.inputs)
            if largest < _LEAST_BYTES:
                break
            block = half
        return block

    def suits(self, task: Task, block: Sequence[int], budget: int) -> bool:
        """Whether blocks of this shape fit, and are not nearly all halo unless they must be."""
        most = max(overhead(input, block) for input in task.inputs)
        return task.held(block) <= budget and (most <= _MOST_OVERHEAD or tuple(block) == task.shape)

    def indivisible_block(self, task: Task, budget: int) -> list[int]:
        """A block for a task that needs all its halos at once, or else a refusal."""
        allowed = budget
        while not self.suits(task, block := self.block(task, allowed), allowed):
            allowed *= 2
        if allowed <= max(budget, _ALLOWANCE):
            return block
        reach = max(
            (halo.reach for input in task.inputs for halo in input.halos.values()), default=0
        )
        raise DofieldError(
            f"Halos of {reach} cells on all axes at once do not fit the memory budget.\n"
            f"Raise --memory {allowed // budget} times, or use a shorter stencil."
        )
