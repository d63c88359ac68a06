"""Shell-averaged spectra, and sampling onto a coarser grid."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dofield._cosines import Floats
from dofield._regions import Array
from dofield.apply import Axes, as_array, dimension_names, is_labelled, is_lazy
from dofield.errors import ArgumentError, real_number, whole_number
from dofield.grid import axis_numbers, per_axis


class Shells:
    """Bins Fourier modes into shells as wide as the coarsest fundamental wavenumber."""

    def __init__(self, shape: Sequence[int], axes: Sequence[int], spacing: Sequence[float]) -> None:
        self._rank, self._norm = (
            len(shape),
            math.prod(shape) * math.prod(shape[axis] for axis in axes),
        )
        self.kh = {axis: 2 * np.pi * np.fft.fftfreq(shape[axis]) for axis in axes}
        self._k = {
            axis: self.kh[axis] / abs(step) for axis, step in zip(axes, spacing, strict=True)
        }
        lengths = [
            shape[a] * abs(step) for a, step in zip(axes, spacing, strict=True) if shape[a] > 1
        ]
        self._width = 2 * np.pi / min(lengths, default=1.0)
        largest = math.hypot(*(np.abs(k).max() for k in self._k.values()))
        self.wavenumbers: Floats = self._width * np.arange(round(largest / self._width) + 2.0)

    def spread(self, axis: int, values: Floats, region: Sequence[slice]) -> Array:
        """`values`, given for every mode on an axis, shaped to broadcast over a region."""
        return values[region[axis]].reshape(
            [-1 if other == axis else 1 for other in range(self._rank)]
        )

    def bin(self, power: Array, region: Sequence[slice]) -> Floats:
        """The part of E(k) in a region of an unnormalised transform, given its squared modulus."""
        radius = np.sqrt(
            functools.reduce(np.add, (self.spread(a, k**2, region) for a, k in self._k.items()))
        )
        shell = np.broadcast_to(np.floor(radius / self._width + 0.5).astype(np.intp), power.shape)
        return np.bincount(shell.ravel(), power.ravel(), self.wavenumbers.size) / (
            2 * self._norm * self._width
        )


def energy_spectrum(
    fields: Any, *, spacing: float | Sequence[float] = 1.0, axes: Axes = None
) -> tuple[Floats, Floats]:
    """The wavenumbers k and the spectrum E(k) of a periodic field, or of a list of components.

    Modes are summed over shells, so that Σ E Δk is the mean of ½ Σ u². Axes left out of `axes`
    are averaged over. k is in radians per unit of `spacing`.
    """
    from scipy import fft  # Slow to import, and most calls of the package do not need it.

    listed = list(fields) if isinstance(fields, list | tuple) else [fields]
    if listed and is_labelled(listed[0]):
        axes = [listed[0].dims.index(name) for name in dimension_names(listed[0], axes)]
    arrays = [np.ma.filled(as_array(field) * np.float64(1), np.nan) for field in listed]
    if (
        not arrays
        or not arrays[0].size
        or not arrays[0].ndim
        or any(a.shape != arrays[0].shape for a in arrays)
    ):
        raise ArgumentError(
            "The components are empty or differ in shape.\n"
            "Give one array, or a list of arrays of one shape."
        )
    if not all(np.isfinite(array).all() for array in arrays):
        raise ArgumentError(
            "A field with NaN, infinite or masked values has no spectrum.\nFill those cells first."
        )
    chosen = axis_numbers(axes, arrays[0].ndim)
    steps = [real_number("spacing", step, 0) for step in per_axis("spacing", spacing, len(chosen))]
    shells, whole = Shells(arrays[0].shape, chosen, steps), [slice(None)] * arrays[0].ndim
    parts = [shells.bin(np.abs(fft.fftn(array, axes=chosen)) ** 2, whole) for array in arrays]
    return shells.wavenumbers, np.sum(parts, axis=0)


def coarsen(field: Any, stride: int | Sequence[int], *, axes: Axes = None) -> Any:
    """Every `stride`-th point along `axes`, from the first: a filtered field on an LES grid."""
    if hasattr(field, "isel"):
        chosen = dimension_names(field, axes)
    else:
        field = field if is_lazy(field) else as_array(field)
        chosen = axis_numbers(axes, field.ndim)
    strides = per_axis("stride", stride, len(chosen))
    index = {
        axis: slice(None, None, whole_number("stride", step, 1))
        for axis, step in zip(chosen, strides, strict=True)
    }
    if hasattr(field, "isel"):
        return field.isel(index).copy()
    return field[tuple(index.get(axis, slice(None)) for axis in range(field.ndim))].copy()
