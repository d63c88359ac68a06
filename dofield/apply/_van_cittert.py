"""Van Cittert's iteration, u ← u + b (ū − G u), on the same kernels as every filter."""

import numpy as np

from dofield._regions import Array
from dofield.apply._masks import run_masked
from dofield.apply.kernels import padded_blocks, run, scratch_budget, slabs, sweep_plan
from dofield.grid import Filters


def _iterate(
    given: Array,
    estimate: Array,
    filters: Filters,
    steps: tuple[int, float],
    mask: Array | None,
    points: int,
    threads: int,
) -> None:
    """Improve `estimate`, which starts as a copy of `given`, in place."""
    order, relaxation = steps
    whole = estimate.size <= points or mask is not None
    spare = np.empty_like(estimate) if whole else estimate
    for _ in range(order):
        pieces = (
            [((slice(None),), estimate, (slice(None),))]
            if whole
            else padded_blocks(estimate, *sweep_plan(estimate, filters, points))
        )
        for region, block, keep in pieces:
            smooth = spare if whole else block
            if mask is None:
                run(block, smooth, filters, threads)
            else:
                run_masked(block, smooth, mask, filters, threads)
            change = np.subtract(given[region], smooth[keep], out=smooth[keep])
            if relaxation != 1:
                change *= relaxation
            estimate[region] += change


def run_van_cittert(
    source: Array,
    target: Array,
    filters: Filters,
    steps: tuple[int, float],
    split: bool,
    mask: Array | None,
    threads: int,
) -> None:
    """Take `steps`, which is (order, relaxation), along each axis in turn or on all at once."""
    points = scratch_budget(target.nbytes) // (6 * target.itemsize)
    if np.may_share_memory(source, target) and not split:
        source = source.copy(order="K")
    np.copyto(target, source)
    with np.errstate(invalid="ignore"):
        if not split:
            _iterate(source, target, filters, steps, mask, points, threads)
            return
        for entry in filters:
            for region in slabs(target, [entry.axis], points):
                given = target[region].copy(order="K")
                estimate = given.copy(order="K")
                _iterate(given, estimate, (entry,), steps, None, points, threads)
                target[region] = estimate
