"""Several fields on one grid as arguments, whether numpy, masked, Dask or xarray."""

import dataclasses
import functools
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np

from dofield._cosines import Floats
from dofield._filters import Counts, Stencils, filters_on
from dofield._regions import Points, along as along_axis, picks
from dofield.apply import (
    Along,
    FieldLike,
    Values,
    aligned,
    as_array,
    as_mask,
    is_labelled,
    is_lazy,
    relabelled,
    result_dtype,
)
from dofield.errors import ArgumentError, unknown, whole_number
from dofield.formulas import (
    CORNER,
    Node,
    check_density,
    checked_lazily,
    in_memory,
    lazily,
    typical_value,
)
from dofield.grid import (
    Grid,
    WholeFlow,
    direction_of,
    end_planes_of,
    unit_for_derivatives,
    warn_of_parity,
    warn_of_unknown_units,
)
from dofield.les._domain import Domain, Fields
from dofield.les._velocity import GivenDirections, components, unit_of_speed, with_directions

_DENSITY = "density"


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


def _bare_arrays(given: Mapping[str, FieldLike], like: FieldLike) -> dict[str, Values]:
    """The fields without labels, in the axis order of `like`. They are real and of one shape."""
    arrays: dict[str, Values] = {}
    for name, field in given.items():
        bare = aligned(field, like, "density" if name == _DENSITY else "other field")
        arrays[name] = bare if is_lazy(bare) else as_array(bare)
    shapes = [array.shape for array in arrays.values()]
    if not shapes[0] or any(shape != shapes[0] for shape in shapes):
        raise ArgumentError(
            f"The fields have shapes {shapes}.\nGive arrays of one shape, on one grid."
        )
    if any(result_dtype(array.dtype).kind == "c" for array in arrays.values()):
        raise ArgumentError(
            "Sub-grid terms need real fields.\nPass the real and imaginary parts separately."
        )
    return arrays


def _is_masked(array: Values) -> bool:
    return isinstance(getattr(array, "_meta", array), np.ma.MaskedArray)


def _joint_mask(
    library: ModuleType, arrays: Collection[Values], mask: FieldLike
) -> "Values | None":
    """The cells that are missing in any array, or that `mask` marks."""
    shape = next(iter(arrays)).shape
    masks = [library.ma.getmaskarray(array) for array in arrays if _is_masked(array)]
    if mask is not None:
        masks.append(
            library.broadcast_to(mask != 0, shape) if is_lazy(mask) else as_mask(mask, shape)
        )
    joint: Values | None = functools.reduce(np.logical_or, masks) if masks else None
    return joint


def _plain_arrays(
    arrays: Mapping[str, Values], mask: FieldLike
) -> "tuple[dict[str, Values], Values | None]":
    """All as numpy arrays or all as Dask arrays, with NaN in the missing cells; and those cells."""
    lazy = next(filter(is_lazy, [*arrays.values(), mask]), None)
    library = np if lazy is None else sys.modules["dask.array"]
    missing, plain = _joint_mask(library, arrays.values(), mask), {}
    if lazy is not None:
        chunks = library.broadcast_to(lazy, next(iter(arrays.values())).shape).chunks
        missing = None if missing is None else library.asarray(missing).rechunk(chunks)
    for name, array in arrays.items():
        dtype = result_dtype(array.dtype)
        if lazy is not None:
            values = library.ma.getdata(library.asanyarray(array)).rechunk(chunks).astype(dtype)
            plain[name] = values if missing is None else library.where(missing, np.nan, values)
        elif missing is not None and missing.any():
            plain[name] = np.ma.getdata(array).astype(dtype)
            plain[name][missing] = np.nan
        else:
            plain[name] = np.ma.getdata(array).astype(dtype, copy=False)
    return plain, missing


def _checked_density(density: Values) -> Values:
    if is_lazy(density):
        return checked_lazily(density, check_density)
    check_density(np.fmin.reduce(density, None, initial=np.inf), np.inf)
    return density


@dataclass(frozen=True)
class Inputs:
    """Checked fields, all numpy or all Dask, with the way back to the kind that they came as."""

    along: Along
    given: Mapping[str, FieldLike]  # By the names of sources. The first has the results' labels.
    velocity: Sequence[str]
    directions: GivenDirections
    arrays: Mapping[str, Values]
    mask: "Values | None"
    is_masked: bool  # Whether a field is a masked array, so that the results are too.
    grid: Grid  # Of the arrays as they were given.
    threads: int | None
    # The sources that change their signs as a product of these components does.
    parities: Mapping[str, Sequence[int]]
    roles: Mapping[str, str] = dataclasses.field(default_factory=dict)  # Sources that are others.

    @classmethod
    def of(
        cls,
        along: Along,
        *,
        velocity: FieldLike = (),
        fields: Mapping[str, FieldLike] | None = None,
        density: FieldLike = None,
        directions: GivenDirections = None,
        mask: FieldLike = None,
        threads: int | None = None,
        like: FieldLike = None,
        parities: Mapping[str, Sequence[int]] | None = None,
    ) -> "Inputs":
        """From a user's arguments. Results are labelled as `like`, or as the first field."""
        if fields is not None and not isinstance(fields, Mapping):
            raise ArgumentError('fields is not a mapping.\nGive it by name, as in {"T": T}.')
        has_others = bool(fields) or density is not None
        is_absent = has_others and isinstance(velocity, tuple | list) and not velocity
        parts = [] if is_absent else components(velocity)
        given = {f"velocity/{index}": part for index, part in enumerate(parts)}
        names = list(given)
        given |= {f"fields/{name}": field for name, field in (fields or {}).items()}
        if density is not None:
            given[_DENSITY] = density
        given = dict(sorted(given.items(), key=lambda item: item[1] is not like))
        like = next(iter(given.values()))
        bare = _bare_arrays(given, like)
        arrays, missing = _plain_arrays(bare, aligned(mask, like, "mask"))
        if density is not None:
            arrays[_DENSITY] = _checked_density(arrays[_DENSITY])
        grid = along.grid_of(like, next(iter(arrays.values())).shape)
        signs: dict[str, Sequence[int]] = {name: (index,) for index, name in enumerate(names)}
        signs |= {f"fields/{name}": own for name, own in (parities or {}).items()}
        is_masked = any(map(_is_masked, bare.values()))
        inputs = cls(
            along, given, names, directions, arrays, missing, is_masked, grid, threads, signs
        )
        has_planes = any(any(axis.symmetric) for axis in grid.axes.values())
        if directions is not None or (names and has_planes):
            # Terms that only need the signs at the planes need no spacing along other axes.
            inputs = replace(inputs, grid=inputs._with_directions(along._replace(spacing=1.0)))
        inputs._warn_of_parity(inputs.grid)
        return inputs

    def _warn_of_parity(self, grid: Grid) -> None:
        velocity = [self.arrays[name] for name in self.velocity]
        if velocity and not is_lazy(velocity[0]):
            planes = [end_planes_of(np.asarray(component)) for component in velocity]
            warn_of_parity(grid, planes, range(len(grid.shape)))

    @property
    def like(self) -> FieldLike:
        """The field whose labels the results get."""
        return next(iter(self.given.values()))

    def _with_directions(self, along: Along) -> Grid:
        """The grid of the arrays, with the directions that are given, known or to be found."""
        return with_directions(
            along.grid_of(self.like, self.grid.shape) if along is self.along else self.grid,
            along,
            self.grid.directions or self.directions,
            self.like,
            [self.given[name] for name in self.velocity],
            [self.arrays[name] for name in self.velocity],
            self.mask,
        )

    def _whole_grid(self, grid: Grid) -> Grid:
        """The grid of the whole flow, in the unit of derivatives."""
        speed = unit_of_speed(self.given[self.velocity[0]]) if self.velocity else ""
        unit = unit_for_derivatives((axis.unit for axis in grid.axes.values()), speed)
        return WholeFlow.of(grid).grid.in_unit(unit)

    def _directed_grid(self) -> Grid:
        if not self.velocity and self.directions is None:
            return self._whole_grid(self.grid)
        grid = self._with_directions(self.along)
        if not self.grid.directions:
            self._warn_of_parity(grid)
        if self.velocity:
            speed = unit_of_speed(self.given[self.velocity[0]])
            warn_of_unknown_units((axis.unit for axis in grid.axes.values()), speed)
        return self._whole_grid(grid)

    def _source_of(self, name: str) -> str:
        source = f"fields/{name}"
        if source not in self.given:
            known = [own.removeprefix("fields/") for own in self.given if own.startswith("fields/")]
            raise unknown("field", name, known)
        return self.roles.get(source, source)

    def with_shared_roles(self) -> "Inputs":
        """The same, where a field that is also the density or a component is filtered as that."""
        # A Dataset makes a new DataArray round the same variable whenever it is asked for one.
        held = {name: getattr(field, "variable", field) for name, field in self.given.items()}
        special = [name for name in (*self.velocity, _DENSITY) if name in held]
        roles = {name: role for role in special for name in held if held[name] is held[role]}
        return replace(self, roles=roles)

    def _coordinates_of(self, name: str) -> Floats | None:
        like = self.like
        if f"fields/{name}" in self.given or not is_labelled(like) or name not in like.dims:
            return None
        if name not in like.coords or like[name].dtype.kind not in "fiu":
            return None
        return WholeFlow.of(self.grid).line(like.dims.index(name), like[name].values.astype(float))

    def _typical_of(self, name: str) -> float:
        return typical_value(np.asarray(self.arrays[name][(slice(CORNER),) * len(self.grid.shape)]))

    @property
    def dtype(self) -> np.dtype[np.floating]:
        """The type of the results."""
        return np.result_type(*(result_dtype(array.dtype) for array in self.arrays.values()))

    def domain(self, inverse: Stencils | int, needs_directions: bool = True) -> Domain:
        """The domain of a flow. `inverse` is an order, or the inverse itself.

        A formula that sums over all directions alike has no need to know which is which.
        """
        grid = WholeFlow.of(self.grid).grid
        has_filter = not (isinstance(self.along.stencil, tuple) and not self.along.stencil)
        has_gaps = self.mask is not None and (is_lazy(self.mask) or bool(self.mask.any()))
        density = _DENSITY if _DENSITY in self.given else None
        dimensions = self.like.dims if is_labelled(self.like) else ()
        letters = {axis: direction_of(str(name)) for axis, name in enumerate(dimensions)}
        return Domain(
            grid=self._whole_grid(self.grid),
            fields=Fields(
                self.velocity,
                density,
                self._source_of,
                self._typical_of,
                self._coordinates_of,
                has_gaps,
            ),
            filters=filters_on(grid, self.along.stencil) if has_filter else (),
            inverse=whole_number("inverse", inverse, 0)
            if isinstance(inverse, int | np.integer)
            else filters_on(grid, inverse),
            dtype=self.dtype,
            les_points=grid.whole,
            find_directions=self._directed_grid
            if needs_directions
            else lambda: self._whole_grid(self.grid),
            letters={axis: letter for axis, letter in letters.items() if letter},
        )

    def evaluate(self, roots: Sequence[Node], stride: Counts, start: Counts) -> list[FieldLike]:
        """The values of some nodes, in the type and the kind of object that the fields had."""
        along = self.along._replace(stride=stride, start=start)
        kept, whole = along.numbered(self.like).kept(self.grid.shape), WholeFlow.of(self.grid)
        sources = {
            name: _continued(array, whole, whole.odd_axes(self.parities.get(name, ())))
            for name, array in self.arrays.items()
        }
        mask = None if self.mask is None else _continued(self.mask, whole)
        run: Callable[..., Sequence[Values]] = in_memory
        if any(map(is_lazy, sources.values())):
            run = lazily
        results = run(roots, whole.placed(kept), sources, mask, self.dtype, self.threads)
        return [self._like_the_fields(values, kept) for values in results]

    def _like_the_fields(self, values: Values, kept: Points) -> FieldLike:
        if self.is_masked and self.mask is not None:
            library = sys.modules["dask.array"] if is_lazy(values) else np
            # A derivative widens the gaps.
            values = library.ma.masked_array(
                values, self.mask[picks(kept)] | (np.isnan(values) & self.mask.any())
            )
        if not is_labelled(self.like):
            return values
        # A stress has neither the name nor the units of a velocity.
        return relabelled(self.like, values, kept).drop_attrs(deep=False).rename(None)
