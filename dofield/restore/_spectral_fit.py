"""From samples of one picture or field to its spectra, and what follows from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from dofield.arrays import Array, ceil_div
from dofield.errors import ArgumentError
from dofield.restore._adaptive import local_share, without_bands
from dofield.restore._blur import Blur
from dofield.restore._data import Rounding
from dofield.restore._hidden_noise import hidden_noise
from dofield.restore._power import measure_power
from dofield.restore._spectrum import NoiseModel, Spectrum, fit_spectrum
from dofield.restore._transforms import squared
from dofield.restore._wiener import BlurredModes

_FEWEST_MODES = 15
# Shares of the data's variance: the least noise that open edges can be solved for, and the
# least that is clear of single precision's round-off.
_OPEN_NOISE = 1e-11
_CRAMPED_NOISE = 1e-8
_SINGLE_NOISE = 2e-8
_SIDES = {1: (8, 64), 2: (8, 32), 3: (4, 16)}  # The least and most side of a block, by rank.
_TRIAL_POINTS = 1 << 17
_FINE = 512
_FELT = 0.03


@dataclass(frozen=True)
class KnownNoise:
    """What is known of the noise beforehand: how the data were stored, and perhaps its rms."""

    rounding: Rounding
    given: float | None = None
    of_jpeg: float = 0.0  # The rms that its blocks show.

    def least(self, size: float) -> float:
        """The least rms of the noise in data whose own rms is `size`."""
        arithmetic = Rounding(np.dtype(float)).rms(size)
        if self.given is not None:
            return max(self.given, arithmetic)
        return max(self.rounding.rms(size), self.of_jpeg, arithmetic)


@dataclass(frozen=True)
class SpectralFit:
    """The spectra of one picture or field, in units of its standard deviation, `unit`."""

    spectrum: Spectrum
    unit: float
    banded: bool  # Whether the only noise is that of rounding to whole numbers.
    may_be_grain: bool  # Whether the noise may be the scene's own.
    sides: tuple[int, ...]
    reaches: tuple[int, ...]
    share: float = 0.0  # Of the adaptive result; the rest is Wiener's.

    @property
    def noise(self) -> float:
        """The rms of the noise at the finer scales."""
        return self.unit * math.exp(float(np.mean(self.spectrum.noise[-4:])) / 2)

    @property
    def is_clean(self) -> bool:
        """Whether the blur and a plausible original explain the data, to their round-off."""
        return bool(self.spectrum.noise.max() < math.log(2 * _CRAMPED_NOISE))

    @property
    def precision(self) -> type[np.floating]:
        """The narrowest type whose round-off is lost in the noise."""
        return np.float32 if self.spectrum.noise.min() > math.log(_SINGLE_NOISE) else np.float64


def _side_and_reach(spectrum: Spectrum, blur: Blur, index: int) -> tuple[int, int]:
    """Along one axis, the side of a block for shrinkage, and how far an edge is felt."""
    across = np.pi * np.linspace(0, 1, round(128 ** (1 / max(len(blur) - 1, 1)))) ** 2
    wavenumbers = [across] * len(blur)
    wavenumbers[index] = np.linspace(0, np.pi, _FINE)
    signal, noise = spectrum.at(wavenumbers)
    lost = noise / (squared(blur.response(wavenumbers)) * signal + noise)
    share, error = (
        np.moveaxis(values, index, 0).reshape(_FINE, -1) for values in (lost, lost * signal)
    )
    # A block spans a period of the finest detail that can be restored.
    least, most = _SIDES.get(len(blur), (4, 4))
    side = 2 ** round(math.log2(2 / (1.001 - share[:, 0].mean())))
    # An edge is felt as far as the result's errors are correlated.
    covariance = np.linalg.norm(fft.dct(error / (error.max() or 1), 1, axis=0), axis=1)
    reach = np.flatnonzero(covariance[: _FINE // 2] >= _FELT * covariance[0])[-1]
    return min(max(side, least), most), int(reach)


def _taper_beta(noise: float) -> float:
    """The mildest taper that leaks less than this share of the variance."""
    return float(np.clip(-0.75 * math.log(noise) - 7, 1, 16))


def _least_for_open_edges(shape: Sequence[int], blur: Blur) -> float:
    """The least share of the variance that must count as noise, for margins to be solved for."""
    lengths = zip(blur, shape, strict=True)
    edged = [(axis_blur, length) for axis_blur, length in lengths if axis_blur.is_open]
    if not edged:
        return 0.0
    is_short = any(length < 10 * axis_blur.reach for axis_blur, length in edged)
    return _CRAMPED_NOISE if len(edged) > 2 or is_short else _OPEN_NOISE


def _beta_for(stack: Array, blur: Blur, least_noise: float, threads: int) -> float:
    """The taper for open edges. A strong one is eased if the data show more than that noise."""
    if not any(axis_blur.is_open for axis_blur in blur):
        return 0.0
    beta = _taper_beta(least_noise)
    if beta <= 3:
        return beta
    faint = float(np.quantile(measure_power(stack, blur, beta, threads).energy, 0.1))
    return _taper_beta(max(5 * faint, least_noise))


def _share(stack: Array, blur: Blur, fit: SpectralFit, threads: int) -> float:
    """The adaptive result's share, judged on a few pieces of a large stack."""
    if stack[0].size > 2 * _TRIAL_POINTS:
        side = round((_TRIAL_POINTS / 4) ** (1 / len(blur)))
        shape = stack.shape[1:]
        piece = [
            min(max(side, 6 * axis_blur.reach), n) for axis_blur, n in zip(blur, shape, strict=True)
        ]
        count = max(min(_TRIAL_POINTS // math.prod(piece), 4), 1)
        pieces = []
        for place in (np.arange(count) + 0.5) / count:
            starts = (round(place * (n - size)) for n, size in zip(shape, piece, strict=True))
            region = (slice(start, start + size) for start, size in zip(starts, piece, strict=True))
            pieces.append(stack[int(place * len(stack))][tuple(region)])
        stack = np.stack(pieces)
        blur = blur.of_piece(piece, shape)
        fit = replace(fit, spectrum=fit.spectrum.with_least_noise(_CRAMPED_NOISE))
    every = ceil_div(stack.size, 2 * _TRIAL_POINTS)
    stack = stack[::every].astype(fit.precision)
    blurred = BlurredModes.of(stack, blur, fit.spectrum, threads)
    if not fit.banded:
        return local_share(blurred, fit.sides)
    # Rounding errors follow the signal, which makes the estimate too low.
    return max(local_share(without_bands(blurred, fit.sides), fit.sides), 0.25)


def fit_to(
    stack: Array,
    blur: Blur,
    known: KnownNoise,
    is_adaptive: bool,
    threads: int,
    unknown: Array | None = None,
) -> SpectralFit | None:
    """The fit to a stack of samples, or None if each is constant.

    `is_adaptive` asks for the adaptive result's share too. The `unknown` cells hold smooth values,
    which have no noise.
    """
    axes = tuple(range(1, stack.ndim))
    rounding = known.rounding
    highest = stack.max(axes).astype(float)
    lowest = stack.min(axes).astype(float)
    if (highest == lowest).all():
        return None
    if stack.size - len(stack) < _FEWEST_MODES:
        raise ArgumentError(
            f"{stack.size} points are too few to tell signal from noise.\n"
            "Use the direct method, with an order."
        )
    # In the data's own unit, squares could leave the range of a float.
    largest = max(highest.max(), -lowest.min())
    stack = np.divide(stack, largest, dtype=np.float32 if rounding.dtype.itemsize == 1 else float)
    means = stack.mean(axes, float, keepdims=True)
    stack -= means.astype(stack.dtype)
    spread = math.sqrt(np.mean(np.square(stack), dtype=float))
    stack /= spread
    unit = largest * spread
    size = largest * math.sqrt(spread**2 + np.mean(means**2))
    least = min(known.least(size) / unit, 1e4) ** 2
    least = max(least, _least_for_open_edges(stack.shape[1:], blur))
    beta = _beta_for(stack, blur, least, threads)
    power = measure_power(stack, blur, beta, threads)
    if unknown is not None:
        power = replace(power, energy=power.energy / max(1 - float(unknown.mean()), 0.05))
    measured = stack if unknown is None else np.where(unknown, np.nan, stack)
    hidden = hidden_noise(measured, blur, (rounding.rms(size) / unit) ** 2, rounding.is_whole)
    if known.given is None:
        noise = NoiseModel(
            max(least, hidden.variance),
            "white" if hidden.is_white and not known.of_jpeg else "coloured",
        )
    else:
        noise = NoiseModel(least, "exact")
    spectrum = fit_spectrum(power, [axis_blur.spacing for axis_blur in blur], noise)
    only_rounded = spectrum.noise.min() < 2 * math.log(1.2 * rounding.rms(size) / unit)
    banded = rounding.is_whole and bool(only_rounded)
    may_be_grain = bool(np.exp(spectrum.noise[-4:].mean()) > hidden.supported)
    sides, reaches = zip(
        *(_side_and_reach(spectrum, blur, i) for i in range(len(blur))), strict=True
    )
    fit = SpectralFit(spectrum, unit, banded, may_be_grain, sides, reaches)
    return replace(fit, share=_share(stack, blur, fit, threads)) if is_adaptive else fit
