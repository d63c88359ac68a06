"""How far each pixel lies from the value that the others give it, under a blur.

A blur leaves almost nothing in some modes. The deviation is what the data hold there, pixel by
pixel. It needs no fit: the scene's spectrum is taken to be a power law.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from dofield.arrays import Array, Floats, laid_along
from dofield.restore._blur import Blur
from dofield.restore._continuation import MarginSolver, transform_for
from dofield.restore._transforms import outer, squared

_SLOPE = 2.6  # The spectrum of a scene is taken to fall as |k| to this power.
_STOPPED = 0.025  # The |H|² at which that scene equals the noise, at kh = π.
_NOISE = 1e-4  # Of data with unit variance. It decides only how closely holes are solved for.
_PROBE_POINTS = 1 << 18


def _expected(blur: Blur, wavenumbers: Sequence[Floats], dtype: DTypeLike) -> Array:
    """The power of each mode, over that of the noise."""
    passed = squared(blur.response(wavenumbers, dtype)) / (blur.of_mean**2 or 1)
    radii = outer([((kh / np.pi) ** 2 + 1e-9).astype(dtype) for kh in wavenumbers], np.add)
    return np.asarray(1 + passed * radii ** (-_SLOPE / 2) / _STOPPED)


class Deviation:
    """Measures stacks of one shape, in single precision. They are padded at their open edges."""

    def __init__(self, shape: Sequence[int], blur: Blur, threads: int) -> None:
        self._blur = blur
        self._modes, self.inside = transform_for(shape, blur, threads)
        self._expected = _expected(blur, self._modes.wavenumbers[1:], np.float32)

    @functools.cached_property
    def continuation(self) -> MarginSolver:
        """What gives unknown cells the values that leave them no deviation."""
        return MarginSolver(self._modes, self.inside, _NOISE * self._expected)

    def roughly_padded(self, stack: Array) -> Array:
        """`stack` with smooth margins, without solving for them."""
        margins = [part.start for part in self.inside]
        if not any(margins):
            return stack
        # Continued oddly, a slope makes no kink at an edge.
        padded = np.pad(
            stack, [(margin, margin) for margin in margins], "reflect", reflect_type="odd"
        )
        for axis in self._modes.periodic_axes:
            rise = np.sin(np.linspace(0, np.pi / 2, margins[axis], endpoint=False)) ** 2
            fade = np.r_[rise, np.ones(stack.shape[axis]), rise[::-1]]
            padded *= laid_along(fade.astype(np.float32), axis, padded.ndim)
        return padded

    def of(self, padded: Array) -> Array:
        """The deviation of each cell inside the margins."""
        amplitudes = self._modes.forward(padded)
        amplitudes /= self._expected
        return self._modes.inverse(amplitudes)[self.inside] / float(np.mean(1 / self._expected))

    @functools.cached_property
    def _of_point(self) -> tuple[float, float]:
        blur = self._blur
        size = min(
            4 * max(axis_blur.reach for axis_blur in blur) + 16,
            round(_PROBE_POINTS ** (1 / len(blur))),
        )
        wavenumbers = [2 * np.pi * np.arange(-(size // 2), size - size // 2) / size] * len(blur)
        response = blur.response(wavenumbers) / (blur.of_mean or 1)
        weights = 1 / _expected(blur, wavenumbers, float)
        leak, height = (np.abs(np.fft.ifftn(h)).max() for h in (response * weights, response))
        return float(leak / weights.mean()), float(height)

    @property
    def leak(self) -> float:
        """The greatest deviation that a point of the scene causes, if its own height is one."""
        return self._of_point[0]

    @property
    def point_height(self) -> float:
        """The height of such a point once it is blurred."""
        return self._of_point[1]

    @functools.cached_property
    def leak_at_rim(self) -> float:
        """The greatest deviation where a blurred edge of height one levels off."""
        leaks = []
        share = float(np.mean(1 / self._expected))
        for index, axis_blur in enumerate(self._blur):
            size = 8 * axis_blur.reach + 32
            wavenumbers = [np.zeros(1)] * len(self._blur)
            wavenumbers[index] = 2 * np.pi * np.fft.fftfreq(size)
            response = self._blur.response(wavenumbers).ravel() / (self._blur.of_mean or 1)
            bar = np.fft.fft(np.arange(size) < size // 2) * response
            deviations = np.fft.ifft(bar / _expected(self._blur, wavenumbers, float).ravel()).real
            is_level = np.fft.ifft(bar).real > 1 - 1 / 512
            is_rim = (is_level != np.roll(is_level, 1)) | (is_level != np.roll(is_level, -1))
            leaks.append(np.abs(deviations[is_rim]).max(initial=0) / share)
        return float(max(leaks))
