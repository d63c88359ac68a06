"""Cutting a task across its slowest axis, so that its partly filtered products need less scratch.

Every product whose halos do not fit goes through scratch, after the filter of the slowest axis.
For a whole field that is more than the system's cache of files holds. Bands take turns in the same
small files instead, and pay by reading their halos again.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

from dofield.apply import Operation
from dofield.io import Source
from dofield.jobs.runner._task import Block, BlockResult, Task, TaskInput
from dofield.jobs.runner._tiling import overhead

_MOST_REREADS = 3.2  # Three bands under a filter of whole lines, though they are uneven.


def _splits_at_first_axis(operation: Operation) -> bool:
    return type(operation) is Operation and len(operation.operators) > 1 and 0 in operation.halos()


def _plane_bytes(input: TaskInput) -> int:
    """The scratch that one plane of an input's results may need."""
    count = sum(_splits_at_first_axis(product.operation) for product in input.products.values())
    return count * math.prod(input.views[0].shape[1:]) * input.dtype.itemsize


def _gains_from_bands(input: TaskInput) -> bool:
    """Only scratch is cheap to read again. Masked fields and modes are not split by planes."""
    is_scratch = not any(isinstance(view.origin, Source) or view.may_mask for view in input.views)
    return is_scratch and all(
        type(product.operation) is Operation for product in input.products.values()
    )


def _rereads(input: TaskInput, planes: int) -> float:
    """How many times over an input is read, in bands of so many planes."""
    return overhead(input, [planes, *map(len, input.kept[1:])])


def _moved_on(function: Callable[[Block], BlockResult], planes: int, block: Block) -> BlockResult:
    """Call `function` on the block of a band, as if that lay so many `planes` further on."""
    first, *others = block.region
    region = slice(first.start + planes, first.stop + planes), *others
    return function(replace(block, region=region))


def _band(task: Task, planes: slice, label: str) -> Task:
    inputs = []
    for input in task.inputs:
        kept = input.kept[0][planes], *input.kept[1:]
        band = TaskInput.of(input.views, input.products, kept, input.dtype)
        inputs.append(replace(band, uncut=input.kept))
    function = functools.partial(_moved_on, task.function, planes.start)
    return replace(task, label=label, inputs=inputs, function=function)


def _band_count(task: Task, scratch_bytes: int) -> int:
    """Enough bands for each to need so much scratch, unless most of one would then be halo."""
    length = task.shape[0]
    needed = length * sum(map(_plane_bytes, task.inputs))
    for count in range(min(math.ceil(needed / scratch_bytes), length), 1, -1):
        if all(_rereads(input, length // count) <= _MOST_REREADS for input in task.inputs):
            return count
    return 1


def in_bands(task: Task, scratch_bytes: int) -> list[Task]:
    """Tasks that do this one in turn, each with about so much scratch."""
    if not task.shape or not all(map(_gains_from_bands, task.inputs)):
        return [task]
    count = _band_count(task, scratch_bytes)
    if count == 1:
        return [task]
    cuts = [task.shape[0] * number // count for number in range(count + 1)]
    return [
        _band(task, slice(start, stop), f"{task.label}, band {number} of {count}")
        for number, (start, stop) in enumerate(itertools.pairwise(cuts), 1)
    ]
