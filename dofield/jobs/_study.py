"""An a-priori study: statistics of many snapshots, filters and widths, as one table."""

from __future__ import annotations

import contextlib
import functools
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np

from dofield._filters import per_axis
from dofield.errors import ArgumentError, DofieldError, choice, real_number, warn, whole_number
from dofield.io import Commit, PathLike, View, check_figure_name, snapshots, together
from dofield.jobs.analysis import (
    Analysis,
    Case,
    Grouping,
    Layout,
    Pool,
    Request,
    StudyRow,
    load,
    pooled,
    rows_of,
    write_table,
)
from dofield.jobs.planning import (
    Designs,
    FileFlow,
    FileKeywords,
    FileOptions,
    FlowNames,
    check_axis_names,
    chosen_axes,
    find_flow,
    showing_keywords,
)
from dofield.jobs.runner import Block, Input, Result, Runner, Task, Term, running
from dofield.les import MODELS
from dofield.plots import plot_study
from dofield.stencil import Target
from dofield.targets import Box, Cutoff, Gaussian, Helmholtz, TopHat, listed

_NOT_FOR_STUDY = ("datasets", "exact", "skip_existing", "output_dtype")
_KINDS: dict[str, Callable[[float], Target]] = {
    "gaussian": Gaussian,
    "tophat": TopHat,
    "cutoff": Cutoff,
    "sphere": functools.partial(Cutoff, radial=True),
    "box": Box,
    "helmholtz": Helmholtz,
}


def _extremes(block: Block) -> Result:
    values = block.terms["scalar"][np.isfinite(block.terms["scalar"])]
    corner = tuple(part.start for part in block.region)
    return Result([], {corner: np.array([values.min(), values.max()])} if values.size else {})


def _range_of(view: View, runner: Runner) -> list[float]:
    found = runner.run(Task("range", [Input.of([view], {"scalar": Term()})], _extremes))
    return [float(value) for ends in found.values() for value in ends]


@dataclass
class _Study:
    cases: list[Case]
    names: FlowNames
    request: Request
    settings: FileOptions
    profile: int | str | None
    condition: str | None
    bins: int
    span: list[float]  # Values that the bins of the condition must cover.
    rank: int | None = None

    def _scalar(self, flow: FileFlow) -> int:
        """Where the condition stands among the flow's fields."""
        return len(flow.directions) + listed(self.names.scalars).index(self.condition)

    def _groupings(self, flow: FileFlow, points: tuple[range, ...]) -> Iterator[Grouping]:
        if self.profile is not None:
            names = [flow.axis_name(axis) for axis in range(len(points))]
            if self.profile in names:
                axis = names.index(str(self.profile))
            elif isinstance(self.profile, int) and self.profile in flow.numbers:
                axis = flow.numbers.index(self.profile)
            else:
                check_axis_names([flow.geometry.field], self.profile)
                axis = chosen_axes(flow.geometry.field, self.profile)[0] or 0
            yield Grouping(names[axis], flow.coordinates(axis, points), axis)
        if self.condition is not None:
            low, high = min(self.span, default=0), max(self.span, default=0)
            edges = np.linspace(low, high if high > low else low + 1, self.bins + 1)
            name = flow.scalars[self._scalar(flow) - len(flow.directions)]
            yield Grouping(name, (edges[1:] + edges[:-1]) / 2, None, edges)

    def survey(self, path: PathLike, index: int | None, runner: Runner) -> None:
        """Widen the bins of the condition to a snapshot's range."""
        quiet = replace(self.settings, snapshot=index, verbose=False)
        with (
            contextlib.suppress(DofieldError),
            quiet.opened(path) as source,
            warnings.catch_warnings(action="ignore"),
        ):
            flow = find_flow(source, self.names, quiet)
            self.span += _range_of(
                list(flow.members.values())[self._scalar(flow)].view, runner.reading(quiet)
            )

    def measure(self, path: PathLike, index: int | None, runner: Runner, commit: Commit) -> Pool:
        """The sums of one snapshot, which is read once."""
        settings, pool = replace(self.settings, snapshot=index, exact=True), Pool()
        with settings.opened(path) as source:
            commit.protect(source.files())
            flow = find_flow(source, self.names, settings)
            rank = sum(grid.length > 1 for grid in flow.grid.axes.values())
            if self.rank not in (None, rank):
                raise DofieldError(
                    f"It has {rank} axes of space, and the first snapshot {self.rank}.\n"
                    "Study it apart."
                )
            layouts = []
            for case in self.cases:
                filters = flow.filters(Designs(_KINDS[case.filter](case.width), settings))
                layouts.append(
                    Layout(flow, self.request, filters, flow.geometry.kept(case.stride, 0))
                )
            kept = [layout.stored for layout in layouts]  # Refuses before any work is done.
            settings.say(flow.summary(layouts[0].filters))
            views = load(flow, runner.reading(settings))
        if self.condition is not None and not self.span:
            self.span += _range_of(views[self._scalar(flow)], runner)
        for case, layout, points in zip(self.cases, layouts, kept, strict=True):
            settings.say(f"  {case.filter}, width {case.width:g}")
            volumes = flow.geometry.grid.volumes(flow.whole.in_part(points))
            groupings = list(self._groupings(flow, points))
            places = {"": np.full(1, np.nan)} | {each.name: each.at for each in groupings}
            sums = Analysis(layout, views, runner).run(points, None, None, volumes, groupings)
            for key, values in sums.items():
                assert isinstance(key, tuple)
                model, term, by = key
                pool[case, model, term, by] = values, places[by]
        self.rank = rank
        return pool


def _cases(
    filters: Sequence[str] | str, widths: Sequence[float] | float, strides: Sequence[int] | int
) -> list[Case]:
    if any(isinstance(kind, str) and ":" in kind for kind in listed(filters)):
        raise ArgumentError(
            "A study's filters are named without a width.\nWrite --filter gaussian --widths 4,8."
        )
    kinds = [choice("filter", getattr(kind, "__name__", kind), _KINDS) for kind in listed(filters)]
    sizes = [real_number("A width", width, 0) for width in listed(widths)]
    if not kinds or not sizes or len(set(sizes)) < len(sizes):
        raise ArgumentError(
            "A study needs filters, and widths that differ.\n"
            "Give, say, --filter gaussian --widths 4,8."
        )
    if len(listed(strides)) not in (1, len(sizes)):
        raise ArgumentError(
            f"Got {len(listed(strides))} strides for {len(sizes)} widths.\n"
            "Give one, or one for each width."
        )
    steps = [whole_number("stride", step, 1) for step in per_axis("strides", strides, len(sizes))]
    return [
        Case(kind, int(size) if size.is_integer() else size, step)
        for kind in dict.fromkeys(kinds)
        for size, step in zip(sizes, steps, strict=True)
    ]


@showing_keywords(*_NOT_FOR_STUDY)
def study_files(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike | None = None,
    *,
    filters: Sequence[str] | str,
    widths: Sequence[float] | float,
    velocity: Sequence[str] | str = (),
    density: str | None = None,
    scalars: Sequence[str] | str = (),
    directions: Sequence[int | str | None] | None = None,
    staggered: str | None = None,
    models: Sequence[str] | str = MODELS,
    order: int = 5,
    strides: Sequence[int] | int = 1,
    coarse: bool = False,
    bounds: Sequence[float | None] | None = None,
    trim: bool = False,
    profile: int | str | None = None,
    condition: str | None = None,
    bins: int = 20,
    plot: PathLike | None = None,
    on_failure: Callable[[str], object] = warn,
    **options: Unpack[FileKeywords],
) -> list[StudyRow]:
    """Statistics of sub-grid terms and their models, as `dofield study` gives them.

    Filters are exact. The snapshots are pooled, with each cell weighted by its volume. Returns
    one dictionary for each value, in a list that `pandas.DataFrame` takes. No field is written.

    Args:
        inputs: Files or series of snapshots.
        output: A CSV file for the rows.
        filters: Some of "gaussian", "tophat", "cutoff", "sphere", "box" and "helmholtz".
        widths: In cells, or with `units="physical"` in the coordinates' units.
        strides: Evaluate only every so-manyth point; one value, or one for each width.
        profile: An axis along which to give the statistics too.
        condition: A scalar on whose filtered value to condition them.
        bins: How many bins. They span `bounds`, or else the scalar's range in all snapshots.
        plot: A figure to save with the table.
        on_failure: Is given a message for each snapshot that cannot be used, and is left out.

    The other keywords are those of `les_file`.
    """
    request = Request.of(models, order, bounds, coarse, trim)
    settings = request.settings(FileOptions.of(options, _NOT_FOR_STUDY))
    scalars = list(dict.fromkeys([*listed(scalars), *filter(None, [condition])]))
    names = FlowNames(velocity, density, scalars, directions, staggered)
    span = list(request.bounds) if request.bounds and np.isfinite(request.bounds).all() else []
    study = _Study(
        _cases(filters, widths, strides),
        names,
        request,
        settings,
        profile,
        condition,
        whole_number("bins", bins, 1, 100_000),
        span,
    )
    paths, entries, pool, failures = listed(inputs), [], Pool(), []
    for path in paths:
        found = [settings.snapshot]
        with contextlib.suppress(DofieldError):  # Reading it will say what is wrong.
            found = [each.index for each in snapshots(path)] if settings.snapshot is None else found
        entries += [(path, index) for index in found]
    if not entries:
        raise ArgumentError("A study needs snapshots.\nName one or more files.")
    beside = Path(output or plot or Path(tempfile.gettempdir(), "study"))
    with together(paths) as commit:
        for name in filter(None, (output, plot)):
            commit.check(name, settings.overwrite)
        if plot:
            check_figure_name(plot)
        with running(settings, beside) as runner:
            for path, index in entries if condition and not span and entries[1:] else ():
                study.survey(path, index, runner)
            for path, index in entries:
                try:
                    pool = pooled(pool, study.measure(path, index, runner, commit))
                except DofieldError as error:
                    failures.append(
                        (f"{path}{'' if index is None else f', snapshot {index}'}", error)
                    )
                    if entries[1:]:
                        on_failure(f"{failures[-1][0]} is left out. {error}")
                runner.scratch.clear()
        if not pool:
            raise failures[0][1]
        rows = list(rows_of(pool))
        if output:
            write_table(rows, output, settings.overwrite)
        if plot:
            plot_study(rows, plot, "" if settings.is_physical else " (cells)")
    for name in filter(None, (output, plot)):
        settings.say(f"wrote {name}")
    return rows
