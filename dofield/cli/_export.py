"""dofield export"""

import sys
from pathlib import Path

from dofield.cli._arguments import FILTER_NAMES, OVERWRITE, Positional
from dofield.cli._commands import Command
from dofield.cli._outputs import check_outputs
from dofield.design import design_from, export_design
from dofield.io import replacing
from dofield.options import Option

_FORMATS_BY_SUFFIX = {".h": "c", ".c": "c", ".f90": "fortran"}
_NAME = "dofield"


def _run(
    source: str,
    name: str = _NAME,
    format: str | None = None,
    output: str | None = None,
    overwrite: bool = False,
) -> None:
    check_outputs([output], overwrite, [source])
    format = format or _FORMATS_BY_SUFFIX.get(Path(output or "").suffix.lower(), "text")
    text = export_design(design_from(source), format, name=name)
    if output is None:
        sys.stdout.write(text)
        return
    with replacing(output) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(f"wrote {output}")


COMMAND = Command(
    run=_run,
    positionals=[Positional("source", "DESIGN", f"{FILTER_NAMES}.")],
    options={
        "format": Option(
            "By default it follows from the output's suffix, or else is text.",
            value="text|c|fortran",
        ),
        "name": Option("The prefix of the identifiers.", default=_NAME, value="NAME"),
        "output": Option(
            "Where to write. By default, standard output.", value="FILE", flags=("-o", "--output")
        ),
        "overwrite": OVERWRITE,
    },
    examples=["gauss4.h5 --format fortran -o gauss4.f90"],
)
