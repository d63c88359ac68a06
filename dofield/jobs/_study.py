"""An a-priori study: statistics of many snapshots, filters and widths, as one table."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple, Required, TypedDict, Unpack

from dofield.arrays import listed
from dofield.axis_filters import per_axis
from dofield.errors import ArgumentError, DofieldError, choice, real_number, warn, whole_number
from dofield.formulas import FormulaError
from dofield.grid import BlockMean
from dofield.io import Commit, PathLike, check_figure_name, snapshots, together, without_sidecars
from dofield.jobs.analysis import (
    FILTER_KINDS,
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
from dofield.jobs.runner import Runner, running
from dofield.options import Option, chained, check_names, documenting, list_of, number_or_name
from dofield.plots import plot_study


class _StudyOnlyOptions(TypedDict, total=False):
    """The options that no other job has."""

    filters: Required[
        Annotated[
            Sequence[str] | str,
            Option(
                f"Some of {', '.join(FILTER_KINDS)}. The last is the block mean, whose stride "
                "is its width.",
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
            "A study's filters are named without a width, and its widths have their own flag.\n"
            "Write --filter gaussian --widths 4,8."
        )
    kinds = [
        choice("filter", getattr(kind, "__name__", kind), FILTER_KINDS) for kind in listed(filters)
    ]
    sizes = [real_number("A width", width, 0) for width in listed(widths)]
    if not kinds or not sizes or len(set(sizes)) < len(sizes):
        raise ArgumentError(
            "A study needs filters, and widths that differ.\n"
            "For example, give --filter gaussian --widths 4,8."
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
            filter = FILTER_KINDS[kind](width)
            cases.append(
                Case(kind, width, filter.factor if isinstance(filter, BlockMean) else step)
            )
    return cases


class _Snapshot(NamedTuple):
    """A file, and the index of a snapshot in it if it is a series."""

    path: PathLike
    number: int | None

    def __str__(self) -> str:
        return str(self.path) if self.number is None else f"{self.path}, snapshot {self.number}"


def _snapshots_in(paths: Sequence[PathLike], chosen: int | None) -> list[_Snapshot]:
    """Every snapshot of the inputs, or the `chosen` one of each."""
    found = []
    for path in without_sidecars(paths):
        numbers = [chosen]
        if chosen is None:
            with contextlib.suppress(DofieldError):  # Reading it will say what is wrong.
                numbers = [snapshot.index for snapshot in snapshots(path)]
        found += [_Snapshot(path, number) for number in numbers]
    if not found:
        raise ArgumentError("A study needs snapshots.\nName one or more files.")
    return found


def _study_of(options: _FullStudyOptions) -> Study:
    request = Request.of(options)
    return Study(
        cases=_cases(options["filters"], options["widths"], options["strides"]),
        names=FlowNames(
            velocity=options["velocity"],
            density=options["density"],
            scalars=list(dict.fromkeys(listed(options["scalars"]))),
            directions=options["directions"],
            staggered=options["staggered"],
        ),
        request=request,
        options=options | {"boundary": request.boundary(options)},
        profile=options["profile"],
        condition=options["condition"] or None,
        pdf=list(dict.fromkeys(listed(options["pdf"] or ()))),
        bins=whole_number("bins", options["bins"], 1, 100_000),
    )


def _pool_of(
    study: Study,
    chosen: Sequence[_Snapshot],
    runner: Runner,
    commit: Commit,
    on_failure: Callable[[str], object],
) -> Pool:
    """The sums of every snapshot that can be used. If none can, the first one's refusal."""
    is_alone = len(chosen) == 1
    if not is_alone and (study.condition or study.pdf):
        for snapshot in chosen:
            study.survey(*snapshot, runner)
    pool = Pool()
    refusals = []
    for snapshot in chosen:
        try:
            pool = pooled(pool, study.measure(*snapshot, runner, commit, is_alone))
        except DofieldError as error:
            if isinstance(error, FormulaError) and not isinstance(error.__cause__, DofieldError):
                raise  # No snapshot is to blame.
            refusals.append(error)
            if not is_alone:
                on_failure(f"{snapshot} is left out. {error}")
        runner.scratch.clear()
    if not pool:
        raise refusals[0]
    return pool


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
    full = checked_options({**options, "exact": True}, _FullStudyOptions)
    study = _study_of(full)
    paths = listed(inputs)
    chosen = _snapshots_in(paths, full["snapshot"])
    plot = full["plot"]
    written = [name for name in (output, plot) if name]
    scratch_beside = Path(written[0] if written else Path(tempfile.gettempdir(), "study"))
    with together(paths) as commit:
        for name in written:
            commit.check(name, full["overwrite"])
        if plot:
            check_figure_name(plot)
        with running(full, scratch_beside) as runner:
            rows = list(rows_of(_pool_of(study, chosen, runner, commit, full["on_failure"])))
        if output:
            write_table(rows, output, full["overwrite"])
        if plot:
            plot_study(rows, study.headlines, plot, "" if is_physical(full) else " (cells)")
    for name in written:
        say(full, f"wrote {name}")
    return rows
