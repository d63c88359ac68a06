"""Shrinkage of the cosine coefficients of overlapping blocks, in any number of axes.

It sums what is to be removed, not what is kept, so single precision is enough however clean the
data are.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dofield.apply.kernels._loading import Driver
from dofield.apply.kernels._records import BLOCK_LANES
from dofield.apply.kernels._threads import for_each

Singles = NDArray[np.float32]
Places = NDArray[np.uint64]

_TASK_POINTS = 1 << 18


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


def _flat(indices: Iterable[Sequence[int]], shape: Sequence[int]) -> Places:
    """The places in a flattened array of the grid of `indices`."""
    places = np.zeros(1, np.uint64)
    for index, length in zip(indices, shape, strict=True):
        places = np.add.outer(places * np.uint64(length), np.array(index, np.uint64)).ravel()
    return places


def _neighbours(sides: Sequence[int]) -> NDArray[np.int64]:
    """For each coefficient of a block, the two beside it along each axis."""
    modes = np.arange(math.prod(sides)).reshape(sides)
    columns = []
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
    shape = fields.shape[1:]
    block = variances.shape
    sides = [side for side in block if side > 1]
    matrices = np.zeros((2, len(sides), max(sides), max(sides)), np.float32)
    for axis, side in enumerate(sides):
        matrices[:, axis, :side, :side] = cosine_basis(side), cosine_basis(side).T
    totals = np.zeros((math.prod(shape), 2), np.float32)
    shared = (
        np.require(fields, np.float32, ["C", "A"]).reshape(len(fields), -1),
        _flat(map(range, block), shape),
        matrices,
        np.array(sides, np.int64),
        np.maximum(variances, 1e-30).astype(np.float32).ravel(),
        _neighbours(sides),
        np.array(rule, np.float32),
        totals,
    )

    def work(corners: Places) -> None:
        buffers = np.zeros((3, variances.size * BLOCK_LANES), np.float32)
        sums = np.zeros((2, BLOCK_LANES), np.float32)
        Driver("shrinkage.shrink_blocks", *shared, corners, buffers, sums)()

    count = BLOCK_LANES * max(_TASK_POINTS // (BLOCK_LANES * variances.size), 1)
    for shift in shifts:
        starts = zip(shift, shape, block, strict=True)
        corners = _flat(
            (range(first, length - side + 1, side) for first, length, side in starts), shape
        )
        for_each(work, np.split(corners, range(count, corners.size, count)), threads)
    noise, weights = totals.T
    return np.asarray(noise / np.maximum(weights, 1e-30), np.float32).reshape(shape)
