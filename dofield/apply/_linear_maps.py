"""Linear maps of foreign arrays, made only of the array API's functions.

So they run on any device, and each library can differentiate and compile them. Axes count from
the end, which leaves leading axes to the batch.
"""

import abc
import functools
import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dofield.apply._foreign import Foreign, constant_like, namespace_of, taken
from dofield.arrays import Array, Floats, Ints, ceil_div

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_HEAVY = 4  # A tile with so many times the usual number of columns is kept apart from the others.


class LinearMap(abc.ABC):
    """A map of real arrays of single or double precision."""

    @abc.abstractmethod
    def __call__(self, values: Foreign) -> Foreign:
        """The result, in the type of `values`."""

    @property
    @abc.abstractmethod
    def transposed(self) -> "LinearMap":
        """The adjoint map."""


def _around(values: Foreign, axis: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The lengths of the axes before and after one."""
    number = axis % values.ndim
    return tuple(values.shape[:number]), tuple(values.shape[number + 1 :])


@dataclass(frozen=True, eq=False)
class Dense(LinearMap):
    """A small matrix along one axis."""

    axis: int
    matrix: Floats

    def __call__(self, values: Foreign) -> Foreign:
        xp = namespace_of(values)
        matrix = constant_like(self.matrix, values)
        before, after = _around(values, self.axis)
        if not after:
            return values @ xp.matrix_transpose(matrix)
        rows, columns = self.matrix.shape
        lines = xp.reshape(values, (math.prod(before), columns, math.prod(after)))
        result: Foreign = xp.reshape(matrix @ lines, (*before, rows, *after))
        return result

    @functools.cached_property
    def transposed(self) -> "Dense":
        return Dense(self.axis, self.matrix.T.copy())


class _Tiles(NamedTuple):
    """Row i of tile t is the sum over k of weights[t, i, k] · u[columns[t, k]].

    If all tiles have the same weights, those are held once, without the first axis.
    """

    columns: Ints
    weights: Floats

    @classmethod
    def of(cls, matrix: "csr_array", height: int) -> "_Tiles":
        """From a matrix whose number of rows is a multiple of `height`."""
        entries = matrix.tocoo()
        length = matrix.shape[1]
        tile, row = np.divmod(entries.row.astype(np.int64), height)
        count = matrix.shape[0] // height
        # Counted from half a lap before its first entry, a periodic tile's columns are in order.
        first = matrix.indices[np.minimum(matrix.indptr[:-1:height], matrix.nnz - 1)]
        origin = first.astype(np.int64) - length // 2
        used, place = np.unique(
            tile * length + (entries.col - origin[tile]) % length, return_inverse=True
        )
        starts = np.searchsorted(used, np.arange(count + 1) * length)
        width = int(np.diff(starts).max())
        columns = np.repeat(first[:, None], width, 1)
        weights = np.zeros((count, height, width))
        columns[tile, place - starts[tile]] = entries.col
        weights[tile, row, place - starts[tile]] = entries.data
        is_shared = bool((weights == weights[0]).all())
        return cls(columns.astype(np.int64), weights[0].copy() if is_shared else weights)

    def __call__(self, lines: Foreign) -> Foreign:
        """The rows along the second of two or three axes."""
        xp = namespace_of(lines)
        weights = constant_like(self.weights, lines)
        outer, _, *inner = lines.shape
        count, width = self.columns.shape
        gathered = xp.reshape(taken(lines, self.columns.ravel(), 1), (outer, count, width, *inner))
        product = weights @ gathered if inner else self._along_last(gathered, weights)
        result: Foreign = xp.reshape(product, (outer, count * self.weights.shape[-2], *inner))
        return result

    def _along_last(self, gathered: Foreign, weights: Foreign) -> Foreign:
        """With nothing after the axis, the lines make the rows of each matrix product."""
        xp = namespace_of(gathered)
        if weights.ndim == 2:
            return gathered @ xp.matrix_transpose(weights)
        by_tile = xp.permute_dims(gathered, (1, 0, 2)) @ xp.matrix_transpose(weights)
        product: Foreign = xp.permute_dims(by_tile, (1, 0, 2))
        return product


@dataclass(frozen=True, eq=False)
class Sparse(LinearMap):
    """A sparse matrix along one axis, as small dense tiles of `height` rows."""

    axis: int
    matrix: "csr_array"
    height: int

    @functools.cached_property
    def _runs(self) -> list[_Tiles]:
        """The tiles, padded to one width within each run of them."""
        height = self.height
        padded = self.matrix.copy()
        padded.resize(ceil_div(self.matrix.shape[0], height) * height, self.matrix.shape[1])
        sizes = np.diff(padded.indptr[::height])
        is_heavy = sizes > _HEAVY * max(sizes.mean(), 1)
        cuts = [0, *np.flatnonzero(np.diff(is_heavy)) + 1, sizes.size]
        parts = (padded[start * height : stop * height] for start, stop in itertools.pairwise(cuts))
        return [_Tiles.of(_with_an_entry(part), height) for part in parts]

    def __call__(self, values: Foreign) -> Foreign:
        xp = namespace_of(values)
        rows, columns = self.matrix.shape
        before, after = _around(values, self.axis)
        inner = () if math.prod(after) == 1 else (math.prod(after),)
        lines = xp.reshape(values, (math.prod(before), columns, *inner))
        parts = [tiles(lines) for tiles in self._runs]
        joined = xp.concat(parts, axis=1) if len(parts) > 1 else parts[0]
        result: Foreign = xp.reshape(joined[:, :rows, ...], (*before, rows, *after))
        return result

    @functools.cached_property
    def transposed(self) -> "Sparse":
        return Sparse(self.axis, self.matrix.T.tocsr(), self.height)


def _with_an_entry(matrix: "csr_array") -> "csr_array":
    """The same matrix, with a stored zero if it has no entry at all."""
    return matrix if matrix.nnz else type(matrix)(([0.0], ([0], [0])), matrix.shape)


@dataclass(frozen=True, eq=False)
class Fourier(LinearMap):
    """A real and even factor on each Fourier mode of some axes, in the layout of `rfftn`."""

    axes: tuple[int, ...]
    response: Array  # It broadcasts over the modes.

    def __call__(self, values: Foreign) -> Foreign:
        xp = namespace_of(values)
        sizes = [values.shape[axis] for axis in self.axes]
        if 0 in values.shape:  # Some libraries cannot transform an empty batch.
            return values
        modes = xp.fft.rfftn(values, axes=self.axes) * constant_like(self.response, values)
        result: Foreign = xp.fft.irfftn(modes, s=sizes, axes=self.axes)
        return result

    @property
    def transposed(self) -> "Fourier":
        return self


@dataclass(frozen=True, eq=False)
class Chain(LinearMap):
    """Several maps, of which the first is applied first."""

    maps: tuple[LinearMap, ...]

    def __call__(self, values: Foreign) -> Foreign:
        for linear in self.maps:
            values = linear(values)
        return values

    @functools.cached_property
    def transposed(self) -> "Chain":
        return Chain(tuple(linear.transposed for linear in reversed(self.maps)))
