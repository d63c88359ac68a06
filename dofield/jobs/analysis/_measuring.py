"""The sums that a study takes of one snapshot under one filter."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dofield.arrays import Floats
from dofield.errors import unknown
from dofield.formulas import Node, Tally
from dofield.jobs.analysis._analysis import Analysis
from dofield.jobs.analysis._bins import Bins, Survey
from dofield.jobs.analysis._table import EXACT, Case, Pool, Tallied, TallyKey, TallyKind
from dofield.jobs.runner import Evaluator

_NOWHERE = np.full(1, np.nan)


class Grouping(NamedTuple):
    """Bins for statistics: a field with the number of each point's bin, and where the bins lie."""

    kind: TallyKind
    by: str
    bins: Node | None
    at: Floats


def term_named(analysis: Analysis, name: str) -> Node:
    """An exact term or a filtered field."""
    known = analysis.traced.exact | analysis.traced.filtered
    if name not in known:
        raise unknown("term", name, known)
    return known[name]


def profile(analysis: Analysis, axis: int) -> Grouping:
    """A bin for each coordinate of an axis."""
    points = analysis.stored
    flow = analysis.flow
    bins = analysis.along(axis, points, np.arange(float(len(points[axis]))))
    return Grouping(TallyKind.PROFILE, flow.axis_name(axis), bins, analysis.coordinates(axis))


def condition(analysis: Analysis, by: str, term: str, bins: Bins) -> Grouping:
    """Bins of a term's value."""
    values = analysis.tracer.expression(term_named(analysis, term))
    return Grouping(TallyKind.CONDITION, by, bins.nearest(values).node, bins.centres)


def survey(analysis: Analysis, evaluator: Evaluator, surveys: Mapping[str, Survey]) -> None:
    """Add a snapshot to the surveys of some terms."""
    tracer = analysis.tracer
    tallies = []
    for name, survey in surveys.items():
        values = tracer.watched(
            tracer.at(term_named(analysis, name), analysis.stored), survey.widen
        )
        tallies.append(Tally(values, values))
    found = analysis.sums(evaluator, analysis.stored, tallies)
    for survey, sums in zip(surveys.values(), found, strict=True):
        survey.sums += sums[0, :4]


def _pdf_tallies(
    analysis: Analysis, case: Case, term: str, bins: Bins
) -> Iterator[tuple[TallyKey, Tally, Tallied]]:
    by_model = {EXACT: term_named(analysis, term)}
    by_model |= {
        model: terms[term] for model, terms in analysis.traced.models.items() if term in terms
    }
    bins = bins.extended()
    for model, node in by_model.items():
        values = analysis.tracer.expression(node)
        tally = Tally(node, node, None, bins.place(values).node, bins.count)
        tallied = Tallied(np.empty(0), bins.centres, np.diff(bins.edges))
        yield TallyKey(case, model, term, TallyKind.PDF, term), tally, tallied
        for kind, centre in (TallyKind.POWERS, 0.0), (TallyKind.CENTRED_POWERS, bins.centre):
            scaled = (values - centre) / (bins.scale or 1.0)
            tally = Tally((scaled * scaled).node, scaled.node)
            yield TallyKey(case, model, term, kind), tally, Tallied(np.empty(0), _NOWHERE)


def measured(
    analysis: Analysis,
    evaluator: Evaluator,
    case: Case,
    groupings: Sequence[Grouping],
    pdfs: Mapping[str, Bins],
) -> Pool:
    """The sums of every term and model: over the whole, in some groupings, and for some PDFs."""
    traced = analysis.traced
    wanted = list[tuple[TallyKey, Tally, Tallied]]()
    for model, terms in {EXACT: traced.exact, **traced.models}.items():
        truths = traced.truths.get(model, traced.exact)
        for term, node in terms.items():
            round_off = analysis.round_off(term, truths[term])
            for kind, by, bins, at in (Grouping(TallyKind.WHOLE, "", None, _NOWHERE), *groupings):
                tally = Tally(
                    model=node,
                    exact=truths[term],
                    weight=None,
                    bins=bins,
                    bin_count=at.size,
                    round_off=round_off,
                )
                wanted.append(
                    (TallyKey(case, model, term, kind, by), tally, Tallied(np.empty(0), at))
                )
    for term, pdf in pdfs.items():
        wanted += _pdf_tallies(analysis, case, term, pdf)
    sums = analysis.sums(evaluator, analysis.stored, [tally for _, tally, _ in wanted])
    pool = {
        key: tallied._replace(sums=rows)
        for (key, _, tallied), rows in zip(wanted, sums, strict=True)
    }
    wholes = {
        (key.model, key.term): tallied.sums[0]
        for key, tallied in pool.items()
        if key.kind == TallyKind.WHOLE
    }
    analysis.warn_of_sums(analysis.stored, wholes)
    return pool
