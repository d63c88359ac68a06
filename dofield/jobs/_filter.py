"""Filtering every field of a file."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from dofield.apply import operation_of
from dofield.axis_filters import Counts
from dofield.io import Density, Field, PathLike, Source, StepEntries, select
from dofield.jobs.planning import (
    Designs,
    FileKeywords,
    FileOptions,
    GivenFilter,
    Stride,
    check_axis_names,
    doubts,
    geometry_of,
    one_field,
    record_of,
    showing_keywords,
    side_doubts,
    sign_doubts,
    turn_doubts,
    view_of,
    warn_of,
    warn_of_unshown_faces,
    weight_of,
)
from dofield.jobs.runner import Plan, run_job


@showing_keywords()
def filter_file(
    input: PathLike,
    output: PathLike,
    filter: GivenFilter,
    *,
    stride: Counts = 1,
    start: Counts = 0,
    density: str | None = None,
    **options: Unpack[FileKeywords],
) -> dict[str, StepEntries]:
    """Filter the fields of a file into a new file, as `dofield filter` does.

    Everything else in the file is carried over. Returns, for each field, the step that was
    recorded beside it: its axes, boundaries and stencils.

    Args:
        input: A file or folder of fields, or a picture. `dofield filter --help` lists the formats.
        output: A new file in the same format, unless its suffix names another.
        filter: A `Stencil`, a target, a name such as "gaussian:4", a `BlockMean` or "mean:4", or a
            design, specification or coefficient file; or a list of these, one per filtered axis.
        stride: Write only the points [start::stride] of the filtered axes, with coordinates to
            match and no ghost cells; one value, or one per filtered axis. On a staggered grid, so
            many cells make one coarse cell, and each field keeps its place in that.
        start: The first point, or staggered cell, that is kept.
        density: A dataset to Favre-filter the other fields with. It is itself filtered plainly.

    Keyword Args:
        exact: Apply the target itself, not a stencil designed for it. A top-hat and a cut-off
            are always exact.
        datasets: Paths, groups or patterns to filter. By default, every field.
        axes: Axis numbers or names. By default, those that look like space.
        boundary: One, or one per filtered axis. By default periodic, and reflect for images.
        ghost: Ghost cells stored at each end of each filtered axis.
        endpoint: Whether periodic axes store their end point twice.
        mask_nan: Filter round NaN cells, instead of letting them spread.
        mask_zeros: In a table, take vectors that are exactly zero for invalid, as DaVis means them.
        units: "cells", or "physical" for widths in the coordinates' units.
        spacing: The cell size, or one per filtered axis, where the file does not give it.
        memory: The budget for blocks, in bytes or as text such as "512M".
        overwrite: Replace an existing output.
        skip_existing: Do nothing if the output already holds this result.
        input_dtype: A raw input's type.
        output_dtype: The output's type.
        dtype: `input_dtype` if `shape` is given, and else `output_dtype`.
        shape: The shape of a raw input.
        offset: Bytes before the values of a raw input.
        fortran_order: Whether a raw input's first axis is the fastest.
        snapshot: Which snapshot of a series to take, counted from 0.
        threads: Kernel threads.
        scheduler: The address of a dask.distributed scheduler to run on.
        workers: Start this many local worker processes instead. A script that does so needs
            the usual `if __name__ == "__main__":` guard.
        verbose: Print the choices, and show progress.
    """
    settings = FileOptions.of(options)
    designs = Designs(filter, settings)

    def plan_of(source: Source, field: Field, weight: Field | None) -> Plan:
        geometry = geometry_of(source, field, settings).without_repeated_faces(source)
        if designs.has_block_mean:
            geometry = geometry.with_cell_sizes(source, settings)
        filters, view = designs.forward(geometry), view_of(source, geometry, settings)
        settings.say(f"  {geometry.summary(filters)}")
        is_picture = source.is_image and settings.axes is None
        doubted[view.name] = doubts(geometry, view, is_picture, designs.physical, filters)
        doubted[view.name] |= sign_doubts(geometry, view) | turn_doubts(
            source, designs.has_direction
        )
        step = replace(geometry.step("filter", filters), mask_nan=bool(settings.mask_nan))
        weights = None
        if weight is not None and weight.variable is not field.variable:
            weights = weight_of(source, weight, geometry, settings)
            depth = len(record_of(weight.variable).pending()) + 1
            step = replace(step, density=Density(weights.name, bool(weights.moves), depth))
        if thinning := Stride.of(geometry, filters, stride, start):
            step = thinning.recorded(step)
            doubted[view.name] |= thinning.doubts()
        if thinning or weights:
            doubted[view.name] |= side_doubts(geometry)
        return Plan(field, view, operation_of(filters, view.dtype), step, thinning, weights)

    def plans(source: Source) -> list[Plan]:
        fields = select(source, settings.datasets)
        weight = one_field(source, density) if density else None
        fields |= {weight.variable.name: weight} if weight else {}
        check_axis_names(list(fields.values()), settings.axes)
        planned = [plan_of(source, field, weight) for field in fields.values()]
        warn_of(doubted)
        if designs.has_block_mean:
            warn_of_unshown_faces(source, fields, settings)
        return planned

    doubted: dict[str, dict[str, str]] = {}
    return run_job(input, output, settings, plans)
