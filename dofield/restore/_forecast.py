"""What filtered data say about their own signal and noise, without the original.

Each mode of the data is y = G u + n, with n white. Where G is least the spectrum flattens onto
the noise, and elsewhere its excess over the noise is signal. That gives the Wiener gain W of each
mode, and the expected error of any inverse V is then Σ |y|² (V − W)² plus a constant.
"""

import math
from collections.abc import Sequence

import numpy as np

from dofield.arrays import Array, Floats, laid_along, some_of
from dofield.axis_filters import Filters
from dofield.restore._data import FilteredData, sample_blocks
from dofield.restore._transforms import mirrored_modes, moving_mean, outer, reflected_modes, taper

# Sidelobes near -150 dB: leakage from the large scales must stay under float32's round-off.
_KAISER_BETA = 19.0
_DESIGN_ERROR = 1e-3
_FLOOR_MODES = 200_000
_IMPLAUSIBLE = 300  # A spectrum that rises again by this factor is not the original's.
_SIDES = {1: 25, 2: 7}  # How many modes to average along each axis, by the number of axes.
_SIGNIFICANT = 0.3  # A floor counts as noise if it is this share of the power there.
_CLEAR = 2.0  # Power that is so many times the noise is probably signal.
_PLAIN = 10.0  # And this much certainly is.


def _power(block: Array, filters: Filters, shape: Sequence[int]) -> tuple[Floats, list[Floats]]:
    """The power per mode, in which white noise has its variance, and each axis's wavenumbers."""
    axes = tuple(axis_filter.axis for axis_filter in filters)
    modes: Array = block - block.mean(axis=axes, keepdims=True)
    wavenumbers = []
    for axis_filter in filters:
        axis = axis_filter.axis
        boundary = axis_filter.boundary
        length = block.shape[axis]
        whole = length == shape[axis]
        # The transform that diagonalises the boundary leaks nothing and sees the edges too.
        if length > 1 and whole and boundary == "mirror":
            modes = mirrored_modes(modes, axis)
            wavenumbers.append(np.linspace(0, np.pi, length))
            continue
        if whole and boundary == "periodic":
            spectrum = np.fft.fft(modes, axis=axis, norm="ortho")
            modes = np.fft.fftshift(spectrum, axis)
            wavenumbers.append(np.abs(2 * np.pi * np.fft.fftshift(np.fft.fftfreq(length))))
            continue
        if not (whole and boundary == "reflect"):
            modes = modes * laid_along(taper(length, _KAISER_BETA), axis, block.ndim)
        modes = reflected_modes(modes, axis)
        wavenumbers.append(np.arange(length) * np.pi / length)
    power = np.moveaxis(np.abs(modes) ** 2, axes, range(len(axes)))
    return power.reshape(*power.shape[: len(axes)], -1).mean(axis=-1), wavenumbers


def _floor(power: Floats, passed: Floats) -> float:
    """The white noise that shows where `passed`, which is G², is least; 0 if signal hides it."""
    power = some_of(power, _FLOOR_MODES)
    passed = some_of(passed, _FLOOR_MODES)
    order = np.argsort(passed, kind="stable")
    count = max(order.size // 100, 64)
    if order.size < 4 * count:
        return 0.0
    power = power[order]
    passed = passed[order]

    def level(start: int, stop: int) -> float:
        """The mean power of some modes, less any sharp peak, which noise does not make."""
        return float(np.minimum(power[start:stop], 25 * np.median(power[start:stop])).mean())

    lowest = level(0, count)
    least = passed[:count].mean()
    start = max(int(np.searchsorted(passed, 3 * least)), count)
    higher = passed[start : start + 2 * count]
    if higher.size < count or higher.mean() <= least:
        return 0.0
    signal = least * max(level(start, start + 2 * count) - lowest, 0) / (higher.mean() - least)
    if signal > (1 - _SIGNIFICANT) * lowest:
        return 0.0
    if signal > 0.1 * lowest:
        return float(lowest - signal)
    # The floor is flat here, so average as much of it as stays flat.
    while 4 * count < power.size and level(count, 2 * count) < lowest * (1 + 4 / count**0.5):
        count *= 2
        lowest = level(0, count)
    return lowest


def _smoothed(values: Floats) -> Floats:
    """Means over neighbouring modes."""
    side = _SIDES.get(values.ndim, 3)
    for axis in range(values.ndim):
        values = moving_mean(values, side, axis)
    return values


class ErrorForecast:
    """Predicts the error of any separable inverse on some filtered data."""

    def __init__(
        self, data: FilteredData, filters: Filters, noise: float | None, points: int
    ) -> None:
        powers = []
        sizes = []
        unit = 0.0
        axes = [axis_filter.axis for axis_filter in filters]
        for region in sample_blocks(data.shape, axes, points):
            block = data.read(region)
            block = np.ma.filled(block.astype(np.result_type(block.dtype, np.float64)), np.nan)
            if np.isfinite(block).all():
                # In the data's own unit, squares could leave the range of a float.
                unit = unit or float(np.abs(block).max())
                block /= unit or 1
                power, self.wavenumbers = _power(block, filters, data.shape)
                powers.append(power)
                self.block = block
                sizes.append(np.mean(np.abs(block) ** 2))
        self.usable = bool(powers)
        if not powers:
            return
        unit = unit or 1.0
        self._power: Floats = np.mean(powers, axis=0)
        self.responses = [
            axis_filter.response(kh)
            for axis_filter, kh in zip(filters, self.wavenumbers, strict=True)
        ]
        response = outer(self.responses)
        rounding = (data.rounding.rms(unit * math.sqrt(np.mean(sizes))) / unit) ** 2
        if noise is None:
            variance = max(rounding, _floor(self._power, response**2))
        else:
            variance = (noise / unit) ** 2
        self.noise = math.sqrt(variance) * unit
        self.variance = variance
        # The inverse's own sums round too, in the same precision.
        stored = data.rounding.dtype
        is_rounded_again = not data.rounding.is_whole and stored.itemsize > 2 and noise is None
        self._arithmetic = 3 * rounding if is_rounded_again else 0.0
        self._estimate(response, variance, natural=stored.itemsize == 1)

    def _estimate(self, response: Floats, variance: float, natural: bool) -> None:
        """Find each mode's Wiener gain, and the error that even those gains leave.

        `natural` says that the data are an 8-bit picture.
        """
        peaks = _peaks(self._power, variance) & (np.abs(response) > 1e-12)
        local = _smoothed(np.where(peaks, variance, self._power))
        passed = _smoothed(response**2)
        clear = (local > _CLEAR * variance) & (passed > 1e-30)
        signal = np.divide(local - variance, passed, out=np.zeros(local.shape), where=clear)

        # Near and under the noise, let the signal fall off from where it was last plain.
        radius = np.sqrt(outer([kh**2 for kh in self.wavenumbers], np.add))
        plain = clear & (local > _PLAIN * variance)
        last = plain & (local < 10 * _PLAIN * variance)
        if last.any():
            level = np.median(signal[last] * radius[last] ** 3)
            guess = level / np.maximum(radius, np.median(radius[last]) + 1e-9) ** 3
            most = np.maximum(local - variance / 2, 0) / np.maximum(passed, 1e-30)
            faint = np.where(clear, np.minimum(signal, 30 * guess), np.minimum(guess, most))
            signal = np.where(plain, signal, faint)
        elif not plain.any():
            signal *= passed > 0.1
        signal = _falling(signal, radius, passed, natural)
        # Whatever power is not signal is noise, white or not.
        total = response**2 * signal + np.where(
            clear, np.maximum(local - passed * signal, 0), variance
        )
        # Nor is a mode's excess power where G is within its design error of zero.
        blind = outer(
            [np.abs(response) < _DESIGN_ERROR for response in self.responses], np.logical_or
        )
        total = np.maximum(total, blind * self._power / 20)
        self._wiener = np.divide(
            response * signal, total, out=np.zeros(local.shape), where=total > 0
        )
        self._wiener[peaks] = 1 / response[peaks]
        self._rest = float(np.mean(signal * np.maximum(1 - self._wiener * response, 0)))

    def expected_error(self, gains: Sequence[Floats]) -> float:
        """The squared error left by an inverse with these responses, in the unit of `variance`."""
        miss = outer(gains) - self._wiener
        arithmetic = self._arithmetic * math.prod(float(np.mean(gain**2)) for gain in gains)
        return float(np.mean(self._power * miss * miss)) + self._rest + arithmetic


def _peaks(power: Floats, variance: float) -> Array:
    """The modes that are pure tones: far above the noise, and above their neighbours every way."""
    peaks = power > 100 * variance
    around = _smoothed(power)
    for axis, length in enumerate(power.shape):
        if length <= 8:
            continue
        gap = _SIDES.get(power.ndim, 3) // 2 + 3
        peaks &= power > 100 * np.maximum(np.roll(around, gap, axis), np.roll(around, -gap, axis))
    return peaks & (max(power.shape) > 8)


def _falling(signal: Floats, radius: Floats, passed: Floats, natural: bool) -> Floats:
    """Cap a spectrum that rises again where the filter passes little.

    Such power did not come through this filter. It is JPEG's doing, or an edge that the boundary
    does not describe, or a filter that was not quite this one.
    """
    shell = (radius * 8).astype(int).ravel()
    counts = np.maximum(np.bincount(shell), 1)
    means, seen = (np.bincount(shell, values.ravel()) / counts for values in (signal, passed))
    start = int(np.argmax(means * (seen > 0.1)))
    shells = np.arange(means.size)
    known = np.where(means > 0, means, np.inf)
    least = np.minimum.accumulate(np.where(shells < start, np.inf, known))
    if natural:  # At 8 bits the noise hides how far it would rise, so no rise is believed.
        cap = 2 * least
    elif ((means > _IMPLAUSIBLE * least) & (counts >= 32)).any():
        # From where it was least, let it fall as the spectrum of an edge does.
        turn = start + int(np.argmin(known[start : np.argmax(means > _IMPLAUSIBLE * least)]))
        cap = np.where(shells < turn, np.inf, means[turn] * ((turn + 1) / (shells + 1)) ** 4 / 2)
    else:
        return signal
    factor = np.divide(cap, means, out=np.ones(means.size), where=means > cap)
    return signal * factor[shell].reshape(signal.shape)
