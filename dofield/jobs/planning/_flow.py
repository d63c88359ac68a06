"""A flow in a file: its fields, the grid that they share, and where each of them lies."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dofield.arrays import Floats, Points
from dofield.axis_filters import Filters, as_stencils
from dofield.grid import (
    UNSTATED,
    Directions,
    Grid,
    WholeFlow,
    check_mean_of_flow,
    metres_in,
    unit_for_derivatives,
)
from dofield.io import Field, Source, View, as_text
from dofield.jobs.planning._geometry import Geometry, interior
from dofield.jobs.planning._members import member_of
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._staggering import Member, on_faces

if TYPE_CHECKING:  # It loads the designer, which `info` does without.
    from dofield.jobs.planning._filter_choice import FilterChoice


@dataclass(frozen=True)
class FileFlow:
    """Fields on one grid of cell centres. Axes are numbered without any axis of components."""

    geometry: Geometry
    # The components as velocity/x and so on, then scalars/NAME, the density, and fields/NAME.
    members: dict[str, Member]
    numbers: list[int]  # The number that each axis has in the file.
    first: View  # The first dataset as it is stored, whose ghost cells all have.

    def with_field(self, source: Source, field: Field, options: FileOptions) -> FileFlow:
        """The same flow with one more dataset, as its last member."""
        member = member_of(source, field, self.first, self.numbers, options)
        member = on_faces(member, self.geometry, None, None)
        return replace(self, members={**self.members, f"fields/{field.variable.name}": member})

    @functools.cached_property
    def whole(self) -> WholeFlow:
        """The flow continued across any planes of symmetry. An analysis works on its grid."""
        return WholeFlow.of(self.geometry.grid)

    @property
    def unit(self) -> str:
        """The unit of length for derivatives, if some coordinates must be converted to it."""
        units = [axis.unit for axis in self.geometry.grid.axes.values()]
        return unit_for_derivatives(units, self.speed)

    @property
    def speed(self) -> str:
        """The unit that the velocity states, if any."""
        return (
            as_text(self.geometry.field.variable.attrs.get("units", "")) if self.directions else ""
        )

    @functools.cached_property
    def grid(self) -> Grid:
        """The grid of the whole flow, in one unit of length."""
        return self.whole.grid.in_unit(self.unit)

    @property
    def directions(self) -> Directions:
        """The axis that each component points along."""
        return self.geometry.grid.directions

    @property
    def differentiated(self) -> list[int]:
        """The axes along which some built-in term takes a derivative."""
        grid = self.geometry.grid
        if self.scalars:
            return list(grid.axes)
        if not self.directions:
            return []
        return [axis for axis in grid.axes if axis in grid.filtered or axis in grid.directions]

    @property
    def velocity(self) -> list[Member]:
        """The velocity's components."""
        return list(self.members.values())[: len(self.directions)]

    @property
    def scalars(self) -> list[str]:
        """The scalars' names."""
        return [
            name.removeprefix("scalars/") for name in self.members if name.startswith("scalars/")
        ]

    @property
    def weighted(self) -> bool:
        """Whether there is a density."""
        return "density" in self.members

    @property
    def dtype(self) -> np.dtype[np.floating]:
        """The precision of the velocity and the scalars, or else of the first field."""
        count = max(len(self.directions) + len(self.scalars), 1)
        return np.result_type(*(member.view.dtype for member in [*self.members.values()][:count]))

    def filters(self, choice: FilterChoice) -> Filters:
        """The user's filter on the grid of the whole flow."""
        for number, mean in choice.block_means(self.geometry).items():
            check_mean_of_flow(mean, self.geometry.grid.axes[number])
        if choice.has_block_mean:  # Its blocks must fit the part that the file holds.
            choice.forward(self.geometry)
        return as_stencils(choice.forward(replace(self.geometry, grid=self.whole.grid)))

    def axis_name(self, axis: int) -> str:
        """The file's name for an axis, or else that of the component along it."""
        letters = dict(zip(self.directions, "xyz", strict=False))
        names = [axis.name for axis in self.geometry.field.axes]
        free = letters.get(axis) if letters.get(axis) not in names else None
        is_unique = names.count(names[axis]) == 1
        return (names[axis] if is_unique else None) or free or f"axis_{axis}"

    def coordinates(self, axis: int, points: Points) -> Floats:
        """The coordinates along an axis of some points of the whole flow that the file holds."""
        grid_axis = self.geometry.grid.axes.get(axis) or interior(
            self.geometry.field.axes[axis], UNSTATED
        )
        return grid_axis.points[list(self.whole.in_part(points)[axis])]

    def summary(self, filters: Filters) -> str:
        """The choices: axes and filters, which way the components point, and what is moved."""
        return "  " + "\n  ".join([self.geometry.summary(filters), *self.layout()])

    def layout(self) -> list[str]:
        """Lines that say how the fields lie on the grid."""
        words = []
        lines = []
        grid = self.geometry.grid
        for letter, number in zip("xyz", self.directions, strict=False):
            if number is None:
                words.append(f"{letter} not differentiated")
                continue
            name = self.geometry.field.axes[number].name
            axis = grid.axes[number]
            label = f"{self.numbers[number]} ({name})" if name else self.numbers[number]
            cells = "stretched" if axis.coordinates else f"spacing {axis.step:.6g}"
            cells += f" {axis.unit}" if metres_in(axis.unit) else ""
            words.append(f"{letter} along axis {label}, {cells}")
        if words:
            lines.append(f"components: {'; '.join(words)}")
        if self.unit:
            lines.append(f"the coordinates are converted to {self.unit} for derivatives")
        for number, axis in grid.axes.items():
            if axis.ghost and number not in grid.filtered:
                lines.append(
                    f"axis {self.numbers[number]} has {axis.ghost} ghost cells at each end too"
                )
        for member in self.members.values():
            lines += [
                f"{member.view.name} is staggered along axis {self.numbers[axis]} ({place} faces), "
                "and is moved to the cell centres"
                for axis, place in member.faces.items()
            ]
        return lines
