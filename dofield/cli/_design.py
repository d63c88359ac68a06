"""The commands on designs: design and export."""

import argparse
import sys
from pathlib import Path
from typing import Any

from dofield.cli._flags import FILTERS, Command
from dofield.cli._running import check_outputs


def design(
    source: str,
    output: str | None = None,
    plot: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> None:
    from dofield.design import describe_design, design_from, save_design
    from dofield.io import together

    check_outputs([output], overwrite, [source], plot)
    inverse: dict[str, Any] = {
        key: options.pop(key) for key in ("order", "relaxation") if key in options
    }
    result = design_from(source, options, inverse)
    print(describe_design(result))
    with together([source] if Path(source).is_file() else []):
        if output:
            save_design(output, result.forward, result.inverse)
        if plot:
            result.plot(plot)
    for name in filter(None, (output, plot)):
        print(f"wrote {name}")


def export(
    source: str,
    name: str,
    format: str | None = None,
    output: str | None = None,
    overwrite: bool = False,
) -> None:
    from dofield.design import design_from, export_design
    from dofield.io import replacing

    check_outputs([output], overwrite, [source])
    format = format or {".h": "c", ".c": "c", ".f90": "fortran"}.get(
        Path(output or "").suffix.lower(), "text"
    )
    text = export_design(design_from(source), format, name=name)
    if output is None:
        sys.stdout.write(text)
        return
    with replacing(output) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(f"wrote {output}")


def add_design(parser: argparse.ArgumentParser) -> None:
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
    parser.add_argument(
        "--nonnegative",
        action="store_true",
        help="keep every weight at or above zero, so that sub-grid stresses are realisable",
    )
    parser.add_argument(
        "--moments",
        type=int,
        metavar="N",
        help="match the target's moments up to this order (default: 0, the mean)",
    )
    parser.add_argument("--plot", metavar="FILE", help="save a plot of the responses")
    parser.add_argument("--overwrite", action="store_true", help="replace existing outputs")


def add(command: Command) -> None:
    """Declare the commands and their flags."""
    add_design(
        command(
            design,
            "design a stencil and its inverse",
            "gaussian:4 --order 50 -o gauss4.h5",
            "bandpass:pi/4,pi/2 --transition 0.1pi --ripple 1e-3 -o band.h5",
            "gaussian:2 --half-width 2 --moments 2 --nonnegative -o g2.h5",
            "designs/lowpass.toml -o lowpass.h5",
        )
    )

    parser = command(
        export,
        "write a design's coefficients as text, C or Fortran",
        "gauss4.h5 --format fortran -o gauss4.f90",
    )
    parser.add_argument("source", metavar="DESIGN", help=FILTERS)
    parser.add_argument(
        "--format",
        metavar="text|c|fortran",
        help="(default: from the output's suffix, or else text)",
    )
    parser.add_argument(
        "--name", default="dofield", help="the prefix of the identifiers (default: dofield)"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="where to write (default: standard output)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")
