"""An a-priori study: statistics of many snapshots, filters and widths, as one table."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Unpack

from dofield.arrays import listed
from dofield.axis_filters import per_axis
from dofield.errors import ArgumentError, DofieldError, choice, real_number, warn, whole_number
from dofield.formulas import FormulaError
from dofield.grid import BlockMean
from dofield.io import PathLike, check_figure_name, snapshots, together, without_sidecars
from dofield.jobs.analysis import (
    KINDS,
    Case,
    GivenBounds,
    GivenFormulas,
    Pool,
    Request,
    Study,
    StudyRow,
    pooled,
    rows_of,
    write_table,
)
from dofield.jobs.planning import (
    FileKeywords,
    FileOptions,
    FlowNames,
    showing_keywords,
)
from dofield.jobs.runner import running
from dofield.les import DEFAULT_MODELS
from dofield.plots import plot_study

_NOT_FOR_STUDY = ("datasets", "exact", "skip_existing", "output_dtype")


def _cases(
    filters: Sequence[str] | str, widths: Sequence[float] | float, strides: Sequence[int] | int
) -> list[Case]:
    if any(isinstance(kind, str) and ":" in kind for kind in listed(filters)):
        raise ArgumentError(
            "A study's filters are named without a width.\nWrite --filter gaussian --widths 4,8."
        )
    kinds = [choice("filter", getattr(kind, "__name__", kind), KINDS) for kind in listed(filters)]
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
    cases = []
    for kind in dict.fromkeys(kinds):
        for size, step in zip(sizes, each, strict=True):
            width = int(size) if size.is_integer() else size
            filter = KINDS[kind](width)
            cases.append(
                Case(kind, width, filter.factor if isinstance(filter, BlockMean) else step)
            )
    return cases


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
        filters: Some of "gaussian", "tophat", "cutoff", "sphere", "box", "helmholtz" and "mean",
            the block mean, whose stride is its width.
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
    study = Study(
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
    for path in without_sidecars(paths):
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
