"""dofield les"""

from collections.abc import Mapping

from dofield.cli._arguments import FILTER, INPUTS, OUTPUT
from dofield.cli._batches import each_file
from dofield.cli._commands import Command
from dofield.cli._outputs import check_outputs
from dofield.cli._sections import SECTIONS
from dofield.errors import ArgumentError
from dofield.jobs import LesOptions, VelocityOptions, les_file
from dofield.les import Score, score_table
from dofield.options import options_of


def _print_scores(scores: Mapping[str, Mapping[str, Score]]) -> None:
    if scores:
        print(score_table(scores))


def _run(
    inputs: list[str], output: str, filter: list[str], plot: str | None = None, **options: object
) -> int:
    if plot is not None:
        if len(inputs) > 1:
            raise ArgumentError("--plot shows one snapshot.\nGive one input, or use dofield study.")
        check_outputs([output], overwrite=True, inputs=filter, plot=plot)
    options |= {"filter": filter, "plot": plot}
    return each_file(les_file, inputs, output, options, suffix=".h5", report=_print_scores)


COMMAND = Command(
    run=_run,
    positionals=[INPUTS, OUTPUT],
    options={"filter": FILTER, **options_of(VelocityOptions), **options_of(LesOptions)},
    sections=SECTIONS,
    examples=[
        "snapshot.h5 les.h5 --filter gaussian:4 --velocity u,v,w --stride 2",
        "run/*.h5 terms/ --filter tophat:8 --scalar c --density rho --models gradient",
    ],
)
