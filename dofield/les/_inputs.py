"""Several fields on one grid as arguments, whether numpy, masked, Dask or xarray."""

import functools
import math
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from dofield._filters import Filters, Stencils, filters_on
from dofield._regions import Array, along as along_axis, picks
from dofield.apply import (
    Along,
    FieldLike,
    Operation,
    Values,
    aligned,
    as_array,
    as_mask,
    derivative_operator,
    evaluate,
    is_labelled,
    is_lazy,
    operation_of,
    relabelled,
    result_dtype,
)
from dofield.errors import ArgumentError
from dofield.grid import (
    Grid,
    GridAxis,
    WholeFlow,
    end_planes_of,
    unit_for_derivatives,
    warn_of_parity,
    warn_of_unknown_units,
)
from dofield.les._moments import (
    Key,
    Moments,
    allows_shifts,
    check_density,
    products_for,
    typical,
    warn_of_density,
)
from dofield.les._slabs import by_slabs
from dofield.les._velocity import GivenDirections, components, unit_of_speed, with_directions


class Velocity(NamedTuple):
    """How the fields of a call are made of a velocity."""

    components: Sequence[Key]  # For each field, those of which it is a product; none for a scalar.
    directions: GivenDirections
    is_differentiated: bool = False  # Whether the result depends on the directions on any grid.


def _continued(array: Values, whole: WholeFlow, odd_axes: Collection[int] = ()) -> Values:
    """A field of a part of a symmetric flow, on the whole flow's grid."""
    for axis, images in whole.images.items():
        pieces = []
        for image in images:
            piece = array[along_axis(axis, picks([image.ascending])[0])]
            if image.is_mirrored:
                piece = np.flip(-piece if axis in odd_axes else piece, axis)
            pieces.append(piece)
        array = np.concatenate(pieces, axis)
    return array


def _checked(density: Array, mask: Array | None = None) -> Array:
    check_density(density, mask)
    return density


def _typical(corner: Array, mask: Array | None = None) -> Array:
    return np.array(typical(corner, mask))


def _moment(key: Key, needed: Sequence[Key], weighted: bool, shift: Array, *parts: Array) -> Array:
    filtered = dict(zip(needed, parts, strict=True))
    if weighted and (filtered[()] <= 0).any():
        warn_of_density()
    return Moments(filtered.__getitem__, [float(shift)] * (max(key, default=0) + 1), weighted)(key)


def _grid_of_velocity(
    grid: Grid,
    along: Along,
    velocity: Velocity,
    fields: Sequence[FieldLike],
    arrays: Sequence[Values],
    mask: "Values | None",
) -> Grid:
    """The grid with the velocity's directions, if the result depends on them."""
    places = [place for place, key in enumerate(velocity.components) if len(key) == 1]
    given, values = ([each[place] for place in places] for each in (fields, arrays))
    has_planes = any(any(axis.symmetric) for axis in grid.axes.values())
    if velocity.is_differentiated or has_planes or velocity.directions is not None:
        # Terms that only need the signs at the planes need no spacing along other axes.
        spaced = along if velocity.is_differentiated else along._replace(spacing=1.0)
        grid = with_directions(grid, spaced, velocity.directions, fields[0], given, values, mask)
    if velocity.is_differentiated:
        warn_of_unknown_units((axis.unit for axis in grid.axes.values()), unit_of_speed(fields[0]))
    if not is_lazy(values[0]):
        planes = [end_planes_of(np.asarray(component)) for component in values]
        warn_of_parity(grid, planes, range(len(grid.shape)))
    return grid


@dataclass(frozen=True)
class Inputs:
    """Checked fields, all numpy or all Dask, with the way back to the kind that they came as."""

    fields: Sequence[Values]
    density: "Values | None"
    mask: "Values | None"
    grid: Grid  # Of the whole flow, where the user gave a part with planes of symmetry.
    filter_grid: Grid  # The same in the unit of the filter's width, and not of derivatives.
    stencil: Stencils
    kept: tuple[range, ...]  # The points of that grid at which results are wanted,
    labelled: tuple[range, ...]  # and the same points among the user's.
    dtype: np.dtype[np.floating]
    like: FieldLike
    is_masked: bool
    threads: int | None

    @classmethod
    def of_velocity(
        cls,
        velocity: FieldLike,
        along: Along,
        directions: GivenDirections,
        *,
        is_differentiated: bool = False,
        density: FieldLike = None,
        mask: FieldLike = None,
        threads: int | None = None,
    ) -> "Inputs":
        """From a user's arguments, of which the fields are a velocity's components."""
        fields = components(velocity)
        made_of = Velocity([(i,) for i in range(len(fields))], directions, is_differentiated)
        return cls.of(fields, along, velocity=made_of, density=density, mask=mask, threads=threads)

    @classmethod
    def of(
        cls,
        fields: Sequence[FieldLike],
        along: Along,
        *,
        velocity: Velocity | None = None,
        density: FieldLike = None,
        mask: FieldLike = None,
        threads: int | None = None,
    ) -> "Inputs":
        """From a user's arguments."""
        like, mask = fields[0], aligned(mask, fields[0], "mask")
        named = [
            *(("other field", f) for f in fields),
            *[("density", density)] * (density is not None),
        ]
        bare = [aligned(value, like, what) for what, value in named]
        arrays: list[Any] = [array if is_lazy(array) else as_array(array) for array in bare]
        shapes = [array.shape for array in arrays]
        if not shapes[0] or any(shape != shapes[0] for shape in shapes):
            raise ArgumentError(
                f"The fields have shapes {shapes}.\nGive arrays of one shape, on one grid."
            )
        dtype = np.result_type(*(result_dtype(array.dtype) for array in arrays))
        if dtype.kind == "c":
            raise ArgumentError(
                "Sub-grid terms need real fields.\nPass the real and imaginary parts separately."
            )
        lazy = next(filter(is_lazy, [*arrays, mask]), None)
        library = np if lazy is None else sys.modules["dask.array"]
        masked = [a for a in arrays if isinstance(getattr(a, "_meta", a), np.ma.MaskedArray)]
        masks = [library.ma.getmaskarray(array) for array in masked]
        if mask is not None:
            masks.append(
                library.broadcast_to(mask != 0, shapes[0])
                if is_lazy(mask)
                else as_mask(mask, shapes[0])
            )
        mask = functools.reduce(np.logical_or, masks) if masks else None
        arrays = [
            library.ma.getdata(array).astype(result_dtype(array.dtype), copy=False)
            if lazy is None
            else library.ma.getdata(library.asanyarray(array)).rechunk(lazy.chunks)
            for array in arrays
        ]
        if lazy is not None and mask is not None:
            mask = library.asarray(mask).rechunk(lazy.chunks)
        weight = arrays.pop() if density is not None else None
        grid, kept = along.grid_of(like, shapes[0]), along.numbered(like).kept(shapes[0])
        if velocity is not None:
            grid = _grid_of_velocity(grid, along, velocity, fields, arrays, mask)
        whole = WholeFlow.of(grid)
        made_of = velocity.components if velocity else [()] * len(arrays)
        speed = unit_of_speed(like) if velocity else ""
        unit = unit_for_derivatives((axis.unit for axis in grid.axes.values()), speed)
        inputs = cls(
            fields=[
                _continued(array, whole, whole.odd_axes(key))
                for array, key in zip(arrays, made_of, strict=True)
            ],
            density=None,
            mask=None if mask is None else _continued(mask, whole),
            grid=whole.grid.in_unit(unit),
            filter_grid=whole.grid,
            stencil=along.stencil,
            kept=whole.placed(kept),
            labelled=kept,
            dtype=dtype,
            like=like,
            is_masked=bool(masked),
            threads=threads,
        )
        if weight is None:
            return inputs
        masks = [] if inputs.mask is None else [inputs.mask]
        return replace(
            inputs, density=inputs.pointwise(_checked, _continued(weight, whole), *masks)
        )

    @functools.cached_property
    def filters(self) -> Filters:
        """The user's filter on each filtered axis."""
        return filters_on(self.filter_grid, self.stencil)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of every field."""
        return tuple(self.fields[0].shape)

    def pointwise(self, function: Callable[..., Array], *arrays: Values) -> Values:
        """A function of numpy arrays, now or chunk by chunk."""
        if not is_lazy(self.fields[0]):
            return function(*arrays)
        meta = np.empty((0,) * len(self.shape))
        result: Values = sys.modules["dask.array"].map_blocks(function, *arrays, meta=meta)
        return result

    def _lazy_moments(
        self, filters: Filters, kept: Sequence[range], keys: Sequence[Key]
    ) -> list[Values]:
        dask, weighted = sys.modules["dask.array"], self.density is not None
        corner, zero = tuple(slice(8) for _ in self.shape), dask.zeros(())
        masks = [] if self.mask is None else [dask.rechunk(self.mask[corner], -1)]
        gone = list(range(len(self.shape)))
        shifts = [
            dask.map_blocks(
                _typical, dask.rechunk(field[corner], -1), *masks, drop_axis=gone, dtype=float
            )
            if allows_shifts(filters, weighted)
            else zero
            for field in self.fields
        ]
        operation = operation_of(filters, self.fields[0].dtype).keeping(kept)

        @functools.cache
        def filtered(key: Key) -> Values:
            factors = [self.fields[index].astype(float) - shifts[index] for index in key]
            factors += [] if self.density is None else [self.density.astype(float)]
            return evaluate(
                operation, math.prod(factors[1:], start=factors[0]), self.mask, None, self.threads
            )

        return [
            self.pointwise(
                functools.partial(_moment, key, needed := products_for([key], weighted), weighted),
                shifts[key[0]] if key else zero,
                *map(filtered, needed),
            )
            for key in keys
        ]

    def moments(
        self,
        filters: Filters,
        keys: Sequence[Key],
        dtype: DTypeLike = np.float64,
        kept: tuple[range, ...] | None = None,
    ) -> dict[Key, Values]:
        """The moment for each key, at the `kept` points or else at all."""
        kept, results = kept or self.grid.whole, list[Values]()
        if is_lazy(self.fields[0]):
            results += self._lazy_moments(filters, kept, keys)
        else:
            arrays = [np.asarray(a) for a in (*self.fields, self.density) if a is not None]
            mask = np.asarray(self.mask) if self.mask is not None and self.mask.any() else None
            weighted = self.density is not None
            results += by_slabs(arrays, weighted, mask, filters, kept, keys, dtype, self.threads)
        return dict(zip(keys, results, strict=True))

    def means(self, filters: Filters) -> "Inputs":
        """The filtered density, and the fields filtered with it as their weight."""
        keys = [(index,) for index in range(len(self.fields))]
        found = self.moments(filters, products_for(keys, self.density is not None))
        return replace(self, fields=[found[key] for key in keys], density=found.get(()))

    def slopes(self, field: Values, grids: Mapping[int, GridAxis]) -> dict[int, Values]:
        """A field's derivative along each axis. Missing cells spread, as NaN."""
        values = (
            field.astype(float)
            if self.mask is None
            else np.where(self.mask, np.nan, field.astype(float))
        )
        return {
            axis: evaluate(
                Operation((derivative_operator(axis, grid.one_sided()),)),
                values,
                threads=self.threads,
            )
            for axis, grid in grids.items()
        }

    def result(self, values: Values) -> FieldLike:
        """Values at the kept points, in the type and the kind of object that the fields had.

        They are given at those points, or at all.
        """
        if values.shape != tuple(map(len, self.kept)):
            values = values[picks(self.kept)].copy()
        values = values.astype(self.dtype) if values.dtype != self.dtype else values
        if self.is_masked and self.mask is not None:
            library = sys.modules["dask.array"] if is_lazy(values) else np
            values = library.ma.masked_array(values, self.mask[picks(self.kept)].copy())
        if not is_labelled(self.like):
            return values
        # A stress has neither the name nor the units of a velocity.
        return relabelled(self.like, values, self.labelled).drop_attrs(deep=False).rename(None)
