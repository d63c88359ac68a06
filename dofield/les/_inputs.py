"""Several fields on one grid as arguments, whether numpy, masked, Dask or xarray."""

import dataclasses
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import (
    AxisArguments,
    Values,
    aligned,
    is_labelled,
    is_lazy,
    relabelled,
    result_dtype,
)
from dofield.arrays import Floats, slices_of
from dofield.axis_filters import Counts, Filters, Stencils, as_stencils, filters_on
from dofield.errors import ArgumentError, unknown, whole_number
from dofield.formulas import Node, in_memory, lazily, sample_regions, typical_value
from dofield.grid import (
    Grid,
    KeptPoints,
    WholeFlow,
    direction_of,
    end_planes_of,
    unit_for_derivatives,
    warn_of_parity,
    warn_of_unknown_units,
)
from dofield.les._arrays import (
    DENSITY,
    bare_arrays,
    checked_density,
    continued,
    is_masked_array,
    plain_arrays,
)
from dofield.les._blocks import blocks_of_part
from dofield.les._domain import Domain, Fields
from dofield.les._velocity import GivenDirections, components, unit_of_speed, with_directions


def _checked_inverse(inverse: Stencils | int, grid: Grid) -> Filters | int:
    """An order, or the inverse filter on each filtered axis."""
    if isinstance(inverse, int | np.integer):
        return whole_number("inverse", inverse, 0)
    return as_stencils(filters_on(grid, inverse))


@dataclass(frozen=True)
class Inputs:
    """Checked fields, all numpy or all Dask, with the way back to the kind that they came as."""

    arguments: AxisArguments
    given: Mapping[str, ArrayLike]  # By the names of sources. The first has the results' labels.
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
        arguments: AxisArguments,
        *,
        velocity: object = (),
        fields: Mapping[str, ArrayLike] | None = None,
        density: ArrayLike | None = None,
        directions: GivenDirections = None,
        mask: ArrayLike | None = None,
        threads: int | None = None,
        like: ArrayLike | None = None,
        parities: Mapping[str, Sequence[int]] | None = None,
    ) -> Self:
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
            given[DENSITY] = density
        given = dict(sorted(given.items(), key=lambda item: item[1] is not like))  # `like` first.
        like = next(iter(given.values()))
        bare = bare_arrays(given, like)
        arrays, missing = plain_arrays(bare, aligned(mask, like, "mask"))
        if density is not None:
            arrays[DENSITY] = checked_density(arrays[DENSITY])
        grid = arguments.grid_of(like, next(iter(arrays.values())).shape)
        signs: dict[str, Sequence[int]] = {name: (index,) for index, name in enumerate(names)}
        signs |= {f"fields/{name}": indices for name, indices in (parities or {}).items()}
        is_masked = any(map(is_masked_array, bare.values()))
        inputs = cls(
            arguments=arguments,
            given=given,
            velocity=names,
            directions=directions,
            arrays=arrays,
            mask=missing,
            is_masked=is_masked,
            grid=grid,
            threads=threads,
            parities=signs,
        )
        has_planes = any(any(axis.symmetric) for axis in grid.axes.values())
        if directions is not None or (names and has_planes):
            # Terms that only need the signs at the planes need no spacing along other axes.
            inputs = replace(inputs, grid=inputs._with_directions(arguments._replace(spacing=1.0)))
        inputs._warn_of_parity(inputs.grid)
        return inputs

    def _warn_of_parity(self, grid: Grid) -> None:
        velocity = [self.arrays[name] for name in self.velocity]
        if velocity and not is_lazy(velocity[0]):
            planes = [end_planes_of(np.asarray(component)) for component in velocity]
            warn_of_parity(grid, planes, range(len(grid.shape)))

    @property
    def like(self) -> ArrayLike:
        """The field whose labels the results get."""
        return next(iter(self.given.values()))

    def _with_directions(self, arguments: AxisArguments) -> Grid:
        """The grid of the arrays, with the directions that are given, known or to be found."""
        grid = self.grid
        if arguments is self.arguments:
            grid = arguments.grid_of(self.like, self.grid.shape)
        return with_directions(
            grid=grid,
            arguments=arguments,
            given=self.grid.directions or self.directions,
            like=self.like,
            velocity=[self.given[name] for name in self.velocity],
            arrays=[self.arrays[name] for name in self.velocity],
            mask=self.mask,
        )

    def _whole_grid(self, grid: Grid) -> Grid:
        """The grid of the whole flow, in the unit of derivatives."""
        speed = unit_of_speed(self.given[self.velocity[0]]) if self.velocity else ""
        unit = unit_for_derivatives((axis.unit for axis in grid.axes.values()), speed)
        return WholeFlow.of(grid).grid.in_unit(unit)

    def _undirected_grid(self) -> Grid:
        return self._whole_grid(self.grid)

    def _directed_grid(self) -> Grid:
        if not self.velocity and self.directions is None:
            return self._whole_grid(self.grid)
        grid = self._with_directions(self.arguments)
        if not self.grid.directions:
            self._warn_of_parity(grid)
        if self.velocity:
            speed = unit_of_speed(self.given[self.velocity[0]])
            warn_of_unknown_units((axis.unit for axis in grid.axes.values()), speed)
        return self._whole_grid(grid)

    def _source_of(self, name: str) -> str:
        source = f"fields/{name}"
        if source not in self.given:
            known = [key.removeprefix("fields/") for key in self.given if key.startswith("fields/")]
            raise unknown("field", name, known)
        return self.roles.get(source, source)

    def with_shared_roles(self) -> "Inputs":
        """The inputs with any field that is also the density or a component filtered as that."""
        # A Dataset makes a new DataArray round the same variable whenever it is asked for one.
        held = {name: getattr(field, "variable", field) for name, field in self.given.items()}
        special = [name for name in (*self.velocity, DENSITY) if name in held]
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
        boxes = [self.arrays[name][region] for region in sample_regions(self.grid.shape)]
        return typical_value(np.asarray(np.stack(boxes)))

    @property
    def dtype(self) -> np.dtype[np.floating]:
        """The type of the results."""
        return np.result_type(*(result_dtype(array.dtype) for array in self.arrays.values()))

    def domain(self, inverse: Stencils | int, needs_directions: bool = True) -> Domain:
        """The domain of a flow. `inverse` is an order, or the inverse itself.

        A formula that sums over all directions alike has no need to know which is which.
        """
        grid = WholeFlow.of(self.grid).grid
        has_filter = not (isinstance(self.arguments.stencil, tuple) and not self.arguments.stencil)
        filters = as_stencils(filters_on(grid, self.arguments.stencil)) if has_filter else ()
        blocks_of_part(self.grid, filters)
        has_gaps = self.mask is not None and (is_lazy(self.mask) or bool(self.mask.any()))
        density = DENSITY if DENSITY in self.given else None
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
            filters=filters,
            inverse=_checked_inverse(inverse, grid),
            dtype=self.dtype,
            les_points=grid.whole,
            find_directions=self._directed_grid if needs_directions else self._undirected_grid,
            letters={axis: letter for axis, letter in letters.items() if letter},
        )

    def evaluate(self, roots: Sequence[Node], stride: Counts, start: Counts) -> list[object]:
        """The values of some nodes, in the type and the kind of object that the fields had."""
        arguments = self.arguments._replace(stride=stride, start=start)
        places = arguments.for_bare_array(self.like).result_points(self.grid.shape)
        whole = WholeFlow.of(self.grid)
        kept = tuple(place.points for place in places)
        sources = {
            name: continued(array, whole, whole.odd_axes(self.parities.get(name, ())))
            for name, array in self.arrays.items()
        }
        mask = None if self.mask is None else continued(self.mask, whole)
        run: Callable[..., Sequence[Values]] = in_memory
        if any(map(is_lazy, sources.values())):
            run = lazily
        results = run(roots, whole.placed(kept), sources, mask, self.dtype, self.threads)
        return [self._like_the_fields(values, places) for values in results]

    def _like_the_fields(self, values: Values, kept: Sequence[KeptPoints]) -> object:
        """A result with the mask and the labels that the fields had."""
        if self.is_masked and self.mask is not None:
            library = sys.modules["dask.array"] if is_lazy(values) else np
            gaps = np.isnan(values) & self.mask.any()  # A derivative widens them.
            if not any(result.is_mean for result in kept):
                gaps = gaps | self.mask[slices_of([result.points for result in kept])]
            values = library.ma.masked_array(values, gaps)
        if not is_labelled(self.like):
            return values
        # A stress has neither the name nor the units of a velocity.
        return relabelled(self.like, values, kept).drop_attrs(deep=False).rename(None)
