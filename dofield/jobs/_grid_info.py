"""The part of `dofield info` that shows a file's grid as the jobs would take it."""

import posixpath
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from dofield.errors import DofieldError, DofieldWarning
from dofield.grid import component_direction
from dofield.io import Field, Source, check_readable
from dofield.jobs.planning import (
    FileOptions,
    FlowNames,
    check_axis_names,
    doubts,
    find_flow,
    geometry_of,
    sign_doubts,
    some_of,
    view_of,
    warn_of,
)

_VELOCITY = ("u", "v", "vel", "velocity")


def _velocity_in(fields: Mapping[str, Field]) -> list[str]:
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


def _filter_lines(source: Source, fields: Mapping[str, Field], options: FileOptions) -> list[str]:
    """The choices that `filter` would make, once for all fields that share them. It warns too."""
    check_axis_names(list(fields.values()), options.axes)
    sharing: dict[str, list[str]] = defaultdict(list)
    doubted = {}
    is_picture = source.is_image and options.axes is None
    for name, field in fields.items():
        try:
            check_readable(source, field.variable)
            geometry = geometry_of(source, field, options).without_repeated_faces(source)
            view = view_of(source, geometry, options)
            doubted[name] = doubts(geometry, view, is_picture, options.is_physical)
            doubted[name] |= sign_doubts(geometry, view)
        except DofieldError as error:
            sharing[f"refused. {_in_one_line(error)}"].append(name)
        else:
            sharing[geometry.choices()].append(name)
    warn_of(doubted)
    return [f"grid of {some_of(names)}: {choices}" for choices, names in sharing.items()]


def _flow_lines(source: Source, names: FlowNames, options: FileOptions) -> list[str]:
    """How `les` and `study` would read the velocity."""
    title = f"velocity {','.join(names.velocity)}"
    try:
        flow = find_flow(source, names, options)
    except DofieldError as error:
        return [f"{title}: refused. {_in_one_line(error)}"]
    return [title, *(f"  {line}" for line in flow.layout())]


def _in_one_line(message: object) -> str:
    return " ".join(str(message).splitlines())


def grid_lines(
    source: Source, fields: Mapping[str, Field], names: FlowNames, options: FileOptions
) -> list[str]:
    """The grid of the fields, the layout of the velocity, and the warnings of a job."""
    names = replace(names, velocity=names.velocity or _velocity_in(fields))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DofieldWarning)
        lines = _filter_lines(source, fields, options) if fields else []
        if names.velocity:
            lines += _flow_lines(source, names, options)
    # The flow repeats a doubt of its first component, after "In u, ".
    found: dict[str, str] = {}
    for message in (_in_one_line(each.message) for each in caught):
        found.setdefault(message.partition(", along ")[2] or message, message)
    return lines + [f"doubt: {message}" for message in found.values()]
