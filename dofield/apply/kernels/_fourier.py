"""Which sizes transform quickly, and the tables that `native/_butterflies.py` reads."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from dofield.apply.kernels._records import (
    BACKWARD,
    FIRST,
    FORWARD,
    KINDS,
    LAST,
    MIDDLE,
    POINT_BYTES,
)
from dofield.arrays import Floats, Ints, ceil_div

# Cycles per vector for a pass there and back, by radix.
_FIRST_COSTS = {2: 1.8, 3: 2.8, 4: 2.3, 5: 3.4, 7: 4.1, 8: 3.7}
_PASS_COSTS = {2: 3.3, 3: 3.8, 4: 3.5, 5: 4.7, 7: 5.6, 8: 5.5}
_MIDDLE_COSTS = {1: 2.0, 2: 2.8, 3: 3.8, 4: 4.1, 5: 5.7}
_CALL_COST = 300


def _cost_per_point(radices: tuple[int, ...]) -> float:
    *outer, middle = radices
    costs = [
        _FIRST_COSTS[radix] if index == 0 else _PASS_COSTS[radix]
        for index, radix in enumerate(outer)
    ]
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
    sizes = []
    for odd in odd_parts:
        # The fewest that reach `least`.
        doublings = max((ceil_div(least, odd) - 1).bit_length(), 1)
        sizes.append(odd << doublings)
    return min(sizes, key=cost)


def ring_response(taps: Floats, size: int) -> Floats:
    """The factor that g0…gM puts on each mode of a ring of `size` points."""
    lags = np.arange(1 - taps.size, taps.size)
    return np.fft.rfft(np.bincount(lags % size, taps[np.abs(lags)], size)).real


class FourierPass(NamedTuple):
    """One entry of the table of passes, with arrays in place of their addresses."""

    case: int
    blocks: int  # In the middle pass, pairs of blocks.
    factors: Floats
    spacing: int | Ints  # Bytes between a butterfly's points, or where each pair of blocks lies.


def program(taps: Floats, size: int) -> list[FourierPass]:
    """The passes that apply g0…gM round a ring of `size` points."""
    half = size // 2
    radices = _radices(size // 2)
    assert radices is not None
    lowest = np.zeros(1, np.int64)  # The lowest mode in each block.
    forward: list[FourierPass] = []
    backward: list[FourierPass] = []

    def twiddles(modes: Ints, radix: int) -> Floats:
        turns = np.outer(modes, np.arange(1, radix)) / (lowest.size * radix)
        return np.exp(-2j * np.pi * turns).view(np.float64)

    for radix in radices[:-1]:
        entry = lowest.size, twiddles(lowest, radix), half // lowest.size // radix * POINT_BYTES
        there, back = (FORWARD, BACKWARD) if forward else (FIRST, LAST)
        forward.append(FourierPass(KINDS * radix + there, *entry))
        backward.append(FourierPass(KINDS * radix + back, *entry))
        lowest = (lowest[:, None] + lowest.size * np.arange(radix)).ravel()

    # The middle pass, whose factors `_middle` in native/_butterflies.py explains.
    radix = radices[-1]
    blocks = lowest.size
    response = ring_response(taps, size) / half
    low = lowest[(lowest > 0) & (2 * lowest <= blocks)]
    paired = np.stack([low, blocks - low], axis=1).ravel()
    modes = np.r_[0, paired][:, None] + blocks * np.arange(radix)
    mean = (response[modes] + response[half - modes]) / 2
    gap = (response[modes] - response[half - modes]) / 2
    own = mean - gap * np.sin(np.pi * modes / half)
    cross = gap * np.cos(np.pi * modes / half)
    pairs = np.stack([own, cross], axis=2).reshape(-1, 2 * radix)
    factors = np.c_[twiddles(modes[:, 0], radix), pairs]
    places = np.argsort(lowest)[paired].astype(np.int64) * radix * POINT_BYTES
    return [
        *forward,
        FourierPass(KINDS * radix + MIDDLE, low.size, factors, places),
        *reversed(backward),
    ]
