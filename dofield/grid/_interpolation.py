"""Moving a field along an axis: from faces to centres, the other way, or to a coarse grid."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dofield.arrays import Array, Floats, Ints, laid_along
from dofield.grid._axis import GridAxis
from dofield.grid._faces import KeptPoints, Place

_CUBIC = 4  # The points of a polynomial that interpolates to fourth order.


def polynomial_weights(distances: Floats, order: int = 0) -> Floats:
    """The weights that give the derivative of some `order` from points at these `distances`.

    Each row has the points of one polynomial.
    """
    rows, count = distances.shape
    unit = np.abs(distances).max(axis=1, keepdims=True, initial=1e-300)
    powers = (distances / unit)[:, None, :] ** np.arange(count)[:, None]
    wanted = np.where(np.arange(count) == order, math.factorial(order), 0) * np.ones((rows, 1))
    weights = np.linalg.solve(powers, wanted[..., None])[..., 0]
    weights[np.abs(weights) < 1e-13] = 0
    return np.asarray(weights / unit**order)


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Result i is the sum over k of weights[i, k] · field[points[i, k]]."""

    points: Ints
    weights: Floats
    is_mean: bool = False  # Whether it may leave out missing values.

    def __len__(self) -> int:
        return len(self.points)

    def part(self, results: list[slice]) -> tuple[list[slice], Self]:
        """The runs of the field that some runs of results need, and the interpolation on those."""
        rows = np.r_[tuple(results)].astype(int)
        points = self.points[rows]
        needed = np.unique(points)
        first = int(needed[0])
        last = int(needed[-1])
        runs = [slice(first, last + 1)]
        places = points - first
        gaps = np.diff(needed)
        # A block that wraps round needs both ends of the axis, and nothing between.
        if gaps.size and 2 * gaps.max() > last - first + _CUBIC:
            below, above = map(int, needed[gaps.argmax() :][:2])
            runs = [slice(first, below + 1), slice(above, last + 1)]
            places = np.where(points < above, places, places - (above - below - 1))
        return runs, replace(self, points=places, weights=self.weights[rows])

    def __call__(self, values: Array, axis: int) -> Array:
        """The results along an axis of an array. NaN spreads to each result that uses it."""
        total = None
        for points, weights in zip(self.points.T, self.weights.T, strict=True):
            term = values.take(points, axis)
            term *= laid_along(weights.astype(values.real.dtype), axis, values.ndim)
            total = term if total is None else np.add(total, term, out=total)
        assert total is not None
        return total

    def with_missing(self, values: Array, axis: int) -> Array:
        """The results where NaN marks missing values. A mean is taken of those that are present."""
        if not self.is_mean:
            return self(values, axis)
        is_present = ~np.isnan(values)
        total = self(np.where(is_present, values, 0), axis)
        with np.errstate(invalid="ignore"):
            return np.asarray(total / self(is_present.astype(values.dtype), axis))


def _face_positions(
    centres: GridAxis, place: Place, stated: Floats | None
) -> tuple[Floats, Floats]:
    """Where all N + 1 faces lie, and where the centres do."""
    numbers = np.arange(centres.length + 1)
    if centres.coordinates is None or stated is None:
        around = centres.one_sided().positions
        faces = (around(numbers - 1) + around(numbers)) / 2
        return faces, (faces[:-1] + faces[1:]) / 2
    middles = np.array(centres.coordinates)
    faces = stated[: centres.length + place.extra]
    if place.origin:
        faces = np.r_[2 * middles[0] - faces[0], faces]
    if faces.size == centres.length:
        faces = np.r_[faces, 2 * middles[-1] - faces[-1]]
    return faces, middles


def to_centres(
    centres: GridAxis, place: Place, stated: Floats | None, is_odd: bool
) -> Interpolation:
    """From faces to the centres of their cells, to fourth order.

    `stated` has the coordinates of those faces, if they are known. A field that `is_odd` changes
    its sign across a plane of symmetry. Any other end that is not periodic is one-sided.
    """
    cells = centres.length
    lowest = int(place.origin)
    highest = lowest + cells + place.extra - 1
    faces, middles = _face_positions(centres, place, stated)
    first = np.arange(cells) - 1
    if centres.boundary == "periodic" and place != Place.INNER:
        laps, numbers = np.divmod(first[:, None] + np.arange(_CUBIC), cells)
        distances = faces[numbers] + laps * (faces[-1] - faces[0]) - middles[:, None]
        return Interpolation((numbers - lowest) % cells, polynomial_weights(distances))

    # The numbers of a face and of its image add up to this, at each end that is a plane.
    low_name, high_name = centres.end_names
    low_sum = {"slip-cell": 0, "slip": 1}.get(low_name)
    high_sum = {"slip-cell": 2 * cells, "slip": 2 * cells - 1}.get(high_name)
    # An odd field is zero on a plane. An even one is not known there unless it is stored.
    if cells < _CUBIC or (low_sum == 0 and lowest > 0 and not is_odd):
        low_sum = None
    if cells < _CUBIC or (high_sum == 2 * cells and highest < cells and not is_odd):
        high_sum = None
    count = min(_CUBIC, highest - lowest + 1)
    if low_sum is None:
        first = np.maximum(first, lowest)
    if high_sum is None:
        first = np.minimum(first, highest + 1 - count)
    numbers = first[:, None] + np.arange(count)
    positions = faces[np.clip(numbers, 0, cells)]
    signs = np.ones(numbers.shape)
    for total, beyond, end in (low_sum, numbers < lowest, 0), (high_sum, numbers > highest, cells):
        if total is not None:
            numbers[beyond] = total - numbers[beyond]
            positions[beyond] = faces[end] + faces[total - end] - faces[numbers[beyond]]
            signs[beyond] = -1 if is_odd else 1
    signs[(numbers < lowest) | (numbers > highest)] = 0
    weights = signs * polynomial_weights(positions - middles[:, None])
    return Interpolation(np.clip(numbers, lowest, highest) - lowest, weights)


def to_faces(cells: int, place: Place, is_periodic: bool) -> Interpolation:
    """From centres to faces, as the mean of the two cells there. An end face has its one cell."""
    above = np.arange(cells + place.extra) + int(place.origin)
    points = above[:, None] + np.array([-1, 0])
    points = points % cells if is_periodic else np.clip(points, 0, cells - 1)
    return Interpolation(points, np.full(points.shape, 0.5), is_mean=True)


def to_kept_points(axis: GridAxis, kept: KeptPoints) -> Interpolation:
    """From the points of an axis to those that a stride leaves: as they are, or to fourth order."""
    below = np.array(kept.points)
    if not kept.shift:
        return Interpolation(below[:, None] % axis.length, np.ones((below.size, 1)))
    count = _CUBIC
    first = below - 1
    if axis.boundary != "periodic":
        count = min(count, axis.length)
        first = np.clip(first, 0, axis.length - count)
    points = first[:, None] + np.arange(count)
    distances = axis.positions(points) - axis.positions_of(kept)[:, None]
    return Interpolation(points % axis.length, polynomial_weights(distances))
