"""The les command."""

import argparse
from typing import Any

from dofield import jobs
from dofield.cli._flags import Command, add_grid, add_running, list_of, word
from dofield.cli._running import check_outputs, job_options


def les(input: str, output: str, plot: str | None = None, **options: Any) -> None:
    from dofield.les import score_table
    from dofield.plots import plot_les

    check_outputs([output], options.get("overwrite", False), [input, *options["filter"]], plot)
    if "models" in options:
        options["models"] = [model for model in options["models"] if model is not None]
    scores = jobs.les_file(input, output, **job_options(options))
    if scores:
        print(score_table(scores))
    if plot:
        plot_les(output, scores, plot)


def add_les(parser: argparse.ArgumentParser) -> None:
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


def add(command: Command) -> None:
    """Declare the commands and their flags."""
    parser = command(
        les,
        "compute sub-grid terms and score their models",
        "snapshot.h5 les.h5 --filter gaussian:4 --velocity u,v,w --stride 2",
    )
    add_les(parser)
    add_grid(parser, datasets=False)
    add_running(parser)
