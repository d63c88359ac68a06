"""The filter command."""

from typing import Any

from dofield import jobs
from dofield.cli._flags import Command, add_files, add_grid, add_raw, add_running, add_stride
from dofield.cli._running import each_file


def filter(inputs: list[str], output: str, **options: Any) -> int:

    return each_file(jobs.filter_file, inputs, output, options)


def add(command: Command) -> None:
    """Declare the commands and their flags."""
    parser = command(
        filter,
        "filter the fields of a file, or an image",
        "snapshot.h5 out.h5 --filter gaussian:8",
        "snapshot.h5 coarse.h5 --filter gaussian:16 --exact --stride 8",
        "run/*.h5 filtered/ --filter gauss4.h5 --boundary periodic,mirror,periodic",
    )
    add_files(parser)
    add_stride(parser)
    parser.add_argument(
        "--density", metavar="RHO", help="Favre-filter the other fields with this one"
    )
    add_grid(parser)
    add_running(parser, cluster=True)
    add_raw(parser)
