"""One axis of a grid."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dofield.arrays import Floats, Ints, slices_of
from dofield.errors import ArgumentError, real_number
from dofield.grid._boundary import Boundary, name_of, symmetric_ends
from dofield.grid._faces import KeptPoints, Place
from dofield.grid._units import metres_in

# Coordinates that were printed to a few digits miss their places by this share of a cell.
_PRINTED = 2e-3
_ROUNDING = {"single": 5e-7, "double": 2e-15}


def _were_single(coordinates: Floats) -> bool:
    """Whether values were rounded to float32. Round numbers fit it too, but leave bits unused."""
    with np.errstate(over="ignore"):
        single = coordinates.astype(np.float32)
    return np.array_equal(coordinates, single) and bool((single.view(np.uint32) & 1).any())


def even_step(coordinates: Floats) -> float | None:
    """The distance between two or more points, if only rounding makes it vary."""
    steps = np.diff(coordinates)
    step = float(steps.mean())
    line = coordinates[0] + step * np.arange(coordinates.size)
    if np.abs(coordinates - line).max() <= _PRINTED * abs(step):
        return step or None
    # Far from zero a float has coarse steps of its own, and a running sum drifts by them.
    precision = "single" if _were_single(coordinates) else "double"
    rounding = _ROUNDING[precision] * np.abs(coordinates).max()
    return step if np.ptp(steps) <= min(rounding, abs(step) / 2) else None


@dataclass(frozen=True)
class GridAxis:
    """Where the points of an axis lie: evenly, `step` apart, or else at `coordinates`."""

    length: int
    boundary: Boundary
    step: float = 1.0  # Negative where the coordinate falls.
    coordinates: tuple[float, ...] | None = None
    # On a stretched periodic axis, the step from the last point to the first, if it is known.
    closing: float | None = None
    symmetric: tuple[bool, bool] = (False, False)  # Whether each end is a plane of symmetry.
    unit: str = ""  # Of `step` and `coordinates`, if it is known.
    ghost: int = 0  # The cells that a file stores at each end, beside the `length` points.
    place: Place = Place.POINTS
    repeats: bool = False  # Whether a file stores the first point again after the last.
    # The length of each cell, if those vary and the faces are known. A block mean weights by it.
    sizes: tuple[float, ...] | None = None
    # The positions as a file states them, with their rounding. Results carry these.
    stated: Floats | None = field(default=None, compare=False)

    @classmethod
    def of(cls, length: int, boundary: object, spacing: ArrayLike = 1.0) -> Self:
        """An axis from a user's boundary, and a spacing that is a number or the coordinates."""
        cells = cls(length, Boundary(boundary), symmetric=symmetric_ends(boundary))
        return cells.with_spacing(spacing)

    def with_spacing(self, spacing: ArrayLike) -> Self:
        """The same ends, with a spacing that is a number or the coordinates."""
        values = np.asarray(spacing)
        if values.ndim == 0:
            if not (step := real_number("spacing", values.item())):
                raise ArgumentError("spacing is 0.\nGive the size of a cell, or the coordinates.")
            return replace(self, step=step, coordinates=None)
        points = _checked_points(values, self.length)
        if even := (1.0 if self.length < 2 else even_step(points)):
            return replace(self, step=even, coordinates=None)
        return replace(self, step=1.0, coordinates=tuple(points.tolist()))

    def between(self, faces: ArrayLike) -> Self:
        """The same ends, with a point in the middle of each cell between these N + 1 faces."""
        edges = _checked_points(np.asarray(faces), self.length + 1)
        if step := even_step(edges):
            return self.with_spacing(step)
        centres = self.with_spacing((edges[:-1] + edges[1:]) / 2)
        return centres.with_sizes(np.diff(edges))

    def with_sizes(self, sizes: Floats) -> Self:
        """The same axis, whose cells have these lengths."""
        return replace(self, sizes=tuple(np.abs(sizes).tolist()))

    def without_repeat(self) -> Self:
        """A periodic axis without its last point, which is the first again."""
        closing = self.coordinates[-1] - self.coordinates[-2] if self.coordinates else None
        place = Place.LOWER if self.place == Place.BOTH else self.place
        fewer = self.sampled(range(self.length - 1))
        return replace(fewer, closing=closing, ghost=self.ghost, place=place, repeats=True)

    def in_unit(self, unit: str) -> Self:
        """The same axis in another unit of length, if its own is known to be one."""
        present = metres_in(self.unit)
        wanted = metres_in(unit)
        if present is None or wanted is None or present == wanted:
            return self
        factor = present / wanted
        sizes = self.sizes and tuple(factor * size for size in self.sizes)
        scaled = replace(self, unit=unit, stated=None, sizes=sizes)
        if self.coordinates is None:
            return replace(scaled, step=factor * self.step)
        coordinates = tuple(factor * point for point in self.coordinates)
        closing = self.closing and factor * self.closing
        return replace(scaled, coordinates=coordinates, closing=closing)

    def in_cells(self) -> Self:
        """The same points and ends, with lengths counted in cells."""
        return type(self)(self.length, self.boundary)

    @property
    def cells(self) -> int:
        """The number of cells, which differs from that of the points on some kinds of faces."""
        return self.length - self.place.extra

    @property
    def end_names(self) -> tuple[str, str]:
        """The rule at each end as a user would give it, which may be slip."""
        low, high = self.symmetric
        return name_of(self.boundary.low, low), name_of(self.boundary.high, high)

    @property
    def boundary_name(self) -> str:
        """The rules at both ends as one word, or as two with a slash."""
        return "/".join(dict.fromkeys(self.end_names))

    @property
    def points(self) -> Floats:
        """The coordinates to store with a result."""
        return self.positions(np.arange(self.length)) if self.stated is None else self.stated

    @property
    def ends_on_points(self) -> tuple[bool, bool]:
        """Whether each end of the domain lies on the end point, and not half a cell beyond it.

        The rules for a piece cut from a larger field, such as mirror, do not say. Under them only
        a stretched axis is taken to end on its points.
        """

        def is_on_point(name: str) -> bool:
            if name in ("mirror", "nearest", "constant"):
                return self.coordinates is not None
            return name in ("wall", "slip")

        low, high = self.end_names
        return is_on_point(low), is_on_point(high)

    @property
    def spacing(self) -> float | tuple[float, ...]:
        """What `of` takes to make this axis again, but for its direction if it is even."""
        return self.coordinates or abs(self.step)

    def positions(self, places: Ints) -> Floats:
        """The coordinates of `places`. Beyond its ends a stretched grid repeats or is mirrored."""
        if self.coordinates is None:
            return self.step * places.astype(np.float64)
        inside = np.array(self.coordinates)
        steps = np.diff(inside)
        if self.boundary == "periodic":
            cycle = np.r_[steps, self.closing or (steps[0] + steps[-1]) / 2]
        else:
            # A reflected end point is repeated, one step further on.
            low = steps[:1] if self.boundary.low == "reflect" else steps[:0]
            high = steps[-1:] if self.boundary.high == "reflect" else steps[:0]
            cycle = np.r_[steps, high, steps[::-1], low]
        laps, rest = np.divmod(places, cycle.size)
        return np.asarray(inside[0] + laps * cycle.sum() + np.r_[0, np.cumsum(cycle)][rest])

    def positions_of(self, kept: KeptPoints) -> Floats:
        """The coordinates of the values that a stride leaves, which may lie between points."""
        points = np.array(kept.points)
        below = self.positions(points)
        above = self.positions(points + 1)
        return below + kept.shift * (above - below)

    def cell_sizes(self) -> Floats:
        """The length that each point stands for, from half-way to one neighbour to the other."""
        around = self.positions(np.arange(-1, self.length + 1))
        return np.asarray(np.abs(around[2:] - around[:-2]) / 2)

    def lengths(self, kept: range) -> Floats:
        """The length of the domain that each kept point stands for: the part nearest to it."""
        sizes = self.cell_sizes()
        points = np.array(kept)
        if self.boundary == "periodic":
            return sizes[points] * kept.step
        if self.length > 1:
            sizes[[0, -1]] /= np.where(self.ends_on_points, 2, 1)
        last = self.length if kept[-1] + kept.step >= self.length else kept[-1] + kept.step / 2
        edges = np.r_[points - kept.step / 2, last] + 0.5
        return np.diff(np.interp(edges, np.arange(self.length + 1), np.r_[0, np.cumsum(sizes)]))

    def one_sided(self) -> Self:
        """The axis for differences that assume nothing beyond an end that is not periodic."""
        return self if self.boundary == "periodic" else replace(self, boundary=Boundary("wall"))

    def sampled(self, kept: range) -> Self:
        """The axis of the points in `kept`."""
        stated = None if self.stated is None else self.stated[slices_of([kept])]
        sizes = self.sizes if len(kept) == self.length else None
        fewer = replace(self, length=len(kept), stated=stated, ghost=0, repeats=False, sizes=sizes)
        if self.coordinates is None or len(kept) < 2:
            return replace(fewer, step=self.step * kept.step, coordinates=None, closing=None)
        coordinates = tuple(self.coordinates[index] for index in kept)
        closing = None
        if self.closing is not None:
            period = self.coordinates[-1] - self.coordinates[0] + self.closing
            closing = coordinates[0] + period - coordinates[-1]
        return replace(fewer, coordinates=coordinates, closing=closing)

    def shifted(self, shift: float, length: int) -> Self:
        """The axis of `length` points, each of which lies `shift` beyond one of these."""
        if self.coordinates is None:
            return replace(self, length=length, stated=None)
        *coordinates, beyond = self.positions_of(KeptPoints(range(length + 1), shift)).tolist()
        closing = beyond - coordinates[-1] if self.boundary == "periodic" else None
        moved = tuple(coordinates)
        return replace(self, length=length, coordinates=moved, closing=closing, stated=None)

    def stays_periodic(self, kept: range) -> bool:
        """Whether the `kept` points of a periodic axis go evenly all the way round."""
        return len(kept) * kept.step == self.cells or self.length < 2

    def keeps_ends(self, kept: range) -> tuple[bool, bool]:
        """Whether each end lies to the `kept` points as it does to all: on one, or half-way."""
        gaps = kept[0], self.length - 1 - kept[-1]
        low, high = (
            gap == 0 if is_on_point else 2 * gap + 1 == kept.step
            for gap, is_on_point in zip(gaps, self.ends_on_points, strict=True)
        )
        return low, high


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
