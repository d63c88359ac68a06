"""The options that several jobs share. A job declares its own beside its function."""

from collections.abc import Sequence
from typing import Annotated, TypedDict

from numpy.typing import DTypeLike

from dofield.axis_filters import Counts
from dofield.io import parse_number
from dofield.options import Option, list_of, number_or_name


def _parse_spacing(text: str) -> float:
    return parse_number(text, "--spacing: ")


class GridOptions(TypedDict, total=False):
    """Where the input's values lie."""

    axes: Annotated[
        Sequence[int | str] | int | str | None,
        Option(
            "The axes to filter, by number or by name. By default, those that look like space.",
            value="0,1,2",
            parse=list_of(number_or_name),
        ),
    ]
    boundary: Annotated[
        Sequence[str] | str | None,
        Option(
            "The rule at the ends: one, or one per filtered axis. It is periodic, reflect, "
            "mirror, nearest, constant or wall; one for each end, as in wall/mirror; slip or "
            "slip-cell for a plane of symmetry; or open for the wiener and adaptive methods. "
            "By default periodic, and reflect for pictures.",
            value="NAME[,NAME…]",
            parse=list_of(str),
        ),
    ]
    units: Annotated[
        str,
        Option(
            "The unit of the filter's width: cells, or physical for that of the coordinates.",
            default="cells",
            value="cells|physical",
        ),
    ]
    spacing: Annotated[
        Sequence[float] | float | None,
        Option(
            "The cell size, if the file does not give it: one, or one per filtered axis.",
            value="H[,H…]",
            parse=list_of(_parse_spacing),
        ),
    ]
    ghost: Annotated[
        Sequence[int] | int | None,
        Option(
            "The number of ghost cells stored at each end: one, or one per filtered axis.",
            value="N[,N…]",
            parse=list_of(int),
        ),
    ]
    endpoint: Annotated[bool | None, Option("Periodic axes store their end point twice.")]
    mask_nan: Annotated[
        bool, Option("Filter round NaN cells, instead of letting them spread.", default=False)
    ]
    mask_zeros: Annotated[
        bool,
        Option(
            "In a table, filter round vectors that are exactly zero. DaVis marks invalid ones so.",
            default=False,
        ),
    ]


class RawOptions(TypedDict, total=False):
    """How to read an input that is raw binary."""

    shape: Annotated[
        Sequence[int] | None,
        Option(
            "The shape of a raw input, slowest axis first.",
            value="N,N,N",
            parse=list_of(int, separators=",x"),
        ),
    ]
    input_dtype: Annotated[
        DTypeLike | None, Option("The type of a raw input, such as float32 or '>f8'.", value="TYPE")
    ]
    dtype: Annotated[
        DTypeLike | None,
        Option(
            "Means `input_dtype` if `shape` is given, and else the output's type.", value="TYPE"
        ),
    ]
    offset: Annotated[
        int | None, Option("The size of a raw input's header.", value="BYTES", parse=int)
    ]
    fortran_order: Annotated[
        bool, Option("The first axis of `shape` is the fastest.", default=False)
    ]


class InputOptions(GridOptions, RawOptions, total=False):
    """How to read the input."""

    snapshot: Annotated[
        int | None, Option("Take one snapshot of a series, counted from 0.", value="N", parse=int)
    ]


class RunningOptions(TypedDict, total=False):
    """Where a job runs, and with what."""

    overwrite: Annotated[bool, Option("Replace existing outputs.", default=False)]
    threads: Annotated[
        int | None,
        Option("The number of threads. By default, one for each core.", value="N", parse=int),
    ]
    memory: Annotated[
        int | str,
        Option(
            "The memory budget, such as 512M or 4G.",
            default="1G",
            value="SIZE",
            in_python="A number counts bytes.",
        ),
    ]
    scheduler: Annotated[
        str | None, Option("Run on the dask.distributed cluster at this address.", value="ADDRESS")
    ]
    workers: Annotated[
        int | None,
        Option(
            "Start a local cluster of so many processes.",
            value="N",
            parse=int,
            in_python='The script then needs the usual `if __name__ == "__main__":` guard.',
        ),
    ]
    verbose: Annotated[
        bool, Option("Print the choices, and show progress.", default=False, flags=())
    ]


class ResultOptions(TypedDict, total=False):
    """For a job that writes fields."""

    exact: Annotated[
        bool,
        Option(
            "Apply the filter's own response, and not a stencil designed for it. The filters "
            "tophat, cutoff and sphere are always exact.",
            default=False,
        ),
    ]
    output_dtype: Annotated[
        DTypeLike | None,
        Option(
            "The output's type: float32 or float64. A PNG, JPEG or TIFF may also be uint8 or "
            "uint16. By default, the input's.",
            value="TYPE",
        ),
    ]
    skip_existing: Annotated[
        bool, Option("Skip an input whose output already holds this result.", default=False)
    ]


class FileOptions(ResultOptions, InputOptions, RunningOptions, total=False):
    """All that planning and running a job depend on."""


class DatasetOptions(TypedDict, total=False):
    """For a job that takes each field by itself."""

    datasets: Annotated[
        Sequence[str] | str | None,
        Option(
            "A dataset, group or pattern to work on. By default, every field.",
            in_python="It may be a list.",
            value="PATH",
            join=list,
            flags=("--dataset",),
        ),
    ]


class StrideOptions(TypedDict, total=False):
    """Which points are written."""

    stride: Annotated[
        Counts,
        Option(
            "Write every Nth point: one value, or one per filtered axis. The coordinates follow, "
            "and ghost cells are left out. On a staggered grid, N cells make one coarse cell.",
            default=1,
            value="N[,N…]",
            parse=list_of(int),
        ),
    ]
    start: Annotated[
        Counts,
        Option(
            "The first point, or staggered cell, that is written.",
            default=0,
            value="N[,N…]",
            parse=list_of(int),
        ),
    ]


class VelocityOptions(TypedDict, total=False):
    """The datasets of the velocity. `les_file` takes them by position too."""

    velocity: Annotated[
        Sequence[str] | str,
        Option(
            "The datasets of up to three components, or one dataset with an axis of components.",
            default=(),
            value="U,V,W",
            parse=list_of(str),
        ),
    ]


class LayoutOptions(TypedDict, total=False):
    """How the velocity lies on the grid."""

    directions: Annotated[
        Sequence[int | str | None] | None,
        Option(
            "The axis that each component points along, or none. By default it follows from the "
            "axes' names, or else is the order in which the velocity is nearest divergence-free.",
            value="2,1,0",
            parse=list_of(number_or_name),
        ),
    ]
    staggered: Annotated[
        str | None,
        Option(
            "The face of its cell, lower or upper, on which each component lies, if the file "
            "does not tell.",
            value="lower|upper",
        ),
    ]
