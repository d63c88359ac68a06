"""The transform whose modes a blur only scales."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from dofield.arrays import Array, Floats


def along_each(matrices: Sequence[Array | sparse.sparray], values: Array) -> Array:
    """`values` with each axis multiplied by its own matrix, dense or sparse."""
    for axis, matrix in enumerate(matrices):
        moved = np.moveaxis(values, axis, 0)
        product = matrix.astype(values.dtype) @ moved.reshape(len(moved), -1)
        values = np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
    return values


@dataclass(frozen=True)
class Transform:
    """The transform of real arrays of one shape, scaled so that white noise keeps its variance.

    It is Fourier's on periodic axes, the DCT-I on mirrored ones, and the DCT-II on the rest.
    An axis whose boundary is None is left as it is.
    """

    shape: tuple[int, ...]
    boundaries: tuple[str | None, ...]
    threads: int = 1

    def _axes(self, *boundaries: str) -> list[int]:
        pairs = enumerate(zip(self.shape, self.boundaries, strict=True))
        return [axis for axis, (length, name) in pairs if name in boundaries and length > 1]

    @property
    def periodic_axes(self) -> list[int]:
        """The axes along which the transform is Fourier's."""
        return self._axes("periodic")

    def _cosines(self, transform: Callable[..., Array], values: Array) -> Array:
        for kind, axes in (1, self._axes("mirror")), (2, self._axes("reflect")):
            if axes:
                options = {"workers": self.threads, "orthogonalize": kind == 2}
                values = transform(values, kind, axes=axes, norm="ortho", **options)
        return values

    def forward(self, values: Array) -> Array:
        """The amplitude of each mode."""
        values = self._cosines(fft.dctn, values)
        if axes := self._axes("periodic"):
            values = fft.rfftn(values, axes=axes, norm="ortho", workers=self.threads)
        return values

    def inverse(self, amplitudes: Array) -> Array:
        """The array that has these amplitudes."""
        if axes := self._axes("periodic"):
            lengths = [self.shape[axis] for axis in axes]
            amplitudes = fft.irfftn(amplitudes, lengths, axes, "ortho", workers=self.threads)
        return self._cosines(fft.idctn, amplitudes)

    @functools.cached_property
    def wavenumbers(self) -> list[Floats]:
        """kh of the modes along each axis."""
        periodic = self._axes("periodic")
        mirrored = self._axes("mirror")
        wavenumbers = []
        for axis, length in enumerate(self.shape):
            if axis in periodic:
                frequencies = fft.rfftfreq if axis == periodic[-1] else fft.fftfreq
                wavenumbers.append(2 * np.pi * frequencies(length))
            else:
                intervals = length - 1 if axis in mirrored else length
                wavenumbers.append(np.pi * np.arange(length) / intervals)
        return wavenumbers

    @functools.cached_property
    def counts(self) -> list[Floats]:
        """How many real modes each stands for, along each axis: a real FFT leaves out half."""
        counts = [np.ones(kh.size) for kh in self.wavenumbers]
        if periodic := self.periodic_axes:
            axis = periodic[-1]
            counts[axis][1 : (self.shape[axis] + 1) // 2] = 2
        return counts
