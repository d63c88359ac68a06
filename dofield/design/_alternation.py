"""A quick proof that no stencil of some width stays within bounds.

If a response misses the bounds at M + 2 wavenumbers, above and below by turns, then every response
of half-width M misses them somewhere (de la Vallée Poussin). Remez's exchange finds such points
with a few linear solves, where the projection would need thousands of pivots to give up.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dofield import cosine_series
from dofield.arrays import Array, Floats
from dofield.design._constraints import TOLERANCE, Constraint, ends_of, envelope

_POINTS_PER_RIPPLE = 32
_ROUNDS = 14


class Excess(NamedTuple):
    """How a width compares with some bounds."""

    factor: float  # By which the room between them must at least grow. Above 1, no stencil fits.
    within: Floats | None = None  # A stencil that stays well within them, on a fine grid.


def _alternating(misses: Floats, count: int) -> Array | None:
    """The places of `count` large misses with alternating signs, if there are so many."""
    runs = np.split(np.arange(misses.size), np.flatnonzero(np.diff(misses > 0)) + 1)
    peaks = np.array([run[np.abs(misses[run]).argmax()] for run in runs])
    while peaks.size > count:
        sizes = np.abs(misses[peaks])
        last = peaks.size - 1
        least = int(sizes.argmin())
        if least in (0, last) or peaks.size == count + 1:
            dropped = [0 if sizes[0] < sizes[last] else last]
        else:
            dropped = [least, least - 1 if sizes[least - 1] < sizes[least + 1] else least + 1]
        peaks = np.delete(peaks, dropped)
    return peaks if peaks.size == count else None


def least_excess(
    constraints: Sequence[Constraint], half_width: int, samples: Floats | None, enough: float = 1.0
) -> Excess:
    """Judge the bounds at `samples`, or else everywhere. A factor of `enough` ends the search."""
    count = half_width + 2
    even = 1 << (_POINTS_PER_RIPPLE * (half_width + 2)).bit_length()
    if samples is None:
        extra = ends_of(constraints)
    else:
        extra = np.empty(0)
        even = samples.size - 1
        constraints = [constraint for constraint in constraints if constraint.on == "response"]
    kh, place = np.unique(np.append(np.linspace(0, np.pi, even + 1), extra), return_index=True)
    lower, upper = envelope(constraints, kh)
    bounded = np.isfinite(lower) & np.isfinite(upper)
    # Beside narrow bands, a mere limit on the overshoot only hides how well they are met.
    narrow = upper - lower < (upper - lower)[bounded].max(initial=0) * 0.9
    bounded = narrow if narrow.mean() > 0.7 else bounded
    if bounded.sum() < count:
        return Excess(0.0)
    kh = kh[bounded]
    place = place[bounded]
    lower = lower[bounded]
    upper = upper[bounded]
    centre = (upper + lower) / 2
    room = np.abs(upper - lower) / 2 + TOLERANCE

    # A least-squares fit leaves misses that alternate often enough to start from.
    spread = np.linspace(0, kh.size - 1, 3 * count // 2).astype(int)
    chosen = np.union1d(spread, np.flatnonzero(np.isin(kh, extra)))
    # Were a fixed value met to round-off, the sign of its miss would mean nothing.
    loose = np.maximum(room[chosen, None], np.median(room) / 10)
    system = np.c_[cosine_series.basis(kh[chosen], half_width), centre[chosen]] / loose
    factor = np.asarray(np.linalg.qr(system, mode="r"))
    matrix = factor[: count - 1, :-1]
    wanted = factor[: count - 1, -1]
    proven = 0.0
    for _ in range(_ROUNDS):
        try:
            coefficients = np.linalg.solve(matrix, wanted)[: half_width + 1]
        except np.linalg.LinAlgError:
            break
        noise = 1e-16 * count * float(np.abs(coefficients).sum())
        if not noise < 1:
            break
        response = np.append(
            cosine_series.on_grid(coefficients, even), cosine_series.evaluate(coefficients, extra)
        )
        misses = (response[place] - centre) / room
        worst = np.abs(misses).max()
        peaks = _alternating(misses, count)
        if worst < 0.995:
            return Excess(proven, coefficients)
        if peaks is None:
            break
        proven = max(proven, float((np.abs(misses[peaks]) - noise / room[peaks]).min()))
        if proven > enough or math.isclose(proven, worst, rel_tol=1e-4):
            break
        swing = room[peaks] * np.sign(misses[peaks])
        matrix = np.c_[cosine_series.basis(kh[peaks], half_width), swing]
        wanted = centre[peaks]
    return Excess(proven)
