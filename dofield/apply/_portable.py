"""Operations on foreign arrays: each operator becomes the linear map that suits its size."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from dofield.apply._foreign import (
    Foreign,
    as_floating,
    at_least_single,
    full_precision,
    namespace_of,
)
from dofield.apply._linear_maps import Chain, Dense, Fourier, LinearMap, Sparse
from dofield.apply._modes import Modes
from dofield.apply._operation import Operation
from dofield.apply._operators import Convolution, Operator
from dofield.arrays import laid_along
from dofield.grid import GridAxis

_LONGEST_DENSE = 128
_TILE_HEIGHT = 32
# Beyond either, a transform takes less time or less memory than a convolution's tiles.
_WIDEST_TILED = 128
_MOST_TILED_ENTRIES = 1 << 21


def _selection(axis: int, points: range, length: int) -> Iterator[LinearMap]:
    """What takes some points of an axis, unless those are all."""
    if len(points) < length:
        yield Sparse(axis, scipy.sparse.eye_array(length, format="csr")[np.array(points, int)], 1)


def _continuation(operator: Operator, axis: int, places: range) -> Iterator[LinearMap]:
    """What gives the values at some places inside and beyond an axis, unless none is beyond."""
    if places != range(operator.length):
        yield Sparse(axis, operator.boundary.matrix(np.array(places), operator.length), 1)


def _by_transform(operator: Convolution, axis: int) -> Chain:
    """Continue each line to a ring, convolve that through its modes, and take the kept points."""
    taps = operator.boundary.fitted(operator.coefficients, operator.length)
    kept = operator.kept
    margin = 0
    size = operator.length
    if operator.boundary != "periodic":
        margin = taps.size - 1
        size = scipy.fft.next_fast_len(size + 2 * margin, real=True)
    ring = np.bincount(np.arange(1 - taps.size, taps.size) % size, np.r_[taps[:0:-1], taps], size)
    maps = (
        *_continuation(operator, axis, range(-margin, size - margin)),
        Fourier((axis,), laid_along(np.fft.rfft(ring).real, 0, -axis)),
        *_selection(axis, range(kept.start + margin, kept.stop + margin, kept.step), size),
    )
    return Chain(maps)


@functools.lru_cache(maxsize=64)
def _map_along(operator: Operator, axis: int) -> LinearMap:
    length = operator.length
    kept = len(operator.kept)
    if length <= _LONGEST_DENSE or not kept:
        return Dense(axis, operator.matrix().toarray())
    is_large = operator.reach > _WIDEST_TILED or kept * operator.reach > _MOST_TILED_ENTRIES
    if isinstance(operator, Convolution) and is_large:
        return _by_transform(operator, axis)
    return Sparse(axis, operator.matrix(), max(_TILE_HEIGHT // operator.kept.step, 1))


def _sphere(operation: Modes, rank: int) -> Chain:
    """The cut-off on a sphere, on a field that is continued to a whole period along each axis."""
    before = list[LinearMap]()
    after = list[LinearMap]()
    radius = np.zeros(())
    for operator in operation.operators:
        axis = operator.axis - rank
        size = operator.boundary.period(operator.length)
        modes = np.minimum(np.arange(size), size - np.arange(size))
        if operator is operation.operators[-1]:
            modes = modes[: size // 2 + 1]
        squares = operation.squares_by_wavenumber(operator)[modes]
        radius = radius + laid_along(squares, operator.axis, rank)
        before += _continuation(operator, axis, range(size))
        after += _selection(axis, operator.kept, size)
    axes = tuple(operator.axis - rank for operator in operation.operators)
    return Chain((*before, Fourier(axes, radius <= Modes.EDGE), *after))


def linear_map(operation: Operation, rank: int) -> LinearMap:
    """An operation on fields of `rank` axes, as a map of the last axes of foreign arrays."""
    if isinstance(operation, Modes):
        return _sphere(operation, rank)
    # The axis that is thinned most goes first, so that the others see less.
    ordered = sorted(operation.operators, key=lambda operator: (-operator.kept.step, operator.axis))
    return Chain(tuple(_map_along(operator, operator.axis - rank) for operator in ordered))


def padding_map(margins: Iterable[tuple[int, int, GridAxis]], rank: int) -> LinearMap:
    """What continues a field beyond its ends, from the number, reach and grid of some axes."""
    maps = (
        Sparse(
            axis - rank,
            grid.boundary.matrix(np.arange(-reach, grid.length + reach), grid.length),
            1,
        )
        for axis, reach, grid in margins
    )
    return Chain(tuple(maps))


def mapped(linear: LinearMap, array: Foreign) -> Foreign:
    """A map's result on an array of any type. A floating-point type is kept."""
    xp = namespace_of(array)
    array = as_floating(array)
    if xp.isdtype(array.dtype, "complex floating"):
        return mapped(linear, xp.real(array)) + mapped(linear, xp.imag(array)) * 1j
    with full_precision(array):
        result: Foreign = xp.astype(linear(at_least_single(array)), array.dtype, copy=False)
    return result
