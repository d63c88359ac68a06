"""The driver that shrinks the cosine coefficients of blocks.

Blocks are gathered side by side, one to a vector lane, so every loop runs along the lanes and
one compiled function serves every shape of block. A buffer is flat, with BLOCK_LANES numbers for
each point of a block.
"""

import numpy as np
from numpy.typing import NDArray

from dofield.apply.kernels._records import BLOCK_LANES
from dofield.apply.kernels.native._compiling import driver, step, view
from dofield.arrays import Ints

Singles = NDArray[np.float32]
Places = NDArray[np.uint64]

_SURE = np.float32(1e12)  # Evidence beyond this changes nothing, and its square could overflow.


@view
def _run(buffer: Singles, index: int, length: int) -> Singles:
    """One of the runs of `length` numbers that a buffer consists of."""
    return buffer[index * length : (index + 1) * length]


@view
def _lanes(buffer: Singles, point: int) -> Singles:
    """One point of every block."""
    return _run(buffer, point, BLOCK_LANES)


@step
def _multiply(matrix: Singles, source: Singles, target: Singles, count: int, side: int) -> None:
    """target[n] = matrix @ source[n] for n < count. The matrix's side is a multiple of four."""
    length = source.size // (count * side)
    for first in range(0, count * side, side):
        for row in range(side):
            out = _run(target, first + row, length)
            m = matrix[row]
            for at in range(0, side, 4):
                m0 = m[at]
                m1 = m[at + 1]
                m2 = m[at + 2]
                m3 = m[at + 3]
                a = _run(source, first + at, length)
                b = _run(source, first + at + 1, length)
                c = _run(source, first + at + 2, length)
                d = _run(source, first + at + 3, length)
                if at:
                    for i in range(length):
                        out[i] += (m0 * a[i] + m1 * b[i]) + (m2 * c[i] + m3 * d[i])
                else:
                    for i in range(length):
                        out[i] = (m0 * a[i] + m1 * b[i]) + (m2 * c[i] + m3 * d[i])


@step
def _transform(matrices: Singles, sides: Ints, blocks: Singles, spare: Singles) -> None:
    """Transform along each axis. After an odd number of axes the result is in `spare`."""
    count = 1
    for axis in range(sides.size):
        _multiply(matrices[axis], blocks, spare, count, sides[axis])
        blocks, spare = spare, blocks
        count *= sides[axis]


@step
def _gather(values: Singles, corners: Places, offsets: Places, blocks: Singles) -> None:
    for point in range(offsets.size):
        lanes = _lanes(blocks, point)
        offset = offsets[point]
        for lane in range(corners.size):
            lanes[lane] = values[corners[lane] + offset]


@step
def _keep_noise(
    blocks: Singles,
    pilots: Singles,
    variances: Singles,
    neighbours: Ints,
    rule: Singles,
    sums: Singles,
) -> None:
    """Leave in `blocks` what is to be removed, and in sums[0] the noise variance that stays."""
    one = np.float32(1)
    left = sums[0]
    around = sums[1]
    softness = rule[3]
    each_neighbour = rule[2] / np.float32(neighbours.shape[1])
    for lane in range(BLOCK_LANES):
        blocks[lane] = 0
        pilots[lane] = 0
        left[lane] = variances[0]
    for mode in range(1, variances.size):
        pilot = _lanes(pilots, mode)
        scale = one / variances[mode]
        for lane in range(len(pilot)):
            pilot[lane] = min(pilot[lane] * pilot[lane] * scale, _SURE)
    for mode in range(1, variances.size):
        block = _lanes(blocks, mode)
        pilot = _lanes(pilots, mode)
        variance = variances[mode]
        own = rule[0] / variance
        weight = rule[1]
        for lane in range(len(block)):
            around[lane] = own * block[lane] * block[lane] + weight * pilot[lane]
        for pair in range(0, neighbours.shape[1], 2):
            below = _lanes(pilots, neighbours[mode, pair])
            above = _lanes(pilots, neighbours[mode, pair + 1])
            for lane in range(len(block)):
                around[lane] += each_neighbour * (below[lane] + above[lane])
        for lane in range(len(block)):
            evidence = min(around[lane], _SURE)
            loss = one / (evidence * (evidence + softness) + one)
            block[lane] *= loss
            left[lane] += (one - loss) * (one - loss) * variance


@driver
def shrink_blocks(
    fields: Singles,
    offsets: Places,
    matrices: Singles,
    sides: Ints,
    variances: Singles,
    neighbours: Ints,
    rule: Singles,
    totals: Singles,
    all_corners: Places,
    buffers: Singles,
    sums: Singles,
) -> None:
    """Add to `totals` the weighted noise, and the weights, of blocks that do not overlap.

    `fields` has the flattened field, and then perhaps its pilot. The last two are scratch.
    """
    blocks = buffers[0]
    pilots = buffers[1]
    spare = buffers[2]
    weights = sums[0]
    ends_in_spare = sides.size % 2 == 1
    for first in range(0, all_corners.size, BLOCK_LANES):
        corners = all_corners[first : first + BLOCK_LANES]
        _gather(fields[0], corners, offsets, blocks)
        _transform(matrices[0], sides, blocks, spare)
        if ends_in_spare:
            blocks, spare = spare, blocks
        if len(fields) > 1:
            _gather(fields[1], corners, offsets, pilots)
            _transform(matrices[0], sides, pilots, spare)
            if ends_in_spare:
                pilots, spare = spare, pilots
        else:
            for at in range(blocks.size):
                pilots[at] = blocks[at]
        _keep_noise(blocks, pilots, variances, neighbours, rule, sums)
        _transform(matrices[1], sides, blocks, spare)
        if ends_in_spare:
            blocks, spare = spare, blocks
        for lane in range(BLOCK_LANES):
            weights[lane] = variances[0] / weights[lane]
        for point in range(offsets.size):
            lanes = _lanes(blocks, point)
            offset = offsets[point]
            for lane in range(corners.size):
                place = corners[lane] + offset
                totals[place, 0] += weights[lane] * lanes[lane]
                totals[place, 1] += weights[lane]
