"""The grid of a field or of a flow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from dofield.arrays import Points
from dofield.grid._axis import GridAxis
from dofield.grid._boundary import Boundary

# For each component of a velocity, the axis that it points along, if the arrays have that axis.
Directions = tuple[int | None, ...]
# The ends of an axis that is not filtered, for which no one states a boundary.
UNSTATED = Boundary("nearest")


@dataclass(frozen=True)
class Grid:
    """Where the values of an array lie. Arrays, labelled arrays and files each give one."""

    shape: tuple[int, ...]
    axes: Mapping[int, GridAxis]  # The axes of space that a job uses, by their numbers.
    filtered: tuple[int, ...]  # Some of those, in the order in which the user gave them.
    directions: Directions = ()

    @property
    def filtered_axes(self) -> dict[int, GridAxis]:
        """The axes that are filtered, by their numbers."""
        return {number: self.axes[number] for number in self.filtered}

    @property
    def whole(self) -> Points:
        """Every point."""
        return tuple(map(range, self.shape))

    def in_unit(self, unit: str) -> Self:
        """The same grid with every known length in one unit."""
        return replace(
            self, axes={number: axis.in_unit(unit) for number, axis in self.axes.items()}
        )

    def sampled(self, kept: Sequence[range]) -> Self:
        """The grid of the `kept` points."""
        axes = {number: axis.sampled(kept[number]) for number, axis in self.axes.items()}
        return replace(self, shape=tuple(map(len, kept)), axes=axes)
