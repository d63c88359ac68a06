"""A linear operator along one axis, in its few forms. All that dofield does is made of these."""

import abc
import functools
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from dofield.arrays import Array, Floats, Halo, Ints, Window, kept_within
from dofield.grid import Blocks, Boundary

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Rows(NamedTuple):
    """Result i is Σ weights[offset[i] + k] · u[(first[i] + k) mod length], for k < count[i]."""

    first: Ints
    count: Ints  # type: ignore[assignment]
    offset: Ints
    weights: Floats

    def matrix(self, length: int) -> "csr_array":
        """The rows as a sparse matrix with `length` columns."""
        from scipy.sparse import csr_array

        rows = np.repeat(np.arange(self.count.size), self.count)
        within = np.arange(rows.size) - (np.cumsum(self.count) - self.count)[rows]
        places = rows, (self.first[rows] + within) % length
        values = self.weights[self.offset[rows] + within]
        return csr_array((values, places), (self.count.size, length))


@dataclass(frozen=True, eq=False)
class Operator(abc.ABC):
    """Takes the `length` points of an axis to a result at the points in `kept`."""

    axis: int
    length: int
    boundary: Boundary
    kept: range

    @property
    @abc.abstractmethod
    def reach(self) -> int:
        """How many points to each side a result may depend on."""

    @abc.abstractmethod
    def rows(self) -> Rows:
        """The weights of each kept point, with the boundary folded in."""

    def matrix(self) -> "csr_array":
        """The sparse matrix that takes a line to its kept points."""
        return self.rows().matrix(self.length)

    @property
    def halo(self) -> Halo:
        """What a block needs round it."""
        return Halo(self.reach, self.boundary == "periodic")

    def lost(self, mask: Array) -> Array:
        """Where there is no result, if the cells of a mask are left out. It is the same cells."""
        return mask

    def on(self, window: Window) -> Self:
        """The same operator on a block. It keeps those of its points that the window wants."""
        kept = self.kept[kept_within(self.kept, window.wanted)]
        moved = range(kept.start - window.start, kept.stop - window.start, kept.step)
        return replace(self, length=window.size, kept=moved or range(0))

    def moved_to(self, axis: int) -> Self:
        """The same operator along another axis."""
        if axis not in self._moved:
            self._moved[axis] = replace(self, axis=axis)
        return self._moved[axis]

    @functools.cached_property
    def _moved(self) -> dict[int, Self]:
        return {}

    def unthinned(self) -> Self:
        """The same operator with a result at every point."""
        return replace(self, kept=range(self.length))

    @functools.cached_property
    def _key(self) -> tuple[object, ...]:
        values = (getattr(self, field.name) for field in fields(self))
        return type(self), *(
            value.tobytes() if isinstance(value, np.ndarray) else value for value in values
        )

    @functools.cached_property
    def table_length(self) -> int:
        """About how many entries the kernels' tables for it have."""
        return max(self.reach, self.length)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operator) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@dataclass(frozen=True, eq=False)
class Convolution(Operator):
    """A constant symmetric stencil g0…gM. A NaN spreads over the stencil and no further."""

    coefficients: Floats

    @property
    def reach(self) -> int:
        return self.coefficients.size - 1

    @functools.cached_property
    def table_length(self) -> int:
        return self.reach if len(self.kept) == self.length else max(self.reach, self.length)

    def rows(self) -> Rows:
        taps = self.boundary.fitted(self.coefficients, self.length)
        return _sliding(np.r_[taps[:0:-1], taps], self.kept, self.length, self.boundary)


@dataclass(frozen=True, eq=False)
class Response(Convolution):
    """A factor on each mode, held as the stencil of one whole period. A NaN fills its line."""

    @property
    def reach(self) -> int:
        return self.length


@dataclass(frozen=True, eq=False)
class Banded(Operator):
    """Weights that vary from point to point, as in `Rows`. Point i starts at i + lag[i]."""

    lag: Ints
    count: Ints
    offset: Ints
    weights: Floats

    @classmethod
    def _of_rows(
        cls, axis: int, boundary: Boundary, lag: Ints, count: Ints, offset: Ints, weights: Floats
    ) -> Self:
        """The operator that has a row for each point, and keeps them all."""
        length = len(lag)
        return cls(
            axis=axis,
            length=length,
            boundary=boundary,
            kept=range(length),
            lag=lag,
            count=count,
            offset=offset,
            weights=weights,
        )

    @classmethod
    def of(cls, axis: int, boundary: Boundary, first: Ints, weights: Floats) -> Self:
        """From a row of `weights` for each point, on places from `first` on, inside or not."""
        length = len(first)
        first, count, offset, flat = folded(first, weights, length, boundary)
        lag = first - np.arange(length)
        return cls._of_rows(axis, boundary, lag, count, offset, flat)

    @classmethod
    def of_line(cls, axis: int, length: int, boundary: Boundary, weights: Floats) -> Self:
        """From an odd number of weights round each point, which need not be symmetric."""
        first, count, offset, flat = _sliding(weights, range(length), length, boundary)
        is_periodic = boundary == "periodic"
        lag = np.full(length, -(weights.size // 2)) if is_periodic else first - np.arange(length)
        return cls._of_rows(axis, boundary, lag, count, offset, flat)

    @classmethod
    def of_matrix(cls, axis: int, boundary: Boundary, matrix: Floats) -> Self:
        """From a square matrix, without the entries that are lost in round-off."""
        length = len(matrix)
        points = np.arange(len(matrix))
        band = matrix * (np.abs(matrix) > 1e-17 * np.abs(matrix).max(axis=1, keepdims=True))
        first = points - length // 2 if boundary == "periodic" else np.zeros_like(points)
        band = np.take_along_axis(band, (first[:, None] + points) % length, axis=1)
        return cls.of(axis, boundary, first, band)

    @functools.cached_property
    def reach(self) -> int:
        return int(np.maximum(-self.lag, self.lag + self.count - 1).max(initial=0))

    def rows(self) -> Rows:
        points = np.arange(self.kept.start, self.kept.stop, self.kept.step)
        first = (points + self.lag[points]) % self.length
        return Rows(first, self.count[points], self.offset[points], self.weights)

    def on(self, window: Window) -> Self:
        points = np.arange(window.start, window.stop) % self.length
        lag = self.lag[points]
        count = self.count[points]
        offset = self.offset[points]
        return replace(super().on(window), lag=lag, count=count, offset=offset)


@dataclass(frozen=True, eq=False)
class Blockwise(Banded):
    """Gives every point the mean of its block. Keeping one point of each makes the block mean."""

    @classmethod
    def of_blocks(cls, axis: int, blocks: Blocks) -> Self:
        """From the blocks of an axis of cells. None goes round an end, so any rule will do."""
        length = blocks.axis.length
        factor = blocks.factor
        shares = blocks.shares
        number, place = np.divmod(np.arange(length), factor)
        count = np.full(length, factor)
        offset = number % len(shares) * factor
        ends = Boundary("nearest")
        return cls._of_rows(axis, ends, -place, count, offset, shares.ravel())

    def lost(self, mask: Array) -> Array:
        """Only a block that is masked throughout has no mean."""
        is_first = (self.lag == 0) | (np.arange(self.length) == 0)  # A window may cut a block.
        by_block = np.logical_and.reduceat(mask, np.flatnonzero(is_first), self.axis)
        return np.asarray(by_block.take(np.cumsum(is_first) - 1, self.axis))


def _sliding(shared: Floats, kept: range, length: int, boundary: Boundary) -> Rows:
    """The rows of an odd number of weights that every point has round it."""
    half = shared.size // 2
    points = np.arange(kept.start, kept.stop, kept.step)
    first = points - half
    count = np.full_like(points, shared.size)
    offset = np.zeros_like(points)
    at_edge = (first < 0) | (points + half >= length)
    if boundary == "periodic" or not at_edge.any():
        return Rows(first % length, count, offset, shared)
    edges = folded(first[at_edge], shared, length, boundary)
    first[at_edge] = edges.first
    count[at_edge] = edges.count
    offset[at_edge] = edges.offset + shared.size
    return Rows(first, count, offset, np.r_[shared, edges.weights])


def folded(first: Ints, weights: Floats, length: int, boundary: Boundary) -> Rows:
    """Rows on places from `first` on, with those beyond a wall moved onto the points inside.

    Zeros at the ends of a row are dropped, so that a NaN under them does not spread.
    """
    width = np.shape(weights)[-1]
    band = np.broadcast_to(weights, (len(first), width))
    if boundary != "periodic" and len(first):
        places = np.arange(first.min(), first.max() + width)
        picks = (first - places[0])[:, None] + np.arange(width)
        point, sign, low, high = (part[picks] for part in boundary.continued(places, length))
        first = point.min(axis=1)
        rows = np.arange(len(first))
        width = int((point.max(axis=1) - first).max()) + 1
        cells = rows[:, None] * width + point - first[:, None]
        inside = np.bincount(cells.ravel(), (band * sign).ravel(), len(rows) * width)
        # What cancels at a wall does so exactly, and leaves no weight of -1e-14.
        sizes = np.bincount(cells.ravel(), np.abs(band).ravel(), inside.size)
        noise = np.minimum(1e-6 * sizes, 1e-11 * np.abs(band).max(axis=1).repeat(width))
        if "wall" in boundary:
            inside[np.abs(inside) < noise] = 0
        for end, share in (0, low), (length - 1, high):
            walled = share.any(axis=1)
            inside[(rows * width + end - first)[walled]] += (band * share).sum(axis=1)[walled]
        band = inside.reshape(-1, width).astype(np.float64)
    used = band != 0
    skipped = used.argmax(axis=1)
    count = np.where(used.any(axis=1), width - used[:, ::-1].argmax(axis=1) - skipped, 1)
    return Rows(first + skipped, count, np.arange(len(first)) * width + skipped, band.flatten())
