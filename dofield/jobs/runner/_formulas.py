"""Formulas on fields in scratch: each pass is a task, and stores what later ones read."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dofield.apply.kernels import TALLY_COLUMNS
from dofield.arrays import Floats, Points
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
from dofield.jobs.runner._passes import WIDE, PassTask, StoredFields
from dofield.jobs.runner._task import Block, BlockResult


def typical_of(view: View) -> float:
    """A value that is typical of a view, from a few small boxes of it."""
    return typical_value(np.stack([view.values(region) for region in sample_regions(view.shape)]))


def _summed(
    function: Callable[[Block], BlockResult],
    axes: Sequence[tuple[int, ...]],
    shape: tuple[int, ...],
    block: Block,
) -> BlockResult:
    """For each field that `function` gives, the sums for its mean over some axes."""
    fields, sums = function(block)
    for (name, _, values), mean_axes in zip(fields or (), axes, strict=True):
        lines = [1 if axis in mean_axes else length for axis, length in enumerate(shape)]
        sums[name] = np.zeros((2, *lines))
        for whole, part in zip(sums[name], sums_for_mean(values, mean_axes), strict=True):
            part_of(whole, block.region)[...] = part
    return BlockResult([], sums)


def _names(pass_: Pass) -> list[str]:
    return [str(index) for index in range(len(pass_.roots))]


class Evaluator:
    """Evaluates formulas of the `sources`, which lie in scratch with NaN in any missing cells."""

    _broadcasts: Broadcasts  # Of the present run, whose means depend on its points.

    def __init__(self, runner: Runner, sources: Mapping[str, View]) -> None:
        self._runner = runner
        self._sources = sources
        self._stored: dict[Node, View] = {}

    def run(
        self,
        points: Points,
        averaged: Points,
        tallies: Sequence[Tally],
        outputs: StoredFields | None = None,
        write: Write | None = None,
    ) -> list[Floats]:
        """The tallies over `points`. The outputs go to `write`, and means take in `averaged`."""
        outputs = outputs or StoredFields({}, points)
        roots = [*outputs.nodes.values(), *(node for tally in tallies for node in tally.nodes)]
        self._broadcasts = Broadcasts(lambda node: typical_of(self._view_of(node)))
        passes = schedule(roots, points, averaged)
        for number, pass_ in enumerate(passes[:-1], 1):
            label = f"pass {number} of {len(passes)}"
            if pass_.means:
                self._find_means(label, pass_)
            else:
                self._store(label, pass_)
            self._release(pass_.last_used)
        step = self._task(f"pass {len(passes)} of {len(passes)}", passes[-1], outputs, tallies)
        sums = self._runner.run(step.task, write)
        self._release(list(self._stored))
        step.check(sums)
        empty = [np.zeros((tally.bin_count, TALLY_COLUMNS)) for tally in tallies]
        return [sums.get(index, zeros) for index, zeros in enumerate(empty)]

    def _view_of(self, node: Node, skips_missing: bool = False) -> View:
        view = self._sources[node.name] if isinstance(node, Given) else self._stored[node]
        return with_nan_missing([view])[0] if skips_missing else view

    def _task(
        self,
        label: str,
        pass_: Pass,
        outputs: StoredFields | None = None,
        tallies: Sequence[Tally] = (),
    ) -> PassTask:
        """The task of a pass. By default its outputs are its roots, under their numbers."""
        outputs = outputs or StoredFields(
            dict(zip(_names(pass_), pass_.roots, strict=True)), pass_.points
        )
        return PassTask(
            label, self._reading(pass_), outputs, tallies, self._view_of, self._broadcasts
        )

    def _find_means(self, label: str, pass_: Pass) -> None:
        step = self._task(label, pass_)
        axes = [mean.axes for mean in pass_.means]
        function = functools.partial(_summed, step.task.function, axes, step.task.shape)
        sums = self._runner.run(replace(step.task, function=function))
        step.check(sums)
        for name, mean in zip(_names(pass_), pass_.means, strict=True):
            self._broadcasts.set_mean(mean, *sums[name])

    def _store(self, label: str, pass_: Pass) -> None:
        """Store the roots of a pass: one at a time, if only then do their halos fit."""
        parts = [pass_]
        if not self._runner.is_direct(self._task(label, pass_).task):
            apart = list(map(pass_.for_root, pass_.roots))
            shares_nothing = sum(len(part.reads) for part in apart) == len(pass_.reads)
            tasks = (self._task(label, part).task for part in apart)
            if shares_nothing and all(map(self._runner.is_direct, tasks)):
                parts = apart
        for part in parts:
            step = self._task(label, part)
            views, sums = self._runner.run_into_scratch(step.task, _names(part), WIDE)
            step.check(sums)
            self._stored.update(zip(part.roots, views.values(), strict=True))

    def _release(self, nodes: Sequence[Node]) -> None:
        self._runner.release([self._stored.pop(node) for node in nodes if node in self._stored])

    def _reading(self, pass_: Pass) -> Pass:
        """A task takes its shape from what it reads, so a pass of constants reads a field too."""
        if pass_.reads:
            return pass_
        name, view = next(iter(self._sources.items()))
        field = Given((), tuple(map(range, view.shape)), name)
        return replace(pass_, reads={field: Read((field,))})
