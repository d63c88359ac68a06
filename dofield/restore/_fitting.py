"""Fitting the Wiener and adaptive methods to a field."""

import math
from collections.abc import Sequence

import numpy as np

from dofield._filters import Filters
from dofield._regions import Array, Region, extent
from dofield.apply.kernels import thread_count
from dofield.errors import ArgumentError
from dofield.restore._blur import Blur, stack_of
from dofield.restore._colour import Colours
from dofield.restore._data import Data, sample_regions
from dofield.restore._fit import Fit, KnownNoise, fit_to
from dofield.restore._restoration import Restoration
from dofield.restore._restorer import Restorer, complete, single_indices, with_parts

_LEAST_POINTS, _MOST_FITS = 1 << 12, 64  # For each picture of a stack to be fitted by itself.
_SAMPLE_POINTS, _COLOUR_POINTS = 1 << 22, 1 << 19


def _separate_axes(shape: Sequence[int], blur: Blur) -> tuple[int, ...]:
    """The unfiltered axes along which each picture gets its own fit: the shortest ones."""
    others = sorted(set(range(len(shape))) - {one.axis for one in blur}, key=shape.__getitem__)
    most = min(_MOST_FITS, math.prod(shape) // _LEAST_POINTS)
    counts = np.cumprod([shape[axis] for axis in others])
    return tuple(axis for axis, count in zip(others, counts, strict=True) if count <= most)


def _colours(data: Data, blur: Blur, separate: Sequence[int], points: int) -> Colours | None:
    """The rotation of a picture's colours, which lie along its last axis or its first."""
    for axis in len(data.shape) - 1, 0:
        if axis in separate and data.shape[axis] in (3, 4) and len(blur) > 1:
            axes, whole = [one.axis for one in blur], {axis: slice(0, data.shape[axis])}
            regions = sample_regions(data.shape, axes, min(points, _COLOUR_POINTS))
            samples = [complete(data.read(with_parts(region, whole))) for region in regions]
            return Colours.of(samples, blur, axis)
    return None


def _sample(data: Data, region: Region, colours: Colours | None) -> Array:
    if colours is None:
        return complete(data.read(region))
    whole = with_parts(region, {colours.axis: slice(0, data.shape[colours.axis])})
    rotated = colours.rotated(complete(data.read(whole)))
    return rotated.take([region[colours.axis].start], colours.axis)


def fitted(
    restoration: Restoration,
    data: Data,
    filters: Filters,
    points: float,
    spacings: Sequence[float | None],
) -> Restorer:
    """The operation that undoes `filters`. The arguments are those of `Restoration.plan`."""
    if data.rounding.dtype.kind == "c":
        raise ArgumentError(
            "The field is complex, which wiener and adaptive cannot take.\n"
            "Restore its real and imaginary parts one by one, or use the direct method."
        )
    blur = Blur.of(filters, spacings)
    separate, axes = _separate_axes(data.shape, blur), [one.axis for one in blur]
    room, size = int(min(points, _SAMPLE_POINTS)), math.prod(data.shape[axis] for axis in axes)
    colours = _colours(data, blur, separate, room) if size else None
    known, local = (
        KnownNoise(data.rounding, restoration.inversion.noise),
        restoration.method == "adaptive",
    )
    tiled = size * (data.shape[colours.axis] if colours else 1) > points

    shape = [1 if axis in separate else n for axis, n in enumerate(data.shape)]
    fits: dict[tuple[int, ...], Fit | None] = {}
    if 0 not in shape:
        if tiled:
            regions = sample_regions(shape, axes, room)
        else:
            regions = sample_regions(shape, axes, max(room, size), most=room // size)
        sampled = blur.cut(blur.lengths(extent(regions[0])), blur.lengths(shape))
        for picked in single_indices(separate, data.shape):
            blocks = (_sample(data, with_parts(r, picked), colours) for r in regions)
            stack = np.concatenate([stack_of(block, blur) for block in blocks])
            index = tuple(part.start for part in picked.values())
            fits[index] = fit_to(stack, sampled, known, local, thread_count(restoration.threads))
    return Restorer(
        shape=data.shape,
        blur=blur,
        local=local,
        bounds=restoration.bounds,
        known_noise=known,
        colours=colours,
        separate=separate,
        fits=fits,
        tiled=tiled,
    )
