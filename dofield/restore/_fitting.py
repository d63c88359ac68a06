"""Fitting the Wiener and adaptive methods to a field."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dofield._filters import Filters
from dofield._regions import Array, extent
from dofield.apply.kernels import thread_count
from dofield.errors import ArgumentError
from dofield.restore._blur import Blur, stack_of
from dofield.restore._colour import Colours
from dofield.restore._data import Data, sample_regions
from dofield.restore._fit import Fit, KnownNoise, fit_to
from dofield.restore._jpeg import LUMA, noise_of_jpeg
from dofield.restore._restoration import Restoration
from dofield.restore._restorer import Restorer, single_indices
from dofield.restore._samples import Sample, Sampler, sample_of, with_parts

_LEAST_POINTS, _MOST_FITS = 1 << 12, 64  # For each picture of a stack to be fitted by itself.
_SAMPLE_POINTS, _GLIMPSE_POINTS = 1 << 22, 1 << 19


def _separate_axes(shape: Sequence[int], blur: Blur) -> tuple[int, ...]:
    """The unfiltered axes along which each picture gets its own fit: the shortest ones."""
    others = sorted(set(range(len(shape))) - {one.axis for one in blur}, key=shape.__getitem__)
    most = min(_MOST_FITS, math.prod(shape) // _LEAST_POINTS)
    counts = np.cumprod([shape[axis] for axis in others])
    return tuple(axis for axis, count in zip(others, counts, strict=True) if count <= most)


def _channel_axis(shape: Sequence[int], blur: Blur, separate: Sequence[int]) -> int | None:
    """The axis that may hold a picture's colours, which is its last or its first."""
    ends = (axis for axis in (len(shape) - 1, 0) if axis in separate and shape[axis] in (3, 4))
    return next(ends, None) if len(blur) > 1 else None


def _noise_of_jpeg(glimpse: Array, sampler: Sampler, colours: Colours | None) -> float:
    """The rms of JPEG's noise in each channel as it is restored."""
    if sampler.channels is not None:
        channels = np.moveaxis(glimpse, sampler.channels, -1)[..., :3]
        glimpse = np.expand_dims(channels @ LUMA, sampler.channels)
    stack = stack_of(glimpse, sampler.blur)
    rounding = sampler.data.rounding.rms(0.0)
    # Rotated, the brightness of three channels falls into one.
    return noise_of_jpeg(stack, rounding) * (math.sqrt(3) if colours else 1)


class Fitting(NamedTuple):
    """The operation that restores some data, and the sample with the most contrast, if any."""

    restorer: Restorer
    main: tuple[Sample, Fit] | None
    stray_share: float  # The greatest share of a sample that the blur cannot have made.


def fitted(
    restoration: Restoration,
    data: Data,
    filters: Filters,
    points: float,
    spacings: Sequence[float | None],
) -> Fitting:
    """Fit the Wiener or the adaptive method. The arguments are those of `Restoration.plan`."""
    if data.dtype.kind == "c":
        raise ArgumentError(
            "The field is complex, which wiener and adaptive cannot take.\n"
            "Restore its real and imaginary parts one by one, or use the direct method."
        )
    blur, threads = Blur.of(filters, spacings), thread_count(restoration.threads)
    separate, size = _separate_axes(data.shape, blur), math.prod(blur.lengths(data.shape))
    sampler = Sampler(data, blur, _channel_axis(data.shape, blur, separate))
    known, colours = KnownNoise(data.rounding, restoration.inversion.noise), None
    if len(blur) == 2 or sampler.channels is not None:
        glimpses = sampler.glimpses(int(min(points, _GLIMPSE_POINTS)))
        colours = None if sampler.channels is None else Colours.of(glimpses, blur, sampler.channels)
        if len(blur) == 2:
            known = replace(
                known, of_jpeg=max(_noise_of_jpeg(g, sampler, colours) for g in glimpses)
            )
    tiled = size * (data.shape[colours.axis] if colours else 1) > points
    sampler = replace(sampler, channels=colours.axis if colours else None)

    shape = [1 if axis in separate else n for axis, n in enumerate(data.shape)]
    axes, room = [one.axis for one in blur], int(min(points, _SAMPLE_POINTS))
    if tiled:
        regions = sample_regions(shape, axes, room)
    else:
        regions = sample_regions(shape, axes, max(room, size), most=room // size)
    looks = list(extent(regions[0])) != shape  # What the samples miss may hold anything.
    local, others = restoration.method == "adaptive", [a for a in separate if a != sampler.channels]
    fits: dict[tuple[int, ...], Fit | None] = {}
    main: tuple[Sample, Fit] | None = None
    stray_share = 0.0
    for index, picked in single_indices(others, data.shape).items():
        parts = {axis: picked[axis] for axis in others}
        places = (sampler.whole_channels(with_parts(region, parts)) for region in regions)
        pieces = [sampler.completed(place, known, threads) for place in places]
        looks |= any(piece.causes is not None for piece in pieces)
        stray_share = max(stray_share, *(piece.stray_share for piece in pieces))
        if colours:
            pieces = [piece._replace(values=colours.rotated(piece.values)) for piece in pieces]
        own = [] if colours is None else [colours.axis]
        for channel, group in single_indices(own, data.shape).items():
            sample, fit = sample_of(pieces, group), None
            if sample:
                fit = fit_to(sample.stack, sample.blur, known, local, threads, sample.unknown)
            if sample and fit and (main is None or fit.unit > main[1].unit):
                main = sample, fit
            at = dict(zip([*others, *own], index + channel, strict=True))
            fits[tuple(at[axis] for axis in separate)] = fit
    restorer = Restorer(
        shape=data.shape,
        blur=blur,
        local=local,
        bounds=restoration.bounds,
        known_noise=known,
        mask=data.mask,
        colours=colours,
        separate=separate,
        fits=fits,
        tiled=tiled,
        looks=looks,
    )
    return Fitting(restorer, main, stray_share)
