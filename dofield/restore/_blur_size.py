"""The size of a blur of known shape, from the data alone.

A scene's spectrum P is close to a power law, with a few harmonics of the direction. Each size of
the blur gives the data a power |H|² P + V, and the size is the one whose best P and V have the
least of Whittle's cost. The power is Welch's: the mean over overlapping windows.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from dofield.arrays import Array, Floats
from dofield.restore._transforms import outer, squared

_SIDES = {1: 256, 2: 64}  # Of a window, by the number of axes.
LEAST_SIDE = 32
_MOST_WINDOWS = 160
_FEWEST_CYCLES = 3  # Longer waves than this in a window are not judged.
_SLOPE = -2.6  # Of ln P against ln |k|, as it is expected to be.
_SLOPE_RIDGE = 8.0
_HARMONIC_RIDGE = 2.5
_AXIS_RIDGE = 0.5
_BANDING = 1.4  # Rounding turns a gentle slope into bands, with up to this multiple of its rms.
_STEPS = 10
_SETTLED = 0.05

# The response of a blur of some size, on a grid of kh.
Family = Callable[[float, Sequence[Floats]], Array]


class SizeFit(NamedTuple):
    """The likeliest size, and its cost. A size at an end of those that were tried is no fit."""

    size: float
    cost: float


def _windows(stack: Array, side: int) -> list[Array]:
    """Some half-overlapping windows that are finite and not constant."""
    starts = [
        np.linspace(0, length - side, max(2 * length // side - 1, 1)).astype(int)
        for length in stack.shape[1:]
    ]
    places = [np.arange(len(stack)), *starts]
    count = math.prod(place.size for place in places)
    chosen = np.random.default_rng(0).choice(count, min(count, _MOST_WINDOWS), replace=False)
    indices = zip(*np.unravel_index(chosen, [place.size for place in places]), strict=True)
    windows = []
    for field, *corner in indices:
        firsts = (along[index] for along, index in zip(starts, corner, strict=True))
        window = stack[field][tuple(slice(first, first + side) for first in firsts)]
        if np.isfinite(window).all() and window.min() < window.max():
            windows.append(window.astype(float))
    return windows


def _law(wavenumbers: Sequence[Array]) -> tuple[Floats, Floats]:
    """The terms of ln P beside the expected slope, and the ridge on each."""
    radius = np.sqrt(sum(k**2 for k in wavenumbers))
    terms = [np.ones(radius.size), np.log(radius)]
    ridges = [1e-6, _SLOPE_RIDGE]
    if len(wavenumbers) == 2:
        angle = np.arctan2(*wavenumbers)
        terms += [wave(n * angle) for n, wave in itertools.product((2, 4), (np.cos, np.sin))]
        # Upright and level edges put power on the axes.
        spacing = np.abs(wavenumbers[1][wavenumbers[1] != 0]).min()
        terms += [np.exp(-((k / spacing) ** 2)) for k in wavenumbers]
        ridges += [_HARMONIC_RIDGE] * 4 + [_AXIS_RIDGE] * 2
    return np.array(terms), np.array(ridges)


class Periodogram:
    """The mean power in windows of a stack of lines or pictures."""

    def __init__(self, windows: Array, noise: float) -> None:
        side = windows.shape[1]
        rank = windows.ndim - 1
        axes = tuple(range(1, rank + 1))
        taper = outer([np.hanning(side + 2)[1:-1]] * rank)
        largest = np.abs(windows).max()
        windows = windows / largest
        windows -= (windows * taper).sum(axes, keepdims=True) / taper.sum()
        energy = squared(fft.rfftn(windows * taper, axes=axes)).mean(axis=0)
        energy = np.maximum(energy, (noise / largest) ** 2 * np.sum(taper**2))
        lines = [*[fft.fftfreq(side)] * (rank - 1), fft.rfftfreq(side)]
        grids = np.meshgrid(*(2 * np.pi * line for line in lines), indexing="ij")
        radius = np.sqrt(sum(k**2 for k in grids))
        self._judged = (radius >= _FEWEST_CYCLES * 2 * np.pi / side) & (radius <= np.pi)
        if rank > 1:  # The taper makes neighbouring modes alike, so half of them tell as much.
            self._judged &= np.indices(radius.shape).sum(axis=0) % 2 == 0
        self._energy = np.maximum(energy[self._judged] / energy[self._judged].mean(), 1e-30)
        self._faint, strong = np.quantile(self._energy, [0.1, 0.95])
        self._is_strong = self._energy >= strong
        self._terms, self._ridges = _law([k[self._judged] for k in grids])
        # A grid twice as fine, on which the taper's smear is a product of lags.
        self._ring = [2 * side] * rank
        self._fine = [2 * np.pi * fft.fftfreq(2 * side)] * (rank - 1)
        self._fine.append(2 * np.pi * fft.rfftfreq(2 * side))
        squares = outer([k**2 for k in self._fine], np.add)
        self._scene = np.maximum(squares, (2 * np.pi / side) ** 2) ** (_SLOPE / 2)
        self._overlap = fft.irfftn(squared(fft.rfftn(taper, self._ring)), self._ring)

    @classmethod
    def of(cls, stack: Array, rounding: float, of_jpeg: float) -> Self | None:
        """From fields of one or two axes, or None if they are too small, flat or unknown.

        The errors of `rounding` to whole numbers and those `of_jpeg`, each an rms, are not white.
        So less power than theirs is raised to it, or they would pass for detail.
        """
        side = min(_SIDES[stack.ndim - 1], *stack.shape[1:]) // 2 * 2
        windows = _windows(stack, side) if side >= LEAST_SIDE else []
        noise = max(_BANDING * rounding, of_jpeg)
        return cls(np.array(windows), noise) if windows else None

    def _cost(self, response: Array) -> float:
        """Whittle's cost for a blur with this response, with the best P and V."""
        lags = fft.irfftn(squared(response) * self._scene, self._ring) * self._overlap
        smeared = fft.rfftn(lags).real[(slice(None, None, 2),) * lags.ndim][self._judged]
        passed = np.maximum(smeared, 1e-16 * smeared.max() + 1e-100)
        energy = self._energy
        # The terms of ln P, and last ln V.
        law = np.zeros(self._ridges.size + 1)
        ridges = np.r_[self._ridges, 1e-6]
        law[0] = np.median(np.log(energy / passed)[self._is_strong])
        law[-1] = np.log(self._faint)
        least = np.inf
        slopes = np.empty((law.size, energy.size))
        for _ in range(_STEPS):
            signal = passed * np.exp(law[:-1] @ self._terms)
            noise = np.exp(law[-1])
            expected = signal + noise
            ratio = energy / expected
            cost = np.sum(np.log(expected) + ratio) + ridges @ law**2
            if abs(cost - least) < _SETTLED:
                break
            least = min(least, cost)
            slopes[:-1] = self._terms * (signal / expected)
            slopes[-1] = noise / expected
            curvature = slopes * np.maximum(1, ratio / 3) @ slopes.T + np.diag(2 * ridges + 1e-3)
            gradient = slopes @ (ratio - 1) - 2 * ridges * law
            law += np.clip(np.linalg.solve(curvature, gradient), -2, 2)
        return float(least)

    def costs(self, family: Family, sizes: Floats) -> Floats:
        """Whittle's cost of each size."""
        return np.array([self._cost(family(size, self._fine)) for size in sizes])

    def fit(self, family: Family, sizes: Floats) -> SizeFit:
        """The likeliest size, from some that are evenly spaced in their logarithm."""
        costs = self.costs(family, sizes)
        best = int(np.argmin(costs))
        if not 0 < best < sizes.size - 1:
            return SizeFit(float(sizes[best]), float(costs[best]))
        before, at_best, after = costs[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - 2 * at_best + after) or 1)
        size = sizes[best] * (sizes[best + 1] / sizes[best]) ** shift
        return SizeFit(float(size), float(at_best - (before - after) * shift / 4))
