"""The moments Σ w_l·l^n that a target stands for. They are its derivatives at kh = 0."""

import itertools
import math

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from dofield.arrays import Floats
from dofield.errors import ArgumentError, InfeasibleDesign
from dofield.stencil import MAX_HALF_WIDTH, Target
from dofield.targets import sample

MAX_MOMENT = 12
_DEGREE = 64
_ROUND_OFF = 1e-15


def _derivatives(target: Target, reach: float, orders: range) -> Floats | None:
    """From a polynomial through the target on ±reach, if one fits it to round-off."""
    nodes = reach * np.abs(np.sin(np.pi * (0.5 - np.arange(2 * _DEGREE) / _DEGREE)))
    series = np.fft.rfft(sample(target, nodes, "target"), norm="forward").real
    series[1:] *= 2
    series = series[: 1 + np.flatnonzero(abs(series) >= _ROUND_OFF * abs(series).max())[-1]]
    if series.size > _DEGREE - 8 and series.any():
        return None
    return np.array([chebyshev.chebval(0, chebyshev.chebder(series, n)) / reach**n for n in orders])


def target_moments(target: Target, order: int) -> Floats:
    """The moments 0, 2, 4… up to `order`. The odd ones of a symmetric stencil are zero."""
    orders = range(0, order + 1, 2)
    reaches = math.pi / 1.25 ** np.arange(80)
    fits = (
        found for reach in reaches if (found := _derivatives(target, reach, orders)) is not None
    )
    # Two fits disagree by about their error, and by far more if the target has a corner.
    pair = list(itertools.islice(fits, 2))
    doubt = np.abs(pair[0] - pair[1]) if len(pair) == 2 else np.full(len(orders), np.inf)
    doubtful = doubt > 1e-3 * np.maximum(np.abs(pair[0]) if pair else 1, 1)
    if doubtful.any():
        first = max(orders[int(doubtful.argmax())], 2)
        raise ArgumentError(
            f"The target is not smooth enough at kh = 0 to tell its moment of order {first}.\n"
            f"Give moments={first - 2}, or a target that is a smooth function of kh²."
        )
    moments = np.where(np.abs(pair[0]) <= 10 * doubt, 0.0, pair[0]) * (-1) ** np.arange(len(orders))
    moments[0] = sample(target, np.array([0.0, 1.0]), "target")[0]
    return np.asarray(moments + 0.0)


def are_attainable(moments: Floats, half_width: int) -> bool:
    """Whether weights ≥ 0 of this half-width can have these moments 0, 2, 4…"""
    powers = np.arange(half_width + 1.0) ** (2 * np.arange(moments.size))[:, None]
    sizes = np.maximum(np.abs(moments), 1e-3)
    rows = powers / sizes[:, None]
    try:
        miss = scipy.optimize.nnls(rows / np.linalg.norm(rows, axis=0), moments / sizes)[1]
    except RuntimeError:  # No verdict; the design itself will tell.
        return True
    return bool(miss < 1e-7)


def check_attainable(moments: Floats) -> None:
    """Refuse moments that weights ≥ 0 cannot have at any width."""
    for index in range(1, moments.size):
        if not are_attainable(moments[: index + 1], MAX_HALF_WIDTH):
            raise InfeasibleDesign(
                f"No stencil of any width can hold nonnegative and the moments up to order "
                f"{2 * index} together.\nGive moments={2 * index - 2}, or drop nonnegative."
            )
