"""The options that forward and inverse designs share, checked and turned into constraints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dofield.arrays import listed
from dofield.design._constraints import Band, Constraint
from dofield.design._moments import MAX_MOMENT, check_attainable, target_moments
from dofield.errors import ArgumentError, choice, real_number, whole_number
from dofield.stencil import Target
from dofield.targets import wavenumber

# Linear programmes grow much faster with the width than least squares does.
LARGEST_HALF_WIDTH = {"squared": 1024, "absolute": 400, "max": 400}
MOST_SAMPLES = 1 << 16


def _in_pi(kh: float) -> str:
    return {0.0: "0", math.pi: "π"}.get(kh, f"{kh / math.pi:.4g}π")


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} is {value!r}.\nGive True or False.")
    return bool(value)


def _band(value: object) -> Band:
    if isinstance(value, Band):
        return value
    if isinstance(value, list | tuple) and len(value) == 4:
        return Band(*value)
    raise ArgumentError(f"bounds holds {value!r}.\nGive a list of Band(start, stop, lower, upper).")


@dataclass
class Options:
    """Checked options. `defaults` names the constraints that the user did not ask for."""

    half_width: int | None
    tol: float
    metric: str
    weight: Target | None
    smoothing: float
    samples: int
    fix_one: Sequence[float]
    fix_zero: Sequence[float]
    bounds: Sequence[Band]
    positive: bool
    zero_to_one: bool
    monotone: str | None
    enforce: str
    moments: int = 0
    nonnegative: bool = False
    max_gain: float = math.inf
    defaults: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.metric = choice("metric", self.metric, LARGEST_HALF_WIDTH)
        self.enforce = choice("enforce mode", self.enforce, ("everywhere", "samples"))
        if self.half_width is not None:
            self.half_width = whole_number("half_width", self.half_width, 0, self.largest)
        if self.monotone is not None:
            self.monotone = choice(
                "monotone direction", self.monotone, ("increasing", "decreasing")
            )
        if self.weight is not None and not callable(self.weight):
            raise ArgumentError(f"weight is {type(self.weight).__name__}.\nGive a function of kh.")
        self.tol = real_number("tol", self.tol, 0)
        self.smoothing = real_number("smoothing", self.smoothing, 0, ends="[)")
        self.max_gain = real_number("max_gain", self.max_gain, 0, ends="(]")
        self.samples = whole_number("samples", self.samples, 2, MOST_SAMPLES)
        for name in "fix_one", "fix_zero":
            given = () if getattr(self, name) is None else getattr(self, name)
            setattr(self, name, [wavenumber(f"An entry of {name}", kh) for kh in listed(given)])
        self.bounds = [_band(band) for band in listed(() if self.bounds is None else self.bounds)]
        self.positive = _flag("positive", self.positive)
        self.zero_to_one = _flag("zero_to_one", self.zero_to_one)
        self.nonnegative = _flag("nonnegative", self.nonnegative)
        self.moments = whole_number("moments", self.moments, 0, MAX_MOMENT)

    @property
    def largest(self) -> int:
        """The largest half-width for this metric."""
        return LARGEST_HALF_WIDTH[self.metric]

    def constraints(self, target: Target) -> list[Constraint]:
        """Every constraint, named as the user would write it."""
        found = []

        def add(keyword: str, detail: str, *limits: Any) -> None:
            suffix = " (a default)" if keyword in self.defaults else ""
            found.append(Constraint(keyword + detail + suffix, *limits))

        for name, value in ("fix_one", 1.0), ("fix_zero", 0.0):
            for kh in getattr(self, name):
                add(name, f" at {_in_pi(kh)}", kh, kh, value, value)
        for band in self.bounds:
            lower = -math.inf if band.lower is None else band.lower
            upper = math.inf if band.upper is None else band.upper
            detail = f" [{lower:.6g}, {upper:.6g}] on [{_in_pi(band.start)}, {_in_pi(band.stop)}]"
            add("bounds", detail, band.start, band.stop, lower, upper)
        if self.positive:
            add("positive", "", 0.0, math.pi, 0.0, math.inf)
        if self.zero_to_one:
            add("zero_to_one", "", 0.0, math.pi, 0.0, 1.0)
        if self.max_gain < math.inf:
            add("max_gain", f" {self.max_gain:.6g}", 0.0, math.pi, -self.max_gain, self.max_gain)
        if self.monotone:
            sides = (0.0, math.inf) if self.monotone == "increasing" else (-math.inf, 0.0)
            add("monotone", f" {self.monotone}", 0.0, math.pi, *sides, "slope")
        if self.nonnegative:
            add("nonnegative", "", 0.0, math.pi, 0.0, math.inf, "weights")
        if self.moments:
            moments = target_moments(target, self.moments)
            if self.nonnegative:
                check_attainable(moments)
            mean, *higher = moments.tolist()
            if not (0 in self.fix_one and math.isclose(mean, 1)):
                add("moments", " (order 0)", 0.0, 0.0, mean, mean)
            for index, value in enumerate(higher, 1):
                add("moments", f" (order {2 * index})", 0.0, 0.0, value, value, "moment", 2 * index)
        return found

    def record(self) -> dict[str, Any]:
        """The options as plain data."""
        record = {name: value for name, value in vars(self).items() if name != "defaults"}
        record["bounds"] = [[b.start, b.stop, b.lower, b.upper] for b in self.bounds]
        record["weight"] = self.weight is not None
        record["max_gain"] = self.max_gain if self.max_gain < math.inf else None
        return record
