"""The datasets that a user names as a flow, each as a view without an axis of components."""

import posixpath
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dofield.arrays import listed
from dofield.errors import ArgumentError, first_few, warn
from dofield.grid import UNSTATED
from dofield.io import Decoder, Field, Source, View
from dofield.jobs.planning._axis_choice import check_axis_names
from dofield.jobs.planning._ends import no_slip
from dofield.jobs.planning._geometry import Geometry, geometry_of, grid_on, interior
from dofield.jobs.planning._grid_warnings import grid_doubts, warn_of_doubts
from dofield.jobs.planning._named_fields import check_axis_order, one_field
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._precision import view_of
from dofield.jobs.planning._settings import is_physical
from dofield.jobs.planning._staggering import Member


@dataclass(frozen=True)
class FlowNames:
    """What the user says of a flow: its datasets, and how the velocity lies on the grid."""

    velocity: Sequence[str] | str = ()
    density: str | None = None
    scalars: Sequence[str] | str = ()
    directions: Sequence[int | str | None] | None = None
    staggered: str | None = None
    other: str | None = None  # A dataset that gives the grid, if no velocity or scalar does.
    is_for_blocks: bool = False  # Whether the filter is a block mean, which suits any spacing.


def with_all_ghosts(geometry: Geometry, options: FileOptions, components: int = 0) -> Geometry:
    """One number of ghost cells holds on every axis of space, whether that is filtered or not."""
    field = geometry.field
    axes = dict(geometry.grid.axes)
    if len(listed(options["ghost"])) > 1:
        return geometry
    for number, axis in enumerate(field.axes):
        if axis.is_bare and not axis.name and components <= len(geometry.axes):
            continue  # It may be time, since no component is left to point along it.
        if axis.role == "space" and number not in axes and axis.length > 2 * geometry.ghost[0]:
            axes[number] = interior(axis, UNSTATED, geometry.ghost[0])
    return replace(geometry, grid=grid_on(field, axes, geometry.axes))


def _warn_of_lost_walls(source: Source, geometry: Geometry) -> None:
    """Warn if the ghost cells of an axis that is not filtered look like its walls."""
    variable = geometry.field.variable
    rank = len(geometry.grid.shape)
    stored = View(
        source, variable.name, (0,) * rank, variable.shape, Decoder(variable, source.is_netcdf)
    )
    for number, axis in geometry.grid.axes.items():
        if axis.ghost and number not in geometry.axes and any(no_slip([stored], number)):
            warn(
                f"{variable.name} is pinned at an end of axis {number}, as at a wall, but those "
                "planes are left out as ghost cells.\n"
                "If that axis has none, give --ghost once for each filtered axis."
            )


def _component_axis(field: Field, geometry: Geometry) -> int | None:
    spare = [
        index
        for index, axis in enumerate(field.axes)
        if index not in geometry.axes and axis.length in (2, 3) and axis.role != "time"
    ]
    if len(spare) > 1:
        raise ArgumentError(
            f"{field.variable.name} {field.variable.shape} has no one axis of 2 or 3 components.\n"
            "Name each component, as in --velocity u,v,w, or give the space axes with --axes."
        )
    return spare[0] if spare else None


def member_of(
    source: Source, field: Field, first: View, numbers: list[int], options: FileOptions
) -> Member:
    """A field with the ghost cells of the `first`. It may lack that one's axis of components."""
    stored = source.variables[first.name].shape
    shape = field.variable.shape
    check_axis_order(field.variable, source.variables[first.name])
    in_field = numbers if len(shape) == len(stored) else list(range(len(shape)))
    extra = [length for axis, length in enumerate(shape) if axis not in in_field]
    has_extra_axes = field.variable.name != first.name and extra not in ([], [1])
    if len(in_field) != len(numbers) or has_extra_axes:
        raise ArgumentError(
            f"{field.variable.name} has shape {shape}, and {first.name} has {stored}.\n"
            "Give fields on one grid."
        )
    pairs = dict(zip(in_field, numbers, strict=True))
    start = tuple(first.start[pairs[axis]] if axis in pairs else 0 for axis in range(len(shape)))
    inside = tuple(
        shape[axis] - stored[number] + first.shape[number] for axis, number in pairs.items()
    )
    decoder = Decoder(field.variable, source.is_netcdf, options["mask_nan"])
    if options["output_dtype"] is not None:
        decoder.dtype = np.result_type(decoder.dtype, first.dtype)
    view = View(
        origin=source,
        name=field.variable.name,
        start=start,
        shape=inside,
        decoder=decoder,
        axes=tuple(in_field) if extra else None,
    )
    return Member(view, [field.axes[axis] for axis in in_field])


class Members(NamedTuple):
    """The datasets of a flow, before its grid of cell centres is known."""

    by_key: dict[str, Member]  # As in `FileFlow.members`.
    geometry: Geometry  # Of the first dataset.
    first: View
    numbers: list[int]  # The first dataset's axes, less any axis of components.


def _components(source: Source, names: FlowNames) -> list[Field]:
    """The velocity's datasets. Without any, some other dataset must be named."""
    velocity = listed(names.velocity or ())
    components = [one_field(source, name) for name in velocity]
    are_distinct = len({field.variable.name for field in components}) == len(components)
    is_any_named = velocity or listed(names.scalars) or names.other
    if not are_distinct or len(components) > 3 or not is_any_named:
        raise ArgumentError(
            f"The velocity is {', '.join(velocity) or 'not named, nor is a scalar'}.\n"
            "Name up to three different datasets, as in --velocity u,v,w, or one with --scalar. "
            f"The file has: {first_few(list(source.variables))}."
        )
    return components


def _other_fields(source: Source, names: FlowNames) -> dict[str, Field]:
    """The fields beside the velocity, by their keys. A scalar's key is its shortest sure name."""
    paths = listed(names.scalars)
    short = [posixpath.basename(path) for path in paths]
    if len(set(short)) < len(short):
        short = [path.strip("/") for path in paths]
    fields = {
        f"scalars/{name}": one_field(source, path) for name, path in zip(short, paths, strict=True)
    }
    if names.other and not (names.velocity or paths):
        other = one_field(source, names.other)
        fields[f"fields/{other.variable.name}"] = other
    if names.density:
        fields["density"] = one_field(source, names.density)
    return fields


def _split_components(member: Member, axis: int, count: int) -> list[Member]:
    """A member for each place along the stored axis of components."""
    start = member.view.start
    starts = [(*start[:axis], index, *start[axis + 1 :]) for index in range(count)]
    return [replace(member, view=replace(member.view, start=start)) for start in starts]


def members_of(source: Source, names: FlowNames, options: FileOptions) -> Members:
    """The named datasets, with a warning for each doubt about the first one's grid."""
    components = _components(source, names)
    others = _other_fields(source, names)
    fields = [*components, *others.values()]
    geometry = with_all_ghosts(geometry_of(source, fields[0], options), options, len(components))
    if components:
        _warn_of_lost_walls(source, geometry)
    first = view_of(source, geometry, options)
    component_axis = _component_axis(fields[0], geometry) if len(components) == 1 else None
    check_axis_names(fields if component_axis is None else fields[:1], options["axes"])

    judged = geometry.without_repeated_faces(source)
    suits_spacing = is_physical(options) or names.is_for_blocks
    doubts = grid_doubts(judged, view_of(source, judged, options), False, suits_spacing)
    warn_of_doubts({first.name: doubts})

    numbers = [axis for axis in range(len(first.shape)) if axis != component_axis]
    members = [member_of(source, field, first, numbers, options) for field in fields]
    if component_axis is not None:
        members[:1] = _split_components(members[0], component_axis, first.shape[component_axis])
    letters = "xyz"[: len(members) - len(others)]
    keys = [*(f"velocity/{letter}" for letter in letters), *others]
    return Members(dict(zip(keys, members, strict=True)), geometry, first, numbers)
