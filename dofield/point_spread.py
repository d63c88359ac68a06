"""A blur given by its weights, which need be neither symmetric nor separable."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dofield.arrays import Floats
from dofield.errors import ArgumentError, real_number
from dofield.stencil import MAX_HALF_WIDTH, Stencil

_LARGEST_NAMED = 1024  # In cells, across a disc or along a motion.
_LINES_PER_CELL = 64  # For the share of a cell that a disc covers.
_LEAST_MODES = 32  # Along each axis, where two responses are compared.


class PointSpread:
    """Any blur, as `scipy.ndimage.convolve` applies it.

    `weights` is the picture of one bright point, with one axis for each filtered axis. Along an
    axis of n weights, the point itself is at index n // 2. The weights are used as they are, so
    they must add up to one to keep the mean.
    """

    def __init__(self, weights: ArrayLike) -> None:
        remedy = "Give an array of finite real numbers, with one axis for each filtered axis."
        try:
            values = np.asarray(weights)
        except ValueError:
            raise ArgumentError(f"The weights are ragged.\n{remedy}") from None
        if values.dtype.kind not in "fiub" or values.ndim == 0 or values.size == 0:
            raise ArgumentError(
                f"The weights are {values.dtype} of shape {values.shape}.\n{remedy}"
            )
        if np.ma.is_masked(weights) or not np.isfinite(values).all():
            raise ArgumentError(f"The weights hold NaN, infinite or masked values.\n{remedy}")
        if not values.any():
            raise ArgumentError("Every weight is zero.\nGive the picture of one bright point.")
        self._shape = values.shape
        self._bytes = values.astype(np.float64).tobytes()
        self._label = f"point-spread function of {' × '.join(map(str, values.shape))}"

    @classmethod
    def _named(cls, weights: ArrayLike, label: str) -> Self:
        spread = cls(weights)
        spread._label = label
        return spread

    @property
    def weights(self) -> Floats:
        """The weights as they were given, in float64 and read-only."""
        return np.frombuffer(self._bytes).reshape(self._shape)

    @functools.cached_property
    def _centred(self) -> Floats:
        """The weights with the point in the middle, and no margin of zeros on both sides."""
        return centred_on(self.weights, [length // 2 for length in self._shape])

    def __repr__(self) -> str:
        return f"<PointSpread: {self._label}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PointSpread) and np.array_equal(self.weights, other.weights)

    def __hash__(self) -> int:
        return hash((self._shape, (self.weights + 0.0).tobytes()))


@dataclass(frozen=True)
class SpreadAxis:
    """One axis of a point-spread function that no stencil stands for."""

    spread: PointSpread
    index: int

    @property
    def weights(self) -> Floats:
        """The weights of the whole function. Each axis is odd, with the point in the middle."""
        return self.spread._centred

    @property
    def label(self) -> str:
        """A few words on what the function is."""
        return label_of(self.spread)

    @functools.cached_property
    def nearest(self) -> tuple[Stencil, float]:
        """This axis's stencil in the separable, symmetric blur nearby, and how far off that is."""
        even = self.weights
        for axis in range(even.ndim):
            even = (even + np.flip(even, axis)) / 2
        total = float(even.sum()) or 1.0
        profiles = [profile_of(even, axis) / total for axis in range(even.ndim)]
        profiles[0] *= total
        off = distance(self.weights, functools.reduce(np.multiply.outer, profiles))
        return Stencil.from_weights(profiles[self.index]), off / abs(total)


def named(weights: ArrayLike, label: str) -> PointSpread:
    """A point-spread function that is called `label` in messages and records."""
    return PointSpread._named(weights, label)


def label_of(spread: PointSpread) -> str:
    """A few words on what a point-spread function is."""
    return spread._label


def centred_on(values: Floats, centre: list[int]) -> Floats:
    """`values` with zeros added and trimmed, so that the cell `centre` is in the middle."""
    reaches = np.abs(np.argwhere(values) - centre).max(axis=0)
    padded = np.pad(values, [(reach, reach) for reach in reaches])
    return padded[tuple(map(slice, centre, centre + 2 * reaches + 1))]


def profile_of(weights: Floats, axis: int) -> Floats:
    """The sums of `weights` over all other axes."""
    return np.moveaxis(weights, axis, 0).reshape(weights.shape[axis], -1).sum(axis=1)


def distance(first: Floats, second: Floats) -> float:
    """The greatest difference between the responses of two arrays of weights."""
    lengths = [max(length, _LEAST_MODES) for length in first.shape]
    axes = range(first.ndim)
    return float(np.abs(np.fft.rfftn(first - second, lengths, axes)).max())


def _round_off(weights: Floats) -> float:
    """The share of `weights` that their rounding may account for."""
    with np.errstate(over="ignore"):
        were_single = np.array_equal(weights, weights.astype(np.float32))
    is_whole = np.array_equal(weights, np.rint(weights))
    return 2e-7 if were_single and not is_whole else 1e-14


def _factors(weights: Floats) -> list[Floats] | None:
    """The lines whose outer product is `weights`, if there are such."""
    peak = tuple(map(int, np.unravel_index(np.argmax(np.abs(weights)), weights.shape)))
    lines = [np.moveaxis(weights, n, -1)[peak[:n] + peak[n + 1 :]] for n in range(weights.ndim)]
    # Each keeps the mean where it can, and the first takes the scale.
    sums = [line.sum() if abs(line.sum()) > abs(weights[peak]) / 2 else 1.0 for line in lines]
    factors = [line / total for line, total in zip(lines, sums, strict=True)]
    factors[0] *= weights[peak] / math.prod(
        line[index] for line, index in zip(factors, peak, strict=True)
    )
    miss = np.abs(functools.reduce(np.multiply.outer, factors) - weights).sum()
    return factors if miss <= _round_off(weights) * np.abs(weights).sum() else None


@functools.lru_cache(maxsize=16)
def _parts(spread: PointSpread, label: str) -> tuple[Stencil | SpreadAxis, ...]:
    weights = spread._centred
    if (factors := _factors(weights)) is None:
        return tuple(SpreadAxis(spread, index) for index in range(weights.ndim))
    parts: list[Stencil | SpreadAxis] = []
    for line in factors:
        is_even = np.abs(line - line[::-1]).sum() <= _round_off(weights) * np.abs(line).sum()
        if is_even and line.size // 2 <= MAX_HALF_WIDTH:
            parts.append(Stencil.from_weights((line + line[::-1]) / 2))
        else:
            parts.append(SpreadAxis(named(line, label), 0))
    return tuple(parts)


def parts_of(spread: PointSpread) -> tuple[Stencil | SpreadAxis, ...]:
    """One filter for each axis. A separable function has a line of weights on each."""
    return _parts(spread, label_of(spread))


def disc_weights(radius: float) -> Floats:
    """The share of a disc that lies in each cell."""
    reach = math.ceil(radius - 0.5)
    cells = np.arange(-reach, reach + 1)
    across = cells[:, None] + (np.arange(_LINES_PER_CELL) + 0.5) / _LINES_PER_CELL - 0.5
    half_chords = np.sqrt(np.maximum(radius**2 - across**2, 0))[..., None]
    covered = np.minimum(cells + 0.5, half_chords) - np.maximum(cells - 0.5, -half_chords)
    areas = np.maximum(covered, 0).sum(axis=1)
    areas = areas + areas.T if reach else np.ones((1, 1))
    return np.asarray(areas / areas.sum())


def disc(radius: float) -> PointSpread:
    """The blur of a lens that is out of focus. The radius is in cells."""
    radius = real_number("The disc's radius", radius, 0, _LARGEST_NAMED / 2)
    return named(disc_weights(radius), f"disc of radius {radius:g}")


def motion(length: float, degrees: float) -> PointSpread:
    """The blur of a straight, steady motion that covers `length` cells.

    At 0 degrees it is along the rows. The angle turns anticlockwise, with the first row on top.
    """
    length = real_number("The motion's length", length, 1, _LARGEST_NAMED, ends="[)")
    angle = math.radians(real_number("The motion's angle", degrees))
    path = np.linspace(-(length - 1) / 2, (length - 1) / 2, math.ceil(length))
    shares = []
    for direction in -math.sin(angle), math.cos(angle):
        places = np.round(path * direction, 12)
        reach = math.ceil(places.max())
        # Each point of the path is shared between the two cells round it.
        shares.append(np.maximum(1 - np.abs(places[:, None] - np.arange(-reach, reach + 1)), 0))
    weights = shares[0].T @ shares[1] / path.size
    return named(weights, f"motion of {length:g} cells at {degrees:g}°")
