"""What a flow and all the flows that are made of it share: the grid, the filter, and one graph."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dofield.apply import operation_of
from dofield.arrays import Floats, Points
from dofield.axis_filters import AxisFilter, Filters, blocks_by_axis
from dofield.errors import warn
from dofield.formulas import Filtering, ForeignFields, ForeignTracer, Tracer
from dofield.grid import Directions, Grid
from dofield.les._blocks import AlreadyAveraged, BlockRules
from dofield.les._widths import felt_reach, is_projection, keeps_constants, widened
from dofield.restore import Bounds, Inversion
from dofield.stencil import Stencil
from dofield.targets import Cutoff, Inverse


def _model_inverses(filters: Filters, order: int) -> Filters:
    """The deconvolution model's inverses.

    Where a response is negative, as a top-hat's is, the iteration diverges. But the model takes
    only a few steps, so that is a doubt only once some mode has grown tenfold.
    """
    inverses: list[AxisFilter] = []
    for axis_filter in filters:
        if axis_filter.blocks:  # Only one of factor 1 gets here.
            inverses.append(axis_filter)
            continue
        if isinstance(forward := axis_filter.by_modes, Stencil | Cutoff):
            inverses += Inversion().inverses((axis_filter,), order)
            continue
        inverses.append(replace(axis_filter, filter=Inverse(forward, order)))
        growth = np.abs(1 - axis_filter.response(np.linspace(0, np.pi, 1025))).max()
        if order * np.log10(max(growth, 1)) > 1:
            warn(f"{order} van Cittert steps on {axis_filter.label} diverge.\nUse a lower order.")
    return tuple(inverses)


@dataclass(frozen=True)
class Fields:
    """The given fields of a flow, by the names that they have as sources of a graph."""

    velocity: Sequence[str]
    density: str | None
    source_of: Callable[[str], str]  # Takes a name that a formula uses, or refuses it.
    typical_of: Callable[[str], float]
    # Takes a name to the coordinates of the axis that has it, shaped to broadcast over the grid.
    coordinates_of: Callable[[str], Floats | None]
    has_gaps: bool = False  # Whether some cells are missing, and hold NaN.
    scalars: Sequence[str] = ()  # Names for which a job wants fluxes and variances.
    bounds: Mapping[str, Bounds] = field(default_factory=dict)  # Of reconstructed sources.
    foreign: ForeignFields | None = None  # If they are arrays of JAX, torch or the like.


@dataclass
class Domain:
    """A grid with fields and a filter on it. Arrays and files each give one."""

    grid: Grid  # Of the whole flow, in the unit of derivatives.
    fields: Fields
    filters: Filters
    inverse: int | Filters  # The order of the inverse, or the inverse itself.
    dtype: np.dtype[np.floating]
    les_points: Points  # Where a filtered flow is known.
    # The grid with the velocity's directions. Finding them may need the data, or be refused.
    find_directions: Callable[[], Grid]
    letters: Mapping[int, str] = field(default_factory=dict)  # Axes that are named x, y or z.

    def __post_init__(self) -> None:
        if self.fields.foreign is None:
            self.tracer = Tracer(self.grid.whole, self.fields.has_gaps)
        else:
            self.tracer = ForeignTracer(self.grid.whole, self.fields.foreign)
        self._filterings: dict[tuple[float, Points, bool], Filtering] = {}
        self.block_rules = BlockRules(self.filters)
        self.les_points = self.block_rules.coarsened(self.les_points)

    @functools.cached_property
    def directed_grid(self) -> Grid:
        """The grid with the velocity's directions, and every axis that they name."""
        return self.find_directions()

    @functools.cached_property
    def directions(self) -> Directions:
        """The axis of each component, and then the other axes of space."""
        grid = self.directed_grid
        others = [axis for axis in grid.axes if axis not in grid.directions]
        if all(axis in self.letters for axis in others):
            others.sort(key=self.letters.__getitem__)
        return (*grid.directions, *others)

    @functools.cached_property
    def averaging_axes(self) -> tuple[int, ...]:
        """The periodic axes that are filtered, or all that are filtered if none is."""
        real = [axis_filter for axis_filter in self.filters if axis_filter.grid.length > 1]
        periodic = tuple(
            axis_filter.axis for axis_filter in real if axis_filter.boundary == "periodic"
        )
        return periodic or tuple(axis_filter.axis for axis_filter in real)

    def grid_at(self, points: Points) -> Grid:
        """The grid of some points, with the velocity's directions."""
        return self.block_rules.grid_at(self.directed_grid, points)

    def filtering(self, ratio: float, points: Points, is_inverse: bool = False) -> Filtering:
        """The filter at `ratio` times its width, or its inverse, for a field at some points."""
        key = ratio, points, is_inverse
        if key not in self._filterings:
            self._filterings[key] = self._new_filtering(*key)
        return self._filterings[key]

    def _new_filtering(self, ratio: float, points: Points, is_inverse: bool) -> Filtering:
        filters = tuple(widened(axis_filter, ratio) for axis_filter in self.filters)
        is_coarse = points != self.grid.whole
        if blocks_by_axis(filters) and (is_inverse or self.block_rules.is_coarse(points)):
            raise AlreadyAveraged
        if is_coarse:
            filters = tuple(
                axis_filter.sampled(points[axis_filter.axis]) for axis_filter in filters
            )
        if is_inverse:
            inverse = self.inverse
            filters = _model_inverses(filters, inverse) if isinstance(inverse, int) else inverse

        def reach() -> dict[int, int]:
            return {
                axis_filter.axis: felt_reach(
                    axis_filter, self.dtype, points[axis_filter.axis].step > 1
                )
                for axis_filter in filters
            }

        operation = operation_of(filters, self.dtype)
        filtering = Filtering(
            filters=filters,
            operation=operation,
            points=points,
            felt_reach=reach,
            keeps_constants=keeps_constants(filters),
            is_projection=is_projection(filters),
        )
        if is_coarse and not is_inverse and filtering.is_identity:
            warn(
                "On the LES grid the filter changes nothing, so models that filter again, such as "
                "similarity and deconvolution, give zero.\n"
                "Use a stride of half the filter's width, or other --models."
            )
        return filtering
