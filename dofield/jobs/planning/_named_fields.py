"""Fields that the user names one at a time, such as the density."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from dofield.errors import ArgumentError
from dofield.grid import UNSTATED, GridAxis, Interpolation, Place, to_faces
from dofield.io import Decoder, Field, Source, Variable, View, select
from dofield.jobs.planning._geometry import Geometry
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._staggering import place_by_grid


def one_field(source: Source, name: str) -> Field:
    """The one real field that a name stands for."""
    fields = select(source, [name])
    if len(fields) > 1:
        raise ArgumentError(
            f"{name} names {len(fields)} datasets.\nName one of: {', '.join(fields)}."
        )
    (field,) = fields.values()
    if field.variable.dtype.kind == "c":
        raise ArgumentError(f"{name} is complex.\nGive fields in physical space.")
    return field


def check_axis_order(one: Variable, other: Variable) -> None:
    """Refuse two fields whose dimensions have the same names in different orders."""
    in_one = [name for name in one.dims if name and name in other.dims]
    in_other = [name for name in other.dims if name and name in one.dims]
    if in_one != in_other and sorted(in_one) == sorted(in_other):
        raise ArgumentError(
            f"{one.name} has the dimensions {', '.join(in_one)}, and {other.name} has them as "
            f"{', '.join(in_other)}.\nTranspose one, so that both are stored in the same order."
        )


def axes_shared(density: Field, field: Field) -> tuple[int, ...]:
    """The axes of a field that the density has. Along space, the field may lie on faces."""
    weight = density.variable
    variable = field.variable
    check_axis_order(weight, variable)

    def fits(axes: tuple[int, ...], slack: int) -> bool:
        return all(
            abs(variable.shape[axis] - length)
            <= (slack if axis in field.space and length > 1 else 0)
            for axis, length in zip(axes, weight.shape, strict=True)
        )

    choices = list(itertools.combinations(range(len(variable.shape)), len(weight.shape)))
    exact = [axes for axes in choices if fits(axes, 0)]
    layouts = exact or [axes for axes in choices if fits(axes, 1)]
    if len(layouts) != 1 or variable.dtype.kind == "c":
        raise ArgumentError(
            f"{variable.name} {variable.shape} is complex, or not on the grid of the density "
            f"{weight.name} {weight.shape}.\nLeave it out with --dataset."
        )
    return layouts[0]


def _to_faces(density: Field, geometry: Geometry, axes: Sequence[int]) -> dict[int, Interpolation]:
    """For each axis along which a field lies on faces, how the density gets there."""
    moves = {}
    field = geometry.field
    grid = geometry.grid
    for number, centred in zip(axes, density.axes, strict=True):
        file_axis = field.axes[number]
        place = place_by_grid(field.variable.name, file_axis, centred)
        if not (place.is_on_faces or centred.place.is_on_faces):
            place = file_axis.place  # Its name may still say so.
        if not place.is_on_faces:
            continue
        axis = grid.axes.get(number, GridAxis(grid.shape[number], UNSTATED))
        place = Place.LOWER if place == Place.BOTH and axis.repeats else place
        moves[number] = to_faces(axis.length - place.extra, place, axis.boundary == "periodic")
    return moves


def weight_of(source: Source, density: Field, geometry: Geometry, options: FileOptions) -> View:
    """The density at the points of a field. It repeats along an axis of components."""
    axes = axes_shared(density, geometry.field)
    rank = len(geometry.grid.shape)
    view = geometry.view(source, Decoder(density.variable, source.is_netcdf, options["mask_nan"]))
    view = replace(view, name=density.variable.name, start=tuple(view.start[axis] for axis in axes))
    if len(axes) < rank:
        view = replace(
            view, axes=tuple(axes.index(axis) if axis in axes else None for axis in range(rank))
        )
    return view.moved(_to_faces(density, geometry, axes))
