"""A-priori analysis of a snapshot: exact sub-grid terms, models and scores, to one file."""

from __future__ import annotations

import contextlib
import functools
import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Unpack

import numpy as np

from dofield.arrays import Floats
from dofield.errors import ArgumentError
from dofield.formulas import Tally, digest
from dofield.io import (
    TABLE,
    ZARR,
    Origin,
    PathLike,
    Source,
    as_text,
    check_figure_name,
    check_space,
    format_named_by,
    open_source,
    reading,
    replacing,
    together,
    withdraw_sidecars,
)
from dofield.jobs.analysis import Analysis, AnalysisOptions, OpenFlow, Request, result_file, spectra
from dofield.jobs.planning import (
    FileOptions,
    FilterChoice,
    FlowNames,
    GivenFilter,
    StrideOptions,
    checked_options,
    open_input,
    say,
    step_of,
)
from dofield.jobs.runner import Evaluator, Provenance, StoredFields, is_done, origins, running
from dofield.les import Score, Statistics
from dofield.options import documenting
from dofield.plots import plot_les

FORMAT = "dofield-les"
Scores = dict[str, dict[str, Score]]


def _finite(bounds: Sequence[float]) -> list[float | None]:
    return [end if math.isfinite(end) else None for end in bounds]


def _description(analysis: Analysis, request: Request) -> dict[str, object]:
    """What decides the result, with the axes numbered as in the input."""
    flow = analysis.flow
    stored = analysis.stored
    strides = dict(zip(flow.numbers, (points.step for points in stored), strict=True))
    grid = flow.geometry.grid
    stored = flow.whole.in_part(stored)

    def direction(number: int) -> list[object]:
        axis = grid.axes[number]
        rule = axis.boundary_name if number in grid.filtered else "wall"
        return [flow.numbers[number], None if axis.coordinates else axis.step, rule]

    filtering = step_of("filter", analysis.filters)
    axes = (replace(axis, boundary=grid.axes[axis.number].boundary_name) for axis in filtering.axes)
    filtering = replace(filtering, axes=tuple(axes)).renumbered(dict(enumerate(flow.numbers)))
    step = dict(filtering.entries())
    del step["ghost"], step["endpoint"]  # The result has neither.
    step["order"] = request.order
    step["directions"] = [None if axis is None else direction(axis) for axis in flow.directions]
    step["favre"] = flow.weighted
    if flow.unit:
        step["unit"] = flow.unit
    if request.named_bounds:
        step["named_bounds"] = {
            name: _finite(limits) for name, limits in request.named_bounds.items()
        }
    if analysis.traced.of_users:
        step["formulas"] = digest(analysis.traced.of_users)
    if analysis.traced.models and not analysis.is_even(analysis.scored):
        step["scores_by_volume"] = True
    moved = request.coarse or any(points.start for points in stored)
    return step | {
        "format_version": 2 if moved or filtering.version > 1 else 1,
        "stride": [strides.get(axis, 1) for axis in range(max(len(strides), max(strides) + 1))],
        "start": [points.start for points in stored],
        "shape": list(map(len, stored)),
        "models": list(analysis.traced.models),
        "coarse": request.coarse,
        "bounds": _finite(request.bounds or ()),
        "fields": {
            name: [member.view.name, member.view.start, list(member.faces.values())]
            for name, member in flow.members.items()
        },
        "cell": [float(grid.axes[axis].cell_sizes().mean()) for axis in flow.differentiated],
        "missing": [member.view.may_mask for member in flow.members.values()],
    }


def _attributes(
    input: PathLike,
    source: Source,
    output: Path,
    analysis: Analysis,
    request: Request,
    options: FileOptions,
) -> dict[str, object]:
    """The attributes of a result, but for its scores."""
    description = _description(analysis, request)
    version = description.pop("format_version")
    datasets = sorted({member.view.name for member in analysis.flow.members.values()})
    made_from = origins(source, datasets, output, options).values()
    return {
        "format": FORMAT,
        "format_version": version,
        "source": Path(input).name,
        "analysis": json.dumps(description),
        "made_from": json.dumps([asdict(origin) for origin in made_from]),
    }


def _provenances(
    attrs: Mapping[str, object], types: Mapping[str, np.dtype[np.generic]]
) -> list[Provenance]:
    """What a result with these attributes and fields was computed from, a dataset at a time."""
    with contextlib.suppress(KeyError, TypeError, ValueError):  # It is no LES result.
        names = {name: dtype.name for name, dtype in types.items()}
        recipe = json.dumps([json.loads(as_text(attrs["analysis"])), names], sort_keys=True)
        made_from = json.loads(as_text(attrs.get("made_from", "[null]")))
        return [Provenance(recipe, origin and Origin(**origin)) for origin in made_from]
    return []


def _provenances_in(names: Collection[str], result: Source) -> list[Provenance]:
    types = {name: variable.dtype for name, variable in result.variables.items() if name in names}
    return _provenances(result.group_attrs.get("", {}), types)


def _scores_in(output: Path) -> Scores:
    with open_source(output) as result, reading(output):
        stored = json.loads(as_text(result.group_attrs[""]["scores"]))
    return {
        model: {term: Score(*pair) for term, pair in terms.items()}
        for model, terms in stored.items()
    }


def _types(analysis: Analysis, options: FileOptions) -> dict[str, np.dtype[np.generic]]:
    """The type of each field of the result."""
    dtype = np.dtype(options["output_dtype"] or analysis.flow.dtype)
    return dict.fromkeys(analysis.traced.outputs, dtype)


def _axes(analysis: Analysis) -> dict[str, Floats]:
    """The coordinates of the stored points, by the names of their axes."""
    flow = analysis.flow
    axes = {}
    for axis in range(len(analysis.stored)):
        name = flow.axis_name(axis).replace("/", "_")
        if name in (term.partition("/")[0] for term in analysis.traced.exact):
            raise ArgumentError(
                f"A term has the name of the axis {name}.\nGive the function another name."
            )
        axes[name] = analysis.coordinates(axis)
    return axes


def _analyse(
    snapshot: OpenFlow,
    analysis: Analysis,
    path: Path,
    output: Path,
    options: FileOptions,
    attrs: Mapping[str, object],
) -> Scores:
    """Write the result to `path`, which is to become `output`."""
    fields = _types(analysis, options)
    axes = _axes(analysis)
    dtype = next(iter(fields.values()))
    check_space(output, len(fields) * dtype.itemsize * math.prod(map(len, analysis.stored)))
    with running(options, output) as runner:
        loaded = snapshot.load(runner)
        analysis.allow_for_gaps()
        traced = analysis.traced
        spectrum = spectra(analysis.flow, loaded, analysis.filters, runner)
        tallies = {
            (model, term): Tally(node, traced.truths[model][term])
            for model, terms in traced.models.items()
            for term, node in terms.items()
        }
        outputs = StoredFields(traced.outputs, analysis.stored, np.result_type(dtype, np.float32))
        with result_file(path, format_named_by(output) is ZARR, axes, fields, spectrum) as file:
            # Scores cover all the points that the models see, and not only those that are written.
            evaluator = Evaluator(runner, loaded.views)
            points = analysis.scored
            found = analysis.sums(evaluator, points, list(tallies.values()), outputs, file.write)
            sums = {key: rows[0] for key, rows in zip(tallies, found, strict=True)}
            scores: Scores = {model: {} for model in traced.models}
            for (model, term), row in sums.items():
                scores[model][term] = Score(*Statistics.of(row)[-2:])
                file.describe(f"models/{model}/{term}", scores[model][term]._asdict())
            file.describe("", {**attrs, "scores": json.dumps(scores)})
    analysis.warn_of_sums(points, sums)
    return scores


class LesOptions(AnalysisOptions, StrideOptions, FileOptions, total=False):
    """The options of `les_file` and of `dofield les`."""


@documenting(LesOptions)
def les_file(
    input: PathLike,
    output: PathLike,
    filter: GivenFilter,
    velocity: Sequence[str] | str = (),
    **options: Unpack[LesOptions],
) -> Scores:
    """Write a snapshot's sub-grid terms, models and spectra to a file, as `dofield les` does.

    Returns the scores, by model and then by term. They are weighted by volume, and cover the full
    grid whatever `stride`, unless `coarse` is set.

    Args:
        input, filter: As for `filter_file`.
        output: An HDF5 file, or a Zarr store if it ends in .zarr.
        velocity: Up to three components' datasets, or one dataset with an axis of components.
    """
    options = checked_options(options, LesOptions)
    request = Request.of(options)
    plot = options["plot"]
    output = Path(output)
    if format_named_by(output) is TABLE:
        raise ArgumentError(
            f"The fields of an LES result cannot be written as {output.suffix}.\n"
            "End the output in .h5 or .zarr. dofield study writes a table of statistics."
        )
    options["boundary"] = request.boundary(options)
    choice = FilterChoice(filter, options)
    names = FlowNames(
        velocity,
        options["density"],
        options["scalars"],
        options["directions"],
        options["staggered"],
        is_for_blocks=choice.has_block_mean,
    )
    with together([input]) as commit:
        commit.check(output, options["overwrite"] or options["skip_existing"])
        if plot:
            check_figure_name(plot)
            commit.check(plot, options["overwrite"] or options["skip_existing"])
        with open_input(input, options) as source:
            commit.protect(source.files(), source.relatives)
            snapshot = OpenFlow(source, names, request, options)
            filters = snapshot.flow.filters(choice)
            kept = snapshot.flow.geometry.kept(options["stride"], options["start"])
            analysis = Analysis(snapshot, request, filters, kept, warns_of_variances=True)
            say(options, "\n".join([snapshot.flow.summary(filters), *analysis.remarks()]))
            attrs = _attributes(input, source, output, analysis, request, options)
            types = _types(analysis, options)
            provenances_in = functools.partial(_provenances_in, types)
            is_skipped = is_done(
                source, output, options, _provenances(attrs, types), provenances_in
            )
            if is_skipped:
                scores = _scores_in(output)
            else:
                with replacing(output, options["overwrite"]) as path:
                    withdraw_sidecars(commit, options["overwrite"])
                    scores = _analyse(snapshot, analysis, path, output, options, attrs)
        if plot:
            with open_source(commit.staged(output)) as result:
                plot_les(result, scores, analysis.traced.headlines, plot)
    say(options, f"skipped {output}: already done" if is_skipped else f"wrote {output}")
    return scores
