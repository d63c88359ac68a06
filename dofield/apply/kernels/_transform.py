"""Very long stencils by FFT, on the lines where that gives what the direct sum gives."""

import functools

import numpy as np

from dofield._regions import Array
from dofield.apply._operators import Convolution

# A transform's round-off follows a line's largest value, a direct sum's only the values under
# the stencil. Lines on which the two are further apart than this are left to the direct sum.
_DYNAMIC_RANGE = 32.0


def _is_even(lines: Array, stretch: int) -> Array:
    """Which lines are finite, and reach near their largest size in every `stretch` points."""
    starts = np.arange(0, max(lines.shape[1] - stretch + 1, 1), stretch)
    peaks = np.maximum.reduceat(np.abs(lines), starts, axis=1)
    largest = peaks.max(axis=1)
    safe = largest < np.finfo(lines.dtype).max / lines.shape[1] ** 2
    return safe & (largest / _DYNAMIC_RANGE <= peaks.min(axis=1))


@functools.lru_cache(maxsize=16)
def _response(stencil: Convolution, size: int) -> Array:
    lags = np.arange(1 - stencil.coefficients.size, stencil.coefficients.size)
    return np.fft.rfft(np.bincount(lags % size, stencil.coefficients[np.abs(lags)], size)).real


def convolve(lines: Array, stencil: Convolution, *, circular: bool) -> tuple[Array, Array]:
    """Filter the rows of `lines`. Returns the result, and which rows of it can be trusted.

    Unless `circular`, the first and last M points of the result are not meaningful.
    """
    from scipy import fft  # Slow to import, and few calls come here.

    length, half = lines.shape[1], stencil.coefficients.size - 1
    size = length if circular else fft.next_fast_len(length, real=True)
    with np.errstate(invalid="ignore", over="ignore"):
        spectrum = fft.rfft(lines, size)
        spectrum *= _response(stencil, size).astype(lines.dtype)
        result = fft.irfft(spectrum, size, overwrite_x=True)[:, :length]
        return result, _is_even(lines, max(half // 2, 1))
