"""From whatever names a filter to a stencil on each axis."""

import os
from dataclasses import astuple
from typing import Any

from dofield.design import Design, design_forward, design_from, is_path, named_filter
from dofield.errors import ArgumentError, choice
from dofield.grid import Filters, per_axis
from dofield.jobs.planning._axis_choice import axis_label
from dofield.jobs.planning._geometry import Geometry
from dofield.stencil import Stencil
from dofield.targets import Box, Gaussian, Helmholtz


def design_of(filter: Any) -> Design:
    """The design that a stencil, a target, a filter's name or a file stands for."""
    if isinstance(filter, os.PathLike):
        filter = os.fspath(filter)
    if isinstance(filter, str):
        return design_from(filter) if is_path(filter) else Design(named_filter(filter))
    if isinstance(filter, Design):
        return filter
    return Design(filter if isinstance(filter, Stencil) else design_forward(filter))


def _in_cells(filter: Any, geometry: Geometry, index: int) -> Stencil:
    spacing, axis = geometry.spacing[index], geometry.axes[index]
    if spacing is None:
        state = "stretched" if geometry.field.axes[axis].stretch > 1 else "of unknown spacing"
        raise ArgumentError(
            f"Axis {axis_label(geometry.field, axis)} of {geometry.field.variable.name} is "
            f"{state}, so it has no physical width.\n"
            "Give --spacing, or leave the axis out with --axes."
        )
    spacing = float(f"{abs(spacing):.7g}")  # Equal axes share a design despite round-off.
    if isinstance(filter, str) and not is_path(filter):
        return named_filter(filter, spacing)
    if isinstance(filter, Gaussian | Helmholtz | Box):
        return design_forward(type(filter)(astuple(filter)[0] / spacing))
    raise ArgumentError(
        "This filter is already in cells.\nWith --units physical, name one such as gaussian:0.05."
    )


class Designs:
    """The user's filter, or one per axis, each designed or loaded once."""

    def __init__(self, filter: Any, units: str) -> None:
        self._given = list(filter) if isinstance(filter, list | tuple) else [filter]
        self._physical = choice("units", units, ("cells", "physical")) == "physical"
        self._designs = [] if self._physical else [design_of(one) for one in self._given]

    def for_axes(self, geometry: Geometry) -> list[Design]:
        """The design for each filtered axis."""
        picks = per_axis("filter", list(range(len(self._given))), geometry.count)
        picks = [picks[place] for place in geometry.places]
        if self._physical:
            return [
                Design(_in_cells(self._given[pick], geometry, index))
                for index, pick in enumerate(picks)
            ]
        return [self._designs[pick] for pick in picks]

    def forward(self, geometry: Geometry) -> Filters:
        """The forward stencil on each filtered axis."""
        stencils = [design.forward for design in self.for_axes(geometry)]
        if None in stencils:
            raise ArgumentError(
                "That file holds only an inverse stencil.\n"
                "Use it with dofield reconstruct, or name a forward filter."
            )
        return geometry.filters([stencil for stencil in stencils if stencil is not None])
