"""The blur of a picture, from the picture alone."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import values_of
from dofield.arrays import Array, Floats
from dofield.axis_filters import axis_filters
from dofield.errors import ArgumentError, axis_or_axes
from dofield.point_spread import PointSpread, disc, disc_weights
from dofield.restore._blur import Blur, response_to
from dofield.restore._blur_size import LEAST_SIDE, Periodogram, SizeFit
from dofield.restore._borders import without_bars
from dofield.restore._data import FilteredData, sample_blocks
from dofield.restore._jpeg import LUMA, noise_of_jpeg
from dofield.restore._transforms import outer
from dofield.targets import Gaussian

# The sizes of blur that are tried, in pixels.
_SIGMAS = np.geomspace(0.3, 4.5, 24)
_RADII = np.geomspace(1.3, 12, 46)
_LENGTHS = np.array([4.0, 8, 16, 32])
_SHRINK = 4
_SHARP = 0.85  # A sharp photograph's own lens and sensor can show as a σ up to this.
_DISC_EVIDENCE = 8.0  # By how much less a disc must cost. A Gaussian does less harm if it is wrong.
_SAMPLE_POINTS = 1 << 24
# Lettering steps by this share of the range from pixel to pixel, in few patches of this side.
_LETTERING = 0.3
_FEW_PATCHES = 0.12
_PATCH = 32
_NAME_IT = "Name the filter instead, such as --filter gaussian:4."


def _gaussian(sigma: float, wavenumbers: Sequence[Floats]) -> Array:
    return outer([np.exp(-((sigma * kh) ** 2) / 2) for kh in wavenumbers])


def _disc(radius: float, wavenumbers: Sequence[Floats]) -> Array:
    return response_to(disc_weights(radius), wavenumbers)


def _motion(degrees: int, length: float, wavenumbers: Sequence[Floats]) -> Array:
    """The envelope of a motion's response, which needs no exact angle or length to fit."""
    down, across = wavenumbers
    angle = math.radians(degrees)
    along = np.add.outer(-math.sin(angle) * down, math.cos(angle) * across) * length / 2
    return np.asarray(1 / np.sqrt(1 + 2 * along**2))


def _direction_of_motion(periodogram: Periodogram, to_beat: float) -> int | None:
    """The angle of a motion that costs less than `to_beat`, if there is one."""
    costs = {
        degrees: periodogram.costs(functools.partial(_motion, degrees), _LENGTHS).min()
        for degrees in range(0, 180, 15)
    }
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < to_beat else None


def _is_disc(as_disc: SizeFit, as_gaussian: SizeFit) -> bool:
    return bool(
        as_disc.cost < as_gaussian.cost - _DISC_EVIDENCE and _RADII[0] < as_disc.size < _RADII[-1]
    )


def _wide_disc(stack: Array, rounding: float) -> PointSpread | None:
    """A disc that shows only in a smaller copy, since noise hides its finer rings."""
    count = len(stack)
    rows, columns = (length // _SHRINK for length in stack.shape[1:])
    blocks = stack[:, : rows * _SHRINK, : columns * _SHRINK].reshape(
        count, rows, _SHRINK, -1, _SHRINK
    )
    if min(rows, columns) < 64:
        return None
    small = Periodogram.of(blocks.mean((2, 4)), rounding / _SHRINK, 0)
    if small is None:
        return None
    as_gaussian = small.fit(_gaussian, _SIGMAS[::2])
    as_disc = small.fit(_disc, _RADII)
    is_far_better = as_disc.cost < as_gaussian.cost - 4 * _DISC_EVIDENCE
    is_clear = is_far_better and _is_disc(as_disc, as_gaussian)
    if not is_clear or _direction_of_motion(small, as_disc.cost) is not None:
        return None
    return disc(round(_SHRINK * as_disc.size, 1))


def not_a_picture(cause: str) -> ArgumentError:
    """The refusal to estimate the filter of a field. Its smoothness would pass for a blur."""
    return ArgumentError(f"A blur can be estimated only for a picture, and {cause}.\n{_NAME_IT}")


def _check_values(values: Array, data: FilteredData) -> None:
    """Refuse numbers that are not amounts of light."""
    low, high = np.nanquantile(values, [0.01, 0.99]) if not np.isnan(values).all() else (0, 0)
    if low < -0.2 * high:
        raise not_a_picture("these values are of both signs, as those of a simulated field are")
    if not data.rounding.is_whole and 0 < high - low < 0.1 * high:
        raise not_a_picture("these values vary little about their mean, as a simulated field's do")


def _without_lettering(stack: Array) -> Array:
    """`stack` with NaN at its steepest steps, if those are in few places, as lettering is."""
    low = np.nanmin(stack, initial=np.inf)
    high = np.nanmax(stack, initial=-np.inf)
    steps = np.fmax(*(np.abs(np.diff(stack, axis=a, append=np.nan)) for a in (1, 2)))
    is_steep = steps > _LETTERING * (high - low)
    patches = is_steep
    for axis in 1, 2:
        patches = np.logical_or.reduceat(patches, range(0, stack.shape[axis], _PATCH), axis)
    return np.where(is_steep, np.nan, stack) if patches.mean() < _FEW_PATCHES else stack


def _grey(data: FilteredData, axes: Sequence[int]) -> Array:
    """A stack of grey samples without their bars and lettering. What is unknown is NaN."""
    regions = sample_blocks(data.shape, axes, _SAMPLE_POINTS, most=1)
    values, unknown = data.known(regions[0])
    values = np.moveaxis(np.where(unknown, np.nan, values.astype(float)), axes, (-2, -1))
    if values.ndim > 2 and values.shape[-3] in (3, 4):  # A fourth channel is opacity.
        values = np.moveaxis(values, -3, -1)[..., :3] @ LUMA
    stack = values.reshape(-1, *values.shape[-2:])
    _check_values(stack[:, ::3, ::3], data)
    some_blur = Blur.of(axis_filters(stack.shape, Gaussian(4), axes=(1, 2)))
    return _without_lettering(stack[without_bars(np.nan_to_num(stack), some_blur)])


def estimated_blur(data: FilteredData, axes: Sequence[int]) -> Gaussian | PointSpread | None:
    """The blur of pictures that lie along two `axes` of some data. See `estimate_blur`."""
    if data.dtype.kind == "c":
        raise not_a_picture("these values are complex")
    if len(axes) != 2:
        raise not_a_picture(f"this has {len(axes)} {axis_or_axes(len(axes))} to filter")
    if min(data.shape[axis] for axis in axes) < LEAST_SIDE or 0 in data.shape:
        raise ArgumentError(
            f"A picture of less than {LEAST_SIDE} pixels a side is too small to tell its blur.\n"
            + _NAME_IT
        )
    stack = _grey(data, sorted(axes))
    rounding = data.rounding.rms(0.0)
    if (periodogram := Periodogram.of(stack, rounding, noise_of_jpeg(stack, rounding))) is None:
        if not np.isnan(stack).any():
            return None  # It is flat.
        raise ArgumentError(f"Too much of the picture is unknown to tell its blur.\n{_NAME_IT}")
    as_gaussian = periodogram.fit(_gaussian, _SIGMAS)
    as_disc = periodogram.fit(_disc, _RADII)
    is_disc = _is_disc(as_disc, as_gaussian)
    if not is_disc and as_gaussian.size < _SHARP:
        return _wide_disc(stack, rounding)
    # A disc that is wrong does the most harm, so it must beat a motion clearly.
    to_beat = as_disc.cost + _DISC_EVIDENCE if is_disc else as_gaussian.cost - _DISC_EVIDENCE / 2
    if (degrees := _direction_of_motion(periodogram, to_beat)) is not None:
        raise ArgumentError(
            f"The picture looks blurred by a motion at about {degrees}°, whose length cannot be "
            f"told safely.\nName it, such as --filter motion:9,{degrees} --method adaptive."
        )
    if is_disc:
        return disc(round(as_disc.size, 2))
    if as_gaussian.size >= _SIGMAS[-1]:
        raise ArgumentError(
            f"No blur up to σ = {_SIGMAS[-1]:g} pixels fits: the picture is smoother than that.\n"
            "Scale it down first, or name the filter, such as --filter gaussian:20."
        )
    return Gaussian(round(as_gaussian.size * math.sqrt(12), 2))


def estimate_blur(picture: ArrayLike) -> Gaussian | PointSpread | None:
    """The blur of a picture, from the picture alone, to give to `reconstruct`.

    Returns a `Gaussian`, whose standard deviation is its width over √12 pixels; the `PointSpread`
    of a disc, for a lens that was out of focus; or None for a sharp picture. It knows no other
    shapes, and refuses what looks like motion. It takes the blur to be the same everywhere.

    Args:
        picture: Grey values, or 3 or 4 channels along the last or the first axis. NaN and
            masked pixels are left out. What looks like a simulated field is refused, since its
            own smoothness would pass for a blur.
    """
    array = values_of(picture)
    axes = list(range(array.ndim))
    if array.ndim == 3 and array.shape[-1] in (1, 3, 4):
        axes = [0, 1]
    elif array.ndim == 3 and array.shape[0] in (1, 3, 4):
        axes = [1, 2]
    return estimated_blur(FilteredData.of(array), axes)
