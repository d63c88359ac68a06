"""Filtering every field of a file."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, TypedDict, Unpack

from dofield.apply import operation_of
from dofield.io import Density, Field, PathLike, Source, StepEntries, select
from dofield.jobs.planning import (
    DatasetOptions,
    Designs,
    FileOptions,
    GivenFilter,
    Stride,
    StrideOptions,
    check_axis_names,
    checked_options,
    doubts,
    geometry_of,
    one_field,
    record_of,
    say,
    side_doubts,
    sign_doubts,
    turn_doubts,
    view_of,
    warn_of_doubts,
    warn_of_unshown_faces,
    weight_of,
)
from dofield.jobs.runner import Plan, run_job
from dofield.options import (
    Option,
    documenting,
)


class _FilterOnlyOptions(TypedDict, total=False):
    """The options that no other job has."""

    density: Annotated[
        str | None,
        Option(
            "Favre-filter the other fields with this dataset. It is itself filtered plainly.",
            value="RHO",
        ),
    ]


class FilterOptions(_FilterOnlyOptions, DatasetOptions, StrideOptions, FileOptions, total=False):
    """The options of `filter_file` and of `dofield filter`."""


@documenting(FilterOptions)
def filter_file(
    input: PathLike, output: PathLike, filter: GivenFilter, **options: Unpack[FilterOptions]
) -> dict[str, StepEntries]:
    """Filter the fields of a file into a new file, as `dofield filter` does.

    Everything else in the file is carried over. Returns, for each field, the step that was
    recorded beside it: its axes, boundaries and stencils.

    Args:
        input: A file or folder of fields, or a picture. `dofield filter --help` lists the formats.
        output: A new file in the same format, unless its suffix names another.
        filter: A `Stencil`, a target, a name such as "gaussian:4", a `BlockMean` or "mean:4", or a
            design, specification or coefficient file; or a list of these, one per filtered axis.
    """
    options = checked_options(options, FilterOptions)
    designs = Designs(filter, options)

    def plan_of(source: Source, field: Field, weight: Field | None) -> Plan:
        geometry = geometry_of(source, field, options).without_repeated_faces(source)
        if designs.has_block_mean:
            geometry = geometry.with_cell_sizes(source, options)
        filters = designs.forward(geometry)
        view = view_of(source, geometry, options)
        say(options, f"  {geometry.summary(filters)}")
        is_picture = source.is_image and options["axes"] is None
        doubted[view.name] = doubts(geometry, view, is_picture, designs.physical, filters)
        doubted[view.name] |= sign_doubts(geometry, view) | turn_doubts(
            source, designs.has_direction
        )
        step = replace(geometry.step("filter", filters), mask_nan=bool(options["mask_nan"]))
        weights = None
        if weight is not None and weight.variable is not field.variable:
            weights = weight_of(source, weight, geometry, options)
            depth = len(record_of(weight.variable).pending()) + 1
            step = replace(step, density=Density(weights.name, bool(weights.moves), depth))
        if thinning := Stride.of(geometry, filters, options["stride"], options["start"]):
            step = thinning.recorded(step)
            doubted[view.name] |= thinning.doubts()
        if thinning or weights:
            doubted[view.name] |= side_doubts(geometry)
        return Plan(
            field=field,
            view=view,
            operation=operation_of(filters, view.dtype),
            step=step,
            stride=thinning,
            density=weights,
        )

    def plans(source: Source) -> list[Plan]:
        fields = select(source, options["datasets"])
        weight = one_field(source, options["density"]) if options["density"] else None
        fields |= {weight.variable.name: weight} if weight else {}
        check_axis_names(list(fields.values()), options["axes"])
        planned = [plan_of(source, field, weight) for field in fields.values()]
        warn_of_doubts(doubted)
        if designs.has_block_mean:
            warn_of_unshown_faces(source, fields, options)
        return planned

    doubted: dict[str, dict[str, str]] = {}
    return run_job(input, output, options, plans)
