"""The part of `dofield info` that shows a file's grid as the jobs would take it."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from dofield.errors import DofieldError, DofieldWarning, first_few
from dofield.io import Field, Source, check_readable
from dofield.jobs.planning import (
    Doubts,
    FileOptions,
    FlowNames,
    check_axis_names,
    find_flow,
    geometry_of,
    grid_doubts,
    is_physical,
    sign_doubts,
    velocity_in,
    view_of,
    warn_of_doubts,
)


def _filter_lines(source: Source, fields: Mapping[str, Field], options: FileOptions) -> list[str]:
    """The choices that `filter` would make, once for all fields that share them. It warns too."""
    check_axis_names(list(fields.values()), options["axes"])
    sharing: dict[str, list[str]] = defaultdict(list)
    doubted = {}
    is_picture = source.is_image and options["axes"] is None
    for name, field in fields.items():
        try:
            check_readable(source, field.variable)
            geometry = geometry_of(source, field, options).without_repeated_faces(source)
            view = view_of(source, geometry, options)
            doubted[name] = grid_doubts(geometry, view, is_picture, is_physical(options))
            doubted[name] |= sign_doubts(geometry, view)
        except DofieldError as error:
            sharing[f"refused. {_in_one_line(error)}"].append(name)
        else:
            sharing[geometry.choices()].append(name)
    warn_of_doubts(doubted)
    return [f"grid of {first_few(names)}: {choices}" for choices, names in sharing.items()]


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
    names = replace(names, velocity=names.velocity or velocity_in(fields))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DofieldWarning)
        lines = _filter_lines(source, fields, options) if fields else []
        if names.velocity:
            lines += _flow_lines(source, names, options)
    # The flow repeats a doubt of its first component, after "In u, ".
    found: Doubts = {}
    for warning in caught:
        message = _in_one_line(warning.message)
        found.setdefault(message.partition(", along ")[2] or message, message)
    return lines + [f"doubt: {message}" for message in found.values()]
