"""Shell-averaged spectra, and sampling onto a coarser grid."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import (
    AnyField,
    AxisArguments,
    Modes,
    aligned,
    as_array,
    dimension_names,
    is_dataset,
    is_labelled,
    values_of,
    wavenumbers,
)
from dofield.apply.kernels import shell_sums
from dofield.arrays import Array, Floats, Region, listed, slices_of, whole_region
from dofield.axis_filters import Axes, Counts, Filters, axis_numbers, kept_points
from dofield.errors import ArgumentError, warn
from dofield.grid import GridAxis, role_of, unit_for_derivatives
from dofield.les._velocity import GivenDirections, component_dimension, components, unit_of_speed
from dofield.targets import Cutoff


@dataclass(frozen=True)
class Shells:
    """Bins the real modes of periodic axes into shells as wide as the coarsest fundamental."""

    shape: tuple[int, ...]
    grids: Mapping[int, GridAxis]
    filters: Filters = ()

    @property
    def _width(self) -> float:
        lengths = [grid.length * abs(grid.step) for grid in self.grids.values() if grid.length > 1]
        return 2 * np.pi / min(lengths, default=1.0)

    @property
    def wavenumbers(self) -> Floats:
        """The middle of each shell."""
        largest = math.hypot(
            *(wavenumbers(grid).max() / abs(grid.step) for grid in self.grids.values())
        )
        return self._width * np.arange(round(largest / self._width) + 2.0)

    def _table(self, axis: int) -> Floats:
        """What `shell_sums` needs of an axis, with a row for each index.

        The columns are the squared wavenumber in shells, the mode's share of the energy, the
        filter's squared response, and the squared wavenumber over a radial cut-off.
        """
        table = np.tile([0.0, 1 / self.shape[axis], 1, 0], (self.shape[axis], 1))
        if grid := self.grids.get(axis):
            kh = wavenumbers(grid)
            table[:, 0] = (kh / grid.step / self._width) ** 2
            table[:, 1] *= np.where((kh == 0) | np.isclose(kh, np.pi, 1e-13), 1, 2) / grid.length
            for axis_filter in self.filters:
                if axis_filter.axis != axis:
                    continue
                table[:, 2] = axis_filter.response(kh) ** 2
                if isinstance(cells := axis_filter.in_cells, Cutoff) and axis_filter.is_radial:
                    table[:, 3] = (kh / cells.cutoff) ** 2
        return table

    def bin(self, modes: Array, region: Region) -> Floats:
        """The share of a region of modes in E(k): a row before the filters, and one after."""
        *leading, last = (self._table(axis)[part] for axis, part in enumerate(region))
        joins = [
            (join, np.full((), join.identity, float))
            for join in (np.add, np.multiply, np.multiply, np.add)
        ]
        rows = [
            np.ravel(functools.reduce(join.outer, [table[:, column] for table in leading], first))
            for column, (join, first) in enumerate(joins)
        ]
        flat = modes.reshape(-1, len(last))
        sums = shell_sums(flat, np.stack(rows, axis=1), last, self.wavenumbers.size)
        return sums / (2 * self._width)


def _fields_in(
    fields: ArrayLike,
    axes: Axes,
    spacing: object,
    directions: GivenDirections,
) -> list[ArrayLike]:
    """The components of a velocity, or else one field."""
    if isinstance(fields, list | tuple):
        return list(fields)
    if is_dataset(fields) or directions is not None:
        return components(fields)
    first, *others = np.shape(fields) or [0]
    # An axis is not one of components if the keywords count it, or if it is named as space.
    has_spacing = np.iterable(spacing) and len(listed(spacing)) > len(others)
    if (dimension := component_dimension(fields)) is not None:
        is_by_name = all(isinstance(axis, str) and axis != dimension for axis in listed(axes or ()))
        if is_by_name and not has_spacing:
            return components(fields)
    is_space = is_labelled(fields) and role_of(str(fields.dims[0])) == "space"
    is_stacked = first in (2, 3) and 2 <= len(others) <= 3 and min(others) > 3 and not is_space
    if has_spacing or not is_stacked:
        return [fields]
    if axes is None:
        return components(fields)
    if not is_labelled(fields) or dimension is not None:
        warn(
            f"With axes, an array of shape {np.shape(fields)} is taken as one field.\n"
            "If its first axis holds components, give list(array), and count axes without it."
        )
    return [fields]


def energy_spectrum(
    fields: ArrayLike,
    *,
    spacing: float | Sequence[float] = 1.0,
    axes: Axes = None,
    directions: GivenDirections = None,
) -> tuple[Floats, Floats]:
    """The wavenumbers k and the spectrum E(k) of a periodic field, or of a velocity.

    Modes are summed over shells, so that Σ E Δk is the mean of ½ Σ u². Axes left out of `axes`
    are averaged over. k is in radians per unit of `spacing`.

    A velocity has any form that `subgrid_stress` takes. A first axis of 2 or 3 beside longer ones
    holds components, unless `axes` is given by numbers and `directions` is not. The spectrum does
    not depend on the directions themselves.
    """
    given = _fields_in(fields, axes, spacing, directions)
    bare = [aligned(field, given[0], "other component") for field in given]
    arrays = [np.ma.filled(as_array(field) * np.float64(1), np.nan) for field in bare]
    shapes = {array.shape for array in arrays}
    if len(shapes) != 1 or not arrays[0].size or not arrays[0].ndim:
        raise ArgumentError(
            "The components are empty or differ in shape.\n"
            "Give one array, or a list of arrays of one shape."
        )
    if not all(np.isfinite(array).all() for array in arrays):
        raise ArgumentError(
            "A field with NaN, infinite or masked values has no spectrum.\nFill those cells first."
        )
    shape = arrays[0].shape
    grid = AxisArguments(axes, "periodic", spacing).grid_of(given[0], shape)
    speed = unit_of_speed(given[0])
    grids = grid.in_unit(
        unit_for_derivatives((axis.unit for axis in grid.axes.values()), speed)
    ).axes
    if any(grid.coordinates for grid in grids.values()):
        raise ArgumentError("A stretched axis has no spectrum.\nLeave it out of axes.")
    shells = Shells(shape, grids)
    parts = [part for array in arrays for part in (array.real, array.imag) if part.any()]
    binned = (shells.bin(Modes.of(grids)(part), whole_region(shape))[0] for part in parts)
    return shells.wavenumbers, sum(binned, np.zeros(shells.wavenumbers.size))


def coarsen(field: AnyField, stride: Counts, *, axes: Axes = None, start: Counts = 0) -> AnyField:
    """The points [start::stride] along `axes`: a filtered field on an LES grid."""
    given: ArrayLike = field
    if is_labelled(given) or is_dataset(given):
        names = dimension_names(given, axes)
        kept = kept_points([given.sizes[name] for name in names], range(len(names)), stride, start)
        return cast(AnyField, given.isel(dict(zip(names, slices_of(kept), strict=True))).copy())
    array = values_of(given)
    kept = kept_points(array.shape, axis_numbers(axes, array.ndim), stride, start)
    return cast(AnyField, array[slices_of(kept)].copy())
