"""An a-priori study: statistics of many snapshots, filters and widths, as one table."""

from __future__ import annotations

import collections
import contextlib
import difflib
import functools
import math
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from dofield._filters import per_axis
from dofield.errors import ArgumentError, DofieldError, choice, real_number, warn, whole_number
from dofield.formulas import FormulaError
from dofield.io import Commit, PathLike, Source, check_figure_name, snapshots, together
from dofield.jobs import analysis as steps
from dofield.jobs.analysis import (
    Analysis,
    Bins,
    Case,
    GivenBounds,
    GivenFormulas,
    Grouping,
    OpenFlow,
    Pool,
    Request,
    StudyRow,
    Survey,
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
    one_field,
    showing_keywords,
)
from dofield.jobs.runner import Evaluator, Runner, extremes_of, running
from dofield.les import DEFAULT_MODELS
from dofield.plots import plot_study
from dofield.stencil import Target
from dofield.targets import Box, Cutoff, Gaussian, Helmholtz, TopHat, listed

_NOT_FOR_STUDY = ("datasets", "exact", "skip_existing", "output_dtype")
# Each takes a width. All but the cut-offs then have the second moment width² / 12.
_KINDS: dict[str, Callable[[float], Target]] = {
    "gaussian": Gaussian,
    "tophat": TopHat,
    "cutoff": Cutoff,
    "sphere": functools.partial(Cutoff, radial=True),
    "box": Box,
    "helmholtz": lambda width: Helmholtz(width / math.sqrt(24)),
}
_BUILT_IN_TERMS = (
    "stress",
    "energy",
    "energy_flux",
    "scalar_flux",
    "variance",
    "surface_density",
    "filtered",
)


class _Prepared(NamedTuple):
    """A snapshot whose formulas are traced for every case."""

    snapshot: OpenFlow
    analyses: dict[Case, Analysis]
    scalar: str | None  # The scalar that the condition names, unless it names a term.


def _axis_named(flow: FileFlow, name: int | str) -> int:
    names = [flow.axis_name(axis) for axis in range(len(flow.numbers))]
    if name in names:
        return names.index(str(name))
    if isinstance(name, int) and name in flow.numbers:
        return flow.numbers.index(name)
    check_axis_names([flow.geometry.field], name)
    return chosen_axes(flow.geometry.field, name)[0] or 0


@dataclass
class _Study:
    cases: list[Case]
    names: FlowNames
    request: Request
    settings: FileOptions
    profile: int | str | None
    condition: str | None
    pdf: list[str]
    bins: int
    rank: int | None = None
    headlines: list[str] = field(default_factory=list)
    # Of the condition's scalar under None, and of each term that needs bins under its case.
    surveys: dict[tuple[Case | None, str], Survey] = field(
        default_factory=lambda: collections.defaultdict(Survey)
    )

    def _condition_is_scalar(self, source: Source) -> bool:
        """A user's term comes before a dataset of its name, and that before a built-in term."""
        if self.condition is None or self.condition.partition("/")[0] in self.request.terms:
            return False
        with contextlib.suppress(DofieldError):
            return bool(one_field(source, self.condition))
        # Whichever kind of name it is nearer to will refuse it, or know it.
        terms = [*_BUILT_IN_TERMS, *self.request.terms]
        nearest = difflib.get_close_matches(
            self.condition.partition("/")[0], [*terms, *source.variables], 1
        )
        return not nearest or nearest[0] not in terms

    def _prepared(self, source: Source, settings: FileOptions) -> _Prepared:
        names, dataset = self.names, None
        if self.condition is not None and self._condition_is_scalar(source):
            scalars = {one_field(source, own).variable.name: own for own in listed(names.scalars)}
            dataset = one_field(source, self.condition).variable.name
            scalars.setdefault(dataset, self.condition)
            names = replace(names, scalars=list(scalars.values()))
        snapshot = OpenFlow(source, names, self.request, settings)
        flow, analyses = snapshot.flow, {}
        rank = sum(grid.length > 1 for grid in flow.grid.axes.values())
        if self.rank not in (None, rank):
            raise DofieldError(
                f"It has {rank} axes of space, and the first snapshot {self.rank}.\nStudy it apart."
            )
        for case in self.cases:
            filters = flow.filters(Designs(_KINDS[case.filter](case.width), settings))
            kept = flow.geometry.kept(case.stride, 0)
            # The table gives each term's negative share.
            analyses[case] = Analysis(
                snapshot, self.request, filters, kept, warns_of_variances=False
            )
        by_dataset = {flow.members[f"scalars/{name}"].view.name: name for name in flow.scalars}
        prepared = _Prepared(snapshot, analyses, by_dataset[dataset] if dataset else None)
        first = analyses[self.cases[0]]
        for term in self._binned_terms(prepared):
            try:
                steps.term_named(first, term)
            except ArgumentError as refusal:
                raise FormulaError(str(refusal)) from None
        if self.profile is not None:
            _axis_named(flow, self.profile)
        settings.say("\n".join([snapshot.flow.summary(first.filters), *first.remarks()]))
        return prepared

    def _binned_terms(self, prepared: _Prepared) -> list[str]:
        """The terms whose bins a survey must find."""
        is_by_term = self.condition is not None and prepared.scalar is None
        return list(dict.fromkeys([*self.pdf, *([str(self.condition)] if is_by_term else [])]))

    def _scalar_bounds(self, prepared: _Prepared) -> tuple[float, float] | None:
        bounds = prepared.snapshot.bounds.get(f"scalars/{prepared.scalar}")
        return bounds if bounds and np.isfinite(bounds).all() else None

    def _loaded(self, prepared: _Prepared, runner: Runner, surveys: bool) -> Evaluator:
        """Read a snapshot. With `surveys`, widen the bins to what it holds."""
        loaded = prepared.snapshot.load(runner)
        evaluator, terms = Evaluator(runner, loaded.views), self._binned_terms(prepared)
        if surveys and prepared.scalar:
            self.surveys[None, ""].widen(*loaded.extremes[f"scalars/{prepared.scalar}"])
        for case, analysis in prepared.analyses.items():
            analysis.allow_for_gaps()
            if surveys and terms:
                steps.survey(
                    analysis, evaluator, {term: self.surveys[case, term] for term in terms}
                )
        return evaluator

    def survey(self, path: PathLike, index: int | None, runner: Runner) -> None:
        """Widen the bins to a snapshot's range. Its faults are reported when it is measured."""
        quiet = replace(self.settings, snapshot=index, exact=True, verbose=False)
        with (
            contextlib.suppress(DofieldError),
            warnings.catch_warnings(action="ignore"),
            quiet.opened(path) as source,
        ):
            prepared, reading = self._prepared(source, quiet), runner.reading(quiet)
            if self._binned_terms(prepared):
                self._loaded(prepared, reading, surveys=True)
            elif not self._scalar_bounds(prepared):
                view = prepared.snapshot.centred(f"scalars/{prepared.scalar}")
                self.surveys[None, ""].widen(*extremes_of([view], reading))
        runner.scratch.clear()

    def _groupings(self, prepared: _Prepared, case: Case) -> Iterator[Grouping]:
        analysis = prepared.analyses[case]
        if self.profile is not None:
            yield steps.profile(analysis, _axis_named(analysis.flow, self.profile))
        if prepared.scalar is not None:
            span = self._scalar_bounds(prepared) or self.surveys[None, ""].span
            term = f"filtered/scalars/{prepared.scalar}"
            yield steps.condition(analysis, prepared.scalar, term, Bins.even(*span, self.bins))
        elif self.condition is not None:
            bins = Bins.for_tails(self.surveys[case, self.condition], self.bins)
            yield steps.condition(analysis, self.condition, self.condition, bins)

    def measure(
        self, path: PathLike, index: int | None, runner: Runner, commit: Commit, is_alone: bool
    ) -> Pool:
        """The sums of one snapshot, which is read once. One that `is_alone` is surveyed here."""
        settings, pool = replace(self.settings, snapshot=index, exact=True), Pool()
        with settings.opened(path) as source:
            commit.protect(source.files())
            prepared = self._prepared(source, settings)
            evaluator = self._loaded(prepared, runner.reading(settings), surveys=is_alone)
        for case, analysis in prepared.analyses.items():
            settings.say(f"  {case.filter}, width {case.width:g}")
            groupings = list(self._groupings(prepared, case))
            pdfs = {term: Bins.for_tails(self.surveys[case, term], self.bins) for term in self.pdf}
            pool |= steps.measured(analysis, evaluator, case, groupings, pdfs)
            self.headlines = analysis.traced.headlines
        self.rank = sum(axis.length > 1 for axis in prepared.snapshot.flow.grid.axes.values())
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
    each = [whole_number("stride", step, 1) for step in per_axis("strides", strides, len(sizes))]
    return [
        Case(kind, int(size) if size.is_integer() else size, step)
        for kind in dict.fromkeys(kinds)
        for size, step in zip(sizes, each, strict=True)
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
    terms: GivenFormulas = (),
    models: GivenFormulas = DEFAULT_MODELS,
    order: int = 5,
    strides: Sequence[int] | int = 1,
    coarse: bool = False,
    bounds: GivenBounds = None,
    trim: bool = False,
    profile: int | str | None = None,
    condition: str | None = None,
    pdf: Sequence[str] | str = (),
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
        condition: A scalar on whose filtered value to condition them, or a term.
        pdf: Terms whose PDF, skewness and flatness are wanted, with those of their models.
        bins: How many bins. A scalar's are even, and span its `bounds` or else its range in all
            snapshots. A term's span its range, and widen towards its tails.
        plot: A figure to save with the table.
        on_failure: Is given a message for each snapshot that cannot be used, and is left out.

    The other keywords are those of `les_file`.
    """
    request = Request.of(
        terms=terms, models=models, order=order, bounds=bounds, coarse=coarse, trim=trim
    )
    settings = request.settings(FileOptions.of(options, _NOT_FOR_STUDY))
    scalars = list(dict.fromkeys(listed(scalars)))
    names = FlowNames(velocity, density, scalars, directions, staggered)
    study = _Study(
        _cases(filters, widths, strides),
        names,
        request,
        settings,
        profile,
        condition or None,
        list(dict.fromkeys(listed(pdf or ()))),
        whole_number("bins", bins, 1, 100_000),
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
            is_alone = len(entries) == 1
            if not is_alone and (study.condition or study.pdf):
                for path, index in entries:
                    study.survey(path, index, runner)
            for path, index in entries:
                try:
                    pool = pooled(pool, study.measure(path, index, runner, commit, is_alone))
                except DofieldError as error:
                    if isinstance(error, FormulaError) and not isinstance(
                        error.__cause__, DofieldError
                    ):
                        raise  # No snapshot is to blame.
                    failures.append(
                        (f"{path}{'' if index is None else f', snapshot {index}'}", error)
                    )
                    if not is_alone:
                        on_failure(f"{failures[-1][0]} is left out. {error}")
                runner.scratch.clear()
        if not pool:
            raise failures[0][1]
        rows = list(rows_of(pool))
        if output:
            write_table(rows, output, settings.overwrite)
        if plot:
            plot_study(rows, study.headlines, plot, "" if settings.is_physical else " (cells)")
    for name in filter(None, (output, plot)):
        settings.say(f"wrote {name}")
    return rows
