"""Bins for a study's conditional statistics and PDFs."""

import math
from dataclasses import dataclass, field

import numpy as np

from dofield.arrays import Floats
from dofield.formulas import Expression

# Beyond the exact term's range, a model's PDF has bins out to this many times as far.
_MODELS_RANGE = 1e12


@dataclass
class Survey:
    """What the snapshots so far say of a term's range and spread."""

    least: float = math.inf
    most: float = -math.inf
    sums: Floats = field(default_factory=lambda: np.zeros(4))  # Σ w · (1, x, x, x²), as tallied.

    def widen(self, least: float, most: float) -> None:
        """Take in these extremes."""
        self.least = min(self.least, least)
        self.most = max(self.most, most)

    @property
    def span(self) -> tuple[float, float]:
        """The range, or if that is empty or one value, some range that holds it."""
        if self.most > self.least:
            return self.least, self.most
        low = self.least if math.isfinite(self.least) else 0.0
        return low, low + max(1.0, abs(low) * 1e-6)


@dataclass(frozen=True)
class Bins:
    """`count` bins of equal `step` in x, or with a `scale`, in asinh((x − centre) / scale)."""

    start: float
    step: float
    count: int
    centre: float = 0.0
    scale: float | None = None

    @classmethod
    def even(cls, low: float, high: float, count: int) -> "Bins":
        """Bins of one width."""
        return cls(low, (high - low) / count, count)

    @classmethod
    def for_tails(cls, survey: Survey, count: int) -> "Bins":
        """Narrow bins near the mean, and ever wider ones out to the least and the largest value."""
        low, high = survey.span
        total, first, _, second = survey.sums.tolist()
        mean = min(max(first / total, low), high) if total > 0 else low
        variance = second / total - mean**2 if total > 0 else 0.0
        is_known = variance > 1e-12 * mean**2
        scale = math.sqrt(variance) / 2 if is_known else (high - low) / 8
        start, stop = (math.asinh((end - mean) / scale) for end in (low, high))
        spare = 1e-9 * (stop - start)  # So that round-off puts no extreme value outside.
        return cls(start - spare, (stop - start + 2 * spare) / count, count, mean, scale)

    def extended(self) -> "Bins":
        """These bins, with more at each end for the tails of a model."""
        more = math.ceil(math.log(_MODELS_RANGE) / self.step)
        start = self.start - more * self.step
        count = self.count + 2 * more
        return Bins(start, self.step, count, self.centre, self.scale)

    @property
    def edges(self) -> Floats:
        """Where each bin begins, and where the last ends."""
        edges = self.start + self.step * np.arange(self.count + 1.0)
        return edges if self.scale is None else self.centre + self.scale * np.sinh(edges)

    @property
    def centres(self) -> Floats:
        """Half-way between each bin's edges."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    def place(self, values: Expression) -> Expression:
        """A field whose whole part is the bin of each value."""
        if self.scale is not None:
            values = values.tracer.ufunc(np.arcsinh, (values - self.centre) / self.scale)
        return (values - self.start) / (self.step * self.count) * self.count

    def nearest(self, values: Expression) -> Expression:
        """As `place`, but the values beyond the ends are in the end bins. NaN is in none."""
        return values.tracer.clip(self.place(values), 0, self.count - 1)
