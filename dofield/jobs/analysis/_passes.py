"""The passes that lead up to the terms. Each keeps only what later ones read with halos.

fields ─ filter ─ means ─ inverse ─ restored
   └────────────────┴──────────────────┴──── filter products, differentiate ─ terms and sums
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dofield._cosines import Floats
from dofield._filters import Filters
from dofield._regions import Array, everything, picks
from dofield._windows import among
from dofield.apply import (
    Operation,
    centring_operator,
    derivative_operator,
    differentiated,
    operation_of,
)
from dofield.grid import GridAxis
from dofield.io import View, Write
from dofield.jobs.analysis._request import Layout
from dofield.jobs.analysis._terms import EXACT, Evaluation, Fields, Grouping, covariances, cut
from dofield.jobs.planning import Flow
from dofield.jobs.runner import (
    Block,
    Input,
    Result,
    Runner,
    Sums,
    Task,
    Term,
    Terms,
    Tiling,
    as_they_are,
    with_nan_missing,
)
from dofield.les import (
    SMAGORINSKY,
    Key,
    allows_shifts,
    averaging_axes,
    check_density,
    doubled,
    eddy_stress,
    lilly_sums,
    pairs,
    products_for,
    ratio,
    spreads,
    squared_width,
    total,
    typical,
    warn_of_density,
)

_SPARSE, _LONGEST_COMPOSED = 8, 2049
_WIDE = np.dtype(np.float64)


def _copied(block: Block) -> Result:
    if "density" in block.terms:
        check_density(block.terms["density"], block.missing)
    return as_they_are(block)._replace(sums={"missing": np.array(block.missing is not None, int)})


def load(flow: Flow, runner: Runner) -> list[View]:
    """The flow's fields in scratch: read once, decoded, and at the cell centres."""
    inputs, between, missing = [], [], False
    variable, whole = flow.geometry.field.variable, tuple(map(range, flow.geometry.shape))
    chunks = variable.chunks and tuple(variable.chunks[axis] for axis in flow.numbers)
    for name, member in flow.members.items():
        view = member.view
        if (
            member.faces and view.may_mask
        ):  # So that missing faces spread, and are not averaged round.
            copy = Task(name, [Input.of([view], {"": Term()})], _copied)
            stored, sums = runner.keep(copy, [""], view.dtype)
            view, missing = stored[""], missing or bool(sums["missing"])
            between.append(view)
        move = Operation(tuple(centring_operator(a, grid, side) for a, side, grid in member.faces))
        inputs.append(Input.of([view], {name: Term((0,), move)}, whole))
    dtype = np.result_type(*(member.view.dtype for member in flow.members.values()))
    task = Task("reading", inputs, _copied)
    views, sums = runner.keep(task, list(flow.members), dtype, Tiling(chunks))
    runner.release(between)
    return (
        with_nan_missing(views.values()) if missing or sums.get("missing") else list(views.values())
    )


def _means(
    keys: Sequence[Key], fields: Fields, limits: Mapping[Key, tuple[float, float]], block: Block
) -> Result:
    moments = fields.moments(block.terms.__getitem__, "mean")
    found = {key: moments(key) for key in keys}
    for key, ends in limits.items():
        np.clip(found[key], *ends, out=found[key])
    return Result([(str(key), block.region, values) for key, values in found.items()], {})


def _steepness(block: Block) -> Result:
    return Result([("", block.region, np.sqrt(total(s**2 for s in block.terms.values())))], {})


def _eddy(
    fields: Fields, width: Floats, stage: str, density: Hashable, block: Block
) -> Mapping[tuple[int, int], Array]:
    like = next(iter(block.terms.values()))
    rate = fields.strain(block.terms.__getitem__, stage, like)
    stress = eddy_stress(rate, cut(width, block.region), block.terms.get(density))
    return {pair: np.asarray(values) for pair, values in stress.items()}


def _eddy_fields(fields: Fields, width: Floats, block: Block) -> Result:
    stress = _eddy(fields, width, "slope", "density", block)
    return Result([(str(pair), block.region, values) for pair, values in stress.items()], {})


def _lilly(
    fields: Fields, width: Floats, axes: tuple[int, ...], shape: Sequence[int], block: Block
) -> Result:
    moments, coarse = (
        fields.moments(block.terms.__getitem__, "test"),
        _eddy(fields, width, "slope", ("test", ()), block),
    )
    resolved, smoothed = (
        {pair: get(pair) for pair in coarse} for get in (moments, block.terms.__getitem__)
    )
    sums = np.zeros((2, *(1 if axis in axes else length for axis, length in enumerate(shape))))
    for whole, part in zip(sums, lilly_sums(resolved, coarse, smoothed, axes), strict=True):
        cut(whole, block.region)[...] = part
    return Result([], {"lilly": sums})


@dataclass
class Analysis:
    """Runs the passes for one filter. `views` are what `load` gave."""

    layout: Layout
    views: Sequence[View]
    runner: Runner

    def __post_init__(self) -> None:
        flow = self.layout.flow
        names = [name for name in flow.members if name != "density"]
        # Every later stage holds much the same values, so one shift serves them all.
        corner = everything([min(length, 8) for length in flow.geometry.shape])
        self._typical = [typical(view.values(corner)) for view in self.views[: len(names)]]
        self._fields = Fields(names, flow.directions, flow.weighted, {})
        self._made: list[View] = []

    def _products(self, stage: str, keys: Iterable[Key], filters: Filters) -> Terms:
        """The terms for some moments of a stage, whose shifts this also settles."""
        weighted, count = self._fields.weighted, len(self._fields.names)
        shifts = [value * allows_shifts(filters, weighted) for value in self._typical]
        self._fields = replace(self._fields, shifts={**self._fields.shifts, stage: shifts})
        operation, density = operation_of(filters, self.layout.flow.dtype), (count,) * weighted
        return {
            (stage, key): Term((*key, *density), operation) for key in products_for(keys, weighted)
        }

    def _input(
        self, views: Sequence[View], terms: Terms, kept: tuple[range, ...] | None, stage: str = ""
    ) -> Input:
        shifts = [*self._fields.shifts[stage], 0.0] if stage else ()
        return Input.of(views, terms, kept, _WIDE, shifts)

    def _kept(
        self,
        label: str,
        inputs: list[Input],
        function: Callable[[Block], Result],
        names: Iterable[object],
    ) -> list[View]:
        stored, _ = self.runner.keep(
            Task(label, inputs, function, 8 * 12), list(map(str, names)), _WIDE
        )
        self._made += stored.values()
        return list(stored.values())

    def _filtered(
        self,
        label: str,
        views: Sequence[View],
        filters: Filters,
        kept: tuple[range, ...] | None = None,
        bounded: bool = False,
    ) -> list[View]:
        """The fields, Favre-filtered if there is a density, and then that density."""
        keys: list[Key] = [(index,) for index in range(len(self._fields.names))]
        terms, bounds = self._products("mean", keys, filters), self.layout.request.bounds
        limits = dict.fromkeys(keys[len(self._fields.directions) :] if bounded else (), bounds)
        keys += [()] * self._fields.weighted
        function = functools.partial(_means, keys, self._fields, limits)
        return self._kept(label, [self._input(views, terms, kept, "mean")], function, keys)

    def _slopes(self, stage: str, grids: Mapping[int, GridAxis], gradient: bool = False) -> Terms:
        """What the strain rate needs, and with `gradient` also what that model does."""
        ways = [axis for axis in self._fields.directions if axis is not None]
        wanted = [(index, axis) for index in range(len(self._fields.directions)) for axis in ways]
        for entry in self.layout.filters if gradient else ():
            wanted += [(index, entry.axis) for index in range(len(self._fields.names))]
        return {
            (stage, index, axis): Term((index,), _derivative(axis, grids)) for index, axis in wanted
        }

    def _direct_slopes(self, slopes: Terms, points: tuple[range, ...]) -> Terms:
        """The same slopes straight from the fields, if that is possible and few points are kept."""
        layout, flow = self.layout, self.layout.flow
        linear = not flow.weighted and not any(view.may_mask for view in self.views)
        sparse = math.prod(kept.step for kept in points) >= _SPARSE
        short = max(flow.geometry.shape) <= _LONGEST_COMPOSED
        if not (linear and sparse and short) or any(entry.is_radial for entry in layout.filters):
            return {}
        operation = operation_of(layout.filters, flow.dtype)
        ways = {
            a: differentiated(operation, a, flow.grids[a].one_sided())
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
            slopes: Terms = {axis: Term((0,), _derivative(axis, grids)) for axis in grids}
            steep = self._kept(
                f"slope of {name}",
                [self._input([replace(view, decoder=None)], slopes, None)],
                _steepness,
                [""],
            )
            term = Term((0,), operation_of(filters, flow.dtype))
            inputs.append(
                self._input(
                    with_nan_missing(steep) if view.may_mask else steep, {(stage, name): term}, kept
                )
            )
        return inputs

    def _dynamic(
        self,
        means: Sequence[View],
        grids: Mapping[int, GridAxis],
        width: Floats,
        kept: tuple[range, ...],
    ) -> Array:
        """Cs² by Lilly's least squares over the `kept` points. `width` is Δ² at every point."""
        layout, keys = self.layout, pairs(len(self._fields.directions))
        test, slopes = (
            layout.seen(tuple(map(doubled, layout.filters))),
            self._slopes("slope", grids),
        )
        density: Terms = {"density": Term((len(means) - 1,))} if self._fields.weighted else {}
        function = functools.partial(_eddy_fields, self._fields, width)
        unit = self._kept(
            "eddy stress", [self._input(means, slopes | density, None)], function, keys
        )
        smooth = self._filtered("test filter", means, test)
        plain: Terms = {
            pair: Term((i,), operation_of(test, layout.flow.dtype)) for i, pair in enumerate(keys)
        }
        inputs = [
            self._input(means, self._products("test", keys, test), kept, "test"),
            self._input(unit, plain, kept),
            self._input(smooth, slopes, kept),
        ]
        shape, axes = list(map(len, kept)), averaging_axes(layout.filters)
        function = functools.partial(_lilly, self._fields, cut(width, picks(kept)), axes, shape)
        sums = self.runner.run(Task("dynamic model", inputs, function, 8 * 40))
        self.runner.release([*unit, *smooth])
        self._made = [view for view in self._made if view not in (*unit, *smooth)]
        return np.asarray(ratio(*sums["lilly"]))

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
        coarse, fine = layout.request.coarse and bool(models), self._slopes("slope", flow.grids)
        exact = self._products(EXACT, keys, layout.filters)
        direct = self._direct_slopes(fine, points) if coarse or not models else {}
        inputs = [self._input(self.views, exact | direct, points, EXACT)]
        inputs += self._surfaces(EXACT, self.views, flow.grids, layout.filters, points)
        grids = {axis: grid.sampled(layout.visible[axis]) for axis, grid in flow.grids.items()}
        filters, within = layout.seen(layout.filters), _indices(points, layout.visible)
        if fine and not direct and (coarse or not models):
            whole = self._filtered("filtering", self.views, layout.filters)
            inputs.append(self._input(whole, fine, points))
        means, seen = [], "coarse slope" if coarse else "slope"
        if models:
            means = self._filtered("filtering", self.views, layout.filters, layout.visible)
        on_means = self._slopes(seen, grids, "gradient" in models) if models else {}
        if "similarity" in models:  # A shift changes no slope, so these share one reading.
            on_means |= self._products("similarity", keys, filters)
        if on_means:
            stage = "similarity" if "similarity" in models else ""
            inputs.append(self._input(means, on_means, within, stage))
        if "deconvolution" in models:
            restored = self._filtered("deconvolving", means, layout.inverses, bounded=True)
            terms = self._products("deconvolution", keys, filters)
            inputs.append(self._input(restored, terms, within, "deconvolution"))
            inputs += self._surfaces("deconvolution", restored, grids, filters, within)
        rank, squares = len(points), {"smagorinsky": np.full([1] * len(points), SMAGORINSKY**2)}
        width = squared_width(layout.filters, flow.grids, rank)
        if "dynamic" in models:
            squares["dynamic"] = self._dynamic(
                means, grids, cut(width, picks(layout.visible)), within
            )
        moments = spreads(layout.filters, flow.grids, rank)
        evaluation = Evaluation(
            self._fields,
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
        )
        outputs = (len(keys) + 2) * (len(models) + 1) + len(flow.members) + 2 * len(flow.scalars)
        share = (
            np.prod([len(s) / len(p) for s, p in zip(stored, points, strict=True)]) if stored else 0
        )
        sums = self.runner.run(
            Task("terms", inputs, evaluation, int(share * outputs * flow.dtype.itemsize)), write
        )
        self.runner.release(self._made)
        if sums.pop("empty", 0):
            warn_of_density()
        return sums


def _derivative(axis: int, grids: Mapping[int, GridAxis]) -> Operation:
    return Operation((derivative_operator(axis, grids[axis].one_sided()),))


def _indices(some: tuple[range, ...], of: tuple[range, ...]) -> tuple[range, ...]:
    """Where `some` points stand among the points `of` a grid that has them all."""
    return tuple(
        range(len(whole))[among(whole, slice(part.start, part.stop))][:: part.step // whole.step]
        for part, whole in zip(some, of, strict=True)
    )
