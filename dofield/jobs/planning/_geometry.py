"""Which axes of a field to filter, and with which boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dofield.errors import ArgumentError, real_number, whole_number
from dofield.grid import AxisFilter, Filters, boundary_name, per_axis
from dofield.io import Decoder, Field, Source, View
from dofield.jobs.planning._axis_choice import axis_label, chosen_axes
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._record import Step
from dofield.stencil import Stencil, describe
from dofield.targets import listed


@dataclass(frozen=True)
class Geometry:
    """The filtered axes of a field, with the boundary, ghost cells and spacing of each."""

    field: Field
    axes: list[int]
    boundaries: list[str]
    ghost: list[int]
    endpoint: bool
    spacing: list[float | None]
    # For each axis, its place in the user's per-axis lists, and how long those lists are.
    places: list[int]
    count: int

    def view(self, source: Source, decoder: Decoder) -> View:
        """The field without its ghost cells and repeated end points."""
        start, shape = [0] * len(self.field.axes), list(self.field.variable.shape)
        for axis, boundary, ghost in zip(self.axes, self.boundaries, self.ghost, strict=True):
            start[axis] = ghost
            shape[axis] -= 2 * ghost + (
                self.endpoint and boundary == "periodic" and shape[axis] > 1
            )
            if shape[axis] < 1 <= self.field.variable.shape[axis]:
                raise ArgumentError(
                    f"{ghost} ghost cells at each end leave nothing of axis "
                    f"{axis_label(self.field, axis)}.\n"
                    "Give --ghost per filtered axis, such as 2,2,0."
                )
        return View(source, self.field.variable.name, tuple(start), tuple(shape), decoder)

    def filters(self, stencils: Sequence[Stencil]) -> Filters:
        """One stencil per axis, paired with the axes and boundaries."""
        return tuple(map(AxisFilter, self.axes, stencils, self.boundaries))

    def summary(self, filters: Filters) -> str:
        """The choices, in a line."""
        variable = self.field.variable
        widths = dict.fromkeys(
            f"{describe(s)}, {2 * s.half_width + 1} point{'s' * bool(s.half_width)}"
            for _, s, _ in filters
        )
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
        boundary_name(value) for value in each("boundary", options.boundary, "boundaries", default)
    ]
    ghost = [whole_number("ghost", value, 0) for value in each("ghost", options.ghost, "ghost", 0)]
    endpoint = bool(step and step.get("endpoint") if options.endpoint is None else options.endpoint)
    spacing = [
        field.axes[axis].spacing if value is None else real_number("spacing", value, 0)
        for axis, value in zip(axes, each("spacing", options.spacing, "", None), strict=True)
    ]
    return Geometry(field, axes, boundaries, ghost, endpoint, spacing, places, len(chosen))
