"""The grid of a field in a file, from the file's own description and the user's options."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

from dofield.arrays import Points, listed
from dofield.axis_filters import AxisFilter, Counts, Filter, Filters, kept_points, per_axis
from dofield.errors import ArgumentError, counted, real_number, whole_number
from dofield.grid import (
    CELLS,
    METRES,
    BlockMean,
    Blocks,
    Grid,
    GridAxis,
    Place,
    are_mixed,
    check_length,
)
from dofield.io import Axis, Decoder, Field, Source, Step, StepAxis, View, cell_sizes_in
from dofield.jobs.planning._axis_choice import axis_label, chosen_axes
from dofield.jobs.planning._ends import is_between_walls, is_repeated
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._record import step_of
from dofield.point_spread import SpreadAxis
from dofield.stencil import Stencil

_Value = TypeVar("_Value")
# Signs that a choice does not suit the data: the remedy for each cause. They become warnings.
Doubts = dict[str, str]
_WHY_LEFT = {"single": "has length 1", "other": "is not space"}


def interior(
    file_axis: Axis,
    boundary: object,
    ghost: int = 0,
    endpoint: bool = False,
    spacing: float | None = None,
) -> GridAxis:
    """A file's axis without its ghost cells, in the units of `spacing` or of its coordinates."""
    axis = replace(
        GridAxis.of(file_axis.length - 2 * ghost, boundary), ghost=ghost, place=file_axis.place
    )
    axis = replace(axis, unit="" if spacing else file_axis.unit)
    stated = file_axis.coordinates
    if stated is not None:
        stated = stated[ghost : ghost + axis.length]
    if step := spacing or file_axis.spacing:
        # A cell size that is given does not turn the axis round.
        sense = file_axis.spacing or (step if stated is None else stated[-1] - stated[0])
        axis = replace(axis, step=math.copysign(step, sense))
        stated = stated if file_axis.spacing in (None, axis.step) else None
    elif stated is not None:
        axis = axis.with_spacing(stated)
    elif axis.length > 1:
        axis = replace(axis, unit=CELLS)
    axis = replace(axis, stated=stated)
    repeats = endpoint and axis.boundary == "periodic" and axis.length > 1
    return axis.without_repeat() if repeats else axis


def check_ghosts(field: Field, axis: int, ghost: int) -> None:
    """Refuse more ghost cells than an axis can hold."""
    if 0 < field.variable.shape[axis] <= 2 * ghost:
        raise ArgumentError(
            f"{ghost} ghost cells at each end leave nothing of axis {axis_label(field, axis)}.\n"
            "Give --ghost per filtered axis, such as 2,2,0."
        )


def grid_on(field: Field, axes: dict[int, GridAxis], filtered: Sequence[int]) -> Grid:
    """The grid of a field of which some axes are known."""
    lengths = enumerate(field.variable.shape)
    shape = tuple(axes[axis].length if axis in axes else length for axis, length in lengths)
    return Grid(shape, axes, tuple(filtered))


def _form(axis_filter: AxisFilter) -> str:
    """How a filter is applied, in a few words."""
    if isinstance(axis_filter.filter, Stencil):
        return counted(axis_filter.filter.weights.size, "point")
    if isinstance(axis_filter.filter, SpreadAxis):
        return f"{' × '.join(map(str, axis_filter.filter.weights.shape))} points"
    if axis_filter.blocks:
        return "by volume" if len(axis_filter.blocks.shares) > 1 else "one value a block"
    return "stretched" if axis_filter.is_stretched else "exact"


@dataclass(frozen=True)
class Geometry:
    """A field of a file, its grid, and how the user's lists of values per axis apply to it."""

    field: Field
    grid: Grid
    endpoint: bool  # As the user or the record says, even if no axis is periodic.
    # For each filtered axis, its place in the user's lists, and how long those lists are.
    places: list[int]
    count: int

    @property
    def axes(self) -> list[int]:
        """The filtered axes."""
        return list(self.grid.filtered)

    @property
    def ghost(self) -> list[int]:
        """The ghost cells at each end of each filtered axis."""
        return [axis.ghost for axis in self.grid.filtered_axes.values()]

    def step(self, operation: str, filters: Filters) -> Step:
        """The step of a job that applies `filters` on this grid."""
        step = step_of(operation, filters)
        axes = []
        for axis in step.axes:
            grid_axis = self.grid.axes[axis.number]
            axes.append(
                replace(axis, ghost=grid_axis.ghost, endpoint=self.endpoint or grid_axis.repeats)
            )
        return replace(step, axes=tuple(axes))

    def without_repeated_faces(self, source: Source) -> Self:
        """The geometry without the last of N + 1 periodic faces, where that is the first again."""
        axes = dict(self.grid.axes)
        for number, axis in self.grid.filtered_axes.items():
            if axis.place == Place.BOTH and axis.boundary == "periodic":
                view = self.view(source, Decoder(self.field.variable, source.is_netcdf))
                if is_repeated(view, number) and not is_between_walls(view, number):
                    axes[number] = axis.without_repeat()
        return replace(self, grid=grid_on(self.field, axes, self.axes))

    def with_cell_sizes(self, source: Source, options: FileOptions) -> Self:
        """The geometry with the true sizes of stretched cells, where the file has their faces."""
        if options["spacing"] is not None:
            return self
        axes = dict(self.grid.axes)
        for number, axis in self.grid.filtered_axes.items():
            if (sizes := cell_sizes_in(source, self.field.axes[number])) is not None:
                axes[number] = axis.with_sizes(sizes[axis.ghost : axis.ghost + axis.cells])
        return replace(self, grid=replace(self.grid, axes=axes))

    def view(self, source: Source, decoder: Decoder) -> View:
        """The field without its ghost cells and repeated end points."""
        axes = self.grid.axes
        rank = len(self.grid.shape)
        start = tuple(axes[axis].ghost if axis in axes else 0 for axis in range(rank))
        return View(source, self.field.variable.name, start, self.grid.shape, decoder)

    def in_lengths(self, number: int) -> GridAxis:
        """An axis in the units of its coordinates, or in metres if the filtered axes' differ."""
        axis = self.grid.axes[number]
        file_axis = self.field.axes[number]
        check_length(axis.unit, f"axis {axis_label(self.field, number)}")
        if are_mixed(other.unit for other in self.grid.filtered_axes.values()):
            axis = axis.in_unit(METRES)
        if axis.unit != CELLS:
            return axis
        name = f"Axis {axis_label(self.field, number)} of {self.field.variable.name}"
        if file_axis.fault:
            raise ArgumentError(
                f"{name} has no physical width: its coordinates are {file_axis.fault}.\n"
                "Give the width in cells, or leave the axis out with --axes."
            )
        lack = "stretched" if file_axis.stretch > 1 else "of unknown spacing"
        raise ArgumentError(
            f"{name} is {lack}, so it has no physical width.\n"
            "Give --spacing, or leave the axis out with --axes."
        )

    def kept(self, stride: Counts, start: Counts) -> Points:
        """The points of each axis that a stride leaves."""
        by_axis = [
            [per_axis(what, given, self.count)[place] for place in self.places]
            for what, given in (("stride", stride), ("start", start))
        ]
        shape = self.grid.shape
        kept = kept_points(shape, self.axes, *by_axis)
        if any(length and not points for length, points in zip(shape, kept, strict=True)):
            raise ArgumentError(f"start is {start}, which leaves nothing of {shape}.\nLower it.")
        return kept

    def no_longer_periodic(self, kept: Sequence[range]) -> list[int]:
        """The periodic axes whose `kept` points do not go evenly all the way round."""
        return [
            number
            for number, axis in self.grid.filtered_axes.items()
            if axis.boundary == "periodic" and not axis.stays_periodic(kept[number])
        ]

    def block_doubts(self, means: Collection[int]) -> Doubts:
        """What is wrong with a block mean along some axes, and the remedy."""
        found = {}
        for number in means:
            axis = self.grid.axes[number]
            is_even = axis.coordinates is None and axis.place == Place.POINTS
            if is_even and "wall" in axis.end_names:
                cause = (
                    f"a point on a wall of axis {axis_label(self.field, number)} has half a cell, "
                    "but on an even axis a block mean counts it whole"
                )
                found[cause] = "If the points are the centres of cells, use the boundary reflect."
        return found

    def stride_doubts(self, kept: Sequence[range]) -> Doubts:
        """What is wrong with the `kept` points as a grid of their own, and the remedy."""
        broken = self.no_longer_periodic(kept)
        axes = self.grid.axes
        shape = tuple(
            axes[n].cells if n in axes else size for n, size in enumerate(self.grid.shape)
        )
        if any(shape[axis] % kept[axis].step for axis in broken):
            cause = f"the stride does not divide {shape}, so the coarse grid is not periodic"
            return {cause: "Choose one that does."}
        if broken:
            cause = "the start leaves out a whole stride, so the coarse grid is not periodic"
            is_below = all(kept[axis].start < kept[axis].step for axis in broken)
            return {cause: "Start at 0." if is_below else "Choose a start below the stride."}
        return {}

    def filters(self, filters: Sequence[Filter]) -> Filters:
        """One filter in cells per axis, paired with the axes and boundaries."""
        described = zip(self.grid.filtered_axes.items(), filters, strict=True)
        paired = []
        for (number, axis), filter in described:
            if isinstance(filter, BlockMean):  # It weights the cells by their true sizes.
                Blocks.of(filter, axis, self._name_of(number))
                paired.append(AxisFilter(number, filter, axis))
            else:
                paired.append(AxisFilter(number, filter, axis.in_cells()))
        return tuple(paired)

    def _name_of(self, number: int) -> str:
        return f"axis {axis_label(self.field, number)} of {self.field.variable.name}"

    def summary(self, filters: Filters) -> str:
        """The field and the choices for it, in a line."""
        variable = self.field.variable
        return f"{variable.name} {variable.shape} {variable.dtype.name}: {self.choices(filters)}"

    def choices(self, filters: Filters = ()) -> str:
        """The filtered axes with their ends and `filters`, and why the other axes are left."""
        filtered = self.grid.filtered_axes
        rules = [axis.boundary_name for axis in filtered.values()]
        labels = dict.fromkeys(f"{one.label}, {_form(one)}" for one in filters)
        parts = [
            f"axes {', '.join(axis_label(self.field, number) for number in self.axes)}",
            ",".join(rules if len(set(rules)) > 1 else rules[:1]),
            " / ".join(labels),
        ]
        if any(self.ghost):
            parts.append(f"ghost {','.join(map(str, self.ghost))}")
        if self.endpoint or any(axis.repeats for axis in filtered.values()):
            parts.append("end point stored twice")
        on_faces = [
            f"axis {number} at {self.field.axes[number].place.label}"
            for number, axis in filtered.items()
            if axis.place != Place.POINTS
        ]
        if on_faces:
            parts.append(f"staggered, with {', '.join(on_faces)}")
        left = [
            f"{axis_label(self.field, number)} {_WHY_LEFT.get(axis.role, f'is {axis.role}')}"
            for number, axis in enumerate(self.field.axes)
            if number not in filtered and axis.role not in ("space", "unclear")
        ]
        if left:
            parts.append(f"axis {', '.join(left)}")
        return "; ".join(filter(None, parts))


def geometry_of(
    source: Source, field: Field, options: FileOptions, step: Step | None = None
) -> Geometry:
    """The geometry of a field.

    Each choice is as the options say, or else as the `step` to be undone says, or else as the file
    does.
    """
    name = field.variable.name
    chosen = chosen_axes(
        field, step.numbers if step and options["axes"] is None else options["axes"]
    )
    places = [place for place, axis in enumerate(chosen) if axis is not None]
    axes = [axis for axis in chosen if axis is not None]
    if not axes:
        raise ArgumentError(
            f"{name} has no axis to filter.\nName some with --axes, or leave it out with --dataset."
        )

    def by_axis(what: str, given: _Value | Sequence[_Value]) -> list[_Value]:
        values = per_axis(f"{what} ({name})", listed(given), len(chosen))
        return [values[place] for place in places]

    default = "reflect" if source.is_image else "periodic"
    endpoint = step is not None and step.endpoint is True
    by_number = {axis.number: axis for axis in step.axes} if step else {}
    recorded = [by_number.get(n, StepAxis(n, {"label": ""}, default, 0, endpoint)) for n in axes]
    boundaries = [axis.boundary for axis in recorded]
    ghosts = [axis.ghost for axis in recorded]
    repeats = [axis.endpoint for axis in recorded]
    if options["boundary"] is not None:
        boundaries = by_axis("boundary", options["boundary"])
    if options["ghost"] is not None:
        ghosts = by_axis("ghost", options["ghost"])
    if options["endpoint"] is not None:
        endpoint = bool(options["endpoint"])
        repeats = [endpoint] * len(axes)
    ghosts = [whole_number("ghost", value, 0) for value in ghosts]
    spacings = (
        [None] * len(axes) if options["spacing"] is None else by_axis("spacing", options["spacing"])
    )
    filtered = {}
    described = zip(axes, boundaries, ghosts, repeats, spacings, strict=True)
    for axis, boundary, ghost, is_twice, spacing in described:
        check_ghosts(field, axis, ghost)
        cell = None if spacing is None else real_number("spacing", spacing, 0)
        filtered[axis] = interior(field.axes[axis], boundary, ghost, is_twice, cell)
    return Geometry(field, grid_on(field, filtered, axes), endpoint, places, len(chosen))
