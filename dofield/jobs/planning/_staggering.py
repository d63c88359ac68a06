"""Recognising fields that lie on the faces of cells, from names, coordinates or lengths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dofield.errors import ArgumentError, warn
from dofield.grid import (
    UNSTATED,
    GridAxis,
    Interpolation,
    Place,
    place_by_length,
    place_by_shift,
    shift_between,
    to_centres,
)
from dofield.io import Axis, View
from dofield.jobs.planning._geometry import Geometry


@dataclass(frozen=True, eq=False)
class Member:
    """One field of a flow, without any axis of components."""

    view: View  # As it is stored.
    axes: list[Axis]
    # For each axis along which it lies on faces: which, and how it gets to the centres.
    faces: Mapping[int, Place] = field(default_factory=dict)
    centring: Mapping[int, Interpolation] = field(default_factory=dict)


def centred_axis(across: Sequence[Axis], along: Sequence[Axis]) -> Axis:
    """Of several fields' views of one axis, the one at the cell centres.

    `along` has the view of the component that points along it, and `across` those of the others.
    """

    def signs_of_faces(candidate: tuple[Axis, bool]) -> tuple[bool, bool, int]:
        axis, is_along = candidate
        return bool(axis.centred_name), is_along, axis.length

    candidates = [(axis, False) for axis in across] + [(axis, True) for axis in along]
    best, _ = min(candidates, key=signs_of_faces)
    return replace(best, place=Place.POINTS)


def place_by_grid(name: str, file_axis: Axis, centred: Axis) -> Place:
    """Where the values of an axis lie in the cells of another, by lengths and coordinates."""
    place = place_by_length(file_axis.length - centred.length)
    if place is None:
        raise ArgumentError(
            f"{name} has {file_axis.length} points along an axis where other fields have "
            f"{centred.length}.\nGive fields on one grid, or on the faces of its cells."
        )
    shift = shift_between(file_axis.coordinates, centred.coordinates)
    if shift is not None and (place := place_by_shift(shift)) is None:
        raise ArgumentError(
            f"The coordinates of {name} lie {shift:+.2f} cells from the other fields'.\n"
            "Give fields at the centres of one grid, or on its faces."
        )
    return place


def _place_of(name: str, file_axis: Axis, centred: Axis, told: str | None) -> Place:
    """Where the values lie: by the grid, or else by what the user has `told`, or else by names."""
    place = place_by_grid(name, file_axis, centred)
    if place in (Place.LOWER, Place.UPPER) and told not in (None, place):
        raise ArgumentError(
            f"The coordinates of {name} put it on the {place} faces of the cells.\n"
            "Leave out --staggered."
        )
    if place.is_on_faces or file_axis.length < 2:
        return place
    if told is None and file_axis.place == Place.UPPER and not centred.centred_name:
        return file_axis.place  # Its name says so.
    if told is None and file_axis.centred_name is not None:
        warn(
            f"{name} lies on faces ({file_axis.name}), and the file does not say which. "
            "Value i is taken to be on the lower face of cell i.\n"
            "Pass --staggered lower or upper."
        )
        return Place.LOWER
    return Place(told or place)


def on_faces(member: Member, geometry: Geometry, along: int | None, told: str | None) -> Member:
    """A member with the axes along which it must be moved. `told` holds for the axis `along`."""
    faces = {}
    centring = {}
    grid = geometry.grid
    for axis, (file_axis, centred) in enumerate(zip(member.axes, geometry.field.axes, strict=True)):
        place = _place_of(member.view.name, file_axis, centred, told if axis == along else None)
        if not place.is_on_faces:
            continue
        centres = grid.axes.get(axis, GridAxis(grid.shape[axis], UNSTATED))
        stated = None
        # A file may give the faces the coordinates of the centres.
        if (
            file_axis.coordinates is not None
            and shift_between(file_axis.coordinates, centred.coordinates) != 0
        ):
            stated = file_axis.coordinates[centres.ghost :]
        is_repeated = place == Place.BOTH and centres.boundary == "periodic"
        faces[axis] = Place.LOWER if is_repeated else place
        centring[axis] = to_centres(centres, place, stated, is_odd=axis == along)
    return replace(member, faces=faces, centring=centring)
