"""Shrinkage of the cosine coefficients of overlapping blocks, in any number of axes.

Blocks are gathered side by side, one to a vector lane, so every loop runs along the lanes and
one compiled function serves every shape of block. It sums what is to be removed, not what is
kept, so single precision is enough however clean the data are.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dofield.apply.kernels._threads import for_each
from dofield.apply.kernels.native._compiling import compiled, step

Singles = NDArray[np.float32]
Places = NDArray[np.uint64]

_LANES = 128
_TASK_POINTS = 1 << 18
_SURE = np.float32(1e12)  # Evidence beyond this changes nothing, and its square could overflow.


class Shrinkage(NamedTuple):
    """How a coefficient is scaled: by v / (v + 1), with v = e (e + softness).

    The evidence e is a weighted sum of squares, each over its noise variance: of the coefficient
    itself, of the pilot's, and the mean of those of the pilot's neighbouring frequencies.
    """

    own: float
    pilot: float
    neighbours: float
    softness: float


def cosine_basis(side: int) -> NDArray[np.float64]:
    """The orthonormal DCT-II of `side` points, one basis function a row."""
    basis = np.cos(np.pi / side * np.outer(np.arange(side), np.arange(side) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


@step
def _multiply(matrix: Singles, source: Singles, target: Singles) -> None:
    """target[n] = matrix @ source[n], where the matrix's side is a multiple of four."""
    count, side, length = source.shape
    for n in range(count):
        for row in range(side):
            out, m = target[n, row], matrix[row]
            for at in range(0, side, 4):
                m0, m1, m2, m3 = m[at], m[at + 1], m[at + 2], m[at + 3]
                a, b, c, d = source[n, at], source[n, at + 1], source[n, at + 2], source[n, at + 3]
                if at:
                    for i in range(length):
                        out[i] += (m0 * a[i] + m1 * b[i]) + (m2 * c[i] + m3 * d[i])
                else:
                    for i in range(length):
                        out[i] = (m0 * a[i] + m1 * b[i]) + (m2 * c[i] + m3 * d[i])


@compiled
def _transform(
    matrices: Singles, sides: NDArray[np.int64], blocks: Singles, spare: Singles
) -> tuple[Singles, Singles]:
    """The transformed blocks, in one of the two buffers, and then the other buffer."""
    count = 1
    for axis in range(sides.size):
        shape = count, sides[axis], blocks.size // (count * sides[axis])
        _multiply(matrices[axis], blocks.reshape(shape), spare.reshape(shape))
        blocks, spare, count = spare, blocks, count * sides[axis]
    return blocks, spare


@step
def _gather(values: Singles, corners: Places, offsets: Places, blocks: Singles) -> None:
    for point in range(offsets.size):
        lanes, offset = blocks[point], offsets[point]
        for lane in range(corners.size):
            lanes[lane] = values[corners[lane] + offset]


@step
def _keep_noise(
    blocks: Singles,
    pilots: Singles,
    variances: Singles,
    neighbours: NDArray[np.int64],
    rule: Singles,
    sums: Singles,
) -> None:
    """Leave in `blocks` what is to be removed, and in sums[0] the noise variance that stays."""
    one, left, around = np.float32(1), sums[0], sums[1]
    softness, each_neighbour = rule[3], rule[2] / np.float32(neighbours.shape[1])
    for lane in range(_LANES):
        blocks[0, lane], pilots[0, lane], left[lane] = 0, 0, variances[0]
    for mode in range(1, variances.size):
        pilot, scale = pilots[mode], one / variances[mode]
        for lane in range(len(pilot)):
            pilot[lane] = min(pilot[lane] * pilot[lane] * scale, _SURE)
    for mode in range(1, variances.size):
        block, pilot, variance = blocks[mode], pilots[mode], variances[mode]
        own, weight = rule[0] / variance, rule[1]
        for lane in range(len(block)):
            around[lane] = own * block[lane] * block[lane] + weight * pilot[lane]
        for pair in range(0, neighbours.shape[1], 2):
            below, above = pilots[neighbours[mode, pair]], pilots[neighbours[mode, pair + 1]]
            for lane in range(len(block)):
                around[lane] += each_neighbour * (below[lane] + above[lane])
        for lane in range(len(block)):
            evidence = min(around[lane], _SURE)
            loss = one / (evidence * (evidence + softness) + one)
            block[lane] *= loss
            left[lane] += (one - loss) * (one - loss) * variance


@compiled
def _shrink_blocks(
    fields: Singles,
    piloted: bool,
    offsets: Places,
    matrices: Singles,
    sides: NDArray[np.int64],
    variances: Singles,
    neighbours: NDArray[np.int64],
    rule: Singles,
    totals: Singles,
    all_corners: Places,
) -> None:
    """Add to `totals` the weighted noise, and the weights, of blocks that do not overlap."""
    buffers = np.zeros((3, offsets.size, _LANES), np.float32)
    blocks, pilots, spare = buffers[0], buffers[1], buffers[2]
    sums = np.zeros((2, _LANES), np.float32)
    weights = sums[0]
    for first in range(0, all_corners.size, _LANES):
        corners = all_corners[first : first + _LANES]
        _gather(fields[0], corners, offsets, blocks)
        blocks, spare = _transform(matrices[0], sides, blocks, spare)
        if piloted:
            _gather(fields[1], corners, offsets, pilots)
            pilots, spare = _transform(matrices[0], sides, pilots, spare)
        else:
            for point in range(offsets.size):
                for lane in range(_LANES):
                    pilots[point, lane] = blocks[point, lane]
        _keep_noise(blocks, pilots, variances, neighbours, rule, sums)
        blocks, spare = _transform(matrices[1], sides, blocks, spare)
        for lane in range(_LANES):
            weights[lane] = variances[0] / weights[lane]
        for point in range(offsets.size):
            lanes, offset = blocks[point], offsets[point]
            for lane in range(corners.size):
                place = corners[lane] + offset
                totals[place, 0] += weights[lane] * lanes[lane]
                totals[place, 1] += weights[lane]


def _flat(indices: Iterable[Sequence[int]], shape: Sequence[int]) -> Places:
    """The places in a flattened array of the grid of `indices`."""
    places = np.zeros(1, np.uint64)
    for index, length in zip(indices, shape, strict=True):
        places = np.add.outer(places * np.uint64(length), np.array(index, np.uint64)).ravel()
    return places


def _neighbours(sides: Sequence[int]) -> NDArray[np.int64]:
    """For each coefficient of a block, the two beside it along each axis."""
    modes, columns = np.arange(math.prod(sides)).reshape(sides), []
    for axis, side in enumerate(sides):
        beside = np.pad(np.arange(side), 1, "reflect")
        columns += [modes.take(beside[:-2], axis).ravel(), modes.take(beside[2:], axis).ravel()]
    return np.stack(columns, axis=1)


def local_noise(
    fields: Singles,
    variances: NDArray[np.floating],
    shifts: Iterable[Sequence[int]],
    rule: Shrinkage,
    threads: int,
) -> Singles:
    """The noise in fields[0], with fields[-1] as its pilot; zero where no block reaches.

    `variances` holds the noise of each coefficient and has the shape of a block, whose sides
    are 1 or multiples of 4. Blocks tile the field from each of `shifts`. They keep their means,
    and each is weighted by the inverse of the noise that it leaves.
    """
    shape, block = fields.shape[1:], variances.shape
    sides = [side for side in block if side > 1]
    matrices = np.zeros((2, len(sides), max(sides), max(sides)), np.float32)
    for axis, side in enumerate(sides):
        matrices[:, axis, :side, :side] = cosine_basis(side), cosine_basis(side).T
    totals = np.zeros((math.prod(shape), 2), np.float32)
    work = functools.partial(
        _shrink_blocks,
        np.ascontiguousarray(fields, np.float32).reshape(len(fields), -1),
        len(fields) > 1,
        _flat(map(range, block), shape),
        matrices,
        np.array(sides),
        np.maximum(variances, 1e-30).astype(np.float32).ravel(),
        _neighbours(sides),
        np.array(rule, np.float32),
        totals,
    )
    count = _LANES * max(_TASK_POINTS // (_LANES * variances.size), 1)
    for shift in shifts:
        starts = zip(shift, shape, block, strict=True)
        corners = _flat((range(at, length - side + 1, side) for at, length, side in starts), shape)
        for_each(work, np.split(corners, range(count, corners.size, count)), threads)
    noise, weights = totals.T
    return np.asarray(noise / np.maximum(weights, 1e-30), np.float32).reshape(shape)
