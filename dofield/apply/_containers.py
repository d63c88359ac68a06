"""The arguments on a field's axes, and xarray's labels: taken off, and put back.

xarray is not imported unless it is in use.
"""

import itertools
import sys
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply._kinds import AnyField, is_dataset, is_labelled, values_of
from dofield.apply._labels import faces_of, grid_variables, thinned, warn_of_twins
from dofield.apply._lazy import Values, refuse_out
from dofield.arrays import Array, Points, listed
from dofield.axis_filters import (
    Axes,
    Boundaries,
    Counts,
    Filters,
    Spacing,
    Stencils,
    axis_filters,
    axis_numbers,
    blocks_by_axis,
    filter_per_axis,
    grid_of,
    has_block_mean,
    kept_points,
    per_axis,
    result_points,
    spacings,
)
from dofield.errors import ArgumentError, unknown
from dofield.grid import (
    METRES,
    BlockMean,
    Grid,
    KeptPoints,
    are_mixed,
    check_length,
    metres_in,
    unit_of,
)

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_Value = TypeVar("_Value")
# Encodings and attributes that describe the stored numbers, which filtering outdates.
_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_ROUNDING = ("least_significant_digit", "significant_digits", "quantize_mode", "filters")


def dimension_names(field: "DataArray | Dataset", axes: Axes) -> list[Hashable]:
    """`axes`, given as names or for a DataArray as numbers, as dimension names."""
    names = list(field.dims)
    chosen = []
    for axis in names if axes is None else listed(axes):
        if axis not in names and is_labelled(field) and axis in range(-len(names), len(names)):
            axis = names[int(str(axis))]
        if axis not in names:
            raise unknown("dimension", axis, map(str, names))
        chosen.append(axis)
    return chosen


def _unit(field: "DataArray | Dataset", name: Hashable) -> str:
    if name not in field.coords:
        raise ArgumentError(
            f"The dimension {name} has no coordinates.\nAssign some, or give spacing as numbers."
        )
    unit = unit_of(str(name), str(field.coords[name].attrs.get("units", "")))
    check_length(unit, f"the dimension {name}")
    return unit


def _coordinates(
    field: "DataArray | Dataset", names: Sequence[Hashable]
) -> list[tuple[Array, str]]:
    """The coordinates of some dimensions with their units: metres, if their own differ."""
    units = [_unit(field, name) for name in names]
    lines = [(field.coords[name].values, unit) for name, unit in zip(names, units, strict=True)]
    if not are_mixed(units):
        return lines
    return [
        (line * factor, METRES) if (factor := metres_in(unit)) else (line, unit)
        for line, unit in lines
    ]


class AxisArguments(NamedTuple):
    """What a call says about the axes of a field: one value, or one for each of `axes`."""

    axes: Axes = None
    boundary: Boundaries = "periodic"
    spacing: Spacing = 1.0
    stencil: Stencils = ()
    stride: Counts = 1
    start: Counts = 0

    def grid(self, shape: Sequence[int]) -> Grid:
        """The grid of a bare array."""
        return grid_of(shape, self.axes, self.boundary, self.spacing, self.stencil)

    def filters(self, shape: Sequence[int]) -> Filters:
        """The filter on each of the chosen axes."""
        return axis_filters(shape, self.stencil, self.axes, self.boundary, self.spacing)

    def result_points(self, shape: Sequence[int]) -> tuple[KeptPoints, ...]:
        """Where the results lie, after the stride or a block mean."""
        strided = kept_points(shape, axis_numbers(self.axes, len(shape)), self.stride, self.start)
        blocks = blocks_by_axis(self.filters(shape)) if has_block_mean(self.stencil) else {}
        return result_points(blocks, strided)

    def kept(self, shape: Sequence[int]) -> Points:
        """The indices at which the results are computed, along each axis."""
        return tuple(result.points for result in self.result_points(shape))

    def for_bare_array(self, field: object) -> "AxisArguments":
        """The arguments for the bare array in `field`: axes by number, and spacing as numbers."""
        if not is_labelled(field):
            return self
        names = dimension_names(field, self.axes)
        spacing = self.spacing
        if isinstance(spacing, str) and spacing == "coords":
            spacing = [line for line, _ in _coordinates(field, names)]
        return self._replace(axes=[field.dims.index(name) for name in names], spacing=spacing)

    def grid_of(self, field: object, shape: Sequence[int]) -> Grid:
        """The grid of a bare or labelled array, with the units of any coordinates that it uses."""
        grid = self.for_bare_array(field).grid(shape)
        if not isinstance(self.spacing, str) or not is_labelled(field):
            return grid
        lines = _coordinates(field, dimension_names(field, self.axes))
        pairs = zip(grid.axes.items(), lines, strict=True)
        return replace(grid, axes={n: replace(axis, unit=unit) for (n, axis), (_, unit) in pairs})

    def for_dimensions(self, names: list[Hashable], present: Sequence[Hashable]) -> "AxisArguments":
        """The arguments for a variable that has only the `present` ones of the dimensions."""
        is_present = [name in present for name in names]

        def chosen(what: str, given: _Value | Sequence[_Value]) -> list[_Value]:
            return list(itertools.compress(per_axis(what, given, len(names)), is_present))

        spacing = self.spacing
        if not isinstance(spacing, str):
            spacing = list(itertools.compress(spacings(spacing, len(names)), is_present))
        return AxisArguments(
            axes=chosen("axes", names),
            boundary=chosen("boundary", self.boundary),
            spacing=spacing,
            stencil=chosen("stencil", filter_per_axis(self.stencil, len(names))),
            stride=chosen("stride", self.stride),
            start=chosen("start", self.start),
        )


@overload
def aligned(other: ArrayLike, field: object, what: str) -> ArrayLike: ...
@overload
def aligned(other: None, field: object, what: str) -> None: ...
def aligned(other: ArrayLike | None, field: object, what: str) -> ArrayLike | None:
    """The values of `other`, in the axis order of the DataArray `field` if it has labels too."""
    if not is_labelled(other):
        return other
    if not is_labelled(field):
        return other.data
    try:
        sys.modules["xarray"].align(other, field, join="exact")
        return other.variable.set_dims(dict(field.sizes)).data
    except ValueError as error:
        raise ArgumentError(
            f"The {what} does not lie on the field's grid.\n"
            "Give both the same dimensions and coordinates."
        ) from error


def relabelled(field: "DataArray", values: Values, kept: Sequence[KeptPoints] = ()) -> "DataArray":
    """`values` with the labels and attributes of `field`. They lie at the `kept` points, or all."""
    if any(key in field.attrs for key in _PACKING[1:]):
        raise ArgumentError(
            f"{field.name or 'The array'} is still packed, or holds fill values.\n"
            "Open it with mask_and_scale=True, or pass it through xarray.decode_cf."
        )
    result = thinned(field, dict(zip(field.dims, kept, strict=False))).copy(deep=False, data=values)
    result.encoding = {
        key: value for key, value in field.encoding.items() if key not in _PACKING + _ROUNDING
    }
    # netCDF's library rounds again wherever it finds its own note of having done so.
    result.attrs = {
        key: value for key, value in field.attrs.items() if not str(key).startswith("_Quantize")
    }
    return result


def _for_blocks(
    arguments: AxisArguments, dataset: "Dataset", names: Sequence[Hashable]
) -> AxisArguments:
    """The arguments with "coords" spelt out. A mean of cells gets their faces, where known."""
    filters = zip(names, filter_per_axis(arguments.stencil, len(names)), strict=True)
    of_cells = [
        name for name, filter in filters if isinstance(filter, BlockMean) and not filter.faces
    ]
    warn_of_twins(of_cells)
    if not (isinstance(arguments.spacing, str) and arguments.spacing == "coords"):
        return arguments
    spacing = []
    for name, (line, _) in zip(names, _coordinates(dataset, names), strict=True):
        faces = faces_of(dataset, name) if name in of_cells else None
        spacing.append(line if faces is None else faces)
    return arguments._replace(spacing=spacing)


# Takes a bare array, the arguments for it, a mask or a density, and `out`.
_OnArray = Callable[[Values, AxisArguments, ArrayLike | None, Array | None], Values]


def _map_labelled(
    function: _OnArray, field: "DataArray", arguments: AxisArguments, mask: ArrayLike | None
) -> "DataArray":
    bare = arguments.for_bare_array(field)
    values = function(field.data, bare, aligned(mask, field, "mask or density"), None)
    return relabelled(field, values, bare.result_points(field.shape))


def _map_dataset(
    function: _OnArray, dataset: "Dataset", arguments: AxisArguments, mask: ArrayLike | None
) -> "Dataset":
    names = dimension_names(dataset, arguments.axes)
    # This refuses lists of the wrong length, whichever variables there are.
    arguments.for_dimensions(names, names)
    if has_block_mean(arguments.stencil):
        arguments = _for_blocks(arguments, dataset, names)
    kept = arguments._replace(axes=None).result_points([dataset.sizes[name] for name in names])
    of_grid = grid_variables(dataset, has_block_mean(arguments.stencil))
    # Beside floating-point fields, integers and booleans are labels and flags.
    has_floats = any(variable.dtype.kind in "fc" for variable in dataset.data_vars.values())
    kinds = "fc" if has_floats else "iu"
    result = thinned(dataset, dict(zip(names, kept, strict=True))).copy()
    for name, variable in dataset.data_vars.items():
        if set(names) & set(variable.dims) and variable.dtype.kind in kinds and name not in of_grid:
            for_variable = arguments.for_dimensions(names, variable.dims)
            result[name] = _map_labelled(function, variable, for_variable, mask)
    return result


def map_arrays(
    function: _OnArray,
    field: AnyField,
    arguments: AxisArguments,
    mask: ArrayLike | None = None,
    out: Array | None = None,
) -> AnyField:
    """Call `function` on the numpy or Dask arrays in `field`, and put any labels back."""
    result: object
    if type(field) is np.ndarray:
        result = function(field, arguments, mask, out)
    elif is_labelled(field):
        refuse_out(out)
        result = _map_labelled(function, field, arguments, mask)
    elif is_dataset(field):
        refuse_out(out)
        result = _map_dataset(function, field, arguments, mask)
    else:
        result = function(values_of(field), arguments, mask, out)
    return cast(AnyField, result)
