"""Filtering every field of a file."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, TypedDict, Unpack

from dofield.apply import operation_of
from dofield.io import Density, Field, PathLike, Source, StepEntries, select
from dofield.jobs.planning import (
    DatasetOptions,
    Doubts,
    FileOptions,
    FilterChoice,
    GivenFilter,
    Stride,
    StrideOptions,
    check_axis_names,
    checked_options,
    geometry_of,
    grid_doubts,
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
from dofield.jobs.runner import FieldPlan, run_job
from dofield.options import Option, documenting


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


def _plan(
    source: Source,
    field: Field,
    density: Field | None,
    choice: FilterChoice,
    options: FilterOptions,
) -> tuple[FieldPlan, Doubts]:
    """How to filter one field, and what in its data speaks against that."""
    geometry = geometry_of(source, field, options).without_repeated_faces(source)
    if choice.has_block_mean:
        geometry = geometry.with_cell_sizes(source, options)
    filters = choice.forward(geometry)
    view = view_of(source, geometry, options)
    say(options, f"  {geometry.summary(filters)}")

    is_picture = source.is_image and options["axes"] is None
    doubts = grid_doubts(geometry, view, is_picture, choice.physical, filters)
    doubts |= sign_doubts(geometry, view)
    doubts |= turn_doubts(source, choice.has_direction)

    step = replace(geometry.step("filter", filters), mask_nan=bool(options["mask_nan"]))
    weights = None
    if density is not None and density.variable is not field.variable:
        weights = weight_of(source, density, geometry, options)
        depth = len(record_of(density.variable).pending()) + 1
        step = replace(step, density=Density(weights.name, bool(weights.moves), depth))
    stride = Stride.of(geometry, filters, options["stride"], options["start"])
    if stride:
        step = stride.recorded(step)
        doubts |= stride.doubts()
    if stride or weights:
        doubts |= side_doubts(geometry)
    operation = operation_of(filters, view.dtype)
    return FieldPlan(field, view, operation, step, stride=stride, density=weights), doubts


def _plans(source: Source, choice: FilterChoice, options: FilterOptions) -> list[FieldPlan]:
    """A plan for each field that is chosen, and for the density. Doubts are warned of."""
    fields = select(source, options["datasets"])
    density = one_field(source, options["density"]) if options["density"] else None
    if density:
        fields[density.variable.name] = density
    check_axis_names(list(fields.values()), options["axes"])
    plans = []
    doubts = {}
    for name, field in fields.items():
        plan, doubts[name] = _plan(source, field, density, choice, options)
        plans.append(plan)
    warn_of_doubts(doubts)
    if choice.has_block_mean:
        warn_of_unshown_faces(source, fields, options)
    return plans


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
    choice = FilterChoice(filter, options)
    return run_job(input, output, options, lambda source: _plans(source, choice, options))
