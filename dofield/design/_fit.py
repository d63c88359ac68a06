"""What a design minimises: the error of scale·response against a target, on a grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dofield import cosine_series
from dofield.arrays import Floats
from dofield.design._options import MOST_SAMPLES
from dofield.errors import ArgumentError
from dofield.stencil import Target
from dofield.targets import sample

_PROBE_INTERVALS = 8192


class SampledFit(NamedTuple):
    """The problem at some wavenumbers. The first `even` + 1 of them are evenly spaced."""

    kh: Floats
    scale: Floats
    target: Floats
    weight: Floats
    even: int

    def residual(self, coefficients: Floats) -> Floats:
        """scale·response − target."""
        response = cosine_series.on_grid(coefficients, self.even)
        if self.kh.size > response.size:
            rest = cosine_series.evaluate(coefficients, self.kh[response.size :])
            response = np.concatenate([response, rest])
        return self.scale * response - self.target


def norm(metric: str, residual: Floats, weight: Floats | float = 1.0) -> float:
    """mean(w e²), mean(w |e|) or max(w |e|)."""
    if metric == "squared":
        return float(np.mean(weight * residual**2))
    sizes = weight * np.abs(residual)
    return float(sizes.mean() if metric == "absolute" else sizes.max())


class Fit:
    """A forward design fits G to T. An inverse fits V·G to Q, so G is its `scale`."""

    def __init__(
        self,
        target: Target,
        scale: Target | None,
        weight: Target | None,
        metric: str,
        smoothing: float = 0.0,
        features: Sequence[float] = (),
    ) -> None:
        self.metric = metric
        self.smoothing = smoothing
        self._functions = scale, target, weight
        self._features = np.unique([0.0, *features, np.pi])
        self._grids: dict[tuple[int, bool], SampledFit] = {}
        if not self.probe(0).weight.any():
            raise ArgumentError(
                "The weight is zero everywhere.\nMake it positive where the error matters."
            )

    def _at(self, kh: Floats, even: int) -> SampledFit:
        scale, target, weight = (
            np.ones(kh.size) if function is None else sample(function, kh, name)
            for function, name in zip(self._functions, ("filter", "target", "weight"), strict=True)
        )
        if (weight < 0).any():
            raise ArgumentError(
                f"The weight is negative at kh = {kh[weight < 0][0]:g}.\nMake it zero or positive."
            )
        return SampledFit(kh, scale, target, weight, even)

    def grid(self, samples: int) -> SampledFit:
        """`samples` even points of [0, π], ends included."""
        if (samples, False) not in self._grids:
            self._grids[samples, False] = self._at(np.linspace(0, np.pi, samples), samples - 1)
        return self._grids[samples, False]

    def samples_for(self, samples: int, half_width: int) -> int:
        """Enough samples for a stencil's ripples and the target's narrowest band."""
        least = max(
            4 * (half_width + 1), min(4 * np.pi / np.diff(self._features).min(), MOST_SAMPLES / 4)
        )
        while samples < least:
            samples = 2 * samples - 1
        return samples

    def probe(self, intervals: int) -> SampledFit:
        """A grid of at least `intervals` that stands for the whole of [0, π]."""
        return self.grid(max(_PROBE_INTERVALS, 1 << (intervals - 1).bit_length()) + 1)

    def with_edges(self, intervals: int) -> SampledFit:
        """The `probe` grid, and both sides of each jump in the weight. The error peaks there."""
        grid = self.probe(intervals)
        if (grid.kh.size, True) not in self._grids:
            weight = grid.weight
            jumps = np.flatnonzero(
                np.abs(np.diff(weight)) > 0.02 * np.maximum(weight[1:], weight[:-1])
            )
            left = grid.kh[jumps]
            right = grid.kh[jumps + 1]
            halvings = 36 if jumps.size else 0  # To round-off.
            for _ in range(halvings):
                middle = (left + right) / 2
                found = self._at(middle, 0).weight
                is_left = np.abs(found - weight[jumps]) < np.abs(found - weight[jumps + 1])
                left = np.where(is_left, middle, left)
                right = np.where(is_left, right, middle)
            kh = np.concatenate([grid.kh, left, right])
            self._grids[grid.kh.size, True] = self._at(kh, grid.even)
        return self._grids[grid.kh.size, True]

    def error(self, coefficients: Floats, grid: SampledFit) -> float:
        """The error in the metric, without the smoothing term."""
        return norm(self.metric, grid.residual(coefficients), grid.weight)
