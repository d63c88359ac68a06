"""Tapers and transforms along the axes of a block, by numpy alone.

scipy has each of them, but importing it takes longer than a direct reconstruction spends here.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dofield.arrays import Array, index_along


def outer(factors: Sequence[Array], operation: np.ufunc = np.multiply) -> Array:
    """The array whose axes are `factors`, combined by `operation`."""
    return functools.reduce(operation.outer, factors)


def squared(values: Array) -> Array:
    """|values|², for real or complex ones."""
    if np.iscomplexobj(values):
        return np.square(values.real) + np.square(values.imag)
    return np.square(values)


def taper(length: int, beta: float) -> Array:
    """Kaiser's window, lowered to end at zero, with a mean square of one."""
    window = np.kaiser(length + 2, beta)
    window = window[1:-1] - window[0]
    return np.asarray(window / np.sqrt(np.mean(window**2)))


def reflected_modes(values: Array, axis: int) -> Array:
    """The orthonormal DCT-II, from a real FFT of the same length (Makhoul, 1980)."""
    if np.iscomplexobj(values):
        return reflected_modes(values.real, axis) + 1j * reflected_modes(values.imag, axis)
    lines = np.moveaxis(values, axis, -1)
    length = values.shape[axis]
    even_then_odd = np.concatenate([lines[..., ::2], lines[..., 1::2][..., ::-1]], axis=-1)
    half = np.fft.rfft(even_then_odd)
    half *= math.sqrt(2 / length) * np.exp(-0.5j * np.pi * np.arange(half.shape[-1]) / length)
    upper = -half.imag[..., (length - 1) // 2 : 0 : -1]
    modes = np.concatenate([half.real, upper], axis=-1)
    modes[..., 0] /= math.sqrt(2)
    return np.moveaxis(modes, -1, axis)


def mirrored_modes(values: Array, axis: int) -> Array:
    """The orthonormal DCT-I of values whose two ends count half, as they do under a mirror."""
    length = values.shape[axis]
    period = np.concatenate([values, values[index_along(axis, slice(-2, 0, -1))]], axis)
    modes = np.fft.fft(period, axis=axis, norm="ortho")[index_along(axis, slice(length))]
    modes[index_along(axis, [0, -1])] /= math.sqrt(2)
    return modes if np.iscomplexobj(values) else modes.real


def moving_mean(values: Array, side: int, axis: int) -> Array:
    """The mean of an odd number of neighbours, reflected at the ends.

    Each is summed anew, since a running sum would lose small values to large ones.
    """
    length = values.shape[axis]
    margins = [(0, 0)] * values.ndim
    margins[axis] = side // 2, side // 2
    padded = np.pad(values, margins, "symmetric")
    total = np.zeros_like(values)
    for start in range(side):
        total += padded[index_along(axis, slice(start, start + length))]
    return total / side
