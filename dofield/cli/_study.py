"""dofield study"""

import sys
from typing import Unpack

from dofield.cli._arguments import Positional
from dofield.cli._commands import Command
from dofield.cli._sections import SECTIONS
from dofield.jobs import StudyOptions, study_files
from dofield.options import Option, options_of

_TABLE = Option("The CSV table to write.", value="FILE", flags=("-o", "--output"), is_required=True)


def _run(inputs: list[str], output: str, **options: Unpack[StudyOptions]) -> int:
    failures: list[str] = []

    def report(problem: str) -> None:
        failures.append(problem)
        print(f"dofield: {problem}", file=sys.stderr)

    options["on_failure"] = report
    options["verbose"] = True
    study_files(inputs, output, **options)
    return 1 if failures else 0


COMMAND = Command(
    run=_run,
    positionals=[Positional("inputs", "IN", "Snapshots, which are pooled.", count="+")],
    options={"output": _TABLE, **options_of(StudyOptions)},
    sections=SECTIONS,
    examples=[
        "run/*.h5 -o study.csv --filter gaussian --filter cutoff --widths 4,8,16 --velocity u,v,w "
        "--plot study.png"
    ],
)
