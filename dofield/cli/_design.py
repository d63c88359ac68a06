"""dofield design

Its flags override the keys of a specification, and are parsed as those are. Their defaults are
those of `design_forward` and `design_inverse`.
"""

import inspect
from collections.abc import Callable
from pathlib import Path

from dofield.cli._arguments import FILTER_NAMES, OVERWRITE, Positional
from dofield.cli._commands import Command
from dofield.cli._outputs import check_outputs
from dofield.design import describe_design, design_forward, design_from, design_inverse, save_design
from dofield.io import together
from dofield.options import Option


def _default(function: Callable[..., object], name: str) -> object:
    return inspect.signature(function).parameters[name].default


_FORWARD = {
    "half_width": Option(
        "A fixed half-width. By default, the shortest that meets `tol`.", value="M", parse=int
    ),
    "tol": Option("The error to reach.", default=_default(design_forward, "tol"), value="TOL"),
    "metric": Option(
        "How that error is measured.",
        default=_default(design_forward, "metric"),
        value="squared|absolute|max",
    ),
    "transition": Option(
        "For sharp filters: the width left free round each edge, such as 0.1pi.", value="KH"
    ),
    "ripple": Option(
        "For sharp filters: the most that any band may stray, such as 1e-3.", value="RIPPLE"
    ),
    "positive": Option("Keep the response at or above zero, so that it can be inverted."),
    "nonnegative": Option(
        "Keep every weight at or above zero, so that sub-grid stresses are realisable."
    ),
    "moments": Option(
        "Match the target's moments up to this order. Order 0 is the mean.",
        default=_default(design_forward, "moments"),
        value="N",
        parse=int,
    ),
}
_INVERSE = {
    "order": Option(
        "Also design the inverse that stands for N van Cittert steps.", value="N", parse=int
    ),
    "relaxation": Option(
        "The size of those steps.", default=_default(design_inverse, "relaxation"), value="B"
    ),
}


def _run(
    source: str,
    output: str | None = None,
    plot: str | None = None,
    overwrite: bool = False,
    **options: object,
) -> None:
    check_outputs([output], overwrite, [source], plot)
    forward = {name: value for name, value in options.items() if name in _FORWARD}
    inverse = {name: value for name, value in options.items() if name in _INVERSE}
    design = design_from(source, forward, inverse)
    print(describe_design(design))
    with together([source] if Path(source).is_file() else []):
        if output:
            save_design(output, design.forward, design.inverse)
        if plot:
            design.plot(plot)
    for name in filter(None, (output, plot)):
        print(f"wrote {name}")


COMMAND = Command(
    run=_run,
    positionals=[
        Positional(
            "source",
            "FILTER",
            f"{FILTER_NAMES}; or lowpass:EDGE, highpass:EDGE, bandpass:LOW,HIGH or "
            "bandstop:LOW,HIGH.",
        )
    ],
    options={
        "output": Option("The HDF5 design to write.", value="FILE", flags=("-o", "--output")),
        "plot": Option("Save a plot of the responses.", value="FILE"),
        "overwrite": OVERWRITE,
        **_FORWARD,
        **_INVERSE,
    },
    sections={"forward stencil": _FORWARD, "inverse stencil": _INVERSE},
    examples=[
        "gaussian:4 --order 50 -o gauss4.h5",
        "bandpass:pi/4,pi/2 --transition 0.1pi --ripple 1e-3 -o band.h5",
        "gaussian:2 --half-width 2 --moments 2 --nonnegative -o g2.h5",
        "designs/lowpass.toml -o lowpass.h5",
    ],
)
