"""One axis of a grid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dofield._cosines import Floats
from dofield._regions import Ints
from dofield.errors import ArgumentError, real_number
from dofield.grid._boundary import Boundary

# Coordinates that were printed to a few digits miss their places by this share of a cell.
_PRINTED = 2e-3
_ROUNDING = {"single": 5e-7, "double": 2e-15}


def even_step(coordinates: Floats) -> float | None:
    """The distance between two or more points, if only rounding makes it vary."""
    steps = np.diff(coordinates)
    step = float(steps.mean())
    line = coordinates[0] + step * np.arange(coordinates.size)
    if np.abs(coordinates - line).max() <= _PRINTED * abs(step):
        return step or None
    # Far from zero a float has coarse steps of its own, and a running sum drifts by them.
    with np.errstate(over="ignore"):
        is_single = np.array_equal(coordinates, coordinates.astype(np.float32))
    rounding = _ROUNDING["single" if is_single else "double"] * np.abs(coordinates).max()
    return step if np.ptp(steps) <= min(rounding, abs(step) / 2) else None


@dataclass(frozen=True)
class GridAxis:
    """Where the points of an axis lie: evenly, `step` apart, or else at `coordinates`."""

    length: int
    boundary: Boundary
    step: float = 1.0  # Negative where the coordinate falls.
    coordinates: tuple[float, ...] | None = None

    @classmethod
    def of(cls, length: int, boundary: object, spacing: ArrayLike = 1.0) -> Self:
        """An axis from a user's boundary, and a spacing that is a number or the coordinates."""
        values = np.asarray(spacing)
        if values.ndim == 0:
            if not (step := real_number("spacing", values.item())):
                raise ArgumentError("spacing is 0.\nGive the size of a cell, or the coordinates.")
            return cls(length, Boundary(boundary), step)
        points = _checked_points(values, length)
        if even := (1.0 if length < 2 else even_step(points)):
            return cls(length, Boundary(boundary), even)
        return cls(length, Boundary(boundary), 1.0, tuple(points.tolist()))

    @property
    def spacing(self) -> float | tuple[float, ...]:
        """What `of` takes to make this axis again, but for its direction if it is even."""
        return self.coordinates or abs(self.step)

    def positions(self, places: Ints) -> Floats:
        """The coordinates of `places`. Beyond its ends a stretched grid repeats or is mirrored."""
        if self.coordinates is None:
            return self.step * places.astype(np.float64)
        inside, length = np.array(self.coordinates), self.length
        steps = np.diff(inside)
        if self.boundary == "periodic":  # The cell between the last point and the first is unknown.
            cycle = np.r_[steps, (steps[0] + steps[-1]) / 2]
        else:
            low = steps[: int(self.boundary.low == "reflect")]
            high = steps[length - 1 - (self.boundary.high == "reflect") :]
            cycle = np.r_[steps, high, steps[::-1], low]
        laps, rest = np.divmod(places, cycle.size)
        return np.asarray(inside[0] + laps * cycle.sum() + np.r_[0, np.cumsum(cycle)][rest])

    def cell_sizes(self) -> Floats:
        """The length that each point stands for, from half-way to one neighbour to the other."""
        around = self.positions(np.arange(-1, self.length + 1))
        return np.asarray(np.abs(around[2:] - around[:-2]) / 2)

    def one_sided(self) -> Self:
        """The same for differences that assume nothing beyond an end that is not periodic."""
        return self if self.boundary == "periodic" else replace(self, boundary=Boundary("wall"))

    def sampled(self, kept: range) -> Self:
        """The axis of the points in `kept`."""
        if self.coordinates is None or len(kept) < 2:
            return replace(self, length=len(kept), step=self.step * kept.step, coordinates=None)
        return replace(self, length=len(kept), coordinates=tuple(self.coordinates[i] for i in kept))


def _checked_points(values: np.ndarray, length: int) -> Floats:
    remedy = "Give one finite coordinate per point, all rising or all falling."
    if values.ndim > 1:
        raise ArgumentError(
            f"The coordinates have shape {values.shape}, as a curvilinear grid's do.\n"
            "Give one line of coordinates per axis, or leave spacing out and work in cells."
        )
    if values.dtype.kind not in "fiu" or values.size != length:
        raise ArgumentError(
            f"Got {values.size} coordinates of type {values.dtype} for {length} points.\n{remedy}"
        )
    if not np.isfinite(values).all():
        raise ArgumentError(f"The coordinates are not all finite.\n{remedy}")
    points = values.astype(np.float64)
    steps = np.diff(points)
    if not ((steps > 0).all() or (steps < 0).all()):
        turn = int(np.argmax(steps * steps[0] <= 0)) + 1
        raise ArgumentError(f"The coordinates are not monotonic at index {turn}.\n{remedy}")
    return points
