"""The options that forward and inverse designs share, checked and turned into constraints."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from dofield.arrays import listed
from dofield.design._constraints import Band, Constraint
from dofield.design._moments import MAX_MOMENT, check_attainable, target_moments
from dofield.design_record import OptionsRecord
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


def _wavenumbers(name: str, given: Sequence[float] | None) -> list[float]:
    entries = [] if given is None else listed(given)
    return [wavenumber(f"An entry of {name}", kh) for kh in entries]


def _fixed(name: str, kh: float, value: float) -> Constraint:
    return Constraint(name, start=kh, stop=kh, lower=value, upper=value)


def _everywhere(name: str, lower: float = -math.inf, upper: float = math.inf) -> Constraint:
    return Constraint(name, start=0.0, stop=math.pi, lower=lower, upper=upper)


@dataclass
class DesignOptions:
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
        self.fix_one = _wavenumbers("fix_one", self.fix_one)
        self.fix_zero = _wavenumbers("fix_zero", self.fix_zero)
        self.bounds = [_band(band) for band in listed(() if self.bounds is None else self.bounds)]
        self.positive = _flag("positive", self.positive)
        self.zero_to_one = _flag("zero_to_one", self.zero_to_one)
        self.nonnegative = _flag("nonnegative", self.nonnegative)
        self.moments = whole_number("moments", self.moments, 0, MAX_MOMENT)

    @property
    def largest(self) -> int:
        """The largest half-width for this metric."""
        return LARGEST_HALF_WIDTH[self.metric]

    def _name(self, keyword: str, detail: str = "") -> str:
        """A constraint as the user would write it."""
        suffix = "(a default)" if keyword in self.defaults else ""
        return " ".join(filter(None, [keyword, detail, suffix]))

    def _on_moments(self, target: Target) -> Iterator[Constraint]:
        moments = target_moments(target, self.moments)
        if self.nonnegative:
            check_attainable(moments)
        mean, *higher = moments.tolist()
        if not (0 in self.fix_one and math.isclose(mean, 1)):
            yield _fixed(self._name("moments", "(order 0)"), 0.0, mean)
        for index, value in enumerate(higher, 1):
            name = self._name("moments", f"(order {2 * index})")
            yield _fixed(name, 0.0, value)._replace(on="moment", order=2 * index)

    def constraints(self, target: Target) -> list[Constraint]:
        """Every constraint that the options ask for."""
        found = [_fixed(self._name("fix_one", f"at {_in_pi(kh)}"), kh, 1.0) for kh in self.fix_one]
        found += [
            _fixed(self._name("fix_zero", f"at {_in_pi(kh)}"), kh, 0.0) for kh in self.fix_zero
        ]
        for band in self.bounds:
            lower = -math.inf if band.lower is None else band.lower
            upper = math.inf if band.upper is None else band.upper
            detail = f"[{lower:.6g}, {upper:.6g}] on [{_in_pi(band.start)}, {_in_pi(band.stop)}]"
            name = self._name("bounds", detail)
            found.append(Constraint(name, band.start, band.stop, lower, upper))
        if self.positive:
            found.append(_everywhere(self._name("positive"), lower=0.0))
        if self.zero_to_one:
            found.append(_everywhere(self._name("zero_to_one"), lower=0.0, upper=1.0))
        if self.max_gain < math.inf:
            name = self._name("max_gain", f"{self.max_gain:.6g}")
            found.append(_everywhere(name, lower=-self.max_gain, upper=self.max_gain))
        if self.monotone:
            name = self._name("monotone", self.monotone)
            rises = self.monotone == "increasing"
            slope = _everywhere(name, lower=0.0) if rises else _everywhere(name, upper=0.0)
            found.append(slope._replace(on="slope"))
        if self.nonnegative:
            found.append(_everywhere(self._name("nonnegative"), lower=0.0)._replace(on="weights"))
        if self.moments:
            found += self._on_moments(target)
        return found

    def record(self) -> OptionsRecord:
        """The options as plain data."""
        record = {name: value for name, value in vars(self).items() if name != "defaults"}
        record["bounds"] = [[band.start, band.stop, band.lower, band.upper] for band in self.bounds]
        record["weight"] = self.weight is not None
        record["max_gain"] = self.max_gain if self.max_gain < math.inf else None
        return cast(OptionsRecord, record)
