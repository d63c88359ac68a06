"""Which sizes transform quickly, the tables that `_butterflies` reads, and the guard."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from dofield._cosines import Floats
from dofield._regions import Ints
from dofield.apply.kernels._machine import VECTOR_BYTES
from dofield.apply.kernels.native import _butterflies
from dofield.apply.kernels.native._butterflies import KINDS, MIDDLE, POINT_BYTES
from dofield.apply.kernels.native._emitter import INT32, INT64, Emitter, Value, Variable

# Cycles per vector for a pass there and back, by radix.
_FIRST_COSTS = {2: 1.8, 3: 2.8, 4: 2.3, 5: 3.4, 7: 4.1, 8: 3.7}
_PASS_COSTS = {2: 3.3, 3: 3.8, 4: 3.5, 5: 4.7, 7: 5.6, 8: 5.5}
_MIDDLE_COSTS = {1: 2.0, 2: 2.8, 3: 3.8, 4: 4.1, 5: 5.7}
_CALL_COST = 300
_GUARD_ROWS = 4


def _cost_per_point(radices: tuple[int, ...]) -> float:
    *outer, middle = radices
    costs = [_PASS_COSTS[radix] if k else _FIRST_COSTS[radix] for k, radix in enumerate(outer)]
    return sum(costs) + _MIDDLE_COSTS[middle]


@functools.cache
def _radices(count: int) -> tuple[int, ...] | None:
    """The cheapest passes for a complex line, if its length has only small factors."""
    rests = {radix: _radices(count // radix) for radix in _PASS_COSTS if count % radix == 0}
    ways: list[tuple[int, ...]] = [(count,)] if count in _MIDDLE_COSTS else []
    for radix, rest in rests.items():
        if rest is not None:
            ways += [(radix, *rest), (*rest[:-1], radix, rest[-1])]
    return min(ways, key=_cost_per_point, default=None)


def cost(size: int) -> float:
    """Cycles per column for lines of `size` points, or infinity if there is no such transform."""
    radices = None if size % 2 else _radices(size // 2)
    return math.inf if radices is None else size * _cost_per_point(radices) + _CALL_COST


def steps(size: int) -> int:
    """How many times a transform of `size` points fetches ahead."""
    *outer, middle = _radices(size // 2) or ()
    return size // 2 // middle + sum(size // radix for radix in outer)


@functools.lru_cache(maxsize=512)
def fast_size(least: int) -> int:
    """The size from `least` on whose transform is cheapest."""
    powers = ([prime**k for k in range(most)] for prime, most in ((3, 5), (5, 4), (7, 3)))
    odd_parts = map(math.prod, itertools.product(*powers))
    return min((odd << max((-(-least // odd) - 1).bit_length(), 1) for odd in odd_parts), key=cost)


def ring_response(taps: Floats, size: int) -> Floats:
    """The factor that g0…gM puts on each mode of a ring of `size` points."""
    lags = np.arange(1 - taps.size, taps.size)
    return np.fft.rfft(np.bincount(lags % size, taps[np.abs(lags)], size)).real


class Pass(NamedTuple):
    """One entry of the table of passes, with arrays in place of their addresses."""

    case: int
    blocks: int  # In the middle pass, pairs of blocks.
    factors: Floats
    spacing: int | Ints  # Bytes between a butterfly's points, or where each pair of blocks lies.


def program(taps: Floats, size: int) -> list[Pass]:
    """The passes that apply g0…gM round a ring of `size` points."""
    half, radices = size // 2, _radices(size // 2)
    assert radices is not None
    lowest = np.zeros(1, np.int64)  # The lowest mode in each block.
    forward: list[Pass] = []
    backward: list[Pass] = []

    def twiddles(modes: Ints, radix: int) -> Floats:
        turns = np.outer(modes, np.arange(1, radix)) / (lowest.size * radix)
        return np.exp(-2j * np.pi * turns).view(np.float64)

    for radix in radices[:-1]:
        entry = lowest.size, twiddles(lowest, radix), half // lowest.size // radix * POINT_BYTES
        there, back = (
            (_butterflies.FORWARD, _butterflies.BACKWARD)
            if forward
            else (_butterflies.FIRST, _butterflies.LAST)
        )
        forward.append(Pass(KINDS * radix + there, *entry))
        backward.append(Pass(KINDS * radix + back, *entry))
        lowest = (lowest[:, None] + lowest.size * np.arange(radix)).ravel()

    radix, blocks, response = radices[-1], lowest.size, ring_response(taps, size) / half
    low = lowest[(lowest > 0) & (2 * lowest <= blocks)]
    paired = np.stack([low, blocks - low], axis=1).ravel()
    modes = np.r_[0, paired][:, None] + blocks * np.arange(radix)
    mean, gap = (
        (response[modes] + response[half - modes]) / 2,
        (response[modes] - response[half - modes]) / 2,
    )
    own, cross = mean - gap * np.sin(np.pi * modes / half), gap * np.cos(np.pi * modes / half)
    factors = np.c_[
        twiddles(modes[:, 0], radix), np.stack([own, cross], axis=2).reshape(-1, 2 * radix)
    ]
    places = np.argsort(lowest)[paired].astype(np.int64) * radix * POINT_BYTES
    return [*forward, Pass(KINDS * radix + MIDDLE, low.size, factors, places), *reversed(backward)]


def is_even(emit: Emitter, column: Value, count: Value, half: Value) -> Value:
    """Whether all lines are finite, and come near their largest size every M / 2 points or so.

    A transform's round-off follows a line's largest value, a direct sum's only the values under
    the stencil. Sizes are compared as the integers in their top 32 bits, where a NaN is largest.
    """
    builder, words = emit.builder, ir.VectorType(INT32, VECTOR_BYTES // 4)
    fraction_bits, octaves = (23, 5) if emit.item == 4 else (20, 10)
    zeros = Value(builder, words(None))
    mask = Value(builder, words([0, 0x7FFFFFFF][-emit.item // 4 :] * emit.lanes))
    largest, least, group = Variable(zeros), Variable(mask), _GUARD_ROWS * VECTOR_BYTES
    size = count * VECTOR_BYTES
    stretch = (half * (VECTOR_BYTES // 2) + group).at_most(size) & -group
    for start in emit.loop(0, (stretch > 0).choose(size, 0), stretch):
        first, peak = column + start.at_most(size - stretch), Variable(zeros)
        for row in emit.loop(first, first + stretch, group):
            for part in range(0, group, VECTOR_BYTES):
                peak.value = peak.value.at_least(emit.load(row + part, words) & mask)
        largest.value = largest.value.at_least(peak.value)
        least.value = least.value.at_most(peak.value)
    near_overflow = largest.value > 0x7FFFFFFF - (24 << fraction_bits)
    faults = near_overflow | (largest.value - least.value > octaves << fraction_bits)
    bits = builder.zext(builder.bitcast(faults.raw, ir.IntType(words.count)), INT64)
    return (Value(builder, bits) < 1).choose(stretch, 0)
