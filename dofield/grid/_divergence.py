"""What the divergence of a velocity says about the way in which it lies on its grid.

The measure is the rms of the divergence over the root of the sum of its terms' mean squares. It is
near 0 for an incompressible flow that is read rightly, and near 1 for unrelated components.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dofield.arrays import Array, Floats, Region, central_region, index_along, laid_along
from dofield.grid._axis import GridAxis
from dofield.grid._grid import Directions

_PATCH_POINTS = 1 << 15
_LEAST_POINTS = 100
# A reading is clearly better if its measure is below this, and this share of the other's.
_NEARLY_SOLENOIDAL = 0.35
_CLEARLY_LESS = 0.4
# Below this, by the number of its terms, a fit is not the chance of a field with few modes.
_BEYOND_CHANCE = {2: 0.1, 3: 0.25}
# Staggering is exact in the solver's own differences, and must show as sharply.
_CLEARLY_LESS_STAGGERED = 0.1
_ROUNDING = 1e-4  # Measures below this may differ by the rounding of the data alone.
# The places, relative to a cell, whose difference is the derivative there.
_PLACES = {None: (-1, 1), "lower": (0, 1), "upper": (-1, 0)}


class VelocityLayout(NamedTuple):
    """One way to read a velocity: each component's axis, and the face of its cell if it has one."""

    directions: Directions
    faces: str | None = None


def central_patch(shape: Sequence[int], space: Sequence[int]) -> Region:
    """A region in the middle of a field that spans the axes of `space`, and is quick to read."""
    side = round(_PATCH_POINTS ** (1 / max(len(space), 1)))
    sizes = [min(length, side if axis in space else 1) for axis, length in enumerate(shape)]
    return central_region(shape, sizes)


def _is_storage_order(directions: Directions) -> bool:
    axes = [axis for axis in directions if axis is not None]
    return axes in (sorted(axes), sorted(axes, reverse=True))


class Divergence:
    """The velocity on a patch, which is a `region` of a grid with these `axes`."""

    def __init__(
        self, velocity: Sequence[Array], region: Region, axes: Mapping[int, GridAxis]
    ) -> None:
        self._velocity = [np.asarray(values, float) for values in velocity]
        self._positions = {
            number: axis.positions(np.arange(region[number].start, region[number].stop))
            for number, axis in axes.items()
        }
        inner = [max(positions.size - 2, 0) for positions in self._positions.values()]
        self._is_telling = math.prod(inner) >= _LEAST_POINTS  # Else a fit may be chance.

    def _slope(self, component: int, axis: int, faces: str | None) -> Floats:
        """The derivative at the patch's inner points."""
        values = self._velocity[component]
        positions = self._positions[axis]
        low, high = (slice(1 + place, positions.size - 1 + place) for place in _PLACES[faces])
        rise = values[index_along(axis, high)] - values[index_along(axis, low)]
        slope = rise / laid_along(positions[high] - positions[low], axis, values.ndim)
        for other in self._positions.keys() - {axis}:
            slope = slope[index_along(other, slice(1, -1))]
        return np.asarray(slope)

    @np.errstate(all="ignore")
    def measure(self, layout: VelocityLayout) -> float:
        """The divergence over its terms, or NaN if those are zero or there are none."""
        if min(map(len, self._positions.values()), default=0) < 3:
            return np.nan
        pairs = [
            (index, axis) for index, axis in enumerate(layout.directions) if axis in self._positions
        ]
        slopes = np.array([self._slope(*pair, layout.faces).ravel() for pair in pairs], ndmin=2)
        slopes = slopes[:, np.isfinite(slopes).all(axis=0)]
        slopes /= np.abs(slopes).max(initial=0)
        return float(np.sqrt(np.sum(slopes.sum(axis=0) ** 2) / np.sum(slopes**2)))

    def better_directions(self, proposed: Directions) -> Directions | None:
        """Other directions, if the velocity is nearly solenoidal along those alone."""
        if not (self._is_telling and self.measure(VelocityLayout(proposed)) > _NEARLY_SOLENOIDAL):
            return None
        as_proposed = self._least(proposed)
        # They may fit once the components are taken to lie on faces.
        if as_proposed <= _NEARLY_SOLENOIDAL:
            return None
        count = len(proposed)
        candidates = [*self._positions, *[None] * (count - len(self._positions))]
        rivals = {order: self._least(order) for order in itertools.permutations(candidates, count)}
        limit = min(_NEARLY_SOLENOIDAL, _CLEARLY_LESS * as_proposed)
        fitting = [order for order, measure in rivals.items() if measure < limit]
        if len(fitting) > 1:  # A flow with symmetries fits several ways. Few are storage orders.
            fitting = [order for order in fitting if _is_storage_order(order)]
        return fitting[0] if len(fitting) == 1 else None

    def is_beyond_chance(self, directions: Directions) -> bool:
        """Whether some directions fit so well that they may overrule the names of axes."""
        terms = sum(axis is not None for axis in directions)
        return self._least(directions) < _BEYOND_CHANCE.get(terms, 0)

    def _least(self, directions: Directions) -> float:
        """The measure of some directions, in whichever staggering suits them."""
        measures = [self.measure(VelocityLayout(directions, faces)) for faces in _PLACES]
        return float(np.fmin.reduce(measures))

    def better_faces(self, proposed: VelocityLayout) -> VelocityLayout | None:
        """Another staggering, if the divergence is far smaller in that one."""
        limit = _CLEARLY_LESS_STAGGERED * self.measure(proposed)
        if not (self._is_telling and limit > _ROUNDING):
            return None
        for faces in _PLACES:
            rival = proposed._replace(faces=faces)
            if rival != proposed and self.measure(rival) < limit:
                return rival
        return None
