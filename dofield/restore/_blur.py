"""A blur as a response per mode."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from dofield.arrays import Array, Floats
from dofield.axis_filters import AxisFilter, Filters, joint_weights
from dofield.errors import ArgumentError
from dofield.point_spread import SpreadAxis, profile_of
from dofield.restore._transforms import outer

# Under these boundaries a symmetric filter only scales the modes of a transform. Under any other,
# the data are a piece of some larger filtered field, which is what "open" means.
_CLOSED = ("periodic", "reflect", "mirror")
_FAINT = 1e-4  # Weights below this share of the greatest do not count towards the reach.
_MODES_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class AxisBlur:
    """The blur along one axis. Its `boundary` is periodic, reflect, mirror or open."""

    axis: int
    boundary: str
    response: Callable[[Floats], Floats]  # At kh, of the factor that is symmetric and separable.
    reach: int  # How many cells the blur spans to each side.
    is_even: bool = True  # Whether the blur is its own mirror image along this axis.
    spacing: float = 1.0

    @property
    def is_open(self) -> bool:
        """Whether nothing is assumed of the field beyond its ends."""
        return self.boundary == "open"

    @property
    def basis(self) -> str:
        """The boundary whose modes the blur only scales. An uneven one needs Fourier's."""
        if not self.is_open:
            return self.boundary
        return "reflect" if self.is_even else "periodic"


def _axis_blur(
    axis_filter: AxisFilter, weights: Floats | None, index: int, spacing: float
) -> AxisBlur:
    is_even = True
    if weights is not None and isinstance(axis_filter.filter, SpreadAxis):
        response: Callable[[Floats], Floats] = np.ones_like
        profile = profile_of(np.abs(weights), index)
        sizes = np.maximum(profile, profile[::-1])[profile.size // 2 :]
        is_even = np.abs(weights - np.flip(weights, index)).sum() <= 1e-14 * profile.sum()
    else:
        response = axis_filter.response
        sizes = np.abs(fft.irfft(response(np.linspace(0, np.pi, 2049)))[:1024])
    reach = int(np.flatnonzero(sizes >= _FAINT * sizes.max())[-1])
    is_closed = axis_filter.boundary in _CLOSED if is_even else axis_filter.boundary == "periodic"
    boundary = str(axis_filter.boundary) if is_closed else "open"
    return AxisBlur(axis_filter.axis, boundary, response, reach, bool(is_even), spacing)


def _divided(response: Callable[[Floats], Floats], divisor: float, kh: Floats) -> Floats:
    return response(kh) / divisor


def _weights_of(filters: Filters) -> Floats | None:
    """The weights of the filters that are not symmetric stencils, as one array of all axes."""
    if any(axis_filter.is_joint for axis_filter in filters):
        return joint_weights(filters)
    lines = [
        axis_filter.filter.weights if isinstance(axis_filter.filter, SpreadAxis) else np.ones(1)
        for axis_filter in filters
    ]
    return outer(lines) if any(line.size > 1 for line in lines) else None


def response_to(weights: Floats, wavenumbers: Sequence[Floats]) -> Array:
    """The factor on each mode of a convolution, for `weights` whose middle is at lag zero."""
    values: Array = weights
    for axis, kh in enumerate(wavenumbers):
        lines = np.moveaxis(values, axis, 0)
        wave = np.cos if np.array_equal(lines, lines[::-1]) else lambda x: np.exp(-1j * x)
        lags = np.arange(len(lines)) - len(lines) // 2
        flat = lines.reshape(len(lines), -1)
        pieces = np.array_split(kh, 1 + kh.size // _MODES_AT_ONCE)
        sums = np.concatenate([wave(np.outer(piece, lags)) @ flat for piece in pieces])
        values = np.moveaxis(sums.reshape(-1, *lines.shape[1:]), 0, axis)
    return values


@dataclass(frozen=True)
class Blur:
    """The product of a symmetric filter on each axis and a convolution with `weights`, if any."""

    axes: tuple[AxisBlur, ...]
    weights: Floats | None = None
    scale: float = 1.0  # A factor that was taken out, since the fits expect a response of about 1.

    @classmethod
    def of(cls, filters: Filters, spacings: Sequence[float | None] = ()) -> Self:
        """From filters, and the size of the cells along each where their grids do not give it."""
        for axis_filter in filters:
            if axis_filter.is_stretched:
                raise ArgumentError(
                    f"Axis {axis_filter.axis} is stretched, which wiener and adaptive cannot "
                    "take.\nUse the direct method."
                )
            if axis_filter.is_radial:
                raise ArgumentError(
                    "A cut-off on a sphere leaves nothing to restore.\nUse the field as it is."
                )
        spacings = spacings or [axis_filter.grid.step for axis_filter in filters]
        sizes = [abs(step or 1.0) if all(spacings) else 1.0 for step in spacings]
        pairs = sorted(zip(filters, sizes, strict=True), key=lambda pair: pair[0].axis)
        weights = _weights_of(tuple(axis_filter for axis_filter, _ in pairs))
        axes = (
            _axis_blur(axis_filter, weights, n, size) for n, (axis_filter, size) in enumerate(pairs)
        )
        return cls(tuple(axes), weights)._normalised()

    def _normalised(self) -> Self:
        """The blur with a factor taken out, if its weights do not add up to about one."""
        first, *others = self.axes
        corners = [np.linspace(0, np.pi, 5)] * len(self)
        is_blur = abs(self.of_mean) > np.abs(self.response(corners)).max() / 2
        if not is_blur or 0.9 < self.of_mean < 1.1:
            return self
        response = functools.partial(_divided, first.response, self.of_mean)
        return replace(self, axes=(replace(first, response=response), *others), scale=self.of_mean)

    def __iter__(self) -> Iterator[AxisBlur]:
        return iter(self.axes)

    def __len__(self) -> int:
        return len(self.axes)

    @property
    def bases(self) -> tuple[str | None, ...]:
        """What a `Transform` needs for a stack of fields."""
        return None, *(axis_blur.basis for axis_blur in self)

    @functools.cached_property
    def of_mean(self) -> float:
        """The factor on a constant."""
        total = 1.0 if self.weights is None else float(self.weights.sum())
        return total * math.prod(float(axis_blur.response(np.zeros(1))[0]) for axis_blur in self)

    def response(self, wavenumbers: Sequence[Floats], dtype: DTypeLike = float) -> Array:
        """H on the grid of these kh, in the precision of `dtype`. It is complex if it shifts."""
        lines = (
            axis_blur.response(np.abs(kh)) for axis_blur, kh in zip(self, wavenumbers, strict=True)
        )
        # Denormal numbers would slow every later step.
        least = np.finfo(np.dtype(dtype).name).eps ** 1.2
        response = outer([np.where(abs(h) < least, 0, h).astype(dtype) for h in lines])
        if self.weights is None:
            return response
        factor = response_to(self.weights, wavenumbers)
        is_symmetric = np.array_equal(self.weights, np.flip(self.weights))
        if is_symmetric or all(axis_blur.is_even for axis_blur in self):
            return response * factor.real.astype(dtype)
        return response * factor.astype(np.result_type(dtype, np.complex64))

    def of_piece(self, piece: Sequence[int], whole: Sequence[int]) -> Self:
        """The blur of a piece of a field. Each shape has one length for each axis of the blur."""
        lengths = zip(self, piece, whole, strict=True)
        axes = (
            axis_blur if length == full else replace(axis_blur, boundary="open")
            for axis_blur, length, full in lengths
        )
        return replace(self, axes=tuple(axes))

    def lengths(self, shape: Sequence[int]) -> list[int]:
        """The lengths of a field along the axes of the blur."""
        return [shape[axis_blur.axis] for axis_blur in self]


def filtered_last(block: Array, blur: Blur) -> Array:
    """A view of `block` with the filtered axes last."""
    return np.moveaxis(block, [axis_blur.axis for axis_blur in blur], range(-len(blur), 0))


def stack_of(block: Array, blur: Blur) -> Array:
    """`block` with the filtered axes last, and all others merged into the first."""
    moved = filtered_last(block, blur)
    return moved.reshape(-1, *moved.shape[-len(blur) :])
