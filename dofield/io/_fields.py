"""Which variables of a file are fields, and what each of their axes is."""

import fnmatch
import posixpath
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dofield.errors import ArgumentError, DofieldError, unknown
from dofield.io._axes import Axis, find_axes
from dofield.io._axis_names import GRID_GROUP, coordinate_direction
from dofield.io._coordinates import Coordinates, own_name
from dofield.io._source import MAX_BYTES, MAX_RANK, Source, Variable, as_text

_PARTICLES = re.compile(r"particle|tracer|lagrang|droplet|probe|parttype", re.IGNORECASE)
_REFERRING = ("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures")


@dataclass
class Field:
    """A variable with its axes understood."""

    variable: Variable
    axes: list[Axis]

    @property
    def space(self) -> list[int]:
        """The axes that are space, or may be."""
        return [index for index, axis in enumerate(self.axes) if axis.role in ("space", "unclear")]


def _is_mesh(source: Source, variable: Variable) -> bool:
    """Whether a variable named like a coordinate is one. Y and Z can also be mass fractions."""
    group, name = own_name(variable.name)
    if GRID_GROUP.fullmatch(posixpath.basename(group)) or GRID_GROUP.fullmatch(name):
        return name.lower() != "mesh" and (
            bool(coordinate_direction(name)) or bool(GRID_GROUP.fullmatch(name))
        )
    if not coordinate_direction(name):
        return False
    if sum(length > 1 for length in variable.shape) <= 1:
        return True
    if variable.dtype.kind == "c" or any(
        k in source.group_attrs.get(group, {}) for k in ("axisLabels", "gridSpacing")
    ):
        return False
    strictly = False
    for axis, length in enumerate(variable.shape):
        centre = [slice(n // 3, n // 3 + 1) for n in variable.shape]
        centre[axis] = slice(0, min(length, 4096))
        steps = np.diff(source.read(variable.name, tuple(centre)).ravel().astype(float))
        if not ((steps >= 0).all() or (steps <= 0).all()):
            return False
        strictly |= bool(steps.size and steps.all())
    return strictly


def _reason(source: Source, variable: Variable, referred: set[str]) -> str | None:
    """Why a variable is no field, judged on its own."""
    if variable.not_a_field:
        return variable.not_a_field
    if variable.size <= 1:
        return "scalar" if variable.size else "empty"
    if variable.dtype.kind == "b" or {"flag_values", "flag_masks"} & set(variable.attrs):
        return "flags"
    if {"mesh", "location"} <= set(variable.attrs):  # The UGRID convention, which CF adopts.
        return "on an unstructured mesh"
    return (
        "coordinate"
        if posixpath.basename(variable.name) in referred or _is_mesh(source, variable)
        else None
    )


def survey(source: Source) -> tuple[dict[str, Field], dict[str, str]]:
    """The fields of a file, and for each other variable the reason that it is none."""
    referred = {
        posixpath.basename(word)
        for v in source.variables.values()
        for key in _REFERRING
        if key in v.attrs
        for word in as_text(v.attrs[key]).split()
    }
    reasons = {
        name: why for name, v in source.variables.items() if (why := _reason(source, v, referred))
    }
    grid = Coordinates(source)
    fields = {
        name: Field(v, find_axes(source, v, grid))
        for name, v in source.variables.items()
        if name not in reasons
    }

    def drop(reason: str, names: list[str], always: bool = False) -> None:
        if always or len(names) < len(fields):  # What would be a side table may be all there is.
            for name in names:
                del fields[name]
                reasons[name] = reason

    def is_table(field: Field) -> bool:
        lengths = sorted(length for length in field.variable.shape if length > 1)
        unnamed = not any(axis.name for axis in field.axes)
        narrow = lengths[-2] <= 16 if len(lengths) == 2 else len(lengths) > 2 and lengths[-2] <= 3
        return narrow and unnamed and lengths[-1] >= (8 if len(lengths) == 2 else 2) * lengths[-2]

    def is_whole(variable: Variable) -> bool:
        return variable.dtype.kind in "iu" and not {"scale_factor", "add_offset"} & set(
            variable.attrs
        )

    rank = max((min(len(field.space), 3) for field in fields.values()), default=0)
    if source.is_image:
        return fields, reasons
    drop(
        "no axis is space", [name for name, field in fields.items() if not field.space], always=True
    )
    drop(
        "particles",
        [
            n
            for n, f in fields.items()
            if _PARTICLES.search(n) and (len(f.space) < max(rank, 2) or is_table(f))
        ],
    )
    drop("one-dimensional", [name for name, field in fields.items() if len(field.space) < 2])
    drop("table", [name for name, field in fields.items() if is_table(field)])
    drop("integers", [name for name, field in fields.items() if is_whole(field.variable)])
    return fields, reasons


def _matches(source: Source, pattern: str) -> list[str]:
    wanted = pattern.strip().strip("/")
    if wanted in source.variables:
        return [wanted]
    fields = survey(source)[0]
    found = [
        name
        for name in fields
        if name.startswith(f"{wanted}/") or fnmatch.fnmatchcase(name, wanted)
    ]
    short = [name for name in source.variables if posixpath.basename(name) == wanted]
    if not found and len(short) != 1:
        raise unknown(f"numeric dataset in {source.path}:", pattern, source.variables)
    return found or short


def select(source: Source, datasets: Sequence[str] | str | None) -> dict[str, Field]:
    """The named datasets, groups or patterns, or else every field; each checked to be readable."""
    if source.missing and not datasets:
        raise DofieldError(
            f"{source.path} lacks {source.missing[0]}.\n"
            "Put that file back, or choose the fields with --dataset."
        )
    if datasets:
        names = [
            name
            for pattern in ([datasets] if isinstance(datasets, str) else datasets)
            for name in _matches(source, pattern)
        ]
        grid = Coordinates(source)
        fields = {
            name: Field(source.variables[name], find_axes(source, source.variables[name], grid))
            for name in names
        }
    else:
        fields = survey(source)[0]
    if not fields:
        raise ArgumentError(
            f"{source.path} holds no field.\n"
            "See what it holds with dofield info, and name one with --dataset."
        )
    for name, field in fields.items():
        variable = field.variable
        if len(variable.shape) > MAX_RANK or variable.size * variable.dtype.itemsize > MAX_BYTES:
            raise DofieldError(
                f"{name} declares the shape {variable.shape}; the limits are {MAX_RANK} axes and "
                f"{MAX_BYTES >> 40} TiB.\nChoose other datasets with --dataset."
            )
        source.check(name)
    return fields
