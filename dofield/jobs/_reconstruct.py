"""Reconstructing every filtered field of a file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, TypedDict, Unpack

from dofield.arrays import listed
from dofield.errors import ArgumentError
from dofield.io import PathLike, Source, StepEntries, select
from dofield.jobs._restoration_planner import RestorationPlanner
from dofield.jobs.planning import (
    DatasetOptions,
    FileOptions,
    FilterChoice,
    GivenFilter,
    MaskFile,
    check_axis_names,
    checked_options,
    record_of,
    warn_of_doubts,
)
from dofield.jobs.runner import FieldPlan, run_job
from dofield.options import Option, documenting, list_of, number_or_name, number_or_none
from dofield.restore import Inversion, Restoration


class RelaxationOptions(TypedDict, total=False):
    """What `reconstruct` and `compare` share."""

    relaxation: Annotated[
        float, Option("The size of each van Cittert step.", default=1.0, value="B", parse=float)
    ]


class _ReconstructOnlyOptions(TypedDict, total=False):
    """The options that no other job has."""

    method: Annotated[
        str,
        Option(
            "direct is one pass of an inverse stencil. wiener restores more, from the data's "
            "spectrum. adaptive is best for pictures, and is the default if `filter` is auto. "
            "van-cittert is the iteration. Under wiener and adaptive, a picture without a record "
            "has open edges.",
            default="direct",
            value="NAME",
        ),
    ]
    order: Annotated[
        int | str | None,
        Option(
            "The number of van Cittert steps to match, or auto to follow the noise. By default "
            "auto; but if `filter` is a file with an inverse stencil, that is used as it is.",
            value="N|auto",
            parse=number_or_name,
        ),
    ]
    noise: Annotated[
        float | None,
        Option(
            "The rms noise in the input, in its own units. By default it is estimated.",
            value="RMS",
            parse=float,
        ),
    ]
    bounds: Annotated[
        Sequence[float | None] | None,
        Option(
            "Keep the result within these limits.",
            in_python="Give (low, high), with None for no limit.",
            as_flag="Write 0,1 or 0,none.",
            value="LOW,HIGH",
            parse=list_of(number_or_none),
        ),
    ]
    reblur: Annotated[
        bool,
        Option(
            "Hold back the noise where the filter left no signal. For the direct method only.",
            default=False,
        ),
    ]
    split: Annotated[
        bool,
        Option(
            "By default, van Cittert iterates axis by axis.",
            in_python="With False, it iterates the whole N-D filter.",
            as_flag="With this flag, it iterates the whole N-D filter.",
            default=True,
            flags=("--no-split",),
        ),
    ]
    mask: Annotated[
        PathLike | None,
        Option(
            "A picture or array that is not zero at the pixels that are not the scene. They "
            "count as unknown, and come back as they were. For wiener and adaptive only.",
            value="FILE",
        ),
    ]


class ReconstructOptions(
    _ReconstructOnlyOptions, DatasetOptions, RelaxationOptions, FileOptions, total=False
):
    """The options of `reconstruct_file` and of `dofield reconstruct`."""


def _is_auto(filter: GivenFilter | None) -> bool:
    words = [one.strip().lower() for one in listed(filter) if isinstance(one, str)]
    if "auto" in words and len(listed(filter)) > 1:
        raise ArgumentError(
            "--filter auto covers both axes, but another --filter is given too.\nGive it alone."
        )
    return "auto" in words


@documenting(ReconstructOptions)
def reconstruct_file(
    input: PathLike,
    output: PathLike,
    filter: GivenFilter | None = None,
    **options: Unpack[ReconstructOptions],
) -> dict[str, StepEntries]:
    """Undo the last filter of each field of a file, as `dofield reconstruct` does.

    The stencils, axes and boundaries come from the record that `filter_file` left, unless
    `filter` or the options say otherwise. Returns the step recorded for each field, with its
    "order" and "noise_gain", or under "wiener" and "adaptive" its "noise".

    Args:
        input, output: As for `filter_file`.
        filter: As for `filter_file`; or "auto" for a picture's own blur, as `estimate_blur` finds
            it.
    """
    estimates = _is_auto(filter)
    if estimates:
        options.setdefault("method", "adaptive")
    options = checked_options(options, ReconstructOptions)
    order = options["order"]
    mask = options["mask"]
    restoration = Restoration.of(
        method=options["method"],
        order="auto" if order is None else order,
        inversion=Inversion(options["noise"], options["relaxation"], options["reblur"]),
        bounds=options["bounds"],
        split=options["split"],
        threads=options["threads"],
    )
    if options["boundary"] is not None:
        options["boundary"] = restoration.boundaries(options["boundary"])
    if restoration.is_fitted:  # To them, a NaN is one more unknown value.
        options["mask_nan"] = True
    elif mask is not None:
        raise ArgumentError(
            f"The {restoration.method} method does not take a mask.\n"
            "Use --method adaptive or wiener."
        )
    choice = None if filter is None or estimates else FilterChoice(filter, options)
    marked = None if mask is None else MaskFile.read(mask)
    planner = RestorationPlanner(
        restoration=restoration,
        choice=choice,
        options=options,
        is_order_given=order is not None,
        mask=marked,
        estimates=estimates,
    )

    def plans(source: Source) -> list[FieldPlan]:
        recorded = [
            name for name, variable in source.variables.items() if record_of(variable).to_undo()
        ]
        fields = list(select(source, options["datasets"] or recorded).values())
        check_axis_names(fields, options["axes"])
        planned = [planner.plan(source, field) for field in fields]
        warn_of_doubts({plan.view.name: doubts for plan, doubts in planned})
        return [plan for plan, _ in planned]

    return run_job(input, output, options, plans)
