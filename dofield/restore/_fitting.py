"""Fitting the Wiener and adaptive methods to a field."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dofield._filters import Filters
from dofield._regions import Array, Region, everything, extent
from dofield.apply.kernels import thread_count
from dofield.errors import ArgumentError
from dofield.restore._blur import Blur, stack_of
from dofield.restore._colour import Colours
from dofield.restore._data import Data, sample_regions
from dofield.restore._fit import Fit, KnownNoise, fit_to
from dofield.restore._jpeg import LUMA, noise_of_jpeg
from dofield.restore._restoration import Restoration
from dofield.restore._restorer import Restorer, single_indices
from dofield.restore._unknown import Completed, completed

_LEAST_POINTS, _MOST_FITS = 1 << 12, 64  # For each picture of a stack to be fitted by itself.
_SAMPLE_POINTS, _GLIMPSE_POINTS = 1 << 22, 1 << 19
_FEWEST_KNOWN = 64  # Samples with less than this between their unknown borders get no fit.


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


@dataclass(frozen=True)
class _Sampler:
    """Reads samples of some data, each with all its channels."""

    data: Data
    blur: Blur
    channels: int | None  # Their axis.

    def whole_channels(self, region: Region) -> Region:
        """`region` with all the channels."""
        if self.channels is None:
            return region
        return _with_parts(region, {self.channels: slice(0, self.data.shape[self.channels])})

    def glimpses(self, points: int) -> list[Array]:
        """A few small samples, with NaN where they are unknown."""
        regions = sample_regions(self.data.shape, [one.axis for one in self.blur], points)
        pairs = (self.data.known(self.whole_channels(region)) for region in regions)
        return [np.where(unknown, np.nan, values) for values, unknown in pairs]

    def completed(self, region: Region, known: KnownNoise, threads: int) -> Completed:
        """A region without unknown values."""
        values, unknown = self.data.known(region)
        blur = self.blur.cut(self.blur.lengths(values.shape), self.blur.lengths(self.data.shape))
        groups = single_indices([] if self.channels is None else [self.channels], values.shape)
        return completed(values, unknown, blur, list(groups.values()), known, True, threads)


def _with_parts(region: Region, parts: Mapping[int, slice]) -> Region:
    """`region`, with `parts` in place of its own on some axes."""
    return tuple(parts.get(axis, part) for axis, part in enumerate(region))


def _noise_of_jpeg(glimpse: Array, sampler: _Sampler, colours: Colours | None) -> float:
    """The rms of JPEG's noise in each channel as it is restored."""
    if sampler.channels is not None:
        channels = np.moveaxis(glimpse, sampler.channels, -1)[..., :3]
        glimpse = np.expand_dims(channels @ LUMA, sampler.channels)
    stack = stack_of(glimpse, sampler.blur)
    rounding = sampler.data.rounding.rms(0.0)
    # Rotated, the brightness of three channels falls into one.
    return noise_of_jpeg(stack, rounding) * (math.sqrt(3) if colours else 1)


class Sample(NamedTuple):
    """Complete pieces of one field or channel, all of one shape, and what was unknown in them."""

    stack: Array
    blur: Blur
    unknown: Array | None


def _sample_of(pieces: Sequence[Completed], group: Region) -> Sample | None:
    """One group of fields of some pieces, cut to the shape that all the larger ones hold."""
    largest = max(piece.values.size for piece in pieces)
    if largest < _FEWEST_KNOWN and any(piece.causes is not None for piece in pieces):
        return None
    pieces = [piece for piece in pieces if 2 * piece.values.size >= largest]
    shape = np.min([piece.values.shape for piece in pieces], axis=0)
    blur, common = pieces[0].blur, everything(shape)
    for piece in pieces:
        own = piece.values.shape if piece.causes is None else piece.causes.shape
        blur = blur.cut(blur.lengths(shape), blur.lengths(own))

    def stacked(blocks: Iterable[Array]) -> Array:
        stacks = [stack_of(block[common][group], blur) for block in blocks]
        return np.concatenate(stacks) if stacks[1:] else stacks[0]

    is_complete = all(piece.causes is None for piece in pieces)
    unknown = None if is_complete else stacked(piece.unknown for piece in pieces)
    return Sample(stacked(piece.values for piece in pieces), blur, unknown)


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
    sampler = _Sampler(data, blur, _channel_axis(data.shape, blur, separate))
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
        places = (sampler.whole_channels(_with_parts(region, parts)) for region in regions)
        pieces = [sampler.completed(place, known, threads) for place in places]
        looks |= any(piece.causes is not None for piece in pieces)
        stray_share = max(stray_share, *(piece.stray_share for piece in pieces))
        if colours:
            pieces = [piece._replace(values=colours.rotated(piece.values)) for piece in pieces]
        own = [] if colours is None else [colours.axis]
        for channel, group in single_indices(own, data.shape).items():
            sample, fit = _sample_of(pieces, group), None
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
