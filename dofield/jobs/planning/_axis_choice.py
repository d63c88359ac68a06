"""Which axes of a field the user means, by number or by name."""

import shlex
from collections.abc import Sequence

from dofield.arrays import listed
from dofield.axis_filters import axis_numbers
from dofield.errors import ArgumentError, first_few, unknown, warn
from dofield.grid import placement
from dofield.io import Field

GivenAxes = int | str | Sequence[int | str] | None


def axis_label(field: Field, index: int) -> str:
    """An axis as users would name it."""
    name = field.axes[index].name
    return f"{index} ({name})" if name else str(index)


def _named(field: Field, name: str) -> int | None:
    """The axis with this name, or else in this direction, or else its staggered twin."""
    wanted = name.lower()
    names = [(axis.name or "").lower() for axis in field.axes]
    for key, keys in (
        (wanted, names),
        (wanted, [axis.direction or "" for axis in field.axes]),
        (placement(wanted).stem, [placement(name).stem for name in names]),
    ):
        if key and key in keys:
            return keys.index(key)
    return None


def _question(field: Field) -> ArgumentError:
    variable = field.variable
    axes = range(len(field.axes))
    doubt = next((axis.doubt for axis in field.axes if axis.doubt), None)
    sure = [str(index) for index in field.space if field.axes[index].role == "space"]
    remedy = f"Name them with --axes, from: {', '.join(axis_label(field, i) for i in axes)}."
    if doubt and sure:
        remedy = (
            f"Name them with --axes: {','.join(sure)} filters each plane on its own, and "
            f"{','.join(map(str, field.space))} takes them all as space."
        )
    elif doubt:
        remedy = (
            "Put it on a grid in physical space first. If it is on one, say so with --dataset "
            f"{shlex.quote(variable.name)} and --axes."
        )
    return ArgumentError(
        f"Cannot tell which axes of {variable.name} {variable.shape} are space"
        f"{f': {doubt}' if doubt else ''}.\n{remedy}"
    )


def chosen_axes(field: Field, given: GivenAxes) -> list[int | None]:
    """Axis numbers; None for a name that this field does not have."""
    name = field.variable.name
    rank = len(field.axes)
    if given is None:
        if any(axis.role == "unclear" for axis in field.axes):
            raise _question(field)
        return list(field.space)
    try:
        chosen = [
            _named(field, axis) if isinstance(axis, str) else axis_numbers(axis, rank)[0]
            for axis in listed(given)
        ]
        axis_numbers([axis for axis in chosen if axis is not None], rank)
    except ArgumentError as error:
        raise ArgumentError(
            f"{name} {field.variable.shape}: {error} To leave it out, pass --dataset."
        ) from None
    return chosen


def check_axis_names(fields: Sequence[Field], given: GivenAxes) -> None:
    """Refuse an axis name that no field has, and warn of the fields that lack one."""
    known = {
        key.lower(): key
        for field in fields
        for axis in field.axes
        for key in (axis.name, axis.centred_name, axis.direction)
        if key
    }
    names = [name for name in listed(given) if isinstance(name, str)]
    lacking = {
        name: [field.variable.name for field in fields if _named(field, name) is None]
        for name in names
    }
    for name, without in lacking.items():
        if len(without) == len(fields):
            raise unknown("axis", name, [*known.values(), *map(str, range(len(fields[0].axes)))])
    for name, without in lacking.items():
        if without:
            verb = "have" if len(without) > 1 else "has"
            warn(
                f"{first_few(without)} {verb} no axis {name}, and will "
                "be filtered along the other named axes only.\n"
                "If that axis has another name there, filter them apart with --dataset."
            )
