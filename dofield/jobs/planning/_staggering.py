"""Recognising fields that lie on the faces of cells, from names, coordinates or lengths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dofield.errors import ArgumentError, warn
from dofield.grid import UNSTATED, GridAxis
from dofield.io import Axis, View
from dofield.jobs.planning._geometry import Geometry


@dataclass(frozen=True)
class Member:
    """One field of a flow, without any axis of components."""

    view: View
    axes: list[Axis]
    # For each axis along which it lies on faces: which, and the grid of those faces.
    faces: tuple[tuple[int, str, GridAxis], ...] = ()


def centred_axis(candidates: Sequence[Axis]) -> Axis:
    """Of several fields' views of one axis, likeliest first, the one at the cell centres."""
    return min(candidates, key=lambda axis: (axis.centred_name is not None, axis.length))


def _shift(own: Axis, centred: Axis) -> float | None:
    """How many cells further along its index `own` lies, if both have coordinates."""
    if own.coordinates is None or centred.coordinates is None:
        return None
    cells = np.gradient(centred.coordinates)
    return float(np.median((own.coordinates[: cells.size] - centred.coordinates) / cells))


def _faces_of(name: str, own: Axis, centred: Axis, told: str | None) -> str | None:
    """Which faces of the `centred` cells an axis holds: "lower", "upper", "both", or none.

    `told` is what the user says of a file that does not tell.
    """
    if own.length == centred.length + 1:
        return "both"
    if own.length != centred.length:
        raise ArgumentError(
            f"{name} has {own.length} points along an axis where other fields have "
            f"{centred.length}.\nGive fields on one grid, or on the N or N + 1 faces of its cells."
        )
    if own.length < 2:
        return None
    shift = _shift(own, centred)
    if shift is not None and abs(shift) > 0.1:
        found = "upper" if shift > 0 else "lower"
        if abs(abs(shift) - 0.5) > 0.2 or told not in (None, found):
            raise ArgumentError(
                f"The coordinates of {name} lie {shift:+.2f} cells from the other fields'.\n"
                "Give fields at the centres or on faces, and no --staggered that disagrees."
            )
        return found
    if told is None and own.centred_name is not None:
        warn(
            f"{name} lies on faces ({own.name}), and the file does not say which. Value i is taken "
            "to be on the lower face of cell i.\nPass --staggered lower or upper."
        )
        return "lower"
    return told


def on_faces(member: Member, geometry: Geometry, along: int | None, told: str | None) -> Member:
    """A member with the axes along which it must be moved. `told` holds for the axis `along`."""
    faces, shape, grid = [], list(member.view.shape), geometry.grid
    for axis, (own, centred) in enumerate(zip(member.axes, geometry.field.axes, strict=True)):
        side = _faces_of(member.view.name, own, centred, told if axis == along else None)
        if side is None:
            continue
        centres = grid.axes.get(axis, GridAxis(grid.shape[axis], UNSTATED))
        if any(centres.symmetric):
            raise ArgumentError(
                f"{member.view.name} lies on faces across a plane of symmetry, and its values "
                "beside the plane would come out inexact.\n"
                "Give the velocity at the cell centres, or the whole flow."
            )
        stored = GridAxis(shape[axis], centres.one_sided().boundary)
        if centres.coordinates and _shift(own, centred) and own.coordinates is not None:
            stored = stored.with_spacing(own.coordinates[centres.ghost :][: stored.length])
        elif centres.coordinates:
            below = np.arange(stored.length) - (side != "upper")
            around = centres.one_sided().positions
            stored = replace(stored, coordinates=tuple((around(below) + around(below + 1)) / 2))
        if side == "both" and centres.boundary == "periodic":  # The last face is the first again.
            side, stored = "lower", stored.without_repeat()
        shape[axis] = stored.length
        faces.append((axis, side, stored))
    return Member(replace(member.view, shape=tuple(shape)), member.axes, tuple(faces))
