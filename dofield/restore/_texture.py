"""Fine repeated texture, which the small blocks of the adaptive method lose in the noise.

In a wide window, such texture is a few sharp peaks of Fourier's transform. They stand clear of
the noise even where the blur has left little of them.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import fft

from dofield.arrays import Array, extent, laid_along
from dofield.restore._modes import Transform, along_each
from dofield.restore._transforms import outer, squared
from dofield.restore._wiener import BlurredModes

_SIDE = 32
# Its squares add up to one where two windows overlap by half.
_WINDOW = np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE).astype(np.float32)
_CAUTION = 0.015  # The multiple of V that the inverse allows for. It is all but a plain one.
_PEAK = 5.0  # The multiple of the noise's power below which a coefficient is dropped.
_LEAST_NOISE = 2e-6  # Of the variance. With less, the peaks that are missed are those of edges.
_SIZE_ERROR = 0.06  # The share by which the blur's size may be off.


def _variances(modes: Transform, noise: Array) -> Array:
    """The variance of each coefficient of a window, from the power of the noise in each mode."""
    cells = np.arange(_SIDE)
    waves = np.exp(-2j * np.pi * np.outer(cells, cells) / _SIDE) * _WINDOW
    shares = []
    for axis in 1, 2:
        share = squared(waves @ np.exp(1j * np.outer(cells, modes.wavenumbers[axis])))
        if axis not in modes.periodic_axes:  # A cosine is a wave in each direction.
            share = (share + share[-cells]) / 2
        shares.append(share * modes.counts[axis] / modes.counts[axis].sum())
    variances = along_each(shares, noise)
    # A real transform holds only one of each pair of opposite modes.
    variances = (variances + variances[-cells][:, -cells]) / 2
    return np.maximum(variances[:, : _SIDE // 2 + 1], 1e-30).astype(np.float32)


def _trust(blurred: BlurredModes) -> Array:
    """Near a zero of H, a slightly wrong size of the blur would pass for texture. There it is 0."""
    response = blurred.response
    change = np.zeros_like(blurred.response)
    for axis, kh in enumerate(blurred.modes.wavenumbers[1:]):
        steps = np.roll(response, -1, axis) - np.roll(response, 1, axis)
        factors = _SIZE_ERROR * kh / (2 * kh[1])
        if kh[-1] >= 0:  # Only Fourier's modes go round.
            factors[-1] = 0
        change += steps * laid_along(factors.astype(blurred.noise.dtype), axis, 2)
    passed = squared(response)
    return np.asarray(passed / (passed + squared(change) + 1e-30))


def may_have_texture(blurred: BlurredModes) -> bool:
    """Whether the data are noisy pictures, at least two windows high and wide."""
    _, *lengths = extent(blurred.inside)
    is_noisy = blurred.noise.min() > _LEAST_NOISE and not blurred.is_banded
    return len(lengths) == 2 and min(lengths) >= 2 * _SIDE and bool(is_noisy)


def missed_texture(blurred: BlurredModes, estimate: Array, origin: Sequence[int]) -> Array:
    """The texture that some pictures' data show, and their `estimate` lacks.

    `origin` is where they start in the whole field, to which the windows are fixed.
    """
    modes = blurred.modes
    gain = blurred.gain(_CAUTION) * _trust(blurred)
    limits = _PEAK * _variances(modes, squared(gain) * blurred.noise)[:, None]
    missed = modes.inverse(gain * blurred.missed_by(estimate)).astype(np.float32, copy=False)
    count, *shape = missed.shape
    texture = np.zeros_like(missed)
    taper = outer([_WINDOW] * 2)[:, None]
    for shifts in itertools.product((0, _SIDE // 2), repeat=2):
        starts = [(start + shift) % _SIDE for start, shift in zip(origin, shifts, strict=True)]
        margins = [(start, -(start + n) % _SIDE) for start, n in zip(starts, shape, strict=True)]
        padded = np.pad(missed, [(0, 0), *margins])
        windows = padded.reshape(count, -1, _SIDE, padded.shape[2] // _SIDE, _SIDE)
        windows *= taper
        waves = fft.rfftn(windows, axes=(2, 4), workers=modes.threads)
        noise_share = limits / np.maximum(squared(waves), limits)
        waves *= 1 - noise_share * noise_share * noise_share
        np.multiply(fft.irfftn(waves, axes=(2, 4), workers=modes.threads), taper, out=windows)
        texture += padded[:, starts[0] : starts[0] + shape[0], starts[1] : starts[1] + shape[1]]
    return texture
