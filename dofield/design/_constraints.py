"""Constraints on a response, and where a stencil breaks them."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from dofield import cosine_series
from dofield.arrays import Floats
from dofield.errors import ArgumentError, real_number
from dofield.targets import wavenumber

# The promise is 1e-9. Summed over [0, π], a slope of this size still keeps it.
TOLERANCE = 3e-10
# Weights are held so much more tightly, that setting the negative ones to zero changes nothing.
_WEIGHT_SCALE = 1e4


@dataclass(frozen=True)
class Band:
    """Hold lower ≤ response ≤ upper for start ≤ kh ≤ stop. None or infinity leaves a side open."""

    start: float
    stop: float
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        start = wavenumber("A band's start", self.start)
        stop = wavenumber("A band's stop", self.stop)
        lower = -math.inf if self.lower is None else real_number("lower", self.lower, ends="[)")
        upper = math.inf if self.upper is None else real_number("upper", self.upper, ends="(]")
        if start > stop or lower > upper:
            raise ArgumentError(f"{self} is empty.\nGive start ≤ stop and lower ≤ upper.")
        for name, value in ("start", start), ("stop", stop), ("lower", lower), ("upper", upper):
            object.__setattr__(self, name, value if math.isfinite(value) else None)


@functools.lru_cache(maxsize=1)
def _slope_series(half_width: int) -> Floats:
    return cosine_series.reduced_slope(np.eye(half_width + 1))


class Constraint(NamedTuple):
    """lower ≤ the response, or the sign of its slope, ≤ upper on [start, stop].

    One that is `on` the weights, or on the moment of some `order`, has no use for the interval.
    """

    name: str
    start: float
    stop: float
    lower: float
    upper: float
    on: Literal["response", "slope", "weights", "moment"] = "response"
    order: int = 0

    @property
    def keyword(self) -> str:
        """The option that asked for it, which starts its name."""
        return self.name.partition(" ")[0]

    @property
    def ends(self) -> tuple[float, float]:
        """Its start and its stop."""
        return self.start, self.stop

    @property
    def is_fix(self) -> bool:
        """Whether this pins one value."""
        return self.start == self.stop and self.lower == self.upper

    def rows(self, kh: Floats, half_width: int) -> Floats:
        """The matrix that takes coefficients to the constrained quantity at `kh`."""
        if self.on == "response":
            return cosine_series.basis(kh, half_width)
        if self.on == "weights":  # Here the points are lags.
            return _WEIGHT_SCALE * np.eye(half_width + 1)[kh.astype(int)]
        if self.on == "moment":
            return 2 * np.linspace(0, 1, half_width + 1)[None] ** self.order
        series = _slope_series(half_width)
        return cosine_series.basis(kh, len(series) - 1) @ series

    def fixed_value(self, half_width: int) -> float:
        """What a fix's row must give. A moment's row counts lags in half-widths."""
        return float(self.lower / float(max(half_width, 1)) ** self.order)

    def covered(self, kh: Floats) -> Floats:
        """The values of `kh` that it covers, or its own ends if there are none."""
        inside = kh[(kh >= self.start - 1e-12) & (kh <= self.stop + 1e-12)]
        return inside if inside.size else np.unique([self.start, self.stop])


class Breach(NamedTuple):
    """By how much a constraint is missed at candidate points; negative where it holds."""

    constraint: Constraint
    kh: Floats
    below: Floats
    above: Floats

    @property
    def worst(self) -> float:
        """The largest miss, or zero."""
        return float(max(self.below.max(), self.above.max(), 0))


def _plain_breach(constraint: Constraint, coefficients: Floats) -> Breach:
    """The breach of a constraint on the weights or on a moment."""
    half = coefficients.size - 1
    lags = np.arange(coefficients.size, dtype=np.float64)
    if constraint.on == "weights":
        return Breach(constraint, lags, -_WEIGHT_SCALE * coefficients, np.full(lags.size, -np.inf))
    miss = constraint.rows(lags, half) @ coefficients - constraint.fixed_value(half)
    return Breach(constraint, lags[:1], -miss, miss)


def breaches(
    constraints: Sequence[Constraint], coefficients: Floats, samples: Floats | None, certain: bool
) -> list[Breach]:
    """Test each constraint at `samples`, or without them at the true extrema."""
    found = []
    turns = {}
    for constraint in constraints:
        if constraint.on in ("weights", "moment"):
            found.append(_plain_breach(constraint, coefficients))
            continue
        series = coefficients
        noise = 0.0
        if constraint.on == "slope":
            series = cosine_series.reduced_slope(coefficients)
            # Differentiating a high-gain inverse leaves round-off above the tolerance.
            noise = 8e-16 * float(np.abs(coefficients) @ np.arange(coefficients.size) ** 2)
        if samples is not None:
            kh = constraint.covered(samples)
        elif constraint.start == constraint.stop:
            kh = np.array([constraint.start])
        else:
            if constraint.on not in turns:
                turns[constraint.on] = cosine_series.turning_points(series, certain=certain)
            kh = np.union1d(constraint.covered(turns[constraint.on]), constraint.ends)
        values = cosine_series.evaluate(series, kh)
        below = constraint.lower - values - noise
        above = values - constraint.upper - noise
        found.append(Breach(constraint, kh, below, above))
    return found


def ends_of(constraints: Sequence[Constraint]) -> Floats:
    """The wavenumbers at which a constraint starts or stops."""
    return np.unique([0.0, *(end for constraint in constraints for end in constraint.ends)])


def envelope(constraints: Sequence[Constraint], kh: Floats) -> tuple[Floats, Floats]:
    """The least and greatest response that any function could have at the rising `kh`."""
    lower = np.full(kh.shape, -np.inf)
    upper = np.full(kh.shape, np.inf)
    for constraint in constraints:
        if constraint.on != "response":
            continue
        inside = (kh >= constraint.start) & (kh <= constraint.stop)
        lower[inside] = np.maximum(lower[inside], constraint.lower)
        upper[inside] = np.minimum(upper[inside], constraint.upper)
    for constraint in constraints:
        if constraint.on != "slope":
            continue
        # A rising response keeps any lower bound to its right, and any upper one to its left.
        direction = 1 if constraint.lower == 0 else -1
        lower = np.maximum.accumulate(lower[::direction])[::direction]
        upper = np.minimum.accumulate(upper[::-direction])[::-direction]
    return lower, upper


def flat_stretch(constraints: Sequence[Constraint]) -> tuple[float, float] | None:
    """The first interval on which the constraints leave the response no room, if there is one."""
    ends = ends_of(constraints)
    kh = np.union1d(ends, (ends[:-1] + ends[1:]) / 2)
    lower, upper = envelope(constraints, kh)
    for start, stop in itertools.pairwise(ends):
        middle = np.searchsorted(kh, (start + stop) / 2)
        if upper[middle] - lower[middle] <= 10 * TOLERANCE:
            return start, stop
    return None


def _is_too_steep(constraints: Sequence[Constraint]) -> bool:
    """Whether weights ≥ 0 are ruled out. They have |G(a + d) − G(a)|² ≤ 2 G(0) (G(0) − G(d))."""
    if not any(constraint.on == "weights" for constraint in constraints):
        return False
    lower, upper = envelope(constraints, np.linspace(0, np.pi, 513))
    if not 0 <= upper[0] < np.inf:
        return False
    for lag in np.flatnonzero(np.isfinite(lower[1:])) + 1:
        change = max((lower[lag:] - upper[:-lag]).max(), (lower[:-lag] - upper[lag:]).max(), 0)
        if change**2 > 2 * upper[0] * (upper[0] - lower[lag]) + 1e-8:
            return True
    return False


def contradiction(constraints: Sequence[Constraint]) -> list[Constraint]:
    """The fewest constraints that no response of any width could meet; empty if there are none."""
    kh = ends_of(constraints)

    def clash(subset: Sequence[Constraint]) -> bool:
        lower, upper = envelope(subset, kh)
        return bool((lower > upper + TOLERANCE).any()) or _is_too_steep(subset)

    if not clash(constraints):
        return []
    subsets = itertools.chain(*(itertools.combinations(constraints, size) for size in (2, 3, 4)))
    return list(next((subset for subset in subsets if clash(subset)), constraints))
