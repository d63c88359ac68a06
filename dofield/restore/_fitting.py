"""Fitting the Wiener and adaptive methods to a field."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dofield.apply.kernels import thread_count
from dofield.arrays import Array, Region, extent
from dofield.axis_filters import Filters
from dofield.errors import ArgumentError
from dofield.restore._blur import Blur, stack_of
from dofield.restore._colour import Colours
from dofield.restore._data import FilteredData, sample_blocks
from dofield.restore._jpeg import LUMA, noise_of_jpeg
from dofield.restore._restoration import Restoration
from dofield.restore._restorer import Restorer, single_indices
from dofield.restore._samples import Sample, Sampler, sample_of, with_parts
from dofield.restore._spectral_fit import KnownNoise, SpectralFit, fit_to

# Each picture of a stack is fitted by itself if it has so many points, and they are so few.
_LEAST_POINTS = 1 << 12
_MOST_FITS = 64
_SAMPLE_POINTS = 1 << 22
_GLIMPSE_POINTS = 1 << 19


def _separate_axes(shape: Sequence[int], blur: Blur) -> tuple[int, ...]:
    """The unfiltered axes along which each picture gets its own fit: the shortest ones."""
    others = sorted(
        set(range(len(shape))) - {axis_blur.axis for axis_blur in blur}, key=shape.__getitem__
    )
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


def _at_a_glimpse(sampler: Sampler, points: float) -> tuple[Colours | None, float]:
    """The rotation of a picture's colours, if they are alike, and the rms of JPEG's noise."""
    is_picture = len(sampler.blur) == 2
    if not is_picture and sampler.channels is None:
        return None, 0.0
    glimpses = sampler.glimpses(int(min(points, _GLIMPSE_POINTS)))
    colours = None
    if sampler.channels is not None:
        colours = Colours.of(glimpses, sampler.blur, sampler.channels)
    if not is_picture:
        return colours, 0.0
    return colours, max(_noise_of_jpeg(glimpse, sampler, colours) for glimpse in glimpses)


def _regions(shape: Sequence[int], blur: Blur, points: float, tiled: bool) -> list[Region]:
    """The samples of the fields that share a fit. Unless those are `tiled`, each is whole."""
    axes = [axis_blur.axis for axis_blur in blur]
    room = int(min(points, _SAMPLE_POINTS))
    if tiled:
        return sample_blocks(shape, axes, room)
    size = math.prod(blur.lengths(shape))
    return sample_blocks(shape, axes, max(room, size), most=room // size)


class Fitting(NamedTuple):
    """The operation that restores some data, and the sample with the most contrast, if any."""

    restorer: Restorer
    main: tuple[Sample, SpectralFit] | None
    stray_share: float  # The greatest share of a sample that the blur cannot have made.


def fitted(
    restoration: Restoration,
    data: FilteredData,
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
    blur = Blur.of(filters, spacings)
    threads = thread_count(restoration.threads)
    separate = _separate_axes(data.shape, blur)
    size = math.prod(blur.lengths(data.shape))
    sampler = Sampler(data, blur, _channel_axis(data.shape, blur, separate))
    colours, of_jpeg = _at_a_glimpse(sampler, points)
    known = KnownNoise(data.rounding, restoration.inversion.noise, of_jpeg)
    tiled = size * (data.shape[colours.axis] if colours else 1) > points
    sampler = replace(sampler, channels=colours.axis if colours else None)
    shape = [1 if axis in separate else n for axis, n in enumerate(data.shape)]
    regions = _regions(shape, blur, points, tiled)

    is_adaptive = restoration.method == "adaptive"
    channels = [] if colours is None else [colours.axis]
    others = [axis for axis in separate if axis not in channels]
    fits: dict[tuple[int, ...], SpectralFit | None] = {}
    main: tuple[Sample, SpectralFit] | None = None
    finds_strays = list(extent(regions[0])) != shape  # What the samples miss may hold anything.
    stray_share = 0.0
    for index, picked in single_indices(others, data.shape).items():
        parts = {axis: picked[axis] for axis in others}
        places = (sampler.whole_channels(with_parts(region, parts)) for region in regions)
        pieces = [sampler.completed(place, known, threads) for place in places]
        finds_strays |= any(piece.causes is not None for piece in pieces)
        stray_share = max(stray_share, *(piece.stray_share for piece in pieces))
        if colours:
            pieces = [piece._replace(values=colours.rotated(piece.values)) for piece in pieces]
        for channel, group in single_indices(channels, data.shape).items():
            sample = sample_of(pieces, group)
            fit = None
            if sample:
                fit = fit_to(sample.stack, sample.blur, known, is_adaptive, threads, sample.unknown)
            if sample and fit and (main is None or fit.unit > main[1].unit):
                main = sample, fit
            index_by_axis = dict(zip([*others, *channels], index + channel, strict=True))
            fits[tuple(index_by_axis[axis] for axis in separate)] = fit
    restorer = Restorer(
        shape=data.shape,
        blur=blur,
        is_adaptive=is_adaptive,
        bounds=restoration.bounds,
        known_noise=known,
        mask=data.mask,
        colours=colours,
        separate=separate,
        fits=fits,
        tiled=tiled,
        finds_strays=finds_strays,
    )
    return Fitting(restorer, main, stray_share)
