"""The commands that show: info and demo."""

from typing import Any

from dofield import jobs
from dofield.cli._flags import Command, add_axes, add_raw, add_velocity
from dofield.cli._running import job_options


def demo(folder: str, overwrite: bool = False) -> None:

    jobs.run_demo(folder, overwrite)


def info(file: str, **options: Any) -> None:
    print(jobs.describe_file(file, **job_options(options)))


def add(command: Command) -> None:
    """Declare the commands and their flags."""
    parser = command(demo, "design, filter and reconstruct a sample snapshot", "")
    parser.add_argument(
        "folder",
        nargs="?",
        default="dofield-demo",
        metavar="DIR",
        help="where to write (default: dofield-demo)",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace files that the demo did not make"
    )
    parser = command(info, "describe a file of fields, or a design", "snapshot.h5", "gauss4.h5")
    parser.add_argument("file", metavar="FILE")
    add_velocity(parser)
    add_axes(parser)
    add_raw(parser, writes=False)
