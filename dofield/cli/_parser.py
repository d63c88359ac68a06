"""The commands, with their help."""

import argparse
import difflib
import re
import sys
from typing import Any, NoReturn

from dofield import __version__
from dofield.cli._flags import (
    FILTERS,
    add_design,
    add_grid,
    add_les,
    add_raw,
    add_reconstruct,
    add_running,
    list_of,
    word,
)
from dofield.errors import unknown


class _Parser(argparse.ArgumentParser):
    """Refuses in two lines, as the rest of dofield does."""

    def __init__(self, **keywords: Any) -> None:
        # Abbreviations would turn each new flag into a break for someone's script.
        super().__init__(
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **keywords,
        )
        self._negative_number_matcher = re.compile(r"-\d")  # So that --axes -2,-1 is a value.

    def error(self, message: str) -> NoReturn:
        if found := re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message):
            self.exit(
                2, f"dofield: {unknown('command', found[1], re.findall(r'[a-z]+', found[2]))}\n"
            )
        self.exit(2, f"dofield: {message}.\nSee {self.prog} --help.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        for given in sys.argv[1:] if args is None else args:
            flag = given.partition("=")[0]
            if (
                self._subparsers is None
                and flag.startswith("--")
                and flag != "--"
                and flag not in self._option_string_actions
            ):
                nearest = difflib.get_close_matches(flag, self._option_string_actions, n=1)
                self.exit(
                    2,
                    f"dofield: Unknown flag {flag}.\n"
                    f"{f'Did you mean {nearest[0]}? ' if nearest else ''}See {self.prog} --help.\n",
                )
        return super().parse_known_args(args, namespace)


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    parser = _Parser(
        prog="dofield",
        description="Design discrete filters and their inverses, and apply them to fields and "
        "images.",
    )
    parser.add_argument("--version", action="version", version=f"dofield {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *examples: str) -> Any:
        epilog = "examples:\n" + "\n".join(
            f"  dofield {name} {example}".rstrip() for example in examples
        )
        return commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", epilog=epilog
        )

    demo = command("demo", "design, filter and reconstruct a sample snapshot", "")
    demo.add_argument(
        "folder",
        nargs="?",
        default="dofield-demo",
        metavar="DIR",
        help="where to write (default: dofield-demo)",
    )
    demo.add_argument(
        "--overwrite", action="store_true", help="replace files that the demo did not make"
    )
    add_design(
        command(
            "design",
            "design a stencil and its inverse",
            "gaussian:4 --order 50 -o gauss4.h5",
            "bandpass:pi/4,pi/2 --transition 0.1pi --ripple 1e-3 -o band.h5",
            "designs/lowpass.toml -o lowpass.h5",
        )
    )

    filter_ = command(
        "filter",
        "filter the fields of a file, or an image",
        "snapshot.h5 out.h5 --filter gaussian:8",
        "run/*.h5 filtered/ --filter gauss4.h5 --boundary periodic,mirror,periodic",
    )
    reconstruct = command(
        "reconstruct",
        "undo a filter",
        "filtered.h5 restored.h5",
        "blurred.png sharp.png --filter gaussian:4 --reblur",
    )
    add_reconstruct(reconstruct)
    for job in filter_, reconstruct:
        job.add_argument(
            "inputs",
            nargs="+",
            metavar="IN",
            help="HDF5, NetCDF, MATLAB, NumPy, Zarr, raw binary, PNG, JPEG or TIFF",
        )
        job.add_argument(
            "output", metavar="OUT", help="the file to write, or a folder for several inputs"
        )
        add_grid(job, required=job is filter_)
        add_running(job, cluster=True)
        add_raw(job)

    compare = command(
        "compare",
        "filter an original, then compare the direct inverse with van Cittert",
        "snapshot.h5 --filter gaussian:4 --order 5,50,500 --plot compare.png",
    )
    compare.add_argument(
        "input", metavar="IN", help="its first field is used, unless --dataset names another"
    )
    compare.add_argument(
        "--order",
        dest="orders",
        type=list_of(word),
        default=["auto", 5, 50],
        metavar="N[,N…]",
        help="numbers or auto (default: auto,5,50)",
    )
    compare.add_argument(
        "--relaxation", type=float, metavar="B", help="the size of each step (default: 1)"
    )
    compare.add_argument("--plot", metavar="FILE", help="save a figure")
    compare.add_argument("--json", metavar="FILE", help="save the table as JSON")
    add_grid(compare)
    add_running(compare, memory=False)
    add_raw(compare)

    les = command(
        "les",
        "compute sub-grid terms and score their models",
        "snapshot.h5 les.h5 --filter gaussian:4 --velocity u,v,w --stride 2",
    )
    add_les(les)
    add_grid(les, datasets=False)
    add_running(les)

    info = command("info", "describe a file of fields, or a design", "snapshot.h5", "gauss4.h5")
    info.add_argument("file", metavar="FILE")
    add_raw(info)

    export = command(
        "export",
        "write a design's coefficients as text, C or Fortran",
        "gauss4.h5 --format fortran -o gauss4.f90",
    )
    export.add_argument("source", metavar="DESIGN", help=FILTERS)
    export.add_argument(
        "--format",
        metavar="text|c|fortran",
        help="(default: from the output's suffix, or else text)",
    )
    export.add_argument(
        "--name", default="dofield", help="the prefix of the identifiers (default: dofield)"
    )
    export.add_argument(
        "-o", "--output", metavar="FILE", help="where to write (default: standard output)"
    )
    export.add_argument("--overwrite", action="store_true", help="replace an existing output")
    return parser
