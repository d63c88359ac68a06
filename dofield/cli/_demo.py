"""dofield demo"""

from dofield import jobs
from dofield.cli._arguments import Positional
from dofield.cli._commands import Command
from dofield.options import Option

_FOLDER = "dofield-demo"


def _run(folder: str = _FOLDER, overwrite: bool = False) -> None:
    jobs.run_demo(folder, overwrite)


COMMAND = Command(
    run=_run,
    positionals=[Positional("folder", "DIR", f"Where to write. Default: {_FOLDER}.", count="?")],
    options={"overwrite": Option("Replace files that the demo did not make.")},
    examples=[""],
)
