"""The coordinates of an xarray object after a stride or a block mean."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from dofield.arrays import Array, slices_of
from dofield.errors import warn
from dofield.grid import DEGREES, KeptPoints, placement, unit_of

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


def _named_in(field: "DataArray | Dataset", key: str) -> set[Hashable]:
    """The variables that others name in one of CF's attributes, which xarray may have decoded."""
    variables = [*field.coords.values(), *getattr(field, "data_vars", {"": field}).values()]
    texts = (
        str(variable.attrs.get(key) or variable.encoding.get(key, "")) for variable in variables
    )
    present = getattr(field, "variables", field.coords)
    return {word for text in texts for word in text.split() if word in present}


def grid_variables(dataset: "Dataset", has_block_mean: bool) -> set[Hashable]:
    """The variables that describe the cells, and which `thinned` has therefore dealt with."""
    measures = _named_in(dataset, "cell_measures") if has_block_mean else set()
    return _named_in(dataset, "bounds") | measures


def faces_of(dataset: "Dataset", name: Hashable) -> Array | None:
    """The N + 1 faces along a dimension, if its coordinate has CF bounds."""
    line = dataset[name]
    bounds = line.attrs.get("bounds") or line.encoding.get("bounds")
    if bounds not in dataset.variables or dataset[bounds].shape != (line.size, 2):
        return None
    ends = np.sort(dataset[bounds].values, axis=1)
    ends = ends if line.values[0] <= line.values[-1] else ends[:, ::-1]
    return np.asarray(np.r_[ends[:, 0], ends[-1, 1]])


def warn_of_twins(names: Iterable[Hashable]) -> None:
    """Warn if two dimensions that both get the mean of cells are named like faces and centres."""
    by_stem: dict[str, Hashable] = {}
    for name in names:
        if (other := by_stem.setdefault(placement(str(name)).stem, name)) != name:
            warn(
                f"The dimensions {other} and {name} look staggered, but both are averaged as "
                'cells.\nGive BlockMean(…, faces="lower") or "upper" for the one that holds faces.'
            )
            return


def _picked(field: _Labelled, kept: _Kept) -> _Labelled:
    return field.isel({name: slices_of([points.points])[0] for name, points in kept.items()})


def thinned(field: _Labelled, kept: _Kept) -> _Labelled:
    """An object at the `kept` points of some dimensions. A block's coordinates are its means.

    Its CF bounds are the outermost of its cells', and its measure is the sum of theirs.
    """
    result = _picked(field, kept)
    means = {name: points for name, points in kept.items() if points.is_mean}
    if not means:
        return result
    # Only the dimensions of the means are left to do.
    field = _picked(field, {name: points for name, points in kept.items() if name not in means})
    bounds = _named_in(field, "bounds")
    measures = _named_in(field, "cell_measures")
    for name, coordinate in field.coords.items():
        is_averaged = coordinate.dtype.kind in "iufmM" and name not in bounds | measures
        if is_averaged and set(coordinate.dims) & set(means):
            averaged = coordinate.dims, _means(coordinate, means), coordinate.attrs
            result = result.assign_coords({name: averaged})
    for name in measures:
        sums = field[name].values
        for axis, dimension in enumerate(field[name].dims):
            sums = means[dimension].block_sums(sums, axis) if dimension in means else sums
        result[name] = result[name].variable.copy(data=sums)
    for name in bounds:
        ends = field[name]
        if ends.shape[1:] == (2,) and ends.dims[0] in means:
            joined = means[ends.dims[0]].block_bounds(ends.values)
            result[name] = result[name].variable.copy(data=joined)
    return result
