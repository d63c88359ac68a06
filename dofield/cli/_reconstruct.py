"""The commands that undo a filter: reconstruct and compare."""

import argparse
import json as json_module
from typing import Any

from dofield import jobs
from dofield.cli._flags import (
    Command,
    add_files,
    add_grid,
    add_raw,
    add_running,
    limit,
    list_of,
    word,
)
from dofield.cli._running import check_outputs, each_file, job_options


def reconstruct(inputs: list[str], output: str, **options: Any) -> int:
    return each_file(jobs.reconstruct_file, inputs, output, options)


def compare(
    input: str,
    plot: str | None = None,
    json: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> None:
    from dofield.io import replacing, together
    from dofield.plots import plot_comparison

    check_outputs([json], overwrite, [input], plot)
    comparison = jobs.compare_file(input, **job_options(options))
    print(comparison.table())
    with together([input]):
        if json:
            rows = [row._asdict() for row in comparison.rows]
            with replacing(json) as temporary:
                temporary.write_text(json_module.dumps(rows, indent=1))
        if plot:
            plot_comparison(comparison, plot)


def add_reconstruct(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--order",
        type=word,
        metavar="N|auto",
        help="van Cittert steps to match (default: auto, which follows the noise)",
    )
    parser.add_argument(
        "--method",
        metavar="NAME",
        help="direct (default): one pass of an inverse stencil. wiener: restores more, from the "
        "data's spectrum. adaptive: best for pictures. van-cittert: the iteration. wiener and "
        "adaptive also take --boundary open, their default for a picture without a record. With "
        "--filter auto, which estimates a picture's blur, the default is adaptive",
    )
    parser.add_argument(
        "--bounds",
        type=list_of(limit),
        metavar="LOW,HIGH",
        help="keep the result within these; none for no limit. Write --bounds=-1,1 if negative",
    )
    parser.add_argument(
        "--noise",
        type=float,
        metavar="RMS",
        help="the noise in the input, in its own units (default: estimated)",
    )
    parser.add_argument(
        "--mask",
        metavar="FILE",
        help="a picture or array that is not zero at the pixels that are not the scene; they come "
        "back as they were (wiener and adaptive only)",
    )
    parser.add_argument(
        "--reblur",
        action="store_true",
        help="hold back noise where the filter left no signal (direct only)",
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


def add(command: Command) -> None:
    """Declare the commands and their flags."""
    parser = command(
        reconstruct,
        "undo a filter",
        "filtered.h5 restored.h5",
        "blurred.png sharp.png --filter gaussian:4 --method adaptive",
        "photo.jpg sharp.png --filter auto",
    )
    add_reconstruct(parser)
    add_files(parser)
    add_grid(parser, required=False)
    add_running(parser, cluster=True)
    add_raw(parser)

    parser = command(
        compare,
        "filter an original, then compare the methods that undo it",
        "snapshot.h5 --filter gaussian:4 --order auto,50,500 --plot compare.png",
    )
    parser.add_argument(
        "input", metavar="IN", help="its first field is used, unless --dataset names another"
    )
    parser.add_argument(
        "--order",
        dest="orders",
        type=list_of(word),
        default=["auto", 5, 50],
        metavar="N[,N…]",
        help="numbers, or auto, which also shows wiener and adaptive (default: auto,5,50)",
    )
    parser.add_argument(
        "--relaxation", type=float, metavar="B", help="the size of each step (default: 1)"
    )
    parser.add_argument("--plot", metavar="FILE", help="save a figure")
    parser.add_argument("--json", metavar="FILE", help="save the table as JSON")
    add_grid(parser)
    add_running(parser, memory=False)
    add_raw(parser)
