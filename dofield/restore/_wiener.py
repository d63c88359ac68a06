"""Wiener's filter: each mode Y of the data is scaled by H* P / (|H|² P + V)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dofield.arrays import Array, Region
from dofield.restore._blur import Blur
from dofield.restore._continuation import MarginSolver, transform_for
from dofield.restore._modes import Transform
from dofield.restore._spectrum import Spectrum
from dofield.restore._transforms import squared


@dataclass(frozen=True)
class BlurredModes:
    """A stack of filtered fields, mode by mode: Y, and the H, P and V that all of them share."""

    modes: Transform
    amplitudes: Array
    response: Array
    signal: Array
    noise: Array
    inside: Region  # Where the data are, between the margins of open axes.
    is_banded: bool = False  # Whether the only noise is that of rounding to whole numbers.

    @classmethod
    def of(cls, stack: Array, blur: Blur, spectrum: Spectrum, threads: int) -> Self:
        """The modes of `stack`, whose axes after the first are those of `blur`."""
        modes, inside = transform_for(stack.shape, blur, threads)
        wavenumbers = modes.wavenumbers[1:]
        signal, noise = spectrum.at(wavenumbers, stack.dtype)
        response = blur.response(wavenumbers, stack.dtype)
        padded = stack
        while modes.shape != stack.shape:
            continuation = MarginSolver(modes, inside, squared(response) * signal + noise)
            padded = continuation.padded(stack)
            if continuation.solve(padded):
                break
            noise = np.maximum(noise, 100 * noise.min())
        return cls(modes, modes.forward(padded), response, signal, noise, inside)

    def gain(self, caution: float = 1.0) -> Array:
        """Wiener's gain, if the noise had `caution` times its variance."""
        passed = self.response.conj() * self.signal
        total = squared(self.response)
        total *= self.signal
        total += caution * self.noise
        passed /= total
        return passed

    def lost(self, caution: float = 1.0) -> Array:
        """The share of each mode of the original that such a gain does not bring back."""
        return np.asarray(1 - (self.gain(caution) * self.response).real)

    def missed_by(self, estimate: Array) -> Array:
        """Y − H X: what the data hold that an estimate of the padded originals does not explain."""
        return np.asarray(self.amplitudes - self.response * self.modes.forward(estimate))

    def wiener(self) -> Array:
        """The linear estimate of the originals whose expected error is least."""
        return self.modes.inverse(self.gain() * self.amplitudes)[self.inside]
