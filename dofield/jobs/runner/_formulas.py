"""Formulas on fields in scratch: each pass is a task, and stores what later ones read."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dofield._cosines import Floats
from dofield._regions import Points
from dofield.formulas import (
    Broadcasts,
    Given,
    Node,
    Pass,
    Read,
    Tally,
    part_of,
    sample_regions,
    schedule,
    sums_for_mean,
    typical_value,
)
from dofield.io import View, Write
from dofield.jobs.runner._loop import Runner, with_nan_missing
from dofield.jobs.runner._passes import WIDE, Outputs, PassTask
from dofield.jobs.runner._task import Block, Result


def typical_of(view: View) -> float:
    """A value that is typical of a view, from a few small boxes of it."""
    return typical_value(np.stack([view.values(region) for region in sample_regions(view.shape)]))


def _summed(
    function: Callable[[Block], Result],
    axes: Sequence[tuple[int, ...]],
    shape: tuple[int, ...],
    block: Block,
) -> Result:
    """For each field that `function` gives, the sums for its mean over some axes."""
    fields, sums = function(block)
    for (name, _, values), own in zip(fields or (), axes, strict=True):
        lines = [1 if axis in own else length for axis, length in enumerate(shape)]
        sums[name] = np.zeros((2, *lines))
        for whole, part in zip(sums[name], sums_for_mean(values, own), strict=True):
            part_of(whole, block.region)[...] = part
    return Result([], sums)


class Evaluator:
    """Evaluates formulas of the `sources`, which lie in scratch with NaN in any missing cells."""

    def __init__(self, runner: Runner, sources: Mapping[str, View]) -> None:
        self._runner, self._sources = runner, sources

    def run(
        self,
        points: Points,
        averaged: Points,
        tallies: Sequence[Tally],
        outputs: Outputs | None = None,
        write: Write | None = None,
    ) -> list[Floats]:
        """The tallies over `points`. The outputs go to `write`, and means take in `averaged`."""
        outputs = outputs or Outputs({}, points)
        roots = [*outputs.nodes.values(), *(node for tally in tallies for node in tally.nodes)]
        stored: dict[Node, View] = {}
        broadcasts = Broadcasts(lambda node: typical_of(view_of(node, False)))

        def view_of(node: Node, skips_missing: bool) -> View:
            view = self._sources[node.name] if isinstance(node, Given) else stored[node]
            return with_nan_missing([view])[0] if skips_missing else view

        def task_of(number: int, own: Outputs, counted: Sequence[Tally] = ()) -> PassTask:
            label = f"pass {number} of {len(passes)}"
            sweep = self._reading(passes[number - 1])
            return PassTask(label, sweep, own, counted, view_of, broadcasts)

        passes = schedule(roots, points, averaged)
        for number, sweep in enumerate(passes[:-1], 1):
            named = {str(index): root for index, root in enumerate(sweep.roots)}
            step = task_of(number, Outputs(named, sweep.points))
            if sweep.means:
                axes = [mean.axes for mean in sweep.means]
                function = functools.partial(_summed, step.task.function, axes, step.task.shape)
                sums = self._runner.run(replace(step.task, function=function))
                for name, mean in zip(named, sweep.means, strict=True):
                    broadcasts.set_mean(mean, *sums[name])
            else:
                views, sums = self._runner.keep(step.task, list(named), WIDE)
                stored.update(zip(sweep.roots, views.values(), strict=True))
            step.check(sums)
            self._runner.release(stored.pop(node) for node in sweep.last_used if node in stored)
            views = {}  # Lets go of the memory that was released.
        step = task_of(len(passes), outputs, tallies)
        sums = self._runner.run(step.task, write)
        self._runner.release(stored.values())
        step.check(sums)
        empty = [np.zeros((tally.bin_count, 8)) for tally in tallies]
        return [sums.get(index, zeros) for index, zeros in enumerate(empty)]

    def _reading(self, sweep: Pass) -> Pass:
        """A task takes its shape from what it reads, so a pass of constants reads a field too."""
        if sweep.reads:
            return sweep
        name, view = next(iter(self._sources.items()))
        field = Given((), tuple(map(range, view.shape)), name)
        return replace(sweep, reads={field: Read((field,))})
