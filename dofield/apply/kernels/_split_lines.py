"""A periodic stencil that covers its whole even axis, at half the cost.

The sum of a line's two halves is periodic over half the line, and their difference changes sign
there. Each is filtered by a stencil half as long, and the two results are the sum and the
difference of the wanted halves. This is the first step of an FFT.
"""

from typing import Any

import numpy as np

from dofield._cosines import Floats
from dofield.apply.kernels._compiling import step
from dofield.apply.kernels._machine import BLOCK, VECTOR_BYTES
from dofield.apply.kernels._vector import across, butterfly, poke

LEAST_LENGTH = 96


def split_taps(taps: Floats) -> Floats:
    """The taps for the sum and then those for the difference, from g0…g(n/2) on n points."""
    ring = taps.copy()
    ring[-1] *= 2  # Both ends of the stencil land on the same point.
    count = (taps.size + 1) // 2
    even, odd = (ring + ring[::-1])[:count] / 2, (ring - ring[::-1])[:count] / 2
    if taps.size % 2:
        even[-1] /= 2
    return np.concatenate([even, odd])


def work_bytes(length: int) -> int:
    """The scratch that `filter_halves` needs."""
    return (3 * length + 2 * BLOCK) * VECTOR_BYTES + 16 * (length + BLOCK)


@step
def filter_halves(taps: Any, work: int, first: int, pitch: int, length: int) -> None:
    """Filter, in place, the `length` vectors that lie `pitch` bytes apart from `first` on."""
    half, reach = length // 2, taps.size // 2 - 1
    span = half * VECTOR_BYTES
    sums, differences, negated, spare, even = (
        work,
        work + span,
        work + 2 * span,
        work + 3 * span,
        work + 4 * span,
    )
    odd = even + span + BLOCK * VECTOR_BYTES
    even_table = odd + span + BLOCK * VECTOR_BYTES
    odd_table = even_table + 8 * (length + BLOCK)
    for i in range(half):
        low, high, at = first + i * pitch, first + (i + half) * pitch, i * VECTOR_BYTES
        butterfly(taps, low, high, sums + at, differences + at)
        butterfly(taps, high, low, spare, negated + at)
    for j in range(half + 2 * reach + BLOCK):
        i = j - reach
        wrapped = i + half if i < 0 else i - half if i >= half else i
        poke(even_table, j, sums + wrapped * VECTOR_BYTES)
        poke(odd_table, j, (differences if wrapped == i else negated) + wrapped * VECTOR_BYTES)
    for i in range(0, half, BLOCK):
        across(taps[: reach + 1], even_table + 8 * i, 0, even + i * VECTOR_BYTES, VECTOR_BYTES)
        across(taps[reach + 1 :], odd_table + 8 * i, 0, odd + i * VECTOR_BYTES, VECTOR_BYTES)
    for i in range(half):
        at = i * VECTOR_BYTES
        butterfly(taps, even + at, odd + at, first + i * pitch, first + (i + half) * pitch)
