"""From whatever names a filter to a stencil, or an exact target, on each axis."""

import functools
import math
import os
from collections.abc import Sequence
from dataclasses import replace

from dofield._filters import AxisFilter, Filter, Filters, has_block_mean, per_axis
from dofield.design import (
    Design,
    default_forward,
    is_path,
    named_filter,
    parse_block_mean,
    parse_target,
)
from dofield.errors import ArgumentError
from dofield.grid import BlockMean
from dofield.io import PathLike
from dofield.jobs.planning._geometry import Geometry
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._point_spread import is_point_spread, read_point_spread
from dofield.stencil import Stencil, Target, designed, target_of
from dofield.targets import WITH_WIDTH, Gaussian, Helmholtz, in_cells

# A stencil, a design, a target, a filter's name or a file; or a list with one for each axis.
OneFilter = Filter | Design | PathLike
GivenFilter = OneFilter | list[OneFilter] | tuple[OneFilter, ...]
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
    assert not isinstance(given, os.PathLike | BlockMean)
    return Design(given if isinstance(given, Stencil) else default_forward(given))


@functools.lru_cache(maxsize=64)
def _design_in_cells(given: object, spacing: float) -> Stencil:
    if isinstance(given, str):
        return named_filter(given, spacing)
    if isinstance(given, Helmholtz):
        return default_forward(Helmholtz(given.length / spacing))
    assert isinstance(given, WITH_WIDTH)
    return default_forward(in_cells(given, spacing))


def _realisable(entry: AxisFilter) -> AxisFilter:
    """Beside a stretched axis, a Gaussian too narrow for a design without negative weights is
    built as it is on that axis, so that sub-grid stresses stay positive semi-definite.
    """
    from dofield.apply import matched_gaussian  # Other commands need no kernels.

    stencil = entry.filter
    if not isinstance(stencil, Stencil) or stencil.coefficients.min() >= 0:
        return entry
    if not isinstance(target := target_of(stencil), Gaussian):
        return entry
    record = {
        "kind": "forward",
        "label": f"Gaussian of {target.width:.4g} cells by its moments",
        "error": math.nan,
    }
    return replace(entry, filter=designed(matched_gaussian(target.width), record, target))


def _parts(given: OneFilter) -> Sequence[OneFilter]:
    """A filter by itself, or the stencil on each axis of a point-spread function."""
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, str) and (mean := parse_block_mean(given)):
        return [mean]
    if isinstance(given, str) and is_path(given) and is_point_spread(given):
        return read_point_spread(given)
    return [given]


class Designs:
    """The user's filter, or one per axis, each designed or loaded once."""

    def __init__(self, filter: GivenFilter, options: FileOptions) -> None:
        given = list(filter) if isinstance(filter, list | tuple) else [filter]
        self._given = [part for one in given for part in _parts(one)]
        self.physical, self.has_block_mean = options.is_physical, has_block_mean(self._given)
        self._exact = [options.exact or _name(one) in _ALWAYS_EXACT for one in self._given]
        self._designs = list(map(self._design_of, self._given, self._exact))

    def _design_of(self, given: OneFilter, is_exact: bool) -> Design | None:
        if self.physical or isinstance(given, BlockMean) or (is_exact and _names_target(given)):
            return None
        return _design(given)

    def _picks(self, geometry: Geometry) -> list[int]:
        picks = per_axis("filter", list(range(len(self._given))), geometry.count)
        return [picks[place] for place in geometry.places]

    def stored(self, geometry: Geometry) -> list[Design]:
        """The design of each filtered axis that has one in cells."""
        return [design for pick in self._picks(geometry) if (design := self._designs[pick])]

    def _physical(self, pick: int, geometry: Geometry, axis: int) -> AxisFilter:
        given = self._given[pick]
        if isinstance(given, BlockMean):
            raise ArgumentError(
                "A block mean's factor counts cells.\n"
                "Leave out --units physical. The mean is by volume either way."
            )
        grid = geometry.in_lengths(axis)
        if not _names_target(given) or not (
            self._exact[pick] or isinstance(given, (str, Helmholtz, *WITH_WIDTH))
        ):
            raise ArgumentError(
                "This filter is already in cells.\n"
                "With --units physical, name one such as gaussian:0.05."
            )
        if grid.coordinates is not None:
            return AxisFilter(axis, _target(given), grid)
        if not self._exact[pick]:
            assert isinstance(given, (str, Helmholtz, *WITH_WIDTH))
            spacing = float(f"{abs(grid.step):.7g}")  # Equal axes share a design despite round-off.
            return AxisFilter(axis, _design_in_cells(given, spacing), grid.in_cells())
        if isinstance(given, str) and _name(given) not in _IN_LENGTHS:
            return AxisFilter(axis, _target(given, abs(grid.step)), grid.in_cells())
        return AxisFilter(axis, _target(given), grid)

    def _in_cells(self, pick: int) -> Filter:
        given, design = self._given[pick], self._designs[pick]
        if design is None:
            return given if isinstance(given, BlockMean) else _target(given)
        if design.forward is None:
            raise ArgumentError(
                "That file holds only an inverse stencil.\n"
                "Use it with dofield reconstruct, or name a forward filter."
            )
        if not self._exact[pick]:
            return design.forward
        if (target := target_of(design.forward)) is None:
            raise ArgumentError(
                "These coefficients have no target to apply exactly.\n"
                "Leave out --exact, or name a filter such as gaussian:8."
            )
        return target

    def block_means(self, geometry: Geometry) -> dict[int, BlockMean]:
        """The block mean on each axis that has one."""
        given = zip(geometry.axes, (self._given[n] for n in self._picks(geometry)), strict=True)
        return {axis: own for axis, own in given if isinstance(own, BlockMean)}

    def forward(self, geometry: Geometry) -> Filters:
        """The forward filter on each filtered axis."""
        picks = self._picks(geometry)
        if self.physical:
            pairs = zip(picks, geometry.axes, strict=True)
            filters = tuple(self._physical(pick, geometry, axis) for pick, axis in pairs)
            return (
                tuple(map(_realisable, filters))
                if any(e.is_stretched for e in filters)
                else filters
            )
        return geometry.filters([self._in_cells(pick) for pick in picks])
