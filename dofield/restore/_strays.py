"""Finding the pixels that the blur cannot have made: overlays, hot pixels and clipped highlights.

Those that deviate by more than noise and any scene could explain are made unknown. The rest are
then looked at again, since a strong deviation hides weaker ones and echoes in its neighbours.
"""

import functools
import math

import numpy as np
from scipy import ndimage

from dofield.arrays import Array, robust_rms, some_of
from dofield.restore._blur import Blur
from dofield.restore._data import Cause
from dofield.restore._deviation import Deviation

# Sizes are in the rms of the data, unless they are called multiples.
_APART = 6.0  # The multiple of the noise that sets a pixel apart.
_APART_BESIDE = 4.8  # The same for the neighbour of such a pixel.
_LEAST = 0.08  # The least deviation that counts.
_LEAST_OVER_KNOWN = 20.0  # The same, as a multiple of a noise that is known.
_LEAKS = 2.5  # Lines and corners deviate by up to this multiple of what one point does.
_BESIDE = 11.0  # Beside a stray pixel, so many times less than that counts.
_ECHO = 0.35  # A deviation below this multiple of one nearby may be its echo.
_NEARBY = 7  # The side of a pixel's neighbourhood.
_CORE = 0.25  # The core of an overlay, as a share of its height.
_LEAST_CORE = 0.12
_CERTAIN = 0.5  # An overlay this high is no fault of the interpolation.
_SAMPLE = 100_000  # Pixels, for a median or a quantile.
_SPOTTY = 20  # The least range of a scene of stars or beads, as a multiple of its usual contrast.
_EIGHT_BITS = 900  # The range of such a picture at most, as a multiple of its rounding.
_CLIPPED_RIM = 0.85  # The multiple of the noise that a clipped highlight's rim deviates by.
_FEWEST_CLIPPED = 4
_FEWEST_EQUAL = 8
_FEWEST_FRINGED = 20
_ROUNDS = 14
_LATE = 5
_MOST_SHARE = 0.2  # If more is set apart, it is the blur that is wrong.


def _window(cells: Array, side: int) -> tuple[int, ...]:
    return 1, *[side] * (cells.ndim - 1)


def _greatest(values: Array, side: int = _NEARBY) -> Array:
    """The greatest value round each cell of a stack. Marked cells grow by it."""
    return np.asarray(ndimage.maximum_filter(values, _window(values, side)))


def _groups_with(cells: Array, seeds: Array) -> Array:
    """The groups of touching `cells` that hold one of `seeds`."""
    joins = np.zeros([3] * cells.ndim, bool)
    joins[1] = True  # Each field of the stack is by itself.
    groups, _ = ndimage.label(cells, joins)
    return np.asarray(cells & np.isin(groups, groups[seeds & cells]))


class Inspection:
    """A search in a stack of fields with unit rms, of which the `given` cells are unknown.

    `noise` is the rms that they are known to have at least.
    """

    def __init__(self, stack: Array, given: Array, blur: Blur, noise: float, threads: int) -> None:
        self._stack = stack
        self._given = given
        self._least_noise = noise
        self._deviation = Deviation(stack.shape, blur, threads)
        self._range = float(np.ptp(stack))
        self._reach = max(axis_blur.reach for axis_blur in blur)
        nothing = np.broadcast_to(False, stack.shape)
        self._found: Array = nothing
        self._solid: Array = nothing  # Those of the found that are of one value, as lettering is.
        self._clipped: Array = nothing

    @property
    def _unknown(self) -> Array:
        return np.asarray(self._given | self._found | self._clipped)

    @functools.cached_property
    def _padded(self) -> Array:
        return self._deviation.continuation.padded(self._stack)

    @property
    def filled(self) -> Array:
        """The stack with smooth values at the unknown cells."""
        return self._padded[self._deviation.inside]

    def _solve(self) -> None:
        np.copyto(self.filled, self._stack, where=~self._unknown)
        self._deviation.continuation.solve(self._padded, self._unknown)

    @functools.cached_property
    def _at_top(self) -> Array:
        """The pixels that hold the greatest value, if they pile up there as clipping makes them."""
        known = self._stack[~self._given] if self._given.any() else self._stack.ravel()
        top = known.max()
        count = np.count_nonzero(known == top)
        if count >= _FEWEST_CLIPPED:
            below = known.max(where=known < top, initial=-np.inf)
            if count > 2 * np.count_nonzero(known == below):
                return np.asarray((self._stack == top) & ~self._given)
        return np.zeros(self._stack.shape, bool)

    def _noise(self, deviations: Array) -> float:
        """The rms of the deviations that noise causes."""
        is_unusual = some_of(self._unknown, _SAMPLE) | some_of(self._at_top, _SAMPLE)
        usual = some_of(deviations, _SAMPLE)[~is_unusual]
        return max(robust_rms(usual) if usual.size else 0, self._least_noise)

    def _is_spotty(self) -> bool:
        """Whether the scene may be small spots that are far brighter than their images."""
        if self._range < _EIGHT_BITS * self._least_noise:
            return self._range > _SPOTTY
        some = some_of(self._stack, _SAMPLE)
        return bool(self._range > _SPOTTY * min(np.ptp(np.quantile(some, [0.2, 0.8])), 1))

    @functools.cached_property
    def _from_scene(self) -> Array | float:
        """The greatest deviation that the scene itself could cause."""
        height: Array | float = self._range
        if self._is_spotty():
            side = 6 * self._reach + _NEARBY  # What a spot leaks reaches well beyond its image.
            spread = _greatest(self._stack, side) + _greatest(-self._stack, side)
            height = spread / self._deviation.point_height
        return _LEAKS * self._deviation.leak * height

    def _apart(self, deviations: Array) -> Array:
        """The known pixels that deviate too far, and are no echo of another."""
        sizes = np.abs(deviations)
        noise = max(self._noise(deviations), 2 * self._least_noise)
        is_apart = sizes > max(_APART * noise, _LEAST, _LEAST_OVER_KNOWN * self._least_noise)
        if is_apart.any():
            is_apart &= sizes > self._from_scene
        if self._found.any():
            limit = np.maximum(max(_APART_BESIDE * noise, _LEAST / 2), self._from_scene / _BESIDE)
            is_apart |= _greatest(self._found, 5) & (sizes > limit)
        if is_apart.any():
            is_apart &= (sizes >= _ECHO * _greatest(sizes)) & ~self._unknown
        return np.asarray(is_apart)

    def _solid_with(self, seeds: Array) -> Array:
        """The new pixels that join `seeds` at a value that many of those share."""
        values, counts = np.unique(self._stack[seeds], return_counts=True)
        solid = np.zeros(seeds.shape, bool)
        for value in values[counts >= max(_FEWEST_EQUAL, counts.sum() / 8)]:
            solid |= _groups_with(self._stack == value, seeds)
        return np.asarray(solid & ~self._solid & ~self._given)

    def _is_clipped(self, deviations: Array) -> bool:
        """Whether the pixels of the greatest value meet the rest with a kink."""
        if not self._at_top.any() or not (at_top := self._at_top & ~self._unknown).any():
            return False
        rim = deviations[_greatest(at_top, 3) & _greatest(~at_top, 3) & ~self._unknown]
        by_chance = (_CLIPPED_RIM + 2 / math.sqrt(rim.size or 1)) * self._noise(deviations)
        least = math.hypot(by_chance, self._deviation.leak_at_rim * self._range)
        return bool(rim.size and np.mean(rim**2) > least**2)

    def looks_clean(self) -> bool:
        """Whether a first look, which solves for nothing, finds no stray pixel."""
        deviations = self._deviation.of(self._deviation.roughly_padded(self._stack))
        return not (self._apart(deviations).any() or self._is_clipped(deviations))

    def _search(self) -> bool:
        """Set pixels apart until the rest agree. Returns whether an overlay has a soft edge."""
        is_fringed = False
        for turn in range(_ROUNDS):
            deviations = self._deviation.of(self._padded)
            if not (new := self._apart(deviations)).any():
                if not self._is_clipped(deviations):
                    break
                self._clipped = self._at_top
            elif (solid := self._solid_with(new)).any():
                self._solid = self._solid | solid
                new = solid
            elif is_fringed:
                new = _greatest(new, 3) if turn > _LATE else new
            elif turn and new.sum() > max(_FEWEST_FRINGED, self._found.sum() / 10):
                # A faint fringe cannot be told from the scene pixel by pixel.
                is_fringed = True
                new = _greatest(self._found | new, 3)
            self._found = (self._found | new) & ~self._given
            if np.mean(self._found & ~self._solid) > _MOST_SHARE * np.mean(~self._given):
                self._found = self._solid = np.zeros(new.shape, bool)
                self._solve()
                return False
            self._solve()
        return is_fringed

    def _heights(self) -> Array:
        """How far the pixels that were found lie from the values that the rest give them."""
        return np.asarray(np.abs(self.filled - self._stack) * self._found)

    def _trim(self) -> None:
        """Keep only the cores of what was found, and one cell round them."""
        heights = self._heights()
        cores = heights > np.maximum(_CORE * _greatest(heights), _LEAST_CORE)
        self._found = (_greatest(cores, 3) | self._solid) & ~self._given
        self._solve()

    def _outstanding(self) -> Array:
        """The found pixels that stand out even from the noise round them, as photons' may not."""
        deviations = self._deviation.of(self._padded)
        is_known = ~self._unknown
        window = _window(deviations, _NEARBY + 2)
        squares = ndimage.uniform_filter(deviations**2 * is_known, window)
        share = ndimage.uniform_filter(is_known.astype(np.float32), window)
        local = np.sqrt(np.abs(squares) / np.maximum(share, 1e-3))
        return np.asarray(self._heights() > np.maximum(_APART * local, _LEAST))

    def causes(self, finds_strays: bool) -> Array:
        """Fill the given cells, and with `finds_strays` those too. Returns each cell's cause."""
        self._solve()
        if finds_strays and self._search():
            self._trim()
            self._trim()
        causes = self._given.astype(np.uint8) * np.uint8(Cause.GIVEN)
        if not (self._found.any() or self._clipped.any()):
            return causes
        is_clipped = self._unknown & self._at_top & (self.filled > self._stack)
        # A highlight's rim is set apart with it, and may come out a little lower.
        is_highlight = _groups_with(self._at_top, is_clipped & ~_greatest(~is_clipped, 3))
        found = _groups_with(self._found & ~is_clipped & ~is_highlight, self._outstanding())
        heights = self._heights()
        nearby = _greatest(heights)
        is_certain = self._solid | (heights == nearby)
        is_certain |= heights > np.maximum(_ECHO * nearby, _CERTAIN)
        causes[found] = np.where(is_certain[found], Cause.OUTLIER, Cause.FRINGE)
        causes[is_clipped] = Cause.CLIPPED
        return causes
