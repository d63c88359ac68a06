"""The velocity of a file, where the user has not named one."""

import posixpath
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from dofield.arrays import Array, Region
from dofield.errors import warn
from dofield.grid import (
    CELLS,
    Divergence,
    Place,
    VelocityLayout,
    central_patch,
    component_direction,
)
from dofield.io import Field, Source, View
from dofield.jobs.planning._geometry import Geometry, geometry_of
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._precision import view_of

_VELOCITY = ("u", "v", "vel", "velocity")


def velocity_in(fields: Mapping[str, Field]) -> list[str]:
    """The first datasets that are named like the components of a velocity, or like a whole one."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name, field in fields.items():
        group, short = posixpath.split(name)
        if short.lower() in _VELOCITY and any(axis.role == "component" for axis in field.axes):
            return [name]
        letter = component_direction(short)
        # A bare x may be a component of any vector.
        if letter and (short.lower() != letter or posixpath.basename(group).lower() in _VELOCITY):
            groups[group].setdefault(letter, name)
    found = next((names for names in groups.values() if len(names) > 1), {})
    return [found[letter] for letter in sorted(found)]


def _patches(views: Sequence[View], field: Field, region: Region) -> list[Array]:
    """Each component on a region, whether those are separate datasets or lie along an axis."""
    if len(views) > 1:
        return [view.values(region) for view in views]
    axis = [axis.role for axis in field.axes].index("component")
    whole = (*region[:axis], slice(0, min(views[0].shape[axis], 3)), *region[axis + 1 :])
    values = views[0].values(whole)
    return np.split(values, values.shape[axis], axis)


def _unshown_faces(geometry: Geometry, views: Sequence[View]) -> str | None:
    """The faces on which the components lie, if their divergence shows that in a storage order."""
    axes = geometry.grid.axes
    is_one_grid = all(view.shape == geometry.grid.shape for view in views)
    if not is_one_grid or any(axis.place != Place.POINTS for axis in axes.values()):
        return None
    if any(axis.unit == CELLS for axis in axes.values()):
        axes = {number: axis.in_cells() for number, axis in axes.items()}
    long = [number for number, axis in axes.items() if axis.length > 1]
    region = central_patch(geometry.grid.shape, long)
    patches = _patches(views, geometry.field, region)
    divergence = Divergence([patch.real for patch in patches], region, {n: axes[n] for n in long})
    for order in long, long[::-1]:
        if better := divergence.better_faces(VelocityLayout(tuple(order[: len(patches)]))):
            return better.faces
    return None


def warn_of_unshown_faces(
    source: Source, fields: Mapping[str, Field], options: FileOptions
) -> None:
    """Warn if a block mean takes components for cells, while their divergence speaks for faces."""
    geometries = [geometry_of(source, fields[name], options) for name in velocity_in(fields)]
    views = [view_of(source, geometry, options) for geometry in geometries]
    if views and (faces := _unshown_faces(geometries[0], views)):
        warn(
            f"The velocity is divergence-free if each component lies on the {faces} face of its "
            "cell, but it is averaged as if at the centre.\nFor face means, filter one component "
            f"at a time, with mean:N,{faces} along its own axis."
        )
