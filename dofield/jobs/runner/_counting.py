"""An operation that gives a small whole number for each cell beside its result, to be counted."""

from collections.abc import Callable, Mapping

import numpy as np

from dofield.apply import Operation
from dofield.io import View
from dofield.jobs.runner._task import Block, BlockResult, FilteredProduct, Sums, Task, TaskInput

Report = Callable[[Mapping[int, int]], None]


def _counted(block: Block) -> BlockResult:
    values, codes = block.products["field"]
    if block.missing is not None:
        values = np.where(block.missing, np.nan, values)
    counts = np.bincount(codes[codes > 0].astype(np.intp))
    sums: Sums = {code: np.array(count) for code, count in enumerate(counts) if count}
    return BlockResult([("field", block.region, values)], sums)


def counting_task(
    view: View, operation: Operation, report: Report
) -> tuple[Task, Callable[[Sums], None]]:
    """The task for such an operation, and what hands `report` the count of each number but 0."""

    def check(sums: Sums) -> None:
        report({code: int(count) for code, count in sums.items() if isinstance(code, int)})

    inputs = TaskInput.of([view], {"field": FilteredProduct((0,), operation)})
    return Task(view.name, [inputs], _counted, view.dtype.itemsize), check
