"""The analysis of one snapshot under one filter: its formulas, their points, and their sums."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from dofield.arrays import Floats, Ints, Points, laid_along, slices_of
from dofield.axis_filters import Filters, result_points
from dofield.errors import ArgumentError, without_warnings
from dofield.formulas import Derivative, Node, Tally, Tracer, in_order, spoilt_reach
from dofield.io import Write
from dofield.jobs.analysis._doubts import (
    warn_of_lost_cells,
    warn_of_lost_models,
    warn_of_small_traces,
)
from dofield.jobs.analysis._open_flow import OpenFlow
from dofield.jobs.analysis._points import check_les_grid, staggering_reach, trimmed
from dofield.jobs.analysis._request import Request
from dofield.jobs.analysis._round_off import round_off_of
from dofield.jobs.planning import FileFlow, check_lengths, warn_of_doubts
from dofield.jobs.runner import Evaluator, StoredFields
from dofield.les import Domain, Traced, blocks_of_part, traced_analysis


class Analysis:
    """The formulas of one snapshot under one filter, and the points at which they are wanted.

    Making one traces every formula, so that a mistake is found before any work. `strided` are the
    points that a stride leaves, among those that the file holds.
    """

    tracer: Tracer
    traced: Traced

    def __init__(
        self,
        snapshot: OpenFlow,
        request: Request,
        filters: Filters,
        strided: Points,
        warns_of_variances: bool,
    ) -> None:
        self._snapshot = snapshot
        self._request = request
        self._warns_of_variances = warns_of_variances
        self.filters = filters
        self._blocks = blocks_of_part(self.flow.geometry.grid, filters)
        kept = tuple(result.points for result in result_points(self._blocks, strided))
        self._kept = kept
        if request.coarse and all(points.step == 1 for points in kept):
            raise ArgumentError(
                "--coarse needs an LES grid.\nGive it a stride, such as half the width."
            )
        geometry = self.flow.geometry
        doubts = geometry.stride_doubts(kept) | geometry.block_doubts(self._blocks)
        warn_of_doubts({self.flow.first.name: doubts})
        if request.coarse and request.models:
            check_les_grid(self.flow, kept, except_axes=self._blocks)
        self._trace()
        slopes = (n for n in in_order(self.traced.of_users.values()) if isinstance(n, Derivative))
        check_lengths(self.flow, sorted({n.axis for n in slopes} - set(self.flow.differentiated)))
        # The points of the LES grid that have results.
        self.stored = self._trimmed(self.flow.whole.placed(kept))

    @property
    def flow(self) -> FileFlow:
        """The flow in the file, with every dataset that a formula uses."""
        return self._snapshot.flow

    def _trace(self) -> None:
        flow = self.flow
        request = self._request
        axes = self.flow.geometry.field.axes
        les_points = flow.whole.extended(flow.whole.placed(self._kept))
        domain = Domain(
            grid=flow.grid,
            fields=self._snapshot.fields(),
            filters=self.filters,
            inverse=request.order,
            dtype=flow.dtype,
            les_points=les_points if request.coarse else flow.grid.whole,
            find_directions=lambda: flow.grid,
            letters={number: axis.direction for number, axis in enumerate(axes) if axis.direction},
        )
        self.tracer = domain.tracer
        self.traced = traced_analysis(
            domain, request.terms, request.models, self._warns_of_variances
        )

    def allow_for_gaps(self) -> None:
        """Trace again, if loading the snapshot has shown that cells are missing."""
        if self._snapshot.has_gaps:
            with without_warnings():
                self._trace()

    @functools.cached_property
    def _reach(self) -> Mapping[int, int]:
        return spoilt_reach(self.traced.outputs.values(), staggering_reach(self.flow))

    def _trimmed(self, points: Points) -> Points:
        if not self._request.trim:
            return points
        return trimmed(points, self.flow.grid, self._reach, self.filters)

    @property
    def scored(self) -> Points:
        """The points that the models see, and that have results."""
        if self._request.coarse or not self.traced.models:
            return self.stored
        everywhere = result_points(self._blocks, self.flow.geometry.grid.whole)
        return self._trimmed(self.flow.whole.placed([result.points for result in everywhere]))

    def coordinates(self, axis: int) -> Floats:
        """Where the stored points lie along an axis. A block lies at its centroid."""
        if axis not in self._blocks:
            return self.flow.coordinates(axis, self.stored)
        blocks = self._blocks[axis]
        centroids = blocks.kept.block_means(blocks.axis.points, 0)
        return centroids[self._block_numbers(axis, self.stored)]

    def _block_numbers(self, axis: int, points: Points) -> Ints:
        return np.array(self.flow.whole.in_part(points)[axis], int) // self._blocks[axis].factor

    def _lengths(self, axis: int, points: Points) -> Floats:
        """The length that each of some points stands for, along an axis of space."""
        if axis in self._blocks:
            return self._blocks[axis].lengths[self._block_numbers(axis, points)]
        return self.flow.geometry.grid.axes[axis].lengths(self.flow.whole.in_part(points)[axis])

    def along(self, axis: int, points: Points, values: Floats) -> Node:
        """A field that has these values at the points of an axis."""
        line = np.full(self.flow.grid.shape[axis], np.nan)
        line[slices_of([points[axis]])] = values
        return self.tracer.constant(laid_along(line, axis, len(points)))

    def round_off(self, term: str, truth: Node) -> Node:
        """How far below zero a term, or a model that is scored against `truth`, counts as zero."""
        is_deviator = truth is not self.traced.exact[term]
        if term in self.traced.of_users or is_deviator:
            return self.tracer.constant(0)
        return self.tracer.constant(round_off_of(term, self._snapshot.extremes))

    def _volumes(self, points: Points) -> tuple[Node | None, float]:
        """The volume that each point stands for: a field if it varies, and a factor."""
        field = None
        factor = 1.0
        for number in self.flow.geometry.grid.axes:
            lengths = self._lengths(number, points) if points[number] else np.ones(1)
            if np.ptp(lengths) <= 1e-12 * lengths.max():
                factor *= float(lengths[0])
                continue
            line = self.along(number, points, lengths)
            field = line if field is None else self.tracer.pointwise(np.multiply, field, line)
        return field, factor

    def is_even(self, points: Points) -> bool:
        """Whether each of some points stands for the same volume."""
        return self._volumes(points)[0] is None

    def sums(
        self,
        evaluator: Evaluator,
        points: Points,
        tallies: Sequence[Tally],
        outputs: StoredFields | None = None,
        write: Write | None = None,
    ) -> list[Floats]:
        """The tallies over some points, by volume. Any outputs go to `write` in the same passes.

        A mean in a formula takes in only those points, or their blocks, unless fields are written.
        """
        weight, factor = self._volumes(points)
        weighted = [tally._replace(weight=weight) for tally in tallies]
        # A mean is over the whole flow, of which `points` may cover a part.
        whole = self.flow.grid.whole
        extended = self.flow.whole.extended(points)
        in_mean = [
            whole[n] if outputs or n in self._blocks else indices
            for n, indices in enumerate(extended)
        ]
        averaged = self._trimmed(tuple(in_mean))
        return [factor * sums for sums in evaluator.run(points, averaged, weighted, outputs, write)]

    def warn_of_sums(self, points: Points, sums: Mapping[tuple[str, str], Floats]) -> None:
        """Warn of statistics that would mislead. `sums` are over `points`, by model and term."""
        if self._snapshot.has_gaps:
            warn_of_lost_models(sums)
        if self._snapshot.is_finite and all(points):
            axes = self.flow.geometry.grid.axes
            lengths = (
                self._lengths(number, points).sum() if number in axes else len(indices)
                for number, indices in enumerate(points)
            )
            warn_of_lost_cells(sums, float(math.prod(lengths)))
        warn_of_small_traces(sums, self._users_stress_models)

    @property
    def _users_stress_models(self) -> list[str]:
        traced = self.traced
        return [name for name in traced.models if f"models/{name}/stress/xx" in traced.of_users]

    def remarks(self) -> list[str]:
        """Lines that say how users' models are scored, where that is not plain."""
        return [
            f"  the stress of {name} has no trace, and is scored against the deviatoric stress"
            for name in self._users_stress_models
            if self.traced.is_deviatoric(name)
        ]
