"""dofield filter"""

from dofield.cli._arguments import FILTER, INPUTS, OUTPUT
from dofield.cli._batches import each_file
from dofield.cli._commands import Command
from dofield.cli._sections import SECTIONS
from dofield.jobs import FilterOptions, filter_file
from dofield.options import options_of


def _run(inputs: list[str], output: str, **options: object) -> int:
    return each_file(filter_file, inputs, output, options)


COMMAND = Command(
    run=_run,
    positionals=[INPUTS, OUTPUT],
    options={"filter": FILTER, **options_of(FilterOptions)},
    sections=SECTIONS,
    examples=[
        "snapshot.h5 out.h5 --filter gaussian:8",
        "snapshot.h5 coarse.h5 --filter gaussian:16 --exact --stride 8",
        "run/*.h5 filtered/ --filter gauss4.h5 --boundary periodic,mirror,periodic",
    ],
)
