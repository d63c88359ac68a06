"""The filter that a field's record names, and whether the user names another."""

from dataclasses import replace

import numpy as np

from dofield.axis_filters import AxisFilter, Filters
from dofield.errors import ArgumentError
from dofield.io import Field, Source, Step, View
from dofield.jobs.planning._axis_choice import chosen_axes
from dofield.jobs.planning._filter_choice import FilterChoice
from dofield.jobs.planning._geometry import Geometry
from dofield.jobs.planning._named_fields import axes_shared, one_field, weight_of
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._record import filters_of, record_of
from dofield.point_spread import SpreadAxis


def step_to_undo(field: Field, options: FileOptions) -> Step | None:
    """The filter that a reconstruction along the chosen axes undoes, if the field records one."""
    chosen = [] if options["axes"] is None else chosen_axes(field, options["axes"])
    return record_of(field.variable).to_undo([axis for axis in chosen if axis is not None])


def _check_density(density: Field, field: Field, step: Step) -> None:
    """Refuse a density whose last filter is not the one that it weighted."""
    assert step.density is not None
    record = record_of(density.variable)
    if not record.steps:  # The user has put it there.
        return
    pending = record.pending()
    shared = axes_shared(density, field)
    long = {shared[number] for number, length in enumerate(density.variable.shape) if length > 1}
    wanted = {axis.number: axis.filter["label"] for axis in step.axes if axis.number in long}
    last = pending[-1].axes if pending else ()
    found = {
        shared[axis.number]: axis.filter["label"] for axis in last if shared[axis.number] in long
    }
    if found != wanted or step.density.depth not in (None, len(pending)):
        name = field.variable.name
        weight = density.variable.name
        raise ArgumentError(
            f"Undoing the Favre filter of {name} needs {weight} under that same filter, but one "
            f"of them has since been reconstructed or filtered alone.\n"
            f"Start from the filtered file, and reconstruct {name} and {weight} in one job."
        )


def density_to_undo(
    source: Source, geometry: Geometry, step: Step | None, options: FileOptions
) -> View | None:
    """If the step was a Favre filter, the filtered density at the points of the field."""
    if step is None or step.density is None:
        return None
    density = one_field(source, step.density.name)
    _check_density(density, geometry.field, step)
    view = weight_of(source, density, geometry, options)
    # Release 0.2 weighted faces by the density at the centres.
    return view if step.density.is_on_faces else replace(view, moves={})


def recorded_filters(geometry: Geometry, step: Step | None) -> Filters:
    """The filters of the step to undo, on the axes and with the boundaries that were chosen."""
    name = geometry.field.variable.name
    if step is None:
        raise ArgumentError(
            f"{name} has no record of a filter to undo.\n"
            "Name the filter with --filter, such as --filter gaussian:4, or auto for a picture."
        )
    stencils = {
        axis_filter.axis: axis_filter for axis_filter in filters_of(step, geometry.grid.shape)
    }
    if not set(geometry.axes) <= set(stencils):
        raise ArgumentError(
            f"{name} is filtered along axes {step.numbers} only.\n"
            "Choose among those, or give --filter."
        )
    return tuple(
        replace(stencils[number], grid=replace(stencils[number].grid, boundary=axis.boundary))
        for number, axis in geometry.grid.filtered_axes.items()
    )


def _differ(first: AxisFilter, second: AxisFilter) -> bool:
    one = first.filter
    other = second.filter
    if isinstance(one, SpreadAxis) and isinstance(other, SpreadAxis):
        return one.weights.shape != other.weights.shape or not np.allclose(
            one.weights, other.weights
        )
    if not (first.is_nearly_separable and second.is_nearly_separable):
        return True
    kh = np.linspace(0, np.pi, 257)
    return bool(np.abs(first.response(kh) - second.response(kh)).max() > 1e-6)


def contradicts(choice: FilterChoice, geometry: Geometry, step: Step) -> bool:
    """Whether the user's filter is another than that of the step to undo."""
    recorded = {
        axis_filter.axis: axis_filter for axis_filter in filters_of(step, geometry.grid.shape)
    }
    return all(design.forward for design in choice.stored(geometry)) and any(
        axis_filter.axis not in recorded or _differ(axis_filter, recorded[axis_filter.axis])
        for axis_filter in choice.forward(geometry)
    )
