"""Which axes of a field to filter, and with which boundaries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from dofield._filters import AxisFilter, Counts, Filter, Filters, kept_points, per_axis
from dofield.errors import ArgumentError, real_number, whole_number
from dofield.grid import Boundary, GridAxis
from dofield.io import Axis, Decoder, Field, Source, View
from dofield.jobs.planning._axis_choice import axis_label, chosen_axes
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._record import Step
from dofield.stencil import Stencil
from dofield.targets import listed


def on_coordinates(
    grid: GridAxis, axis: Axis, ghost: int = 0, spacing: float | None = None
) -> GridAxis | None:
    """A grid in cells as one in the units of a file's axis, or of `spacing`, if those are known."""
    if step := spacing or axis.spacing:
        line = axis.coordinates  # A cell size that is given does not turn the axis round.
        way = axis.spacing or (step if line is None else line[-1] - line[0])
        return replace(grid, step=math.copysign(step, way))
    if axis.coordinates is None:
        return grid if grid.length < 2 else None
    return GridAxis.of(grid.length, grid.boundary, axis.coordinates[ghost : ghost + grid.length])


def _form(entry: AxisFilter) -> str:
    if isinstance(entry.filter, Stencil):
        return f"{entry.filter.weights.size} point{'s' * bool(entry.filter.half_width)}"
    return "stretched" if entry.is_stretched else "exact"


@dataclass(frozen=True)
class Geometry:
    """The filtered axes of a field, with the boundary, ghost cells and spacing of each."""

    field: Field
    axes: list[int]
    boundaries: list[Boundary]
    ghost: list[int]
    endpoint: bool
    spacing: list[float | None]
    # For each axis, its place in the user's per-axis lists, and how long those lists are.
    places: list[int]
    count: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The field's shape without its ghost cells and repeated end points."""
        shape = list(self.field.variable.shape)
        for axis, boundary, ghost in zip(self.axes, self.boundaries, self.ghost, strict=True):
            shape[axis] -= 2 * ghost + (
                self.endpoint and boundary == "periodic" and shape[axis] > 1
            )
            if shape[axis] < 1 <= self.field.variable.shape[axis]:
                raise ArgumentError(
                    f"{ghost} ghost cells at each end leave nothing of axis "
                    f"{axis_label(self.field, axis)}.\n"
                    "Give --ghost per filtered axis, such as 2,2,0."
                )
        return tuple(shape)

    def view(self, source: Source, decoder: Decoder) -> View:
        """That part of the field."""
        ghosts = dict(zip(self.axes, self.ghost, strict=True))
        start = tuple(ghosts.get(axis, 0) for axis in range(len(self.field.axes)))
        return View(source, self.field.variable.name, start, self.shape, decoder)

    def grid(self, index: int) -> GridAxis:
        """The filtered axis number `index`, in cells."""
        return GridAxis(self.shape[self.axes[index]], self.boundaries[index])

    def physical_grid(self, index: int) -> GridAxis:
        """The same in the units of its coordinates, or a refusal if they are not known."""
        axis, grid = self.field.axes[self.axes[index]], self.grid(index)
        if found := on_coordinates(grid, axis, self.ghost[index], self.spacing[index]):
            return found
        name = f"Axis {axis_label(self.field, self.axes[index])} of {self.field.variable.name}"
        if axis.fault:
            raise ArgumentError(
                f"{name} has no physical width: its coordinates are {axis.fault}.\n"
                "Give the width in cells, or leave the axis out with --axes."
            )
        raise ArgumentError(
            f"{name} is {'stretched' if axis.stretch > 1 else 'of unknown spacing'}, so it has no "
            "physical width.\nGive --spacing, or leave the axis out with --axes."
        )

    def kept(self, stride: Counts, start: Counts) -> tuple[range, ...]:
        """The points of each axis that a stride leaves."""
        own = [
            [per_axis(what, given, self.count)[place] for place in self.places]
            for what, given in (("stride", stride), ("start", start))
        ]
        kept = kept_points(self.shape, self.axes, *own)
        if any(length and not points for length, points in zip(self.shape, kept, strict=True)):
            raise ArgumentError(
                f"start is {start}, which leaves nothing of {self.shape}.\nLower it."
            )
        return kept

    def stride_doubts(self, kept: Sequence[range]) -> dict[str, str]:
        """As `doubts`, for a stride."""
        periodic = (
            a for a, rule in zip(self.axes, self.boundaries, strict=True) if rule == "periodic"
        )
        if not any(self.shape[axis] % kept[axis].step for axis in periodic if self.shape[axis] > 1):
            return {}
        cause = f"the stride does not divide {self.shape}, so the coarse grid is not periodic"
        return {cause: "Choose one that does."}

    def filters(self, filters: Sequence[Filter]) -> Filters:
        """One filter in cells per axis, paired with the axes and boundaries."""
        return tuple(map(AxisFilter, self.axes, filters, map(self.grid, range(len(self.axes)))))

    def summary(self, filters: Filters) -> str:
        """The choices, in a line."""
        variable = self.field.variable
        widths = dict.fromkeys(f"{entry.label}, {_form(entry)}" for entry in filters)
        boundaries = self.boundaries if len(set(self.boundaries)) > 1 else self.boundaries[:1]
        left = [
            f"{axis_label(self.field, i)} is {a.role}"
            for i, a in enumerate(self.field.axes)
            if i not in self.axes and a.role not in ("space", "unclear")
        ]
        parts = [
            f"{variable.name} {variable.shape} {variable.dtype.name}: axes "
            f"{', '.join(axis_label(self.field, a) for a in self.axes)}",
            ",".join(boundaries),
            " / ".join(widths),
            f"ghost {','.join(map(str, self.ghost))}" if any(self.ghost) else "",
            "end point stored twice" if self.endpoint else "",
            f"axis {', '.join(left)}".replace("is single", "has length 1").replace(
                "is other", "is not space"
            )
            if left
            else "",
        ]
        return "; ".join(filter(None, parts))


def geometry_of(
    source: Source, field: Field, options: FileOptions, step: Step | None = None
) -> Geometry:
    """What the options say, or else the step being undone, or else the file."""
    name = field.variable.name
    chosen = chosen_axes(field, step["axes"] if step and options.axes is None else options.axes)
    places = [place for place, axis in enumerate(chosen) if axis is not None]
    axes = [axis for axis in chosen if axis is not None]
    if not axes:
        raise ArgumentError(
            f"{name} has no axis to filter.\nName some with --axes, or leave it out with --dataset."
        )

    def each(what: str, given: Any, key: str, default: Any) -> list[Any]:
        if given is not None:
            values = per_axis(f"{what} ({name})", listed(given), len(chosen))
            return [values[place] for place in places]
        recorded = dict(zip(step["axes"], step.get(key, ()), strict=False)) if step else {}
        return [recorded.get(axis, default) for axis in axes]

    default = "reflect" if source.is_image else "periodic"
    boundaries = [
        Boundary(value) for value in each("boundary", options.boundary, "boundaries", default)
    ]
    ghost = [whole_number("ghost", value, 0) for value in each("ghost", options.ghost, "ghost", 0)]
    endpoint = bool(step and step.get("endpoint") if options.endpoint is None else options.endpoint)
    spacing = [
        field.axes[axis].spacing if value is None else real_number("spacing", value, 0)
        for axis, value in zip(axes, each("spacing", options.spacing, "", None), strict=True)
    ]
    return Geometry(field, axes, boundaries, ghost, endpoint, spacing, places, len(chosen))
