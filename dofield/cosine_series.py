"""Cosine series c0 + 2 Σ c_l cos(l·kh): the response of a symmetric stencil."""

import numpy as np
from numpy.typing import ArrayLike

from dofield.arrays import Floats

_OVERSAMPLING = 32


def _chebyshev(coefficients: Floats) -> Floats:
    return np.concatenate([coefficients[:1], 2 * coefficients[1:]])


def evaluate(coefficients: Floats, kh: ArrayLike) -> Floats:
    """The series at `kh`, in the shape of `kh`."""
    points = np.asarray(kh, dtype=float)
    flat = points.ravel()
    step = max(1, (1 << 20) // coefficients.size)
    values = np.empty(flat.size)
    for start in range(0, flat.size, step):
        values[start : start + step] = (
            basis(flat[start : start + step], coefficients.size - 1) @ coefficients
        )
    return values.reshape(points.shape)[()]


def basis(kh: Floats, half_width: int) -> Floats:
    """The matrix that takes coefficients to values at `kh`."""
    matrix = 2 * np.cos(np.outer(kh, np.arange(half_width + 1)))
    matrix[:, 0] = 1
    return matrix


def slope_basis(kh: Floats, half_width: int) -> Floats:
    """The matrix that takes coefficients to slopes at `kh`."""
    lags = np.arange(half_width + 1, dtype=np.float64)
    return -2 * lags * np.sin(np.outer(kh, lags))


def reduced_slope(coefficients: Floats) -> Floats:
    """The series of slope / sin(kh), which has the slope's sign and does not vanish at the ends.

    Works along the first axis, so the identity matrix gives the linear map.
    """
    series = -np.asarray(np.polynomial.chebyshev.chebder(_chebyshev(coefficients)), np.float64)
    series[1:] /= 2
    return series


def on_grid(coefficients: Floats, intervals: int) -> Floats:
    """The series at `intervals` + 1 even points of [0, π], for `intervals` above its degree."""
    return np.asarray(np.fft.irfft(coefficients, 2 * intervals, norm="forward")[: intervals + 1])


def turning_points(coefficients: Floats, *, certain: bool = False) -> Floats:
    """Wavenumbers that include both ends and the series' maxima and minima.

    A fine grid brackets them and Newton's method polishes them. `certain` adds every root of
    the derivative's polynomial, which costs M³ but cannot miss two that lie close together.
    """
    half = coefficients.size - 1
    intervals = 1 << (_OVERSAMPLING * (half + 8)).bit_length()
    spacing = np.pi / intervals
    rise = np.diff(on_grid(coefficients, intervals))
    seeds = spacing * (np.flatnonzero(np.sign(rise[1:]) != np.sign(rise[:-1])) + 1.0)
    if seeds.size > 2 * half:  # Round-off on a flat response, where no turn matters.
        seeds = seeds[:: seeds.size // max(2 * half, 1) + 1]
    if certain and half > 1:
        chebyshev = np.polynomial.chebyshev  # numpy loads it on first use.
        slope = chebyshev.chebder(_chebyshev(coefficients))
        roots = chebyshev.chebroots(chebyshev.chebtrim(slope, 1e-15 * np.abs(slope).max()))
        roots = roots[(np.abs(roots.imag) < 1e-3) & (np.abs(roots.real) <= 1)]
        seeds = np.concatenate([seeds, np.arccos(roots.real)])
    points = seeds
    bent = -(np.arange(half + 1) ** 2) * coefficients
    for _ in range(3):
        slope = slope_basis(points, half) @ coefficients
        curvature = basis(points, half) @ bent
        step = np.divide(slope, curvature, out=np.zeros_like(slope), where=curvature != 0)
        points = np.clip(points - step, seeds - spacing, seeds + spacing)
    return np.unique(np.clip(np.concatenate([[0.0, np.pi], points]), 0, np.pi))
