"""An a-priori study: statistics of many snapshots, filters and widths, as one table."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Required, TypedDict, Unpack

from dofield.arrays import listed
from dofield.axis_filters import per_axis
from dofield.errors import ArgumentError, DofieldError, choice, real_number, warn, whole_number
from dofield.formulas import FormulaError
from dofield.grid import BlockMean
from dofield.io import PathLike, check_figure_name, snapshots, together, without_sidecars
from dofield.jobs.analysis import (
    KINDS,
    AnalysisOptions,
    Case,
    Pool,
    Request,
    Study,
    StudyRow,
    pooled,
    rows_of,
    write_table,
)
from dofield.jobs.planning import (
    FileOptions,
    FlowNames,
    InputOptions,
    RunningOptions,
    VelocityOptions,
    checked_options,
    is_physical,
    say,
)
from dofield.jobs.runner import running
from dofield.options import (
    Option,
    chained,
    check_names,
    documenting,
    list_of,
    number_or_name,
)
from dofield.plots import plot_study


class _StudyOnlyOptions(TypedDict, total=False):
    """The options that no other job has."""

    filters: Required[
        Annotated[
            Sequence[str] | str,
            Option(
                f"Some of {', '.join(KINDS)}. The last is the block mean, whose stride is its "
                "width.",
                value="NAME",
                parse=list_of(str),
                join=chained,
                flags=("--filter",),
            ),
        ]
    ]
    widths: Required[
        Annotated[
            Sequence[float] | float,
            Option("The filters' widths, in `units`.", value="W[,W…]", parse=list_of(float)),
        ]
    ]
    strides: Annotated[
        Sequence[int] | int,
        Option(
            "Take every Nth point, as an LES grid does: one value, or one for each width.",
            default=1,
            value="N[,N…]",
            parse=list_of(int),
        ),
    ]
    profile: Annotated[
        int | str | None,
        Option("Also give the statistics along this axis.", value="AXIS", parse=number_or_name),
    ]
    condition: Annotated[
        str | None,
        Option("Also give them in bins of this filtered scalar, or of this term.", value="NAME"),
    ]
    pdf: Annotated[
        Sequence[str] | str,
        Option(
            "Also give the PDF, skewness and flatness of these terms and of their models.",
            default=(),
            value="TERM",
            parse=list_of(str),
            join=chained,
        ),
    ]
    bins: Annotated[
        int,
        Option(
            "The number of bins. A scalar's are even, and span its `bounds` or else its range in "
            "all snapshots. A term's span its range, and widen towards its tails.",
            default=20,
            value="N",
            parse=int,
        ),
    ]
    on_failure: Annotated[
        Callable[[str], object],
        Option(
            "Is given a message for each snapshot that cannot be used, and is left out. By "
            "default that is a warning.",
            default=warn,
            flags=(),
        ),
    ]


class StudyOptions(
    _StudyOnlyOptions, VelocityOptions, AnalysisOptions, InputOptions, RunningOptions, total=False
):
    """The options of `study_files` and of `dofield study`."""


class _FullStudyOptions(StudyOptions, FileOptions, total=False):
    """The same, with those that other jobs plan with. A study writes no fields."""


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
    steps = [whole_number("stride", step, 1) for step in per_axis("strides", strides, len(sizes))]
    cases = []
    for kind in dict.fromkeys(kinds):
        for size, step in zip(sizes, steps, strict=True):
            width = int(size) if size.is_integer() else size
            filter = KINDS[kind](width)
            cases.append(
                Case(kind, width, filter.factor if isinstance(filter, BlockMean) else step)
            )
    return cases


@documenting(StudyOptions)
def study_files(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike | None = None,
    **options: Unpack[StudyOptions],
) -> list[StudyRow]:
    """Statistics of sub-grid terms and their models, as `dofield study` gives them.

    Filters are exact. The snapshots are pooled, with each cell weighted by its volume. Returns
    one dictionary for each value, in a list that `pandas.DataFrame` takes. No field is written.

    Args:
        inputs: Files or series of snapshots.
        output: A CSV file for the rows.
    """
    check_names(options, StudyOptions)
    return _study(inputs, output, checked_options({**options, "exact": True}, _FullStudyOptions))


def _study(
    inputs: PathLike | Sequence[PathLike], output: PathLike | None, options: _FullStudyOptions
) -> list[StudyRow]:
    request = Request.of(options)
    plot = options["plot"]
    options["boundary"] = request.boundary(options)
    names = FlowNames(
        velocity=options["velocity"],
        density=options["density"],
        scalars=list(dict.fromkeys(listed(options["scalars"]))),
        directions=options["directions"],
        staggered=options["staggered"],
    )
    study = Study(
        cases=_cases(options["filters"], options["widths"], options["strides"]),
        names=names,
        request=request,
        options=options,
        profile=options["profile"],
        condition=options["condition"] or None,
        pdf=list(dict.fromkeys(listed(options["pdf"] or ()))),
        bins=whole_number("bins", options["bins"], 1, 100_000),
    )
    paths = listed(inputs)
    entries = []
    pool = Pool()
    failures = []
    for path in without_sidecars(paths):
        found = [options["snapshot"]]
        with contextlib.suppress(DofieldError):  # Reading it will say what is wrong.
            found = (
                [snapshot.index for snapshot in snapshots(path)]
                if options["snapshot"] is None
                else found
            )
        entries += [(path, index) for index in found]
    if not entries:
        raise ArgumentError("A study needs snapshots.\nName one or more files.")
    beside = Path(output or plot or Path(tempfile.gettempdir(), "study"))
    with together(paths) as commit:
        for name in filter(None, (output, plot)):
            commit.check(name, options["overwrite"])
        if plot:
            check_figure_name(plot)
        with running(options, beside) as runner:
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
                        options["on_failure"](f"{failures[-1][0]} is left out. {error}")
                runner.scratch.clear()
        if not pool:
            raise failures[0][1]
        rows = list(rows_of(pool))
        if output:
            write_table(rows, output, options["overwrite"])
        if plot:
            plot_study(rows, study.headlines, plot, "" if is_physical(options) else " (cells)")
    for name in filter(None, (output, plot)):
        say(options, f"wrote {name}")
    return rows
