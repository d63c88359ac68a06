"""Which axes of a field the user means, by number or by name."""

from collections.abc import Sequence
from typing import Any

from dofield.errors import ArgumentError, unknown
from dofield.grid import axis_numbers
from dofield.io import Field
from dofield.targets import listed


def axis_label(field: Field, index: int) -> str:
    """An axis as users would name it."""
    name = field.axes[index].name
    return f"{index} ({name})" if name else str(index)


def chosen_axes(field: Field, given: Any) -> list[int | None]:
    """Axis numbers; None for a name that this field does not have."""
    name, rank = field.variable.name, len(field.axes)
    if given is None:
        if any(axis.role == "unclear" for axis in field.axes):
            names = ", ".join(axis_label(field, index) for index in range(rank))
            raise ArgumentError(
                f"Cannot tell which axes of {name} {field.variable.shape} are space.\n"
                f"Name them with --axes, from: {names}."
            )
        return list(field.space)
    known = {
        str(key).lower(): i
        for i, axis in enumerate(field.axes)
        for key in (axis.direction, axis.name)
        if key
    }
    try:
        chosen = [
            known.get(axis.lower()) if isinstance(axis, str) else axis_numbers(axis, rank)[0]
            for axis in listed(given)
        ]
        axis_numbers([axis for axis in chosen if axis is not None], rank)
    except ArgumentError as error:
        raise ArgumentError(
            f"{name} {field.variable.shape}: {error} To leave it out, pass --dataset."
        ) from None
    return chosen


def check_axis_names(fields: Sequence[Field], given: Any) -> None:
    """Refuse an axis name that no field has."""
    known = {
        key.lower(): key
        for field in fields
        for axis in field.axes
        for key in (axis.name, axis.direction)
        if key
    }
    for name in listed(given):
        if isinstance(name, str) and name.lower() not in known:
            raise unknown("axis", name, [*known.values(), *map(str, range(len(fields[0].axes)))])
