"""A blur as a response per mode, and the transform whose modes those are."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, sparse

from dofield._cosines import Floats
from dofield._regions import Array

# Under these boundaries a symmetric filter only scales the modes of a transform. Under any other,
# the data are a piece of some larger filtered field, which is what "open" means.
CLOSED = ("periodic", "reflect", "mirror")


@dataclass(frozen=True)
class AxisBlur:
    """The filter along one axis: its response at kh, and the size of a cell."""

    axis: int
    boundary: str
    response: Callable[[Floats], Floats]
    spacing: float = 1.0

    @property
    def is_open(self) -> bool:
        """Whether nothing is assumed of the field beyond its ends."""
        return self.boundary not in CLOSED

    @functools.cached_property
    def reach(self) -> int:
        """How many cells its weights span to each side, leaving out the faint ones."""
        weights = np.abs(fft.irfft(self.response(np.linspace(0, np.pi, 2049)))[:1024])
        return int(np.flatnonzero(weights >= 1e-4 * weights.max())[-1])


Blur = tuple[AxisBlur, ...]


def cut_open(blur: Blur, block: Sequence[int], shape: Sequence[int]) -> Blur:
    """`blur` for a block of a field. It is open wherever no transform fits its boundary."""
    return tuple(
        replace(one, boundary="open") if one.is_open or block[one.axis] != shape[one.axis] else one
        for one in blur
    )


def filtered_last(block: Array, blur: Blur) -> Array:
    """A view of `block` with the filtered axes last."""
    return np.moveaxis(block, [one.axis for one in blur], range(-len(blur), 0))


def stack_of(block: Array, blur: Blur) -> Array:
    """`block` with the filtered axes last, and all others merged into the first."""
    moved = filtered_last(block, blur)
    return moved.reshape(-1, *moved.shape[-len(blur) :])


def along_each(matrices: Sequence[Array | sparse.sparray], values: Array) -> Array:
    """`values` with each axis multiplied by its own matrix, dense or sparse."""
    for axis, matrix in enumerate(matrices):
        moved = np.moveaxis(values, axis, 0)
        product = matrix.astype(values.dtype) @ moved.reshape(len(moved), -1)
        values = np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
    return values


@dataclass(frozen=True)
class Modes:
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

    def _cosines(self, transform: Callable[..., Array], values: Array) -> Array:
        for kind, axes in (1, self._axes("mirror")), (2, self._axes("reflect", "open")):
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
        """|kh| of the modes along each axis."""
        periodic, mirrored = self._axes("periodic"), self._axes("mirror")
        wavenumbers = []
        for axis, length in enumerate(self.shape):
            if axis in periodic:
                frequencies = fft.rfftfreq if axis == periodic[-1] else fft.fftfreq
                wavenumbers.append(2 * np.pi * np.abs(frequencies(length)))
            else:
                wavenumbers.append(np.pi * np.arange(length) / (length - (axis in mirrored)))
        return wavenumbers

    @functools.cached_property
    def counts(self) -> list[Floats]:
        """How many real modes each stands for, along each axis: a real FFT leaves out half."""
        counts = [np.ones(kh.size) for kh in self.wavenumbers]
        for axis in self._axes("periodic")[-1:]:
            counts[axis][1 : (self.shape[axis] + 1) // 2] = 2
        return counts
