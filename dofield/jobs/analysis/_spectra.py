"""The energy spectrum of a flow in a file."""

import functools

import numpy as np

from dofield.apply import Modes
from dofield.arrays import Floats
from dofield.axis_filters import Filters
from dofield.jobs.analysis._loading import Loaded
from dofield.jobs.planning import FileFlow
from dofield.jobs.runner import Block, BlockResult, FilteredProduct, Runner, Task, TaskInput
from dofield.les import Shells


def _binned(shells: Shells, block: Block) -> BlockResult:
    return BlockResult([], {"energy": shells.bin(block.products["modes"], block.region)})


def spectra(flow: FileFlow, loaded: Loaded, filters: Filters, runner: Runner) -> dict[str, Floats]:
    """k, and E(k) before and after the plain filter, over any even periodic axes."""
    periodic = tuple(
        axis_filter
        for axis_filter in filters
        if axis_filter.boundary == "periodic" and not flow.grid.axes[axis_filter.axis].coordinates
    )
    velocity = list(loaded.views.values())[: len(flow.directions)]
    if not periodic or not velocity or loaded.has_gaps:
        return {}
    grids = {axis_filter.axis: flow.grid.axes[axis_filter.axis] for axis_filter in periodic}
    by_modes = tuple(axis_filter for axis_filter in periodic if not axis_filter.blocks)
    shells = Shells(flow.grid.shape, grids, by_modes)
    product = FilteredProduct((0,), Modes.of(grids))
    function = functools.partial(_binned, shells)
    tasks = [
        Task("spectrum", [TaskInput.of([view], {"modes": product})], function) for view in velocity
    ]
    before, after = sum(runner.run(task)["energy"] for task in tasks) * np.ones((2, 1))
    if not np.isfinite(before).all():
        return {}
    # A filter across a wall mixes the planes, and a block mean mixes the modes.
    if by_modes != filters:
        return {"k": shells.wavenumbers, "original": before}
    return {"k": shells.wavenumbers, "original": before, "filtered": after}
