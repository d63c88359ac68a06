"""dofield reconstruct"""

from dataclasses import replace

from dofield.cli._arguments import FILTER, INPUTS, OUTPUT
from dofield.cli._batches import each_file
from dofield.cli._commands import Command
from dofield.cli._sections import SECTIONS
from dofield.jobs import ReconstructOptions, reconstruct_file
from dofield.options import options_of

_FILTER = replace(
    FILTER,
    help="By default, the filter that the file records. auto estimates a picture's blur. Or "
    + FILTER.help,
    is_required=False,
)


def _run(inputs: list[str], output: str, **options: object) -> int:
    return each_file(reconstruct_file, inputs, output, options)


COMMAND = Command(
    run=_run,
    positionals=[INPUTS, OUTPUT],
    options={"filter": _FILTER, **options_of(ReconstructOptions)},
    sections=SECTIONS,
    examples=[
        "filtered.h5 restored.h5",
        "blurred.png sharp.png --filter gaussian:4 --method adaptive",
        "photo.jpg sharp.png --filter auto",
    ],
)
