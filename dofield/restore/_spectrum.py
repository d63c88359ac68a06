"""The spectra of the original and of the noise, fitted to filtered data.

A mode's expected power is m = H² P + V, with P the original's and V the noise's. ln P and ln V
are piecewise linear in log₂|k|, and minimise Whittle's ½ Σ (ln m + |Y|²/m) plus penalties on
their roughness. A table of ratios then gives P its directions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from dofield.arrays import Array, Floats
from dofield.restore._modes import along_each
from dofield.restore._power import Power
from dofield.restore._transforms import outer

_KNOT = 0.5  # Octaves between knots.
_FINE = 256  # Entries per knot in the tables that stand for the curves.
# Weights of the penalties. Spectra steepen readily, but seldom flatten or rise.
_STEEPENING = 10.0
_FLATTENING = 100.0
_RISING = 100.0
_WHITE = 1e6
_COLOURED = 300.0
_FAINT = 0.01  # Where H² is below this, P may not rise.
_STEP = 3 * _KNOT * math.log(2)  # The change of ln k³ from knot to knot.
# By rank: the modes between the nodes of the table of ratios, and the most nodes on an axis.
_NODES = {1: (64, 1024), 2: (8, 96), 3: (4, 24)}
_PRIOR_MODES = 20
_LEAK_ROUNDS = 3
_REFITS = 2
# In units of the data's variance: noise that is round-off, and the most that an original may have.
_CLEAN = 1e-12
_PLAUSIBLE = 30.0
_EVIDENT = 15.0  # The gain in log-likelihood that shows noise beyond the rounding.


class NoiseModel(NamedTuple):
    """V is at least `least`. It is exactly that, or white, or may vary with |k|."""

    least: float
    kind: Literal["exact", "white", "coloured"]


def _hats(places: Floats, count: int) -> sparse.sparray:
    """The matrix that interpolates linearly from the nodes 0…count − 1 to `places`."""
    places = np.clip(places, 0, count - 1)
    low = np.minimum(places.astype(int), count - 2)
    rows = np.arange(places.size)
    entries = np.r_[low + 1 - places, places - low], (np.r_[rows, rows], np.r_[low, low + 1])
    return sparse.csr_array(entries, shape=(places.size, count))


def octaves_of(wavenumbers: Sequence[Floats], scales: Sequence[float], dtype: DTypeLike) -> Array:
    """log₂|k| of every mode."""
    squares = [
        ((kh * scale) ** 2 + 1e-30).astype(dtype)
        for kh, scale in zip(wavenumbers, scales, strict=True)
    ]
    return np.log2(outer(squares, np.add)) / 2


@dataclass(frozen=True)
class Spectrum:
    """P and V at any wavenumber, so that one fit serves blocks of every shape."""

    scales: tuple[float, ...]  # From kh to k, per axis.
    first: float  # log₂|k| of the first knot.
    signal: Floats  # ln P at the knots.
    noise: Floats  # ln V at the knots.
    ratios: Floats  # Factors on P, at nodes that are evenly spread over 0 ≤ kh ≤ π.

    def hats(self, wavenumbers: Sequence[Floats]) -> list[sparse.sparray]:
        """Per axis, the interpolation from the nodes of `ratios` to `wavenumbers`."""
        pairs = zip(wavenumbers, self.ratios.shape, strict=True)
        return [_hats(np.abs(kh) / np.pi * (count - 1), count) for kh, count in pairs]

    def with_least_noise(self, variance: float) -> Self:
        """The spectra with V raised to `variance`, wherever it is less."""
        return replace(self, noise=np.maximum(self.noise, math.log(variance))) if variance else self

    def ratios_at(self, wavenumbers: Sequence[Floats], dtype: DTypeLike = float) -> Array:
        """The factor that gives P its directions, on the grid of these kh."""
        return along_each(self.hats(wavenumbers)[::-1], self.ratios.T.astype(dtype)).T

    def at(self, wavenumbers: Sequence[Floats], dtype: DTypeLike = float) -> tuple[Array, Array]:
        """P and V on the grid of these kh."""
        knots = np.arange(self.signal.size)
        places = np.arange(knots[-1] * _FINE + 1) / _FINE
        octaves = octaves_of(wavenumbers, self.scales, np.float32) - self.first
        entries = (octaves * (_FINE / _KNOT)).astype(np.intp)
        signal, noise = (
            np.exp(np.interp(places, knots, curve)).astype(dtype).take(entries, mode="clip")
            for curve in (self.signal, self.noise)
        )
        signal *= self.ratios_at(wavenumbers, dtype)
        return signal, noise


@dataclass(frozen=True)
class _Bins:
    """Modes pooled by |k| and by H², in order of H². `hats` interpolates from the knots."""

    count: Floats
    energy: Floats
    passed: Floats
    hats: Floats

    def parts(self, curves: Floats) -> tuple[Floats, Floats]:
        """H² P and V in each bin."""
        signal, noise = np.exp(np.clip(curves @ self.hats.T, -200, 200))
        return self.passed * signal, noise

    def misfit(self, curves: Floats) -> float:
        """Whittle's negative log-likelihood."""
        expected = np.add(*self.parts(curves))
        return float(self.count @ (np.log(expected) + self.energy / expected)) / 2


def _binned(power: Power, passed: Floats, scales: Sequence[float]) -> tuple[_Bins, float]:
    """The bins, and log₂|k| of the first knot."""
    octaves = octaves_of(power.wavenumbers, scales, float).ravel()[1:]
    count = outer(power.counts).ravel()[1:]
    passed = np.maximum(passed.ravel()[1:], 1e-60)
    first = float(octaves.min())
    shell = ((octaves - first) * 8).astype(int)
    level = (2 * np.log(passed / passed.min())).astype(int)
    key = level * (shell.max() + 1) + shell
    total = np.bincount(key, count)
    used = total > 0
    energy, passed, octaves = (
        np.bincount(key, count * values)[used] / total[used]
        for values in (power.energy.ravel()[1:], passed, octaves)
    )
    places = (octaves - first) / _KNOT
    hats = _hats(places, max(math.ceil(places.max()), 2) + 1).toarray()
    return _Bins(total[used].astype(float), energy, passed, hats), first


def _penalty(curves: Floats, whiteness: float) -> Floats:
    """The matrix of the quadratic penalty on both curves, with the weights that suit them now."""
    knots = curves.shape[1]
    slope, bend = (np.diff(np.eye(knots), order, axis=0) for order in (1, 2))
    bend_weights = np.where(bend @ curves[0] > 0, _FLATTENING, _STEEPENING)
    slope_weights = np.where(slope @ curves[0] > 0, _RISING, 0)
    penalty = np.zeros((2 * knots, 2 * knots))
    penalty[:knots, :knots] = bend.T * bend_weights @ bend + slope.T * slope_weights @ slope
    penalty[knots:, knots:] = whiteness * slope.T @ slope
    return penalty


def _cost(bins: _Bins, curves: Floats, whiteness: float) -> float:
    return (
        bins.misfit(curves)
        + float(curves.ravel() @ _penalty(curves, whiteness) @ curves.ravel()) / 2
    )


def _scored(bins: _Bins, curves: Floats, whiteness: float, floor: float | None) -> Floats:
    """`curves` after Fisher scoring. ln V stays above `floor`, or if that is None as it is."""
    free = curves.size if floor is not None else curves.shape[1]
    least = _cost(bins, curves, whiteness)
    for _ in range(60):
        parts = bins.parts(curves)
        expected = np.add(*parts)
        slopes = np.hstack([bins.hats * (part / expected)[:, None] for part in parts])
        penalty = _penalty(curves, whiteness)
        # Far above its expected power, a bin's curvature is its own and not the expected one.
        ratio = bins.energy / expected
        gradient = slopes.T @ (bins.count * (1 - ratio)) / 2 + penalty @ curves.ravel()
        weights = bins.count * np.maximum(1, ratio / 3) / 2
        curvature = slopes.T * weights @ slopes + penalty + 1e-3 * np.eye(curves.size)
        step = np.zeros(curves.size)
        step[:free] = -np.linalg.solve(curvature[:free, :free], gradient[:free])
        for size in 0.5 ** np.arange(8):
            trial = curves + np.clip(size * step, -3, 3).reshape(curves.shape)
            if floor is not None:
                trial[1] = np.maximum(trial[1], floor)
            if (found := _cost(bins, trial, whiteness)) < least:
                break
        else:
            break
        curves = trial
        gained = least - found
        least = found
        if gained < 0.02:
            break
    return curves


def _start(bins: _Bins, noise: float) -> Floats:
    """Curves with white `noise`, and P by regression where the data stand clear of it."""
    clear = (bins.energy > 4 * noise) & (bins.passed > 1e-30)
    knots = bins.hats.shape[1]
    weights = np.minimum(bins.count, 10) * clear
    logs = np.log(np.maximum(bins.energy, noise) / bins.passed)
    slope, bend = (np.diff(np.eye(knots), order, axis=0) for order in (1, 2))
    matrix = bins.hats.T * weights @ bins.hats + bend.T @ bend + 1e-2 * slope.T @ slope
    target = bins.hats.T @ (weights * logs) - 1e-2 * slope.sum(axis=0) + 1e-9 * math.log(noise)
    signal = np.linalg.solve(matrix + 1e-9 * np.eye(knots), target)
    return np.stack([signal, np.full(knots, math.log(noise))])


def _guarded(bins: _Bins, curves: Floats) -> Floats:
    """Where the filter passes little, P may not rise: such power did not come through it."""
    weights = bins.hats.T * bins.count
    passed = weights @ bins.passed / np.maximum(weights.sum(axis=1), 1e-300)
    signal, noise = curves.copy()
    fall = 0.0
    for knot in range(1 + int(np.argmax(passed)), signal.size):
        if not 0 < passed[knot] < _FAINT:
            continue
        # After a steep rise none of it is trusted, and P falls as that of a picture does.
        if curves[0, knot] > curves[0, knot - 1] + _STEP:
            fall = _STEP
        if signal[knot] > (most := signal[knot - 1] - fall):
            excess = passed[knot] * (np.exp(signal[knot]) - np.exp(most))
            signal[knot] = most
            noise[knot] = np.log(np.exp(noise[knot]) + excess)
    return np.stack([signal, noise])


def _curves(bins: _Bins, model: NoiseModel) -> Floats:
    """ln P and ln V."""
    floor = math.log(model.least)
    level = model.least
    curves = _scored(bins, _start(bins, model.least), 0, None)
    hidden = True
    if model.kind != "exact":
        faintest = np.cumsum(bins.count) - bins.count < 0.02 * bins.count.sum()
        level = max(float(np.average(bins.energy[faintest], weights=bins.count[faintest])), level)
        # Free from the start, the noise would take the shape of the signal.
        white = _scored(bins, _start(bins, level), _WHITE, floor)
        # A mild blur hides the noise. Believe in no more of it than the data demand.
        hidden = _cost(bins, curves, 0) < _cost(bins, white, 0) + _EVIDENT
        curves = curves if hidden else white
    # With nothing but round-off added, any plausible spectrum is the original's, tones and all.
    signal, noise = bins.parts(curves)
    restored = bins.energy * signal**2 / (signal + noise) ** 2 / bins.passed
    if noise.max() < _CLEAN and np.average(restored, weights=bins.count) < _PLAUSIBLE:
        return curves
    if model.kind == "coloured" and (not hidden or level < 2 * model.least):
        curves = _scored(bins, curves, _COLOURED, floor)
    return _guarded(bins, curves)


def _refined(spectrum: Spectrum, power: Power) -> Spectrum:
    """One step of scoring on the table of ratios."""
    signal, noise = spectrum.at(power.wavenumbers)
    signal *= power.passed
    expected = signal + noise
    share = signal / expected
    weight = share * outer(power.counts)
    weight.flat[0] = 0
    sums = [hats.T for hats in spectrum.hats(power.wavenumbers)]
    seen = along_each(sums, weight * (power.energy - noise) / expected)
    foreseen = along_each(sums, weight * share)
    ratios = np.clip((seen + _PRIOR_MODES) / (foreseen + _PRIOR_MODES), 1 / 4, 4)
    return replace(spectrum, ratios=spectrum.ratios * ratios)


def _radial(power: Power, scales: tuple[float, ...], model: NoiseModel) -> Spectrum:
    """The fit without directions."""
    bins, first = _binned(power, power.passed, scales)
    signal, noise = _curves(bins, model)
    spread, most = _NODES.get(len(scales), (3, 8))
    nodes = [min(kh.size // spread, most) + 2 for kh in power.wavenumbers]
    return Spectrum(scales, first, signal, noise, np.ones(nodes))


def _misfit(spectrum: Spectrum, power: Power) -> float:
    signal, noise = spectrum.at(power.wavenumbers)
    expected = power.passed * signal + noise
    return float(
        np.sum((outer(power.counts) * (np.log(expected) + power.energy / expected)).flat[1:])
    )


def _refitted(spectrum: Spectrum, power: Power, model: NoiseModel) -> Spectrum:
    """The curves fitted anew under the directions that were found, and then those again."""
    passed = power.passed * spectrum.ratios_at(power.wavenumbers)
    signal, noise = _curves(_binned(power, passed, spectrum.scales)[0], model)
    return _refined(replace(spectrum, signal=signal, noise=noise), power)


def fit_spectrum(power: Power, spacings: Sequence[float], model: NoiseModel) -> Spectrum:
    """The likeliest spectra."""
    # Spacings can be in unlike units, so the data decide whether |k| is theirs or the cells'.
    choices = {(1.0,) * len(spacings), tuple(max(min(spacings) / h, 1e-3) for h in spacings)}
    spectrum, *others = (_radial(power, scales, model) for scales in sorted(choices))
    if others and _misfit(others[0], power) < _misfit(spectrum, power):
        spectrum = others[0]
    if power.leaks:
        for _ in range(_LEAK_ROUNDS):
            power = replace(power, signal=spectrum.at(power.wavenumbers)[0])
            spectrum = _radial(power, spectrum.scales, model)
    spectrum = _refined(_refined(spectrum, power), power)
    if power.weights is None and model.kind != "white":
        return spectrum
    # Where the blur has directions too, those of P were first mistaken for noise.
    for _ in range(_REFITS):
        refitted = _refitted(spectrum, power, model)
        if _misfit(refitted, power) > _misfit(spectrum, power):
            break
        spectrum = refitted
    return spectrum
