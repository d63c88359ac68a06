"""dofield info"""

from typing import Unpack

from dofield.cli._arguments import Positional
from dofield.cli._commands import Command
from dofield.cli._sections import SECTIONS
from dofield.jobs import InfoOptions, describe_file
from dofield.options import options_of


def _run(file: str, **options: Unpack[InfoOptions]) -> None:
    print(describe_file(file, **options))


COMMAND = Command(
    run=_run,
    positionals=[Positional("file", "FILE", "A file of fields, a picture or a design.")],
    options=options_of(InfoOptions),
    sections=SECTIONS,
    examples=["snapshot.h5", "gauss4.h5"],
)
