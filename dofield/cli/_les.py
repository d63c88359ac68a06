"""The commands of an a-priori analysis: les and study."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from dofield import jobs
from dofield.cli._flags import (
    Command,
    add_axes,
    add_files,
    add_grid,
    add_raw,
    add_running,
    add_stride,
    add_velocity,
    limit,
    list_of,
    word,
)
from dofield.cli._running import check_outputs, each_file, job_options
from dofield.errors import ArgumentError


def _named_bounds(text: str) -> tuple[str, Sequence[float | None]]:
    """LOW,HIGH or NAME=LOW,HIGH."""
    name, _, pair = text.rpartition("=")
    return name.strip(), list_of(limit)(pair)


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    if "bounds" in options:
        by_name = dict(options["bounds"])
        if "" in by_name and len(by_name) > 1:
            raise ArgumentError(
                "--bounds is given with a name and without one.\n"
                "Name the scalar each time, as in --bounds c=0,1."
            )
        options["bounds"] = by_name.get("", by_name)
    if "models" in options:
        options["models"] = [model for model in options["models"] if model is not None]
    return options


def les(inputs: list[str], output: str, **options: Any) -> int:
    from dofield.les import score_table

    if "plot" in options:
        if len(inputs) > 1:
            raise ArgumentError("--plot shows one snapshot.\nGive one input, or use dofield study.")
        check_outputs([output], True, options["filter"], options["plot"])
    return each_file(
        jobs.les_file,
        inputs,
        output,
        _keywords(options),
        ".h5",
        lambda scores: scores and print(score_table(scores)),
    )


def study(inputs: list[str], output: str, **options: Any) -> int:
    failures: list[str] = []

    def report(problem: str) -> None:
        failures.append(problem)
        print(f"dofield: {problem}", file=sys.stderr)

    jobs.study_files(inputs, output, on_failure=report, **job_options(_keywords(options)))
    return int(bool(failures))


def _add_flow(parser: argparse.ArgumentParser) -> None:
    add_velocity(parser)
    parser.add_argument("--density", metavar="RHO", help="the density, for Favre filtering")
    parser.add_argument(
        "--scalar",
        action="append",
        dest="scalars",
        metavar="PATH",
        help="also this scalar's flux, variance and surface density; may be repeated",
    )
    parser.add_argument(
        "--term",
        action="extend",
        type=list_of(str),
        dest="terms",
        metavar="FILE.py:NAME",
        help="also this term of your own, a function of a dofield.Flow; may be repeated",
    )
    parser.add_argument(
        "--order", type=int, metavar="N", help="the deconvolution model's order (default: 5)"
    )
    parser.add_argument(
        "--models",
        type=list_of(word),
        metavar="NAME[,NAME…]",
        help="deconvolution, similarity, gradient, smagorinsky, dynamic, vreman, wale, mixed, "
        "FILE.py:NAME for one of your own, or none (default: the first three)",
    )
    parser.add_argument("--plot", metavar="FILE", help="save a figure")
    parser.add_argument(
        "--coarse",
        action="store_true",
        help="models see the filtered fields only on the LES grid that the stride gives",
    )
    parser.add_argument(
        "--bounds",
        action="append",
        type=_named_bounds,
        metavar="[NAME=]LOW,HIGH",
        help="keep reconstructed scalars within these, such as 0,1 or 0,none; with a name, such as "
        "c=0,1, that dataset alone, and may be repeated",
    )
    parser.add_argument(
        "--trim", action="store_true", help="leave out the cells that a cut edge reaches"
    )


def add(command: Command) -> None:
    """Declare the commands and their flags."""
    parser = command(
        les,
        "compute sub-grid terms and score their models",
        "snapshot.h5 les.h5 --filter gaussian:4 --velocity u,v,w --stride 2",
        "run/*.h5 terms/ --filter tophat:8 --scalar c --density rho --models gradient",
    )
    add_files(parser)
    _add_flow(parser)
    add_stride(parser)
    add_grid(parser, datasets=False)
    add_running(parser, cluster=True)
    add_raw(parser)

    parser = command(
        study,
        "tabulate and plot sub-grid statistics over snapshots, filters and widths",
        "run/*.h5 -o study.csv --filter gaussian --filter cutoff --widths 4,8,16 --velocity u,v,w "
        "--plot study.png",
    )
    parser.add_argument("inputs", nargs="+", metavar="IN", help="snapshots, which are pooled")
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="the CSV table to write"
    )
    parser.add_argument(
        "--filter",
        action="extend",
        type=list_of(str),
        dest="filters",
        required=True,
        metavar="NAME",
        help="gaussian, tophat, cutoff, sphere, box, helmholtz or mean; may be repeated",
    )
    parser.add_argument(
        "--widths", type=list_of(float), required=True, metavar="W[,W…]", help="the filters' widths"
    )
    parser.add_argument(
        "--strides", type=list_of(int), metavar="N[,N…]", help="the LES grid; one, or one per width"
    )
    parser.add_argument(
        "--profile", type=word, metavar="AXIS", help="also give statistics along this axis"
    )
    parser.add_argument(
        "--condition",
        metavar="NAME",
        help="also give them in bins of this filtered scalar, or term",
    )
    parser.add_argument(
        "--pdf",
        action="extend",
        type=list_of(str),
        metavar="TERM",
        help="also the PDF, skewness and flatness of this term and its models; may be repeated",
    )
    parser.add_argument("--bins", type=int, metavar="N", help="how many bins (default: 20)")
    _add_flow(parser)
    add_axes(parser)
    add_running(parser, cluster=True, resumes=False)
    add_raw(parser, writes=False)
