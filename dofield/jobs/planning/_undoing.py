"""The filter that a field's record names, and whether the user names another."""

from dataclasses import replace

import numpy as np

from dofield._filters import AxisFilter, Filters
from dofield.errors import ArgumentError
from dofield.jobs.planning._filter_choice import Designs
from dofield.jobs.planning._geometry import Geometry
from dofield.jobs.planning._record import Step, filters_of
from dofield.point_spread import SpreadAxis


def recorded_filters(geometry: Geometry, step: Step | None) -> Filters:
    """The filters of the step to undo, on the axes and with the boundaries that were chosen."""
    name = geometry.field.variable.name
    if step is None:
        raise ArgumentError(
            f"{name} has no record of a filter to undo.\n"
            "Name the filter with --filter, such as --filter gaussian:4, or auto for a picture."
        )
    stencils = {entry.axis: entry for entry in filters_of(step, geometry.grid.shape)}
    if not set(geometry.axes) <= set(stencils):
        raise ArgumentError(
            f"{name} was filtered along axes {step['axes']} only.\n"
            "Choose among those, or give --filter."
        )
    return tuple(
        replace(stencils[number], grid=replace(stencils[number].grid, boundary=axis.boundary))
        for number, axis in geometry.grid.filtered_axes.items()
    )


def _differ(first: AxisFilter, second: AxisFilter) -> bool:
    one, other = first.filter, second.filter
    if isinstance(one, SpreadAxis) and isinstance(other, SpreadAxis):
        return one.weights.shape != other.weights.shape or not np.allclose(
            one.weights, other.weights
        )
    if not (first.is_nearly_separable and second.is_nearly_separable):
        return True
    kh = np.linspace(0, np.pi, 257)
    return bool(np.abs(first.response(kh) - second.response(kh)).max() > 1e-6)


def contradicts(designs: Designs, geometry: Geometry, step: Step) -> bool:
    """Whether the user's filter is another than that of the step to undo."""
    recorded = {entry.axis: entry for entry in filters_of(step, geometry.grid.shape)}
    return all(design.forward for design in designs.stored(geometry)) and any(
        entry.axis not in recorded or _differ(entry, recorded[entry.axis])
        for entry in designs.forward(geometry)
    )
