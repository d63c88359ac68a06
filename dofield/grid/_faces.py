"""Where in its cells a staggered field lies, and what a stride leaves of such cells."""

import enum
import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from dofield.arrays import Array, Floats

# Coordinates that are closer than this many cells lie in the same place.
_SAME_PLACE = 0.1
_NEAR_A_FACE = 0.2


class Place(enum.StrEnum):
    """Where the values lie along an axis of N cells."""

    POINTS = "points"  # The axis is not staggered.
    CENTRES = "centres"  # At the centres, while other fields lie on faces.
    LOWER = "lower"  # Value i is on the lower face of cell i.
    UPPER = "upper"
    BOTH = "both"  # On all N + 1 faces.
    INNER = "inner"  # On the N − 1 faces between cells.

    @property
    def is_on_faces(self) -> bool:
        """Whether it is one of the four kinds of faces."""
        return self not in (Place.POINTS, Place.CENTRES)

    @property
    def label(self) -> str:
        """The place in a user's words, or "" if the axis is not staggered."""
        others = {Place.POINTS: "", Place.CENTRES: "cell centres", Place.BOTH: "all faces"}
        return others.get(self, f"{self} faces")

    @property
    def origin(self) -> float:
        """How many cells the first value lies from the lower face of the first cell."""
        if not self.is_on_faces:
            return 0.5
        return 1 if self in (Place.UPPER, Place.INNER) else 0

    @property
    def extra(self) -> int:
        """How many more values there are than cells."""
        return {Place.BOTH: 1, Place.INNER: -1}.get(self, 0)


def place_by_length(extra: int) -> Place | None:
    """The place of a field with so many more values than there are cells, if any fits."""
    return {0: Place.CENTRES, 1: Place.BOTH, -1: Place.INNER}.get(extra)


def shift_between(coordinates: Floats | None, centres: Floats | None) -> float | None:
    """How many cells beyond the `centres` some coordinates lie, if both are known and as long."""
    if coordinates is None or centres is None or not 1 < coordinates.size == centres.size:
        return None
    with np.errstate(all="ignore"):
        return float(np.median((coordinates - centres) / np.gradient(centres)))


def place_by_shift(shift: float) -> Place | None:
    """The place of values that lie so many cells beyond the centres, if any fits."""
    if abs(shift) <= _SAME_PLACE:
        return Place.CENTRES
    if abs(abs(shift) - 0.5) <= _NEAR_A_FACE:
        return Place.UPPER if shift > 0 else Place.LOWER
    return None


@dataclass(frozen=True)
class KeptPoints:
    """What a stride leaves of an axis: values that lie `shift` beyond each of some `points`.

    On a periodic axis, points beyond the indices in `period` stand for those a period before.
    """

    points: range
    shift: float = 0.0
    place: Place = field(default=Place.POINTS, compare=False)
    period: range | None = field(default=None, compare=False)
    # After a block mean, each fine cell's share of its block, as `Blocks.shares` has them.
    shares: Floats | None = field(default=None, compare=False)

    @classmethod
    def of_cells(cls, start: int, stride: int, count: int, period: range | None) -> Self:
        """The lower faces of `count` coarse cells, of which the first begins with cell `start`."""
        return cls(range(start, start + stride * count, stride), 0.0, Place.LOWER, period)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def step(self) -> int:
        """The fine points from one value to the next."""
        return self.points.step

    def is_whole(self, length: int) -> bool:
        """Whether it is every point of an axis, each in its own place."""
        return self == KeptPoints(range(length))

    @property
    def is_mean(self) -> bool:
        """Whether each value is the mean of a block of points, and not the value at one place."""
        return self.shares is not None and self.step > 1 and not self.place.is_on_faces

    @property
    def first(self) -> float:
        """Where the first value lies, counted in the fine points."""
        return self.points.start + self.shift

    @property
    def in_blocks(self) -> range:
        """After a block mean, the fine points that the blocks hold."""
        start = self.points.start - (self.step - 1) // 2
        return range(start, start + self.step * len(self))

    @property
    def indices(self) -> Floats:
        """Where the values lie, counted in the fine points."""
        return np.array(self.points) + self.shift

    def at(self, place: Place) -> Self:
        """What a field in another place keeps, so that both lie on the same coarse cells."""
        step = self.points.step
        first = self.first + (step - 1) * (place.origin - self.place.origin)
        count = len(self.points) + place.extra - self.place.extra
        start = math.floor(first)
        points = range(start, start + step * count, step)
        return replace(self, points=points, shift=first - start, place=place)

    def block_means(
        self, values: Array, axis: int, blocks: slice = slice(None), period: float | None = None
    ) -> Array:
        """The means along an axis of the coordinates in some whole `blocks`.

        Angles, which have a `period`, may jump by it within a block.
        """
        assert self.shares is not None
        shares = np.broadcast_to(self.shares, (len(self), self.step))[blocks]
        lines = np.moveaxis(values, axis, -1)
        by_block = lines.reshape(*lines.shape[:-1], *shares.shape).astype(np.float64)
        if period:
            by_block = np.unwrap(by_block, period=period)
        first = by_block[..., :1]  # Taken off, so that a constant stays exactly what it is.
        means = first[..., 0] + ((by_block - first) * shares).sum(axis=-1)
        return np.moveaxis(means, -1, axis)

    def block_sums(self, values: Array, axis: int) -> Array:
        """The sums along an axis of the areas or volumes in some whole blocks."""
        return np.add.reduceat(values, np.arange(0, values.shape[axis], self.step), axis)

    def block_bounds(self, bounds: Array) -> Array:
        """From a row with the two ends of each cell of some whole blocks to one for each block."""
        by_block = bounds.reshape(-1, 2 * self.step)
        ends = np.stack([by_block.min(axis=1), by_block.max(axis=1)], axis=1)
        return ends if bounds[0, 0] <= bounds[0, 1] else ends[:, ::-1]

    def offset(self, by: int) -> Self:
        """The same points, as they are counted with `by` ghost cells before them."""

        def moved(indices: range) -> range:
            return range(indices.start + by, indices.stop + by, indices.step)

        return replace(self, points=moved(self.points), period=self.period and moved(self.period))
