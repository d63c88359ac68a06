"""From whatever names a filter to a stencil, or an exact target, on each axis."""

import functools
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dofield.axis_filters import AxisFilter, Filter, Filters, has_block_mean, misfit, per_axis
from dofield.design import (
    Design,
    default_forward,
    is_path,
    named_filter,
    parse_block_mean,
    parse_blur,
    parse_target,
)
from dofield.design_record import DesignRecord
from dofield.errors import ArgumentError, InfeasibleDesign
from dofield.grid import BlockMean
from dofield.io import PathLike
from dofield.jobs.planning._axis_choice import axis_label
from dofield.jobs.planning._geometry import Geometry
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._point_spread import StoredSpread, is_point_spread, read_point_spread
from dofield.jobs.planning._settings import is_physical, say
from dofield.point_spread import PointSpread, SpreadAxis, parts_of
from dofield.stencil import Stencil, Target, designed, target_of
from dofield.targets import WITH_WIDTH, Gaussian, Helmholtz, in_cells

# A stencil, a design, a target, a filter's name or a file; or a list with one for each axis.
OneFilter = Filter | PointSpread | Design | PathLike
GivenFilter = OneFilter | Sequence[OneFilter]
_ALWAYS_EXACT = ("tophat", "cutoff", "sphere")
_IN_LENGTHS = (*_ALWAYS_EXACT, "gaussian", "box", "helmholtz")


def _names_target(given: OneFilter) -> bool:
    """Whether a target is given outright, and not through a design."""
    return not is_path(given) if isinstance(given, str) else callable(given)


def _target(given: OneFilter, spacing: float = 1.0) -> Target:
    if isinstance(given, str):
        return parse_target(given, spacing)
    assert callable(given)
    return given


def _name(given: OneFilter) -> str:
    """The word before the colon of a filter's name, or that of a built-in target."""
    word = given.partition(":")[0] if isinstance(given, str) else type(given).__name__
    return "".join(filter(str.isalpha, word.lower())) if _names_target(given) else ""


def _design(given: OneFilter) -> Design:
    if isinstance(given, str) and is_path(given):
        from dofield.design import design_from  # A name needs no reader of specifications.

        return design_from(given)
    if isinstance(given, str):
        return Design(named_filter(given))
    if isinstance(given, Design):
        return given
    assert not isinstance(given, os.PathLike | BlockMean | PointSpread | SpreadAxis)
    return Design(given if isinstance(given, Stencil) else default_forward(given))


@functools.lru_cache(maxsize=64)
def _design_in_cells(given: object, spacing: float) -> Stencil:
    if isinstance(given, str):
        return named_filter(given, spacing)
    if isinstance(given, Helmholtz):
        return default_forward(Helmholtz(given.length / spacing))
    assert isinstance(given, WITH_WIDTH)
    return default_forward(in_cells(given, spacing))


def _realisable(axis_filter: AxisFilter) -> AxisFilter:
    """The filter for an even axis beside a stretched one.

    A Gaussian that is too narrow for a design without negative weights is built as it is on the
    stretched axis. So sub-grid stresses stay positive semi-definite.
    """
    from dofield.apply import matched_gaussian  # Other commands need no kernels.

    stencil = axis_filter.filter
    if not isinstance(stencil, Stencil) or stencil.coefficients.min() >= 0:
        return axis_filter
    if not isinstance(target := target_of(stencil), Gaussian):
        return axis_filter
    record: DesignRecord = {
        "kind": "forward",
        "label": f"Gaussian of {target.width:.4g} cells by its moments",
        "error": math.nan,
    }
    return replace(axis_filter, filter=designed(matched_gaussian(target.width), record, target))


def _resolved(given: OneFilter, options: FileOptions) -> OneFilter | StoredSpread:
    """The block mean or the point-spread function that `given` names, or else `given`."""
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(given, str):
        return given
    if given.strip().lower() == "auto":
        raise ArgumentError(
            "--filter auto estimates the blur of a picture, which only reconstruct can use.\n"
            "Name a filter, such as gaussian:4."
        )
    if not (is_path(given) and is_point_spread(given)):
        return parse_block_mean(given) or parse_blur(given) or given
    stored = read_point_spread(given)
    for note in stored.notes:
        say(options, f"{given}: {note}")
    return stored


def _too_wide(given: object, geometry: Geometry, number: int) -> InfeasibleDesign:
    """The refusal of a length for which there is no stencil. Its unit is the likely cause."""
    axis = geometry.in_lengths(number)
    extent = f"{axis.length} points at a spacing of {abs(axis.step):.4g} {axis.unit}".rstrip()
    return InfeasibleDesign(
        f"{given} is too wide for a stencil on axis {axis_label(geometry.field, number)}, which "
        f"has {extent}.\nGive the width in the unit of those coordinates. If they are degrees, "
        "give --spacing as a length. If it is meant, pass --exact."
    )


class _Choice(NamedTuple):
    """The filter on one axis: as it was given, whether to apply it exactly, and its design."""

    given: OneFilter
    is_exact: bool = False
    design: Design | None = None


class FilterChoice:
    """The user's filter, or one per axis, each designed or loaded once."""

    def __init__(self, filter: GivenFilter, options: FileOptions) -> None:
        given = [filter] if isinstance(filter, str) or not isinstance(filter, Sequence) else filter
        resolved = [_resolved(one, options) for one in given]
        self.physical = is_physical(options)
        self._exact = options["exact"]
        self.has_block_mean = has_block_mean(resolved)
        self._given = [
            one if isinstance(one, PointSpread | StoredSpread) else self._choice(one)
            for one in resolved
        ]

    @property
    def has_direction(self) -> bool:
        """Whether it is a point-spread function that a quarter turn would change."""
        spreads = (one.weights for one in self._given if not isinstance(one, _Choice))
        turned = (
            (spread, np.rot90(spread, axes=(-2, -1))) for spread in spreads if spread.ndim > 1
        )
        return any(
            weights.shape != other.shape or not np.allclose(weights, other)
            for weights, other in turned
        )

    def _choice(self, given: OneFilter) -> _Choice:
        is_exact = self._exact or _name(given) in _ALWAYS_EXACT
        if self.physical or isinstance(given, BlockMean) or (is_exact and _names_target(given)):
            return _Choice(given, is_exact)
        return _Choice(given, is_exact, _design(given))

    def _choices(self, geometry: Geometry) -> list[_Choice]:
        """The choice for each filtered axis."""
        choices: list[_Choice] = []
        spreads: list[PointSpread] = []
        for one in self._given:
            if isinstance(one, _Choice):
                choices.append(one)
                continue
            spare = geometry.count - len(self._given) + 1  # The axes that the others leave.
            spreads = one.spreads(spare) if isinstance(one, StoredSpread) else [one]
            choices += [_Choice(part) for spread in spreads for part in parts_of(spread)]
        if spreads and len(choices) != geometry.count:
            raise misfit(spreads[0], geometry.count)
        choices = per_axis("filter", choices, geometry.count)
        return [choices[place] for place in geometry.places]

    def stored(self, geometry: Geometry) -> list[Design]:
        """The design of each filtered axis that has one in cells."""
        return [choice.design for choice in self._choices(geometry) if choice.design]

    def _physical(self, choice: _Choice, geometry: Geometry, axis: int) -> AxisFilter:
        """The filter on one axis, for a width that is a length."""
        given = choice.given
        if isinstance(given, BlockMean):
            raise ArgumentError(
                "A block mean's factor counts cells.\n"
                "Leave out --units physical. The mean is by volume either way."
            )
        grid = geometry.in_lengths(axis)
        takes_lengths = choice.is_exact or isinstance(given, (str, Helmholtz, *WITH_WIDTH))
        if not (_names_target(given) and takes_lengths):
            raise ArgumentError(
                "This filter is already in cells.\n"
                "With --units physical, name one such as gaussian:0.05."
            )
        if grid.coordinates is not None:
            return AxisFilter(axis, _target(given), grid)
        if not choice.is_exact:
            assert isinstance(given, (str, Helmholtz, *WITH_WIDTH))
            spacing = float(f"{abs(grid.step):.7g}")  # Equal axes share a design despite round-off.
            try:
                return AxisFilter(axis, _design_in_cells(given, spacing), grid.in_cells())
            except InfeasibleDesign as error:
                if _name(given) not in _IN_LENGTHS and isinstance(given, str):
                    raise
                raise _too_wide(given, geometry, axis) from error
        if isinstance(given, str) and _name(given) not in _IN_LENGTHS:
            return AxisFilter(axis, _target(given, abs(grid.step)), grid.in_cells())
        return AxisFilter(axis, _target(given), grid)

    def _in_cells(self, choice: _Choice) -> Filter:
        """The filter on one axis, for a width in cells."""
        given = choice.given
        design = choice.design
        if design is None:
            return given if isinstance(given, BlockMean | Stencil | SpreadAxis) else _target(given)
        if design.forward is None:
            raise ArgumentError(
                "That file holds only an inverse stencil.\n"
                "Use it with dofield reconstruct, or name a forward filter."
            )
        if not choice.is_exact:
            return design.forward
        if (target := target_of(design.forward)) is None:
            raise ArgumentError(
                "These coefficients have no target to apply exactly.\n"
                "Leave out --exact, or name a filter such as gaussian:8."
            )
        return target

    def block_means(self, geometry: Geometry) -> dict[int, BlockMean]:
        """The block mean on each axis that has one."""
        given = zip(
            geometry.axes, (choice.given for choice in self._choices(geometry)), strict=True
        )
        return {axis: mean for axis, mean in given if isinstance(mean, BlockMean)}

    def forward(self, geometry: Geometry) -> Filters:
        """The forward filter on each filtered axis."""
        choices = self._choices(geometry)
        if self.physical:
            pairs = zip(choices, geometry.axes, strict=True)
            filters = tuple(self._physical(choice, geometry, axis) for choice, axis in pairs)
            if any(axis_filter.is_stretched for axis_filter in filters):
                return tuple(map(_realisable, filters))
            return filters
        return geometry.filters([self._in_cells(choice) for choice in choices])
