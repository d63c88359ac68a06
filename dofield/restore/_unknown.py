"""Pixels that are not the scene. Each is given the likeliest value that the others allow.

Planes of them at a border are cut off, which leaves an open edge. The rest are solved for in the
same way as what lies beyond such an edge.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dofield.arrays import Array, Region, extent, whole_region
from dofield.restore._blur import Blur, filtered_last, stack_of
from dofield.restore._borders import without_bars
from dofield.restore._continuation import MarginSolver, transform_for
from dofield.restore._data import Cause
from dofield.restore._spectral_fit import KnownNoise, SpectralFit, fit_to
from dofield.restore._strays import Inspection
from dofield.restore._transforms import squared

_FEWEST_INSPECTED = 256  # In fewer cells, nothing stands out with certainty.
# The least share of the variance with which holes can be solved for, and that beside open edges.
_LEAST_NOISE = 1e-24
_LEAST_WHEN_OPEN = 1e-9
_NOISY = 3e-3  # With this share of the rms as noise, one fit is enough.
_MOST_FITS = 8


class Completed(NamedTuple):
    """A block without unknown values."""

    values: Array  # Of the `region` alone.
    region: Region  # What is left of the block without its unknown borders.
    blur: Blur  # Of that region.
    causes: Array | None  # For each value of the block, if any was set aside.
    noise: float = 0.0  # The least rms of noise for which the new values agree with the old.

    @property
    def stray_share(self) -> float:
        """The share of the block that the blur cannot have made."""
        return 0.0 if self.causes is None else float(np.mean(self.causes >= Cause.OUTLIER))

    @property
    def unknown(self) -> Array:
        """Which of `values` are new."""
        if self.causes is None:
            return np.zeros(self.values.shape, bool)
        return self.causes[self.region] > 0


def _bounding(known: Array, blur: Blur) -> Region:
    """The least region that holds all known cells and is cut along the filtered axes only."""
    region = list(whole_region(known.shape))
    for axis_blur in blur:
        used = np.flatnonzero(
            known.any(tuple(axis for axis in range(known.ndim) if axis != axis_blur.axis))
        )
        region[axis_blur.axis] = slice(used[0], used[-1] + 1) if used.size else slice(0, 0)
    return tuple(region)


def _nearest_filled(block: Array, holes: Array, blur: Blur) -> Array:
    """`block` with each hole given the nearest known value of its own field, or else zero."""
    filled = np.where(holes, 0, block).astype(float)
    fields = filtered_last(filled, blur)
    gaps = filtered_last(holes, blur)
    for index in np.ndindex(fields.shape[: -len(blur)]):
        if gaps[index].any() and not gaps[index].all():
            nearest = ndimage.distance_transform_edt(gaps[index], None, False, True)
            fields[index] = fields[index][tuple(nearest)]
    return filled


def _refilled(stack: Array, holes: Array, blur: Blur, fit: SpectralFit, threads: int) -> float:
    """Solve for the holes in place, by the fitted spectra. Returns the least noise that took."""
    modes, inside = transform_for(stack.shape, blur, threads)
    signal, noise = fit.spectrum.at(modes.wavenumbers[1:])
    signal *= squared(blur.response(modes.wavenumbers[1:]))
    means = stack.mean(tuple(range(1, stack.ndim)), keepdims=True)
    least = _LEAST_NOISE
    if modes.shape != stack.shape:
        least = _LEAST_WHEN_OPEN
    padded = None
    while True:
        continuation = MarginSolver(modes, inside, signal + np.maximum(noise, least))
        padded = continuation.padded((stack - means) / fit.unit) if padded is None else padded
        if continuation.solve(padded, holes) or max(noise.min(), least) > 1e-5:
            np.copyto(stack, padded[inside] * fit.unit + means, where=holes)
            return fit.unit * math.sqrt(least)
        least = 100 * max(noise.min(), least)


def _fill_by_fits(stack: Array, holes: Array, blur: Blur, known: KnownNoise, threads: int) -> float:
    """Improve the values in the holes in place. Returns the least rms of noise that they allow."""
    least = 0.0
    noise = math.inf
    unaided = replace(known, given=None)
    # The first values pass for noise, so clean data need more than one fit.
    for _ in range(_MOST_FITS):
        fit = fit_to(stack, blur, unaided, is_adaptive=False, threads=threads, unknown=holes)
        if fit is None:
            return least
        if fit.noise > noise / 2 or fit.noise < least:
            return max(least, min(noise, fit.noise))
        least = _refilled(stack, holes, blur, fit, threads)
        noise = fit.noise
        if noise > _NOISY * fit.unit:
            return least
    return max(least, noise)


def _completed_stack(
    stack: Array, given: Array, blur: Blur, known: KnownNoise, finds_strays: bool, threads: int
) -> tuple[Array, Array, float] | None:
    """The values, the causes and the least noise of fields that share a spectrum, if any is new."""
    has_holes = bool(given.any())
    finds_strays = finds_strays and stack[0].size >= _FEWEST_INSPECTED
    if not (finds_strays or has_holes) or stack.min() == stack.max() or given.all():
        return None
    largest = max(float(stack.max()), -float(stack.min()))
    means = stack.mean(tuple(range(1, stack.ndim)), float, keepdims=True) / largest
    scaled = np.subtract(stack / largest, means, out=np.empty(stack.shape, np.float32))
    if not (spread := float(scaled.std())):
        return None
    scaled /= spread
    # JPEG's errors are mostly coarse, and the fine ones are all that deviations show.
    stored = max(known.rounding.rms(largest), known.of_jpeg / 2) / (largest * spread)
    inspection = Inspection(scaled, given, blur, stored, threads)
    if not has_holes and inspection.looks_clean():
        return None
    if not has_holes and not known.rounding.is_whole:
        plain = fit_to(stack, blur, replace(known, given=None), False, threads)
        if plain is None or plain.is_clean:
            return None
    causes = inspection.causes(finds_strays)
    if not (holes := causes > 0).any():
        return None
    values = np.where(holes, (inspection.filled * spread + means) * largest, stack)
    return values, causes, _fill_by_fits(values, holes, blur, known, threads)


def completed(
    block: Array,
    hidden: Array | None,
    blur: Blur,
    groups: list[Region],
    known: KnownNoise,
    finds_strays: bool,
    threads: int,
) -> Completed:
    """A block in which the `hidden` cells and those that are not finite have new values.

    With `finds_strays`, so do the cells that cannot be the scene. Each of `groups` indexes fields
    that share a spectrum.
    """
    given = ~np.isfinite(block) if hidden is None else hidden | ~np.isfinite(block)
    causes = given.astype(np.uint8)
    region = whole_region(block.shape)
    values = block
    if given.any():
        region = _bounding(~given, blur)
        values = _nearest_filled(block[region], given[region], blur)
    if finds_strays and values.size and extent(inner := without_bars(values, blur)) != values.shape:
        pairs = zip(region, inner, strict=True)
        region = tuple(
            slice(outer.start + part.start, outer.start + part.stop) for outer, part in pairs
        )
        values = values[inner]
        causes = np.where(given, Cause.GIVEN, Cause.BORDER).astype(np.uint8)
        causes[region] = given[region]
    blur = blur.of_piece(blur.lengths(values.shape), blur.lengths(block.shape))
    if not values.size:
        return Completed(values, region, blur, causes if causes.any() else None, 0.0)

    least = 0.0
    for group in groups:
        stack = stack_of(values[group], blur)
        holes = stack_of(given[region][group], blur)
        if found := _completed_stack(stack, holes, blur, known, finds_strays, threads):
            new_values, new_causes, noise = found
            values = values.astype(float, copy=np.may_share_memory(values, block))
            for target, new in (values, new_values), (causes[region], new_causes):
                place = filtered_last(target[group], blur)
                place[...] = new.reshape(place.shape)
            least = max(least, noise)
    return Completed(values, region, blur, causes if causes.any() else None, least)
