"""The passes that lead up to the terms. Each keeps only what later ones read with halos.

fields ─ filter ─ means ─ inverse ─ restored
   └────────────────┴──────────────────┴──── filter products, differentiate ─ terms and sums
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dofield._cosines import Floats
from dofield._filters import Filters
from dofield._regions import picks
from dofield._windows import among
from dofield.apply import (
    differentiated,
    operation_of,
)
from dofield.errors import warn
from dofield.grid import GridAxis
from dofield.io import View, Write
from dofield.jobs.analysis._dynamic import dynamic_square
from dofield.jobs.analysis._stages import Stages, slope_along
from dofield.jobs.analysis._terms import EXACT, Evaluation, Grouping, Range, covariances, cut
from dofield.jobs.runner import (
    Block,
    Input,
    Result,
    Sums,
    Task,
    Term,
    Terms,
    with_nan_missing,
)
from dofield.les import (
    SMAGORINSKY,
    Key,
    may_surprise,
    negative_variance,
    spreads,
    squared_width,
    total,
    warn_of_density,
)

_SPARSE, _LONGEST_COMPOSED = 8, 2049


def _steepness(block: Block) -> Result:
    return Result([("", block.region, np.sqrt(total(s**2 for s in block.terms.values())))], {})


class Analysis(Stages):
    """Runs the passes for one filter."""

    def _direct_slopes(self, slopes: Terms, points: tuple[range, ...]) -> Terms:
        """The same slopes straight from the fields, if that is possible and few points are kept."""
        layout, flow = self.layout, self.layout.flow
        linear = not flow.weighted and not any(view.may_mask for view in self.views)
        sparse = math.prod(kept.step for kept in points) >= _SPARSE
        short = max(flow.grid.shape) <= _LONGEST_COMPOSED
        if not (linear and sparse and short) or any(entry.is_radial for entry in layout.filters):
            return {}
        operation = operation_of(layout.filters, flow.dtype)
        ways = {
            a: differentiated(operation, a, flow.grid.axes[a].one_sided())
            for a in flow.directions
            if a is not None
        }
        return {
            key: Term(factors, ways[slope.operators[0].axis])
            for key, (factors, slope) in slopes.items()
        }

    def _surfaces(
        self,
        stage: str,
        views: Sequence[View],
        grids: Mapping[int, GridAxis],
        filters: Filters,
        kept: tuple[range, ...],
    ) -> list[Input]:
        """Inputs for bar(|∇c|) of each scalar."""
        inputs, flow = [], self.layout.flow
        for name, view in zip(flow.scalars, views[len(flow.directions) :], strict=False):
            slopes: Terms = {axis: Term((0,), slope_along(axis, grids)) for axis in grids}
            steep = self.kept(
                f"slope of {name}",
                [self.input([replace(view, decoder=None)], slopes, None)],
                _steepness,
                [""],
            )
            term = Term((0,), operation_of(filters, flow.dtype))
            inputs.append(
                self.input(
                    with_nan_missing(steep) if view.may_mask else steep, {(stage, name): term}, kept
                )
            )
        return inputs

    def _warn(self, sums: Sums, watched: Sequence[str]) -> None:
        """Warn of what the last pass saw, and take that out of its sums."""
        models = self.layout.request.models
        ranges = {key: sums.pop(key) for key in list(sums) if isinstance(key, Range)}
        ends = ([pair for key, pair in ranges.items() if key.term == name] for name in watched)
        problems = (negative_variance(np.min(own), np.max(own)) for own in ends if own)
        for problem in set(filter(None, problems)):
            warn(problem)
        if sums.pop("empty", 0) or self.density_fails:
            warn_of_density()
        counted = {
            key[0] for key, rows in sums.items() if isinstance(key, tuple) and rows[:, 0].any()
        }
        if any(view.may_mask for view in self.views) and (
            lost := [m for m in models if m not in counted]
        ):
            warn(
                f"Missing cells spread through the whole of {' and '.join(lost)}, which cannot "
                "average round them.\nUse a top-hat or a designed stencil, or fill those cells."
            )

    def run(
        self,
        points: tuple[range, ...],
        write: Write | None = None,
        stored: tuple[range, ...] | None = None,
        volumes: Floats | None = None,
        groupings: Sequence[Grouping] = (),
    ) -> Sums:
        """Evaluate the terms at `points`, and hand those at the `stored` points to `write`."""
        layout, flow, models = self.layout, self.layout.flow, self.layout.request.models
        keys: list[Key] = [*covariances(len(flow.directions), flow.scalars).values()]
        coarse, fine = layout.request.coarse and bool(models), self.slopes("slope", flow.grid.axes)
        exact = self.products(EXACT, keys, layout.filters)
        direct = self._direct_slopes(fine, points) if coarse or not models else {}
        inputs = [self.input(self.views, exact | direct, points, EXACT)]
        inputs += self._surfaces(EXACT, self.views, flow.grid.axes, layout.filters, points)
        grids = flow.grid.sampled(layout.visible).axes
        filters, within = layout.seen(layout.filters), _indices(points, layout.visible)
        if fine and not direct and (coarse or not models):
            whole = self.filtered("filtering", self.views, layout.filters)
            inputs.append(self.input(whole, fine, points))
        means, seen = [], "coarse slope" if coarse else "slope"
        if models:
            means = self.filtered("filtering", self.views, layout.filters, layout.visible)
        on_means = self.slopes(seen, grids, "gradient" in models) if models else {}
        if "similarity" in models:  # A shift changes no slope, so these share one reading.
            on_means |= self.products("similarity", keys, filters)
        if on_means:
            stage = "similarity" if "similarity" in models else ""
            inputs.append(self.input(means, on_means, within, stage))
        if "deconvolution" in models:
            restored = self.filtered("deconvolving", means, layout.inverses, bounded=True)
            terms = self.products("deconvolution", keys, filters)
            inputs.append(self.input(restored, terms, within, "deconvolution"))
            inputs += self._surfaces("deconvolution", restored, grids, filters, within)
        rank, squares = len(points), {"smagorinsky": np.full([1] * len(points), SMAGORINSKY**2)}
        width = squared_width(layout.filters, flow.grid.axes, rank)
        if "dynamic" in models:
            # The fit is over the whole flow, of which `points` may cover a part.
            fitted = _indices(layout.trimmed(flow.whole.extended(points)), layout.visible)
            square = dynamic_square(self, means, grids, cut(width, picks(layout.visible)), fitted)
            squares["dynamic"] = cut(square, picks(_indices(within, fitted)))
        moments = spreads(layout.filters, flow.grid.axes, rank)
        named = covariances(len(flow.directions), flow.scalars)
        watched = [
            name
            for name, (i, j) in named.items()
            # A study's table gives each term's negative share.
            if i == j and volumes is None and may_surprise(layout.filters, i < len(flow.directions))
        ]
        evaluation = Evaluation(
            self.fields,
            flow.scalars,
            models,
            seen,
            {axis: cut(spread, picks(points)) for axis, spread in moments.items()},
            cut(width, picks(points)),
            squares,
            stored and _indices(stored, points),
            flow.dtype,
            volumes,
            groupings,
            watched,
        )
        outputs = (len(keys) + 2) * (len(models) + 1) + len(flow.members) + 2 * len(flow.scalars)
        share = (
            np.prod([len(s) / len(p) for s, p in zip(stored, points, strict=True)]) if stored else 0
        )
        sums = self.runner.run(
            Task("terms", inputs, evaluation, int(share * outputs * flow.dtype.itemsize)), write
        )
        self.runner.release(self.made)
        self._warn(sums, watched)
        return sums


def _indices(some: tuple[range, ...], of: tuple[range, ...]) -> tuple[range, ...]:
    """Where `some` points stand among the points `of` a grid that has them all."""
    return tuple(
        range(len(whole))[among(whole, slice(part.start, part.stop))][:: part.step // whole.step]
        for part, whole in zip(some, of, strict=True)
    )
