"""Wiener's filter with local shrinkage, which keeps edges sharp and flat parts quiet.

Each round corrects the estimate X by the data, Z = X + G (Y − H X), and then removes the noise
that came with them from the cosine coefficients of overlapping blocks, with X as the pilot.
After the first round, a picture gets back the fine texture that those blocks are too small for.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dofield.apply.kernels import Shrinkage, cosine_basis, local_noise
from dofield.arrays import Array
from dofield.restore._modes import Transform, along_each
from dofield.restore._texture import may_have_texture, missed_texture
from dofield.restore._transforms import squared
from dofield.restore._wiener import BlurredModes


class _Round(NamedTuple):
    caution: float  # The multiple of V that G allows for.
    rule: Shrinkage


# Tuned on the pictures that docs/quality.md lists as such, and on no others.
_ROUNDS = (
    _Round(0.14, Shrinkage(own=0.02, pilot=0.0, neighbours=0.035, softness=0.0)),
    _Round(0.7, Shrinkage(own=0.02, pilot=0.03, neighbours=0.03, softness=0.7)),
    _Round(2.0, Shrinkage(own=0.014, pilot=0.5, neighbours=0.06, softness=2.0)),
)
_SHIFTS = 8
_SMOOTHING = 15.0  # The multiple of V for a smooth result.
_BOLD = 0.1  # The multiple of V for a noisy one.
_NUDGE = 0.3
_PADDING = {"periodic": "wrap", "mirror": "reflect"}


def _variances(modes: Transform, noise: Array, sides: Sequence[int]) -> Array:
    """The variance of each coefficient of a block, from the power of the noise in each mode."""
    shares = []
    for side, kh, counts in zip(sides, modes.wavenumbers[1:], modes.counts[1:], strict=True):
        responses = cosine_basis(side) @ np.exp(1j * np.outer(np.arange(side), kh))
        shares.append(np.abs(responses) ** 2 * counts / counts.sum())
    return along_each(shares, noise)


def _shifts(sides: Sequence[int], origin: Sequence[int], turn: int) -> list[list[int]]:
    """Where the grids of blocks start: on a lattice, which moves with each turn."""
    shifts = []
    for index in range(_SHIFTS):
        shift = [0]
        for axis, (side, start) in enumerate(zip(sides, origin, strict=True)):
            eighths = index * (2 * axis + 1) + turn * (4 * axis + 1) + axis * (turn // 2)
            shift.append((eighths * side // _SHIFTS - start) % side)
        shifts.append(shift)
    return shifts


def _padded(fields: Sequence[Array], modes: Transform, sides: Sequence[int]) -> Array:
    """`fields` side by side in single precision, each continued by the side of a block."""
    shape = [length + 2 * side for length, side in zip(modes.shape[1:], sides, strict=True)]
    padded = np.empty((len(fields), modes.shape[0], *shape), np.float32)
    for target, field in zip(padded, fields, strict=True):
        target[(..., *(slice(side, -side) for side in sides))] = field
    for axis, (side, boundary) in enumerate(zip(sides, modes.boundaries[1:], strict=True), 1):
        places = np.arange(modes.shape[axis]) + side
        sources = np.pad(places, side, _PADDING.get(boundary or "", "symmetric"))  # type: ignore[call-overload]
        lines = np.moveaxis(padded, axis + 1, 0)
        lines[:side] = lines[sources[:side]]
        lines[-side:] = lines[sources[-side:]]
    return padded


def without_bands(blurred: BlurredModes, sides: Sequence[int]) -> BlurredModes:
    """The data, smoothed where they slope gently and rounding explains all of their detail.

    Rounding turns a gentle slope into steps, which the shrinkage would keep as stripes.
    """
    lost = blurred.lost(_SMOOTHING)
    window = (1, *(2 * n for n in sides))
    smooth = blurred.modes.inverse((1 - lost) * blurred.amplitudes)
    slopes = sum(
        np.diff(smooth, axis=axis, append=smooth.take([-1], axis)) ** 2
        for axis in range(1, smooth.ndim)
    )
    # The mean square of the slope in steps of the rounding per cell, and of the detail over V.
    steepness = ndimage.uniform_filter(slopes, window) / (12 * blurred.noise.min())
    del smooth, slopes
    detail = blurred.modes.inverse(lost * blurred.amplitudes)
    expected = float(np.mean(lost * lost * blurred.noise)) + 1e-30
    energy = ndimage.uniform_filter(detail * detail, window) / expected
    detail *= np.clip((1.2 - energy) / 0.3, 0, 1) * np.clip(2 - 5 * np.sqrt(abs(steepness)), 0, 1)
    amplitudes = blurred.amplitudes - blurred.modes.forward(detail)
    return replace(blurred, amplitudes=amplitudes, is_banded=True)


def adaptive(
    blurred: BlurredModes, sides: Sequence[int], origin: Sequence[int], bounds: Array | None
) -> Array:
    """The originals, from blocks of these `sides` on a grid that is fixed to the whole field.

    `origin` is where the data start in that field, and `bounds` holds a low and a high array.
    """
    modes = blurred.modes
    estimate = None
    origin = [start - part.start for start, part in zip(origin, blurred.inside[1:], strict=True)]
    middle = (slice(None), *(slice(side, -side) for side in sides))
    for turn, (caution, rule) in enumerate(_ROUNDS):
        if estimate is not None and turn == 1 and may_have_texture(blurred):
            estimate += missed_texture(blurred, estimate, origin)
        gain = blurred.gain(caution)
        if estimate is None:
            fields = [modes.inverse(gain * blurred.amplitudes)]
        else:
            missed = blurred.missed_by(estimate)
            missed *= gain
            fields = [estimate + modes.inverse(missed), estimate]
            del missed
        gain = squared(gain)
        gain *= blurred.noise
        variances = _variances(modes, gain, sides)[None]
        padded = _padded(fields, modes, sides)
        shifts = _shifts(sides, origin, turn)
        estimate = fields[0]
        del fields, gain
        estimate -= local_noise(padded, variances, shifts, rule, modes.threads)[middle]
        del padded
        if bounds is not None:
            np.clip(estimate, *bounds, out=estimate)
    assert estimate is not None
    return estimate[blurred.inside]


def _probe(blurred: BlurredModes) -> Array:
    """The modes of some more noise like the data's, but independent of it.

    Synthetic data may hold the very numbers that a seed gives, so such a seed is passed over.
    """
    modes = blurred.modes
    whitened = blurred.amplitudes / (squared(blurred.response) * blurred.signal + blurred.noise)
    data = modes.inverse(whitened * np.sqrt(blurred.noise))
    for seed in itertools.count():
        white = np.random.default_rng(seed).standard_normal(modes.shape).astype(blurred.noise.dtype)
        if not abs(np.vdot(white, data)) > 4 * np.linalg.norm(data):
            break
    return np.asarray(modes.forward(white) * np.sqrt(blurred.noise))


def local_share(blurred: BlurredModes, sides: Sequence[int]) -> float:
    """How far to go from Wiener's result W towards the adaptive one, from 0 to 1.

    On a smooth or random field W cannot be bettered. With D the difference of the two, the best
    share is ⟨D, x − W⟩ / ⟨D, D⟩. A bold inverse stands in for the original x, and Stein's lemma
    takes its noise out of the product, by a second run with a little more noise.
    """
    modes = blurred.modes
    origin = [0] * len(sides)
    gain = blurred.gain()

    def field(amplitudes: Array) -> Array:
        return modes.inverse(amplitudes)[blurred.inside].astype(float)

    noise = _probe(blurred)
    bold = blurred.gain(_BOLD)
    nudged = replace(blurred, amplitudes=blurred.amplitudes + _NUDGE * noise)
    difference, after = (
        adaptive(data, sides, origin, None) - field(gain * data.amplitudes)
        for data in (blurred, nudged)
    )
    missed = field(bold * blurred.lost() * blurred.amplitudes)
    from_noise = np.vdot(after - difference, field(bold * noise)) / _NUDGE
    seen = (np.vdot(difference, missed) - from_noise) / (np.vdot(difference, difference) or 1)
    # The stand-in lacks the finest detail, which the shrinkage also restores.
    return float(np.clip(0.05 + 1.7 * seen, 0, 1))
