"""Fields that the user names one at a time, such as the density."""

import itertools
from dataclasses import replace

from dofield.errors import ArgumentError
from dofield.io import Decoder, Field, Source, View, select
from dofield.jobs.planning._options import FileOptions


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


def weight_of(source: Source, density: Field, weighted: View, options: FileOptions) -> View:
    """The density at the points of another view. It repeats along an axis of components."""
    own, variable = density.variable, source.variables[weighted.name]
    rank = len(variable.shape)
    layouts = [
        axes
        for axes in itertools.combinations(range(rank), len(own.shape))
        if tuple(variable.shape[axis] for axis in axes) == own.shape
    ]
    if len(layouts) != 1 or variable.dtype.kind == "c":
        raise ArgumentError(
            f"{variable.name} {variable.shape} is complex, or not on the grid of the density "
            f"{own.name} {own.shape}.\nLeave it out with --dataset."
        )
    (axes,) = layouts
    return replace(
        weighted,
        name=own.name,
        start=tuple(weighted.start[axis] for axis in axes),
        decoder=Decoder(own, source.is_netcdf, options.mask_nan),
        axes=None
        if len(axes) == rank
        else tuple(axes.index(a) if a in axes else None for a in range(rank)),
    )
