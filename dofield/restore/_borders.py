"""Bars and frames: constant planes at the border that end more sharply than the blur allows."""

import numpy as np

from dofield.arrays import Array, Region, whole_region
from dofield.restore._blur import Blur

_FLAT = 0.06  # The most that a bar varies by, in rms of the data. JPEG and noise make it vary.
_STEP = 0.15  # The least mean step at its end.
_SHARP = 0.4  # The steps beside that one are less than this share of what the blur would leave.


def _softness(blur: Blur, index: int) -> float:
    """At a blurred edge, the least ratio of the two steps beside a large one to that step."""
    wavenumbers = [np.zeros(1)] * len(blur)
    wavenumbers[index] = 2 * np.pi * np.fft.fftfreq(4 * blur.axes[index].reach + 8)
    steps = np.fft.ifft(blur.response(wavenumbers).ravel()).real
    beside = np.roll(steps, 1) + np.roll(steps, -1)
    is_large = steps >= steps.max() / 2
    return float(np.min(beside[is_large] / steps[is_large])) if steps.max() > 0 else 0.0


def _bar_width(planes: Array, across: tuple[int, ...], unit: float, softness: float) -> int:
    """How many of the first planes are a bar. Within a plane, it is constant `across` some axes."""
    level = planes[0].mean(across, float, keepdims=True)
    width = 0
    while width < len(planes) - 2 and np.std(planes[width], across).max() < _FLAT * unit:
        if np.abs(planes[width].mean(across, float, keepdims=True) - level).max() > _FLAT * unit:
            break
        width += 1
    # Of a single plane, it cannot be seen that it is level with the one before.
    if not 1 < width < len(planes) - 2:
        return 0
    near = planes[width - 2 : width + 2].astype(float)
    before, step, after = np.diff(near, axis=0)
    beside = np.mean((before + after) * np.sign(step))
    size = np.mean(np.abs(step))
    return width if size > _STEP * unit and beside < _SHARP * softness * size else 0


def without_bars(block: Array, blur: Blur) -> Region:
    """The region of a block of finite values that lies within any bars."""
    region = list(whole_region(block.shape))
    if len(blur) < 2:
        return tuple(region)
    thinned = block[tuple(slice(None, None, 1 + length // 64) for length in block.shape)]
    if not (largest := float(np.abs(thinned.astype(float)).max())):
        return tuple(region)
    unit = largest * float(np.std(thinned / largest))
    # A frame's corners hide one pair of bars until the other is gone.
    for index, axis_blur in [*enumerate(blur)] * 2:
        if (softness := _softness(blur, index)) < 0.1:
            continue
        # The other blurred axes, as they are numbered within a plane.
        others = [other.axis for other in blur if other is not axis_blur]
        across = tuple(axis - 1 if axis > axis_blur.axis else axis for axis in others)
        planes = np.moveaxis(block[tuple(region)], axis_blur.axis, 0)
        low = _bar_width(planes, across, unit, softness)
        high = _bar_width(planes[low:][::-1], across, unit, softness)
        region[axis_blur.axis] = slice(
            region[axis_blur.axis].start + low, region[axis_blur.axis].stop - high
        )
    return tuple(region)
