"""The velocity of a file, where the user has not named one."""

import posixpath
import warnings
from collections import defaultdict
from collections.abc import Mapping

from dofield.errors import DofieldError, DofieldWarning, warn
from dofield.grid import component_direction
from dofield.io import Field, Source
from dofield.jobs.planning._members import FlowNames
from dofield.jobs.planning._options import FileOptions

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


def warn_of_unshown_faces(
    source: Source, fields: Mapping[str, Field], options: FileOptions
) -> None:
    """Warn if a block mean takes components for cells, while their divergence speaks for faces."""
    if not (velocity := velocity_in(fields)):
        return
    from dofield.jobs.planning._velocity import unshown_faces

    try:
        with warnings.catch_warnings(action="ignore", category=DofieldWarning):
            faces = unshown_faces(source, FlowNames(velocity), options)
    except DofieldError:  # They make no flow, and a filter does not need one.
        return
    if faces:
        warn(
            f"The velocity is divergence-free if each component lies on the {faces} face of its "
            "cell, but it is averaged as if at the centre.\nFor face means, filter one component "
            f"at a time, with mean:N,{faces} along its own axis."
        )
