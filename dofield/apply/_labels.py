"""The coordinates of an xarray object after a stride or a block mean."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from dofield._regions import Array, picks
from dofield.grid import DEGREES, KeptPoints, unit_of

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_Labelled = TypeVar("_Labelled", "DataArray", "Dataset")
_Kept = Mapping[Hashable, KeptPoints]


def _means(coordinate: "DataArray", means: _Kept) -> Array:
    """A coordinate of numbers or times, averaged along some of its dimensions."""
    values = coordinate.values
    is_time = values.dtype.kind in "mM"
    origin = values.flat[0]
    numbers = (values - origin if is_time else values).astype(np.float64)
    is_angle = unit_of(str(coordinate.name), str(coordinate.attrs.get("units", ""))) == DEGREES
    for axis, name in enumerate(coordinate.dims):
        if name in means:
            numbers = means[name].block_means(numbers, axis, period=360 if is_angle else None)
    if is_time:
        return np.asarray(origin + np.rint(numbers).astype((origin - origin).dtype))
    return numbers.astype(values.dtype if values.dtype.kind == "f" else np.float64)


def thinned(field: _Labelled, kept: _Kept) -> _Labelled:
    """An object at the `kept` points of some dimensions. A block's coordinates are its means."""
    result = field.isel({name: picks([own.points])[0] for name, own in kept.items()})
    means = {name: own for name, own in kept.items() if own.is_mean}
    if not means:
        return result
    bounds = {own.attrs.get("bounds") for own in field.coords.values()}
    for name, coordinate in field.coords.items():
        is_averaged = coordinate.dtype.kind in "iufmM" and name not in bounds
        if is_averaged and set(coordinate.dims) & set(means):
            averaged = coordinate.dims, _means(coordinate, means), coordinate.attrs
            result = result.assign_coords({name: averaged})
    for name in bounds & set(getattr(field, "variables", ())):
        ends = field[name]
        if ends.shape[1:] == (2,) and ends.dims[0] in means:
            joined = means[ends.dims[0]].block_bounds(ends.values)
            result[name] = result[name].variable.copy(data=joined)
    return result
