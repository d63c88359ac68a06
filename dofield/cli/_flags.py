"""Groups of flags. One that is not given is left to the Python function's default."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from dofield.io import formats_in_words

_Value = TypeVar("_Value")
FILTERS = (
    "gaussian:WIDTH, tophat:WIDTH, cutoff:WIDTH, sphere:WIDTH, "
    "box:WIDTH, helmholtz:LENGTH, implicit:ALPHA, butterworth:ORDER,CUTOFF, "
    "or a design, TOML, CSV or coefficient file"
)
# Declares a command from its function, a summary and examples, and returns its parser.
Command = Callable[..., argparse.ArgumentParser]


def word(text: str) -> int | str | None:
    """A whole number, "none", or a name."""
    text = text.strip()
    return (
        int(text) if re.fullmatch(r"[+-]?\d+", text) else None if text.lower() == "none" else text
    )


def limit(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def list_of(
    convert: Callable[[str], _Value], separators: str = ","
) -> Callable[[str], Sequence[_Value]]:
    def comma_list(text: str) -> list[_Value]:
        return [
            convert(part.strip())
            for part in re.split(f"[{separators}]", text.strip("()[] "))
            if part.strip()
        ]

    return comma_list


def add_raw(parser: argparse.ArgumentParser, writes: bool = True) -> None:
    group = parser.add_argument_group("raw binary input")
    group.add_argument(
        "--shape", type=list_of(int, ",x"), metavar="N,N,N", help="its shape, slowest axis first"
    )
    group.add_argument("--input-dtype", metavar="TYPE", help="its type, such as float32 or '>f8'")
    group.add_argument(
        "--dtype", metavar="TYPE", help="--input-dtype with --shape, and else --output-dtype"
    )
    if writes:
        parser.add_argument(
            "--output-dtype",
            metavar="TYPE",
            help="float32 or float64; for images also uint8 or uint16 (default: the input's)",
        )
    parser.add_argument(
        "--snapshot", type=int, metavar="N", help="one snapshot of a series, counted from 0"
    )
    group.add_argument("--offset", type=int, metavar="BYTES", help="the size of its header")
    group.add_argument(
        "--fortran-order", action="store_true", help="the first axis of --shape is the fastest"
    )


def add_grid(parser: argparse.ArgumentParser, required: bool = True, datasets: bool = True) -> None:
    parser.add_argument(
        "--filter",
        action="append",
        required=required,
        help=f"{FILTERS}; mean:N for blocks of N cells; disc:RADIUS, motion:LENGTH,DEGREES, or a "
        "point-spread function as TIFF, PNG, .npy or text; repeat it for one per axis",
    )
    parser.add_argument(
        "--exact",
        action="store_true",
        help="apply the filter's response itself, not a designed stencil (tophat, cutoff "
        "and sphere always are)",
    )
    if datasets:
        parser.add_argument(
            "--dataset",
            action="append",
            dest="datasets",
            metavar="PATH",
            help="a dataset, group or pattern; may be repeated (default: every field)",
        )
    add_axes(parser)


def add_axes(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("grid")
    group.add_argument(
        "--axes",
        type=list_of(word),
        metavar="0,1,2",
        help="numbers or names (default: those that look like space)",
    )
    group.add_argument(
        "--boundary",
        type=list_of(str),
        metavar="NAME[,NAME…]",
        help="periodic, reflect, mirror, nearest, constant, wall, or one for each end as in "
        "wall/mirror; slip or slip-cell for a plane of symmetry; "
        "open for the wiener and adaptive methods; one, or one per axis (default: "
        "periodic; images: reflect)",
    )
    group.add_argument(
        "--units", metavar="cells|physical", help="the unit of the filter's width (default: cells)"
    )
    group.add_argument(
        "--spacing",
        type=list_of(str),
        metavar="H[,H…]",
        help="the cell size, if the file does not give it",
    )
    group.add_argument(
        "--ghost", type=list_of(int), metavar="N[,N…]", help="ghost cells stored at each end"
    )
    group.add_argument(
        "--endpoint", action="store_true", help="periodic axes store their end point twice"
    )
    group.add_argument(
        "--mask-nan", action="store_true", help="filter round NaN cells instead of spreading them"
    )
    group.add_argument(
        "--mask-zeros", action="store_true", help="in a table, filter round vectors that are zero"
    )


def add_velocity(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--velocity",
        type=list_of(str),
        metavar="U,V,W",
        help="up to three components, or one dataset with a component axis",
    )
    parser.add_argument(
        "--directions",
        type=list_of(word),
        metavar="2,1,0",
        help="the axis that each component points along, or none (default: detected)",
    )
    parser.add_argument(
        "--staggered",
        metavar="lower|upper",
        help="each component lies on this face of its cell, if the file does not tell",
    )


def add_running(
    parser: argparse.ArgumentParser,
    memory: bool = True,
    cluster: bool = False,
    resumes: bool = True,
) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    group.add_argument(
        "--threads", type=int, metavar="N", help="kernel threads (default: every core available)"
    )
    if memory:
        group.add_argument(
            "--memory", metavar="SIZE", help="the memory budget, such as 512M (default: 1G)"
        )
    if cluster and resumes:
        group.add_argument(
            "--skip-existing", action="store_true", help="skip inputs whose output is already done"
        )
    if cluster:
        group.add_argument(
            "--scheduler", metavar="ADDRESS", help="run on an existing dask.distributed cluster"
        )
        group.add_argument(
            "--workers", type=int, metavar="N", help="start a local cluster of N processes"
        )


def add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="IN",
        help=formats_in_words(),
    )
    parser.add_argument(
        "output", metavar="OUT", help="the file to write, or a folder for several inputs"
    )


def add_stride(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--stride", type=list_of(int), metavar="N[,N…]", help="write every Nth point"
    )
    parser.add_argument(
        "--start", type=list_of(int), metavar="N[,N…]", help="the first of them (default: 0)"
    )
