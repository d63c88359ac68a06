"""A-priori analysis of a snapshot: exact sub-grid terms, models and scores, to one HDF5 file."""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import h5py
import numpy as np

from dofield._filters import Counts
from dofield._regions import Array, Region
from dofield.io import (
    PathLike,
    Source,
    check_figure_name,
    check_space,
    replacing,
    together,
    withdraw_sidecars,
    writing_hdf5,
)
from dofield.jobs.analysis import Analysis, Layout, Request, covariances, load, spectra
from dofield.jobs.planning import (
    Designs,
    FileFlow,
    FileKeywords,
    FileOptions,
    FlowNames,
    GivenFilter,
    Step,
    find_flow,
    needs_version_2,
    showing_keywords,
    step_of,
)
from dofield.jobs.runner import refuse_other_result, running
from dofield.les import MODELS, Score, Statistics
from dofield.plots import plot_les

FORMAT = "dofield-les"
_NOT_FOR_LES = ("datasets",)
Scores = dict[str, dict[str, Score]]


def _description(layout: Layout, stored: tuple[range, ...]) -> Step:
    """What decides the result, with the axes numbered as in the input."""
    flow, request = layout.flow, layout.request
    strides = dict(zip(flow.numbers, (points.step for points in stored), strict=True))
    grid, stored = flow.geometry.grid, flow.whole.in_part(stored)

    def direction(number: int) -> list[object]:
        axis = grid.axes[number]
        rule = axis.boundary_name if number in grid.filtered else "wall"
        return [flow.numbers[number], None if axis.coordinates else axis.step, rule]

    step = step_of(
        "filter",
        tuple(replace(entry, axis=flow.numbers[entry.axis]) for entry in layout.filters),
        order=request.order,
        boundaries=[axis.boundary_name for axis in grid.filtered_axes.values()],
        directions=[None if axis is None else direction(axis) for axis in flow.directions],
        favre=flow.weighted,
    )
    if flow.unit:
        step["unit"] = flow.unit
    moved = request.coarse or any(points.start for points in stored)
    return step | {
        "format_version": 2 if moved or needs_version_2(step) else 1,
        "stride": [strides.get(axis, 1) for axis in range(max(len(strides), max(strides) + 1))],
        "start": [points.start for points in stored],
        "shape": list(map(len, stored)),
        "models": request.models,
        "coarse": request.coarse,
        "bounds": [end if math.isfinite(end) else None for end in request.bounds or ()],
        "fields": {
            name: [m.view.name, m.view.start, list(m.faces.values())]
            for name, m in flow.members.items()
        },
        "cell": [float(grid.axes[axis].cell_sizes().mean()) for axis in flow.differentiated],
        "missing": [member.view.may_mask for member in flow.members.values()],
    }


def _earlier_scores(source: Source, output: Path, description: str) -> Scores | None:
    """The scores in `output`, if it is newer than the input and holds this very analysis."""
    with contextlib.suppress(OSError, KeyError), h5py.File(output, "r") as file:
        if file.attrs["analysis"] == description and output.stat().st_mtime >= source.modified():
            return {
                model: {term: Score(*pair) for term, pair in terms.items()}
                for model, terms in json.loads(file.attrs["scores"]).items()
            }
    return None


def _scales(file: h5py.File, flow: FileFlow, stored: tuple[range, ...]) -> list[h5py.Dataset]:
    """The coordinates of the stored points, as dimension scales."""
    scales = []
    for axis in range(len(stored)):
        name = flow.axis_name(axis).replace("/", "_")
        scales.append(file.create_dataset(name, data=flow.coordinates(axis, stored)))
        scales[-1].make_scale(name)
    return scales


def _attached(dataset: h5py.Dataset, scales: Sequence[h5py.Dataset]) -> None:
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)
        dimension.label = scale.name.rpartition("/")[2]


def _analyse(
    layout: Layout,
    stored: tuple[range, ...],
    path: Path,
    output: Path,
    settings: FileOptions,
    attrs: Mapping[str, object],
) -> Scores:
    flow, request = layout.flow, layout.request
    dtype = np.dtype(settings.output_dtype or flow.dtype)
    count = (len(covariances(len(flow.directions), flow.scalars)) + 2) * (len(request.models) + 1)
    check_space(output, (count + len(flow.members)) * dtype.itemsize * math.prod(map(len, stored)))
    with running(settings, output) as runner, writing_hdf5(path) as (file, check):
        scales, datasets = _scales(file, flow, stored), dict[str, h5py.Dataset]()

        def write(name: str, region: Region, values: Array) -> None:
            if name not in datasets:
                datasets[name] = file.create_dataset(name, list(map(len, stored)), dtype)
                _attached(datasets[name], scales)
            if values.size:
                datasets[name][region] = values
            check()

        views = load(flow, runner)
        # Scores cover all the points that the models see, and not only those that are written.
        points = layout.scored if request.models else stored
        scores: Scores = {model: {} for model in request.models}
        for key, sums in Analysis(layout, views, runner).run(points, write, stored).items():
            assert isinstance(key, tuple)
            model, term, _ = key
            scores[model][term] = Score(*Statistics.of(sums[0])[-2:])
            datasets[f"models/{model}/{term}"].attrs.update(scores[model][term]._asdict())
        for name, values in spectra(flow, views, layout.filters, runner).items():
            line = file.create_dataset(f"spectrum/{name}", data=values)
            line.make_scale("k") if name == "k" else _attached(line, [file["spectrum/k"]])
        file.attrs.update(attrs, scores=json.dumps(scores))
    return scores


@showing_keywords(*_NOT_FOR_LES)
def les_file(
    input: PathLike,
    output: PathLike,
    filter: GivenFilter,
    velocity: Sequence[str] | str = (),
    *,
    density: str | None = None,
    scalars: Sequence[str] | str = (),
    directions: Sequence[int | str | None] | None = None,
    staggered: str | None = None,
    stride: Counts = 1,
    start: Counts = 0,
    order: int = 5,
    models: Sequence[str] | str = MODELS,
    coarse: bool = False,
    bounds: Sequence[float | None] | None = None,
    trim: bool = False,
    plot: PathLike | None = None,
    **options: Unpack[FileKeywords],
) -> Scores:
    """Write a snapshot's sub-grid terms, models and spectra to HDF5, as `dofield les` does.

    Returns the scores, by model and then by term. They cover the full grid whatever `stride`,
    unless `coarse` is set.

    Args:
        velocity: Up to three components' datasets, or one dataset with a component axis.
        density: The density's dataset, for Favre filtering.
        scalars: Datasets whose sub-grid flux, variance and surface density are wanted.
        directions: The axis that each component points along; by default from the axes' names,
            or else the order that makes the velocity nearest to divergence-free.
        staggered: "lower" or "upper", if each component lies on that face of its cell and the
            file does not tell.
        stride: Keep the points [start::stride], along all filtered axes or each.
        start: The first point that is kept.
        order: The order of the deconvolution model's inverse.
        models: Which of "deconvolution", "similarity", "gradient", "smagorinsky" and "dynamic".
        coarse: Let the models see the filtered fields only at the points that are kept.
        bounds: (low, high) for the scalars that the deconvolution model reconstructs.
        trim: Leave out the cells that a cut edge reaches: any end but a wall or a periodic one.
            Without `boundary`, every edge counts as cut.
        plot: A figure to save with the result.

    `filter` and the other keywords are those of `filter_file`.
    """
    request, output = Request.of(models, order, bounds, coarse, trim), Path(output)
    settings = request.settings(FileOptions.of(options, _NOT_FOR_LES))
    designs, names = (
        Designs(filter, settings),
        FlowNames(velocity, density, scalars, directions, staggered),
    )
    with together([input]) as commit:
        commit.check(output, settings.overwrite or settings.skip_existing)
        if plot:
            check_figure_name(plot)
            commit.check(plot, settings.overwrite or settings.skip_existing)
        with settings.opened(input) as source:
            commit.protect(source.files())
            flow = find_flow(source, names, settings)
            filters = flow.filters(designs)
            settings.say(flow.summary(filters))
            layout = Layout(flow, request, filters, flow.geometry.kept(stride, start))
            stored = layout.stored
            step = _description(layout, stored)
            attrs = {
                "format": FORMAT,
                "format_version": step.pop("format_version"),
                "source": Path(input).name,
            }
            attrs["analysis"] = json.dumps(step)
            earlier = (
                _earlier_scores(source, output, attrs["analysis"])
                if settings.skip_existing
                else None
            )
            if earlier is None:
                refuse_other_result(output, settings)
                with replacing(output, settings.overwrite) as path:
                    withdraw_sidecars(commit, settings.overwrite)
                    scores = _analyse(layout, stored, path, output, settings, attrs)
            else:
                scores = earlier
        if plot:
            plot_les(commit.staged(output), scores, plot)
    settings.say(f"wrote {output}" if earlier is None else f"skipped {output}: already done")
    return scores
