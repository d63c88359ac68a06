"""Taking each snapshot of a study through every filter and width."""

import collections
import contextlib
import difflib
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dofield.arrays import listed
from dofield.axis_filters import Filter
from dofield.errors import ArgumentError, DofieldError, whole_number
from dofield.formulas import FormulaError
from dofield.grid import BlockMean
from dofield.io import Commit, PathLike, Source
from dofield.jobs.analysis._analysis import Analysis
from dofield.jobs.analysis._bins import Bins, Survey
from dofield.jobs.analysis._measuring import (
    Grouping,
    condition,
    measured,
    profile,
    survey,
    term_named,
)
from dofield.jobs.analysis._open_flow import OpenFlow
from dofield.jobs.analysis._request import Request
from dofield.jobs.analysis._table import Case, Pool
from dofield.jobs.planning import (
    FileFlow,
    FileOptions,
    FilterChoice,
    FlowNames,
    check_axis_names,
    chosen_axes,
    one_field,
    open_input,
    say,
)
from dofield.jobs.runner import Evaluator, Runner, extremes_of
from dofield.targets import Box, Cutoff, Gaussian, Helmholtz, TopHat

# Each takes a width. All but the cut-offs then have the second moment width² / 12.
FILTER_KINDS: dict[str, Callable[[float], Filter]] = {
    "gaussian": Gaussian,
    "tophat": TopHat,
    "cutoff": Cutoff,
    "sphere": functools.partial(Cutoff, radial=True),
    "box": Box,
    "helmholtz": lambda width: Helmholtz(width / math.sqrt(24)),
    "mean": lambda width: BlockMean(whole_number("A block mean's width", width, 1)),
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


def _rank_of(flow: FileFlow) -> int:
    return sum(axis.length > 1 for axis in flow.grid.axes.values())


def _axis_named(flow: FileFlow, name: int | str) -> int:
    names = [flow.axis_name(axis) for axis in range(len(flow.numbers))]
    if name in names:
        return names.index(str(name))
    if isinstance(name, int) and name in flow.numbers:
        return flow.numbers.index(name)
    check_axis_names([flow.geometry.field], name)
    return chosen_axes(flow.geometry.field, name)[0] or 0


@dataclass
class Study:
    """What is asked of every snapshot, and the bins that they share."""

    cases: list[Case]
    names: FlowNames
    request: Request
    options: FileOptions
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

    def _prepared(self, source: Source, options: FileOptions) -> _Prepared:
        names = self.names
        dataset = None
        if self.condition is not None and self._condition_is_scalar(source):
            scalars = {
                one_field(source, name).variable.name: name for name in listed(names.scalars)
            }
            dataset = one_field(source, self.condition).variable.name
            scalars.setdefault(dataset, self.condition)
            names = replace(names, scalars=list(scalars.values()))
        names = replace(names, is_for_blocks=all(case.filter == "mean" for case in self.cases))
        snapshot = OpenFlow(source, names, self.request, options)
        flow = snapshot.flow
        analyses = {}
        rank = _rank_of(flow)
        if self.rank not in (None, rank):
            raise DofieldError(
                f"This snapshot has {rank} axes of space, and the first has {self.rank}.\n"
                "Run a separate study for it."
            )
        for case in self.cases:
            filters = flow.filters(FilterChoice(FILTER_KINDS[case.filter](case.width), options))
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
                term_named(first, term)
            except ArgumentError as refusal:
                raise FormulaError(str(refusal)) from None
        if self.profile is not None:
            _axis_named(flow, self.profile)
        say(options, "\n".join([snapshot.flow.summary(first.filters), *first.remarks()]))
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
        evaluator = Evaluator(runner, loaded.views)
        terms = self._binned_terms(prepared)
        if surveys and prepared.scalar:
            self.surveys[None, ""].widen(*loaded.extremes[f"scalars/{prepared.scalar}"])
        for case, analysis in prepared.analyses.items():
            analysis.allow_for_gaps()
            if surveys and terms:
                survey(analysis, evaluator, {term: self.surveys[case, term] for term in terms})
        return evaluator

    def survey(self, path: PathLike, index: int | None, runner: Runner) -> None:
        """Widen the bins to a snapshot's range. Its faults are reported when it is measured."""
        quiet = self.options | {"snapshot": index, "verbose": False}
        with (
            contextlib.suppress(DofieldError),
            warnings.catch_warnings(action="ignore"),
            open_input(path, quiet) as source,
        ):
            prepared = self._prepared(source, quiet)
            reading = runner.reading(quiet)
            if self._binned_terms(prepared):
                self._loaded(prepared, reading, surveys=True)
            elif not self._scalar_bounds(prepared):
                view = prepared.snapshot.centred(f"scalars/{prepared.scalar}")
                self.surveys[None, ""].widen(*extremes_of([view], reading))
        runner.scratch.clear()

    def _groupings(self, prepared: _Prepared, case: Case) -> Iterator[Grouping]:
        analysis = prepared.analyses[case]
        if self.profile is not None:
            yield profile(analysis, _axis_named(analysis.flow, self.profile))
        if prepared.scalar is not None:
            span = self._scalar_bounds(prepared) or self.surveys[None, ""].span
            term = f"filtered/scalars/{prepared.scalar}"
            yield condition(analysis, prepared.scalar, term, Bins.even(*span, self.bins))
        elif self.condition is not None:
            bins = Bins.for_tails(self.surveys[case, self.condition], self.bins)
            yield condition(analysis, self.condition, self.condition, bins)

    def measure(
        self, path: PathLike, index: int | None, runner: Runner, commit: Commit, is_alone: bool
    ) -> Pool:
        """The sums of one snapshot, which is read once. One that `is_alone` is surveyed here."""
        options = self.options | {"snapshot": index}
        pool = Pool()
        with open_input(path, options) as source:
            commit.protect(source.files(), source.relatives)
            prepared = self._prepared(source, options)
            evaluator = self._loaded(prepared, runner.reading(options), surveys=is_alone)
        for case, analysis in prepared.analyses.items():
            say(options, f"  {case.filter}, width {case.width:g}")
            groupings = list(self._groupings(prepared, case))
            pdfs = {term: Bins.for_tails(self.surveys[case, term], self.bins) for term in self.pdf}
            pool |= measured(analysis, evaluator, case, groupings, pdfs)
            self.headlines = analysis.traced.headlines
        self.rank = _rank_of(prepared.snapshot.flow)
        return pool
