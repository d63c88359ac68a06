"""Where in its cells a staggered field lies, and what a stride leaves of such cells."""

import enum
import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from dofield._cosines import Floats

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


def shift_between(own: Floats | None, centres: Floats | None) -> float | None:
    """How many cells further along its index `own` lies, if both are known and equally long."""
    if own is None or centres is None or not 1 < own.size == centres.size:
        return None
    with np.errstate(all="ignore"):
        return float(np.median((own - centres) / np.gradient(centres)))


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

    @classmethod
    def of_cells(cls, start: int, stride: int, count: int, period: range | None) -> Self:
        """The lower faces of `count` coarse cells, of which the first begins with cell `start`."""
        return cls(range(start, start + stride * count, stride), 0.0, Place.LOWER, period)

    @property
    def indices(self) -> Floats:
        """Where the values lie, counted in the fine points."""
        return np.array(self.points) + self.shift

    def at(self, place: Place) -> Self:
        """What a field in another place keeps, so that both lie on the same coarse cells."""
        step = self.points.step
        first = self.points.start + self.shift + (step - 1) * (place.origin - self.place.origin)
        count, start = len(self.points) + place.extra - self.place.extra, math.floor(first)
        points = range(start, start + step * count, step)
        return replace(self, points=points, shift=first - start, place=place)

    def offset(self, by: int) -> Self:
        """The same points, as they are counted with `by` ghost cells before them."""

        def moved(own: range) -> range:
            return range(own.start + by, own.stop + by, own.step)

        return replace(self, points=moved(self.points), period=self.period and moved(self.period))
