"""The Wiener and adaptive methods as an operation, on a whole field or on any block of it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dofield._regions import Array, Region, everything
from dofield._windows import Halo, Window, Windows
from dofield.apply import Operation
from dofield.errors import ArgumentError
from dofield.restore._adaptive import adaptive, without_bands
from dofield.restore._blur import Blur, filtered_last, stack_of
from dofield.restore._bounds import Bounds
from dofield.restore._colour import Colours
from dofield.restore._fit import Fit, KnownNoise, fit_to
from dofield.restore._wiener import Blurred

_STACK_POINTS = 1 << 20


def point_bytes(stored: np.dtype[np.generic]) -> int:
    """The most that is held for each point. Noisy data are restored in single precision."""
    return 72 if stored.itemsize == 1 else 160


def missing_values() -> ArgumentError:
    """The refusal of data with holes."""
    return ArgumentError(
        "The field has NaN, infinite or missing values, which wiener and adaptive cannot take.\n"
        "Fill them, or use --method van-cittert --no-split --order 5 (van_cittert with a mask)."
    )


def complete(values: Array) -> Array:
    """`values`, if all of them are there."""
    if np.ma.is_masked(values) or not np.isfinite(values).all():
        raise missing_values()
    return np.asarray(values)


def with_parts(region: Region, parts: Mapping[int, slice]) -> Region:
    """`region`, with `parts` in place of its own on some axes."""
    return tuple(parts.get(axis, part) for axis, part in enumerate(region))


def single_indices(axes: Sequence[int], shape: Sequence[int]) -> list[dict[int, slice]]:
    """Every choice of one index on each of `axes`."""
    return [
        {axis: slice(at, at + 1) for axis, at in zip(axes, index, strict=True)}
        for index in itertools.product(*(range(shape[axis]) for axis in axes))
    ]


@dataclass(frozen=True, kw_only=True)
class Restorer(Operation):
    """Restores one field by spectra that were fitted beforehand, so that its blocks agree.

    Where a block is cut from the field, its edge is taken to be open.
    """

    shape: tuple[int, ...]
    blur: Blur
    local: bool  # Whether to shrink locally, which makes it the adaptive method.
    bounds: Bounds | None
    known_noise: KnownNoise
    colours: Colours | None
    separate: tuple[int, ...]  # The unfiltered axes by whose indices `fits` is keyed.
    fits: Mapping[tuple[int, ...], Fit | None]
    tiled: bool  # Whether the filtered axes may be cut.
    windows: tuple[Window, ...] = ()

    @property
    def copies(self) -> int:  # type: ignore[override]
        return point_bytes(self.known_noise.rounding.dtype) // (
            4 if self.known_noise.rounding.dtype.name in ("float16", "float32") else 8
        )

    @property
    def noise(self) -> float:
        """The rms of the noise, as found or given."""
        return (
            math.hypot(*(fit.noise for fit in self.fits.values() if fit))
            / (len(self.fits) or 1) ** 0.5
        )

    def width_doubts(self) -> list[str]:
        """A warning, if most of the fits ask for a narrower filter."""
        fits = [fit for fit in self.fits.values() if fit]
        if self.colours:  # Differences between colours are faint, and often compressed.
            fits = sorted(fits, key=lambda fit: fit.unit)[-1:]
        factors = [fit.widening for fit in fits if fit.widening]
        if 2 * len(factors) <= len(fits):
            return []
        return [
            "The data hold more fine detail than this filter would leave, so the result may "
            f"ring.\nTry a narrower filter, about {np.median(factors):.2g} times this width."
        ]

    def halos(self) -> dict[int, Halo]:
        # A halo as long as its axis keeps that axis whole.
        halos = {self.colours.axis: Halo(4)} if self.colours else {}
        for index, one in enumerate(self.blur):
            reach = self.shape[one.axis]
            if self.tiled:
                fits = [fit for fit in self.fits.values() if fit]
                felt = (fit.reaches[index] + self.local * fit.sides[index] for fit in fits)
                reach = one.reach + max(felt, default=0)
            halos[one.axis] = Halo(reach, one.boundary == "periodic")
        return halos

    def on(self, windows: Windows) -> Self:
        return replace(self, windows=tuple(windows))

    def kept(self, shape: tuple[int, ...]) -> tuple[range, ...]:
        keeps = [window.keep for window in self.windows] or everything(shape)
        return tuple(range(keep.start, keep.stop) for keep in keeps)

    def _restored(
        self, stack: Array, blur: Blur, fit: Fit | None, origin: Sequence[int], threads: int
    ) -> Array:
        """A stack of fields that share a fit, restored."""
        mean_gain = 1 / blur.of_mean if abs(blur.of_mean) > 1e-3 else 0.0
        # Samples can be flat where the rest is not.
        if (fit := fit or fit_to(stack, blur, self.known_noise, self.local, threads)) is None:
            return stack * mean_gain
        means = stack.mean(tuple(range(1, stack.ndim)), float, keepdims=True)
        scaled = np.divide(stack - means, fit.unit, out=np.empty(stack.shape, fit.precision))
        blurred, means = Blurred.of(scaled, blur, fit.spectrum, threads), means * mean_gain
        del scaled
        if self.local and fit.banded:
            blurred = without_bands(blurred, fit.sides)
        if self.local and fit.share:
            bounds = None if self.colours else self.bounds
            limits = np.array([(limit - means) / fit.unit for limit in bounds]) if bounds else None
            result = adaptive(blurred, fit.sides, origin, limits)
            if fit.share < 1:
                result += (1 - fit.share) * (blurred.wiener() - result)
        else:
            result = blurred.wiener()
        del blurred
        result = np.multiply(result, fit.unit, dtype=float)
        result += means
        return result

    def fill(self, source: Array, target: Array, mask: Array | None, threads: int) -> None:
        if mask is not None:
            raise missing_values()
        block, blur = (
            complete(source),
            self.blur.cut(self.blur.lengths(source.shape), self.blur.lengths(self.shape)),
        )
        origin = [window.start for window in self.windows] or [0] * block.ndim
        if self.colours:
            block = self.colours.rotated(block)
        starts = [origin[one.axis] for one in blur]
        for picked in single_indices(self.separate, block.shape):
            fit = self.fits[tuple(origin[axis] + part.start for axis, part in picked.items())]
            region = with_parts(everything(block.shape), picked)
            stack, place = stack_of(block[region], blur), filtered_last(target[region], blur)
            pieces = np.array_split(stack, min(len(stack), 1 + stack.size // _STACK_POINTS))
            restored = [self._restored(piece, blur, fit, starts, threads) for piece in pieces]
            joined = np.concatenate(restored) if restored[1:] else restored[0]
            place[...] = joined.reshape(place.shape)
            del restored, joined
        if self.colours:
            target[...] = self.colours.rotated(target, back=True)
