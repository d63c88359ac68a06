"""Groups of flags. One that is not given is left to the Python function's default."""

import re
from collections.abc import Callable, Sequence
from typing import Any

FILTERS = (
    "gaussian:WIDTH, box:WIDTH, helmholtz:LENGTH, implicit:ALPHA, butterworth:ORDER,CUTOFF, "
    "or a design, TOML, CSV or coefficient file"
)


def word(text: str) -> int | str | None:
    """A whole number, "none", or a name."""
    text = text.strip()
    return (
        int(text) if re.fullmatch(r"[+-]?\d+", text) else None if text.lower() == "none" else text
    )


def list_of(convert: Callable[[str], Any], separators: str = ",") -> Callable[[str], Sequence[Any]]:
    def comma_list(text: str) -> list[Any]:
        return [
            convert(part.strip())
            for part in re.split(f"[{separators}]", text.strip("()[] "))
            if part.strip()
        ]

    return comma_list


def add_raw(parser: Any) -> None:
    group = parser.add_argument_group("raw binary input")
    group.add_argument(
        "--shape", type=list_of(int, ",x"), metavar="N,N,N", help="its shape, slowest axis first"
    )
    group.add_argument(
        "--dtype",
        help="its type, such as float32 or '>f8'; for other inputs, the output's type (images: "
        "uint8, uint16 or float32)",
    )
    group.add_argument("--offset", type=int, metavar="BYTES", help="the size of its header")
    group.add_argument(
        "--fortran-order", action="store_true", help="the first axis of --shape is the fastest"
    )


def add_grid(parser: Any, required: bool = True, datasets: bool = True) -> None:
    parser.add_argument(
        "--filter",
        action="append",
        required=required,
        help=f"{FILTERS}; repeat it for one per axis",
    )
    if datasets:
        parser.add_argument(
            "--dataset",
            action="append",
            dest="datasets",
            metavar="PATH",
            help="a dataset, group or pattern; may be repeated (default: every field)",
        )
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
        help="periodic, reflect, mirror, nearest or constant; one, or one per axis (default: "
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


def add_running(parser: Any, memory: bool = True, cluster: bool = False) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    group.add_argument(
        "--threads", type=int, metavar="N", help="kernel threads (default: every core available)"
    )
    if memory:
        group.add_argument(
            "--memory", metavar="SIZE", help="the memory budget, such as 512M (default: 1G)"
        )
    if cluster:
        group.add_argument(
            "--skip-existing", action="store_true", help="skip inputs whose output is already done"
        )
        group.add_argument(
            "--scheduler", metavar="ADDRESS", help="run on an existing dask.distributed cluster"
        )
        group.add_argument(
            "--workers", type=int, metavar="N", help="start a local cluster of N processes"
        )


def add_design(parser: Any) -> None:
    parser.add_argument(
        "source",
        metavar="FILTER",
        help=f"{FILTERS}; or lowpass:EDGE, highpass:EDGE, bandpass:LOW,HIGH, bandstop:LOW,HIGH",
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="the HDF5 design to write")
    parser.add_argument(
        "--order",
        type=int,
        metavar="N",
        help="also design the inverse that stands for N van Cittert steps",
    )
    parser.add_argument("--relaxation", metavar="B", help="the size of those steps (default: 1)")
    parser.add_argument(
        "--half-width",
        type=int,
        metavar="M",
        help="a fixed half-width (default: the shortest that meets --tol)",
    )
    parser.add_argument("--tol", help="the forward error to reach (default: 1e-6)")
    parser.add_argument(
        "--metric",
        metavar="squared|absolute|max",
        help="how that error is measured (default: squared)",
    )
    parser.add_argument(
        "--transition",
        metavar="KH",
        help="for sharp filters: the width left free round each edge, such as 0.1pi",
    )
    parser.add_argument(
        "--ripple", help="for sharp filters: the most that any band may stray, such as 1e-3"
    )
    parser.add_argument(
        "--positive",
        action="store_true",
        help="keep the response at or above zero, so that it can be inverted",
    )
    parser.add_argument("--plot", metavar="FILE", help="save a plot of the responses")
    parser.add_argument("--overwrite", action="store_true", help="replace existing outputs")


def add_reconstruct(parser: Any) -> None:
    parser.add_argument(
        "--order",
        type=word,
        metavar="N|auto",
        help="van Cittert steps to match (default: auto, which follows the noise)",
    )
    parser.add_argument(
        "--method",
        metavar="direct|van-cittert",
        help="one pass of an inverse stencil (default), or the iteration",
    )
    parser.add_argument(
        "--noise",
        type=float,
        metavar="RMS",
        help="the noise in the input, in its own units (default: estimated)",
    )
    parser.add_argument(
        "--reblur",
        action="store_true",
        help="hold back noise where the filter left no signal; better on 8-bit images",
    )
    parser.add_argument(
        "--relaxation", type=float, metavar="B", help="the size of each step (default: 1)"
    )
    parser.add_argument(
        "--no-split",
        dest="split",
        action="store_false",
        help="iterate the whole N-D filter, not axis by axis",
    )


def add_les(parser: Any) -> None:
    parser.add_argument("input", metavar="IN")
    parser.add_argument("output", metavar="OUT", help="the HDF5 file to write")
    parser.add_argument(
        "--velocity",
        type=list_of(str),
        required=True,
        metavar="U,V,W",
        help="the components, or one dataset with a component axis",
    )
    parser.add_argument("--density", metavar="RHO", help="the density, for Favre filtering")
    parser.add_argument(
        "--scalar",
        action="append",
        dest="scalars",
        metavar="PATH",
        help="also this scalar's flux and variance; may be repeated",
    )
    parser.add_argument(
        "--directions",
        type=list_of(word),
        metavar="2,1,0",
        help="the axis that each component points along, or none (default: detected)",
    )
    parser.add_argument(
        "--stride", type=list_of(int), metavar="N[,N…]", help="write every Nth point"
    )
    parser.add_argument(
        "--order", type=int, metavar="N", help="the deconvolution model's order (default: 5)"
    )
    parser.add_argument(
        "--models",
        type=list_of(word),
        metavar="NAME[,NAME…]",
        help="deconvolution, similarity, gradient, or none (default: all three)",
    )
    parser.add_argument("--plot", metavar="FILE", help="save a figure")
