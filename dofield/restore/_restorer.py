"""The Wiener and adaptive methods as an operation, on a whole field or on any block of it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from dofield.apply import Operation
from dofield.apply.kernels import Product
from dofield.arrays import Array, Halo, Points, Region, Window, Windows, slices_of, whole_region
from dofield.restore._adaptive import adaptive, without_bands
from dofield.restore._blur import Blur, filtered_last, stack_of
from dofield.restore._bounds import Bounds
from dofield.restore._colour import Colours
from dofield.restore._data import Cause, Mask
from dofield.restore._spectral_fit import KnownNoise, SpectralFit, fit_to
from dofield.restore._unknown import Completed, completed
from dofield.restore._wiener import BlurredModes

_STACK_POINTS = 1 << 20
_FEWEST_POINTS = 16  # Less of a field than this, between its unknown borders, stays as it is.


def point_bytes(stored: np.dtype[np.generic]) -> int:
    """The most that is held for each point. Noisy data are restored in single precision."""
    return 72 if stored.itemsize == 1 else 160


def single_indices(axes: Sequence[int], shape: Sequence[int]) -> dict[tuple[int, ...], Region]:
    """Every choice of one index on each of `axes`, with what takes it from a block."""
    regions = {}
    for index in itertools.product(*(range(shape[axis]) for axis in axes)):
        parts = {axis: slice(place, place + 1) for axis, place in zip(axes, index, strict=True)}
        regions[index] = tuple(parts.get(axis, slice(None)) for axis in range(len(shape)))
    return regions


class _SetAside(NamedTuple):
    """Where values were set aside, and those values."""

    is_clipped: Array
    is_other: Array
    clipped: Array
    others: Array

    @classmethod
    def of(cls, source: Array, causes: Array) -> Self:
        is_clipped = causes == Cause.CLIPPED
        is_other = np.isin(causes, (Cause.GIVEN, Cause.BORDER, Cause.OUTLIER))
        return cls(is_clipped, is_other, source[is_clipped], source[is_other])


@dataclass(frozen=True, kw_only=True)
class Restorer(Operation):
    """Restores one field by spectra that were fitted beforehand, so that its blocks agree.

    Where a block is cut from the field, its edge is taken to be open.
    """

    shape: tuple[int, ...]
    blur: Blur = field(compare=False)
    is_adaptive: bool  # Whether to shrink locally, after Wiener's filter.
    bounds: Bounds | None
    known_noise: KnownNoise
    mask: Mask | None
    colours: Colours | None = field(compare=False)
    separate: tuple[int, ...]  # The unfiltered axes by whose indices `fits` is keyed.
    fits: Mapping[tuple[int, ...], SpectralFit | None] = field(compare=False)
    tiled: bool  # Whether the filtered axes may be cut.
    finds_strays: bool  # Whether to look for values that are not the scene.
    windows: tuple[Window, ...] = field(default=(), compare=False)

    @property
    def copies(self) -> int:  # type: ignore[override]
        stored = self.known_noise.rounding.dtype
        return point_bytes(stored) // (4 if stored.name in ("float16", "float32") else 8)

    @property
    def noise(self) -> float:
        """The rms of the noise, as found or given."""
        levels = [fit.noise for fit in self.fits.values() if fit]
        return math.hypot(*levels) / math.sqrt(len(self.fits) or 1)

    def halos(self) -> dict[int, Halo]:
        # A halo as long as its axis keeps that axis whole.
        halos = {self.colours.axis: Halo(4)} if self.colours else {}
        for index, axis_blur in enumerate(self.blur):
            reach = self.shape[axis_blur.axis]
            if self.tiled:
                fits = [fit for fit in self.fits.values() if fit]
                felt = [fit.reaches[index] for fit in fits]
                if self.is_adaptive:
                    felt = [fit.reaches[index] + fit.sides[index] for fit in fits]
                reach = axis_blur.reach + max(felt, default=0)
            halos[axis_blur.axis] = Halo(reach, axis_blur.boundary == "periodic")
        return halos

    def on(self, windows: Windows) -> Self:
        return replace(self, windows=tuple(windows))

    def kept(self, shape: tuple[int, ...]) -> Points:
        inner = [window.inner for window in self.windows] or whole_region(shape)
        return tuple(range(part.start, part.stop) for part in inner)

    def _restored_stack(
        self,
        stack: Array,
        data: Completed,
        fit: SpectralFit | None,
        origin: Sequence[int],
        threads: int,
    ) -> Array:
        """A stack of fields that share a fit, restored."""
        blur = data.blur
        mean_gain = 1 / blur.of_mean if abs(blur.of_mean) > 1e-3 else 0.0
        # Samples can be flat where the rest is not.
        if (fit := fit or fit_to(stack, blur, self.known_noise, self.is_adaptive, threads)) is None:
            return stack * (mean_gain / blur.scale)
        fit = replace(fit, spectrum=fit.spectrum.with_least_noise((data.noise / fit.unit) ** 2))
        means = stack.mean(tuple(range(1, stack.ndim)), float, keepdims=True)
        scaled = np.divide(stack - means, fit.unit, out=np.empty(stack.shape, fit.precision))
        blurred = BlurredModes.of(scaled, blur, fit.spectrum, threads)
        means = means * mean_gain
        del scaled
        if self.is_adaptive and fit.banded:
            blurred = without_bands(blurred, fit.sides)
        if self.is_adaptive and fit.share:
            bounds = None if self.colours or blur.scale != 1 else self.bounds
            limits = np.array([(limit - means) / fit.unit for limit in bounds]) if bounds else None
            result = adaptive(blurred, fit.sides, origin, limits)
            if fit.share < 1:
                result += (1 - fit.share) * (blurred.wiener() - result)
        else:
            result = blurred.wiener()
        del blurred
        result = np.multiply(result, fit.unit / blur.scale, dtype=float)
        result += means / blur.scale
        return result

    def _restore_complete(
        self, data: Completed, target: Array, origin: list[int], threads: int
    ) -> None:
        """Restore values that are all known, and whose block starts at `origin`, into `target`."""
        block = self.colours.rotated(data.values) if self.colours else data.values
        blur = data.blur
        starts = [origin[axis_blur.axis] + data.region[axis_blur.axis].start for axis_blur in blur]
        for index, region in single_indices(self.separate, block.shape).items():
            places = zip(self.separate, index, strict=True)
            fit = self.fits[tuple(origin[axis] + place for axis, place in places)]
            stack = stack_of(block[region], blur)
            place = filtered_last(target[region], blur)
            pieces = np.array_split(stack, min(len(stack), 1 + stack.size // _STACK_POINTS))
            restored = [self._restored_stack(piece, data, fit, starts, threads) for piece in pieces]
            joined = np.concatenate(restored) if len(restored) > 1 else restored[0]
            place[...] = joined.reshape(place.shape)
            del restored, joined
        if self.colours:
            target[...] = self.colours.rotated(target, back=True)

    def restore(
        self, source: Array, target: Array, missing: Array | None, threads: int
    ) -> Array | None:
        """Restore `source` into `target`. If any value was set aside, return the cause for each."""
        origin = [window.start for window in self.windows] or [0] * source.ndim
        if self.mask:
            marked = self.mask.at(
                [range(start, start + n) for start, n in zip(origin, source.shape, strict=True)]
            )
            missing = marked if missing is None else marked | missing
        blur = self.blur.of_piece(self.blur.lengths(source.shape), self.blur.lengths(self.shape))
        groups = list(single_indices(self.separate, source.shape).values())
        data = completed(
            block=source,
            hidden=missing,
            blur=blur,
            groups=groups,
            known=self.known_noise,
            finds_strays=self.finds_strays,
            threads=threads,
        )
        # The target may be the source, so what is to come back is taken first.
        aside = None if data.causes is None else _SetAside.of(source, data.causes)
        if aside is None or math.prod(blur.lengths(data.values.shape)) >= _FEWEST_POINTS:
            self._restore_complete(data, target[data.region], origin, threads)
        else:
            target[data.region] = data.values
        if aside:  # A clipped highlight is the scene, and was at least as bright as it shows.
            target[aside.is_clipped] = np.maximum(target[aside.is_clipped], aside.clipped)
        if self.bounds:
            self.bounds.clip(target[data.region])
        if aside:
            target[aside.is_other] = aside.others
        return data.causes

    def fill(self, source: Array, target: Array, mask: Array | None, threads: int) -> None:
        self.restore(source, target, mask, threads)


@dataclass(frozen=True, kw_only=True)
class WithCauses(Operation):
    """Gives two arrays along a new first axis: a restorer's result, and each value's cause."""

    restorer: Restorer

    @property
    def copies(self) -> int:  # type: ignore[override]
        return self.restorer.copies + 1

    def halos(self) -> dict[int, Halo]:
        return self.restorer.halos()

    def on(self, windows: Windows) -> Self:
        return replace(self, restorer=self.restorer.on(windows))

    def result_shape(self, kept_shape: tuple[int, ...]) -> tuple[int, ...]:
        return 2, *kept_shape

    def into(
        self, source: Array | Product, target: Array, mask: Array | None, threads: int
    ) -> None:
        values = np.asarray(source)
        kept = slices_of(self.restorer.kept(source.shape))
        is_whole = values.shape == target.shape[1:]
        result = target[0] if is_whole else np.empty(values.shape, target.dtype)
        causes = self.restorer.restore(values, result, mask, threads)
        if not is_whole:
            target[0] = result[kept]
        target[1] = 0 if causes is None else causes[kept]
