"""The loop over a file's blocks.

A block is read with the halos that its products need. Where those would not fit, or would be most
of the block, the slowest axis is filtered first, in blocks that span it, and goes through scratch.
"""

import contextlib
import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dofield.arrays import Array, Region, regions
from dofield.io import Decoder, DiskArray, Variable, View, Write, ZarrWriter, writing
from dofield.jobs.planning import FileOptions, memory_budget, read_hints, say
from dofield.jobs.runner._bands import in_bands
from dofield.jobs.runner._cluster import LocalExecutor, executor
from dofield.jobs.runner._progress import with_progress
from dofield.jobs.runner._scratch import Scratch
from dofield.jobs.runner._task import (
    Block,
    BlockResult,
    FilteredProduct,
    Products,
    Sums,
    Task,
    TaskInput,
)
from dofield.jobs.runner._tiling import Tiling, overhead
from dofield.system import available_memory, return_freed_memory

_MOST_DIRECT_OVERHEAD = 3.0  # Points read per point written. Above that, scratch is cheaper.
_LEAST_SHARED_POINTS = 1 << 16
# Scratch stays in memory within this share of the budget, or within all that blocks do not need.
_IN_MEMORY_SHARE = 0.35
_ENOUGH_FOR_BLOCKS = 1 << 29


def _for_scratch(budget: int) -> int:
    return max(int(budget * _IN_MEMORY_SHARE), budget - _ENOUGH_FOR_BLOCKS)


def _add_to(sums: Sums, more: Sums) -> None:
    sums |= {key: sums.get(key, 0) + value for key, value in more.items()}


def _count_missing(block: Block) -> BlockResult:
    return BlockResult([], {"missing": np.array(block.missing is not None, int)})


def has_missing(view: View, options: FileOptions) -> bool:
    """Whether any value of a view is missing."""
    if not view.may_mask:
        return False
    task = Task(view.name, [TaskInput.of([view], {0: FilteredProduct()})], _count_missing)
    scan = Runner(options | {"verbose": False}, LocalExecutor(options["threads"]), Path(view.name))
    return bool(scan.run(task).get("missing"))


class Runner:
    """Runs tasks under the options' memory budget, with scratch files next to `beside`."""

    def __init__(self, options: FileOptions, workers: LocalExecutor, beside: Path) -> None:
        self._options = options
        self._workers = workers
        self._beside = beside
        # Workers can share a file, but not this process's memory.
        in_memory = 0 if workers.slots else _for_scratch(memory_budget(options))
        self.scratch = Scratch(beside, in_memory)

    def reading(self, options: FileOptions) -> "Runner":
        """The same workers and scratch, for an input that `options` describe."""
        other = copy.copy(self)
        other._options = options
        return other

    def _budget(self, task: Task) -> int:
        budget = memory_budget(self._options) - self.scratch.held
        if self._workers.slots:  # Enough blocks to keep every worker busy.
            share = max(1 / self._workers.slots, _LEAST_SHARED_POINTS / math.prod(task.shape))
            return min(budget, int(task.held(task.shape) * share))
        return budget

    def _first_axis(self, input: TaskInput, label: str, tiling: Tiling) -> list[TaskInput] | None:
        """Inputs for the same products, after a pass that does the first part of one operation.

        Returns None if no operation can be split.
        """
        operations = (product.operation for product in input.products.values())
        whole = next((operation for operation in operations if operation.split()), None)
        parts = whole and whole.split()
        if not parts or any(has_missing(view, self._options) for view in input.views):
            return None
        first_part, second_part = parts
        moved = [key for key, product in input.products.items() if product.operation == whole]

        first: Products = {
            str(key): input.products[key]._replace(operation=first_part) for key in moved
        }
        done = first_part.kept(input.views[0].shape)
        task = Task(f"{label}, in part", [TaskInput(input.views, first, input.dtype, done)])
        stored, _ = self.run_into_scratch(
            task, list(map(str, first)), input.dtype, tiling=replace(tiling, chunks=None)
        )

        # An axis that the first part has thinned now holds only its kept points.
        left = tuple(
            range(len(kept)) if kept == thinned else kept
            for kept, thinned in zip(input.kept, done, strict=True)
        )
        second: Products = {
            key: FilteredProduct((index,), second_part) for index, key in enumerate(moved)
        }
        inputs = [TaskInput(list(stored.values()), second, input.dtype, left)]
        others = {key: product for key, product in input.products.items() if key not in moved}
        return [*inputs, replace(input, products=others)] if others else inputs

    def is_direct(self, task: Task) -> bool:
        """Whether a task fits the budget without a pass through scratch beforehand."""
        budget = self._budget(task)
        block = Tiling().block(task, budget)
        bearable = (overhead(input, block) <= _MOST_DIRECT_OVERHEAD for input in task.inputs)
        return task.held(block) <= budget and all(bearable)

    def _fitted(self, task: Task, tiling: Tiling, given: set[View]) -> tuple[Task, list[int]]:
        """The task with as many passes done beforehand as it needs, and its block."""
        budget = self._budget(task)
        enough = budget if task.overlaps else _ENOUGH_FOR_BLOCKS
        block = tiling.modest_block(task, enough, budget)
        fits = task.held(block) <= budget
        for input in sorted(task.inputs, key=lambda one: -one.padded(block) * len(one.views)):
            if fits and overhead(input, block) <= _MOST_DIRECT_OVERHEAD:
                continue
            if inputs := self._first_axis(input, task.label, tiling):
                inputs += [other for other in task.inputs if other is not input]
                # Scratch that an earlier part made is done with, unless other products need it.
                self.release(
                    set(input.views) - given - {view for one in inputs for view in one.views}
                )
                return self._fitted(replace(task, inputs=inputs), tiling, given)
        if not tiling.suits(task, block, budget):
            block = tiling.indivisible_block(task, budget)
        return task, block

    def run(self, task: Task, write: Write | None = None, tiling: Tiling | None = None) -> Sums:
        """Compute every block, hand its fields to `write`, and return the sums of all."""
        if 0 in task.shape:
            return {}
        tiling = tiling or Tiling()
        # A cluster's workers share no cache, and would wait for one another after each band.
        is_whole = self._workers.slots or tiling != Tiling() or self.is_direct(task)
        sums: Sums = {}
        for band in [task] if is_whole else in_bands(task, memory_budget(self._options)):
            _add_to(sums, self._run_blocks(band, write, tiling))
        return sums

    def _run_blocks(self, task: Task, write: Write | None, tiling: Tiling) -> Sums:
        given = {view for input in task.inputs for view in input.views}
        task, block = self._fitted(task, tiling, given)
        if task.is_light and not self._workers.slots:
            block = tiling.for_overlap(task, block)
        between = [view for input in task.inputs for view in input.views if view not in given]
        if isinstance(write, ZarrWriter) and tiling.chunks:
            sizes = zip(block, tiling.chunks, task.shape, strict=True)
            # Blocks are stored where they are computed if no two of them touch one chunk.
            if all(size % chunk == 0 or size >= length for size, chunk, length in sizes):
                task = replace(task, writer=replace(write, path=write.path.resolve()))
        if self._workers.slots:
            task = task.with_views(lambda view: view.by_path(read_hints(self._options)))
        sums: Sums = {}
        blocks = regions(task.shape, block)
        with (
            contextlib.closing(self._workers.run(task, blocks)) as results,
            contextlib.closing(
                with_progress(results, len(blocks), task.label, self._options["verbose"])
            ) as shown,
        ):
            for fields, of_block in shown:
                while fields and write:  # Frees each block before the next is read.
                    write(*fields.pop())
                _add_to(sums, of_block)
        self.release(between)
        if len(blocks) > 1:
            del task
            return_freed_memory()
        return sums

    def run_into_scratch(
        self,
        task: Task,
        names: Sequence[str],
        dtype: np.dtype[np.inexact],
        tiling: Tiling | None = None,
        shape: tuple[int, ...] | None = None,
    ) -> tuple[dict[str, View], Sums]:
        """Run a task into scratch. Returns a view of each field that it names, and its sums.

        The fields have the task's shape, unless its function places them in another `shape`.
        """
        shape = shape or task.shape
        with writing(self._beside):
            fortran = bool(tiling and tiling.fortran)
            made = self.scratch.new(len(names), shape, dtype, fortran)
            stores = dict(zip(names, made, strict=True))

            def write(name: str, region: Region, values: Array) -> None:
                store = stores[name]
                if isinstance(store, DiskArray):
                    store.write(region, values)
                else:
                    store[region] = values

            if len(names) > 1 and not self._workers.slots:  # Each thread fills another store.
                task = replace(task, writer=write)
            sums = self.run(task, write, tiling)
        corner = (0,) * len(shape)
        return {name: View(store, name, corner, shape) for name, store in stores.items()}, sums

    def release(self, views: Iterable[View]) -> None:
        """Let the scratch under these views be used again."""
        for view in views:
            self.scratch.release(view.origin)


def with_nan_missing(views: Iterable[View]) -> list[View]:
    """The same views of scratch, in which NaN marks a missing cell."""
    variables = {view: Variable(view.name, view.shape, view.dtype) for view in views}
    return [
        replace(view, decoder=Decoder(variable, False, True))
        for view, variable in variables.items()
    ]


def _advise_on_memory(options: FileOptions, scratch_bytes: int) -> None:
    """Name a budget that holds so much scratch, if the machine has plainly room for that."""
    most_gigabytes = (available_memory() * 3 // 4) >> 30
    for gigabytes in range(1, most_gigabytes):
        if _for_scratch(memory_budget(options | {"memory": f"{gigabytes}G"})) >= scratch_bytes:
            say(options, f"  scratch went to disk; --memory {gigabytes}G would keep it in memory")
            return


@contextlib.contextmanager
def running(options: FileOptions, beside: Path) -> Iterator[Runner]:
    """A runner in this process or on the cluster that `options` ask for."""
    with executor(options) as workers:
        runner = Runner(options, workers, beside)
        with contextlib.closing(runner.scratch):
            yield runner
            if runner.scratch.has_spilt and not workers.slots:
                _advise_on_memory(options, runner.scratch.most_held)
