"""Filtering every field of a file."""

from typing import Any, Unpack

from dofield.apply import Operation
from dofield.io import PathLike, Source, select
from dofield.jobs.planning import (
    Designs,
    FileKeywords,
    FileOptions,
    check_axis_names,
    doubts,
    geometry_of,
    showing_keywords,
    step_of,
    view_of,
    warn_of,
)
from dofield.jobs.runner import Plan, run_job


@showing_keywords()
def filter_file(
    input: PathLike, output: PathLike, filter: Any, **options: Unpack[FileKeywords]
) -> dict[str, dict[str, Any]]:
    """Filter the fields of a file into a new file, as `dofield filter` does.

    Everything else in the file is carried over. Returns, for each field, the step that was
    recorded beside it: its axes, boundaries and stencils.

    Args:
        input: HDF5, NetCDF, MATLAB, NumPy, Zarr, raw binary, PNG, JPEG or TIFF.
        output: A new file in the same format, unless its suffix names another.
        filter: A `Stencil`, a target, a name such as "gaussian:4", or a design, specification or
            coefficient file; or a list with one of these per filtered axis.

    Keyword Args:
        datasets: Paths, groups or patterns to filter. By default, every field.
        axes: Axis numbers or names. By default, those that look like space.
        boundary: One, or one per filtered axis. By default periodic, and reflect for images.
        ghost: Ghost cells stored at each end of each filtered axis.
        endpoint: Whether periodic axes store their end point twice.
        mask_nan: Filter round NaN cells, instead of letting them spread.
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
    designs = Designs(filter, settings.units)

    def plan(source: Source) -> list[Plan]:
        plans, doubted = [], {}
        fields = select(source, settings.datasets)
        check_axis_names(list(fields.values()), settings.axes)
        for name, field in fields.items():
            geometry = geometry_of(source, field, settings)
            filters, view = designs.forward(geometry), view_of(source, geometry, settings)
            settings.say(f"  {geometry.summary(filters)}")
            doubted[name] = doubts(geometry, view, source.is_image and settings.axes is None)
            step = step_of("filter", filters, ghost=geometry.ghost, endpoint=geometry.endpoint)
            if settings.mask_nan:
                step["mask_nan"] = True
            plans.append(Plan(field, view, Operation(filters), step))
        warn_of(doubted)
        return plans

    return run_job(input, output, settings, plan)
