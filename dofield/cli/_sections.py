"""The titles under which the help of a command on files lists the options that they all have."""

from dofield.jobs import GridOptions, RawOptions, RunningOptions
from dofield.options import options_of

SECTIONS = {
    "grid": options_of(GridOptions),
    "running": options_of(RunningOptions),
    "raw binary input": options_of(RawOptions),
}
