"""Least and largest values among a task's sums. They cannot be added, so each block has its own."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from dofield.arrays import Array
from dofield.io import View
from dofield.jobs.runner._loop import Runner
from dofield.jobs.runner._task import Block, BlockResult, FilteredProduct, Sums, Task, TaskInput


class _InBlock(NamedTuple):
    name: Hashable
    corner: tuple[int, ...]


def extremes_in(block: Block, name: Hashable, extremes: Sequence[float]) -> Sums:
    """The entry of a block's sums for a least and a largest value."""
    return {_InBlock(name, tuple(part.start for part in block.region)): np.array(extremes)}


def joined_extremes(sums: Sums, name: Hashable) -> tuple[float, float]:
    """The least and the largest value of all blocks. If none is finite, they are ∞ and −∞."""
    found = [ends for key, ends in sums.items() if isinstance(key, _InBlock) and key.name == name]
    least = min((float(ends[0]) for ends in found), default=math.inf)
    return least, max((float(ends[1]) for ends in found), default=-math.inf)


def finite_extremes(values: Array) -> tuple[float, float]:
    """The least and the largest of the values that are finite."""
    least = values.min(initial=np.inf)
    most = values.max(initial=-np.inf)
    if not np.isfinite([least, most]).all():
        finite = values[np.isfinite(values)]
        least = finite.min(initial=np.inf)
        most = finite.max(initial=-np.inf)
    return float(least), float(most)


def _of_block(block: Block) -> BlockResult:
    return BlockResult([], extremes_in(block, None, finite_extremes(block.products[0])))


def extremes_of(views: Sequence[View], runner: Runner) -> tuple[float, float]:
    """The first view's least and largest value, over the cells that none of the views lacks."""
    task = Task(
        f"range of {views[0].name}", [TaskInput.of(views, {0: FilteredProduct()})], _of_block
    )
    return joined_extremes(runner.run(task), None)
