"""Responses to apply exactly or to design for. Lengths are in cells, and kh is in [0, π]."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from dofield.arrays import Floats, listed
from dofield.cosine_series import evaluate
from dofield.errors import ArgumentError, real_number
from dofield.iteration import iteration_gain
from dofield.stencil import Target

_SINC_IS_HALF = 1.895494267033981


def wavenumber(name: str, value: object, ends: str = "[]") -> float:
    """`value` as a wavenumber; π printed to four decimals or more counts as π."""
    if isinstance(value, float | np.floating) and math.pi < value < math.pi + 1e-4:
        value = math.pi
    return real_number(f"{name} (a wavenumber kh, at most π)", value, 0, math.pi, ends=ends)


def _set(target: object, name: str, value: object) -> None:
    object.__setattr__(target, name, value)


@dataclass(frozen=True)
class Gaussian:
    """T = exp(−(width·kh)² / 24): the LES Gaussian, whose standard deviation is width / √12."""

    width: float

    def __post_init__(self) -> None:
        _set(self, "width", real_number("The Gaussian's width", self.width, 0, 1e6))

    def __call__(self, kh: ArrayLike) -> Floats:
        return np.exp(-((self.width * np.asarray(kh, float)) ** 2) / 24)

    @property
    def cutoff(self) -> float:
        """The wavenumber at which T is ½."""
        return math.sqrt(24 * math.log(2)) / self.width


@dataclass(frozen=True)
class Helmholtz:
    """T = 1 / (1 + (length·kh)²): the differential filter."""

    length: float

    def __post_init__(self) -> None:
        _set(self, "length", real_number("The Helmholtz length", self.length, 0, 1e6))

    def __call__(self, kh: ArrayLike) -> Floats:
        return 1 / (1 + (self.length * np.asarray(kh, float)) ** 2)

    @property
    def cutoff(self) -> float:
        """The wavenumber at which T is ½."""
        return 1 / self.length


@dataclass(frozen=True)
class Implicit:
    """T = (½ + alpha)(1 + cos kh) / (1 + 2 alpha cos kh): the three-point Padé filter."""

    alpha: float

    def __post_init__(self) -> None:
        _set(self, "alpha", real_number("The implicit filter's alpha", self.alpha, -0.5, 0.5))

    def __call__(self, kh: ArrayLike) -> Floats:
        cosine = np.cos(np.asarray(kh, float))
        return (0.5 + self.alpha) * (1 + cosine) / (1 + 2 * self.alpha * cosine)

    @property
    def cutoff(self) -> float:
        """The wavenumber at which T is ½."""
        return math.acos(-2 * self.alpha)


@dataclass(frozen=True)
class Butterworth:
    """T = 1 / √(1 + 3 (kh / cutoff)^(2·order)), which is ½ at the cutoff."""

    order: float
    cutoff: float

    def __post_init__(self) -> None:
        _set(self, "order", real_number("The Butterworth order", self.order, 0))
        _set(self, "cutoff", wavenumber("The Butterworth cutoff", self.cutoff, "(]"))

    def __call__(self, kh: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            ratio = np.abs(np.asarray(kh, float)) / self.cutoff
            return 1 / np.sqrt(1 + 3 * ratio ** (2 * self.order))


@dataclass(frozen=True, init=False)
class Sharp:
    """T switches between 1 and 0 at each of `edges`, starting at 1 if `passes_zero`.

    One edge gives a low-pass or a high-pass, two a band-stop or a band-pass, and so on.
    """

    edges: tuple[float, ...]
    passes_zero: bool = True

    def __init__(self, edges: ArrayLike, passes_zero: bool = True) -> None:
        values = tuple(wavenumber("An edge", edge, "()") for edge in listed(edges))
        if not values or (np.diff(values) <= 0).any():
            raise ArgumentError(
                f"The edges are {list(values)}.\nGive one or more, in rising order."
            )
        if not isinstance(passes_zero, bool | np.bool_):
            raise ArgumentError(
                f"passes_zero is {passes_zero!r}.\n"
                "Give True or False, and several edges as one list."
            )
        _set(self, "edges", values)
        _set(self, "passes_zero", bool(passes_zero))

    def __call__(self, kh: ArrayLike) -> Floats:
        edges_below = np.searchsorted(self.edges, np.abs(np.asarray(kh, float)))
        is_switched = edges_below % 2 == 1
        return (is_switched != self.passes_zero) * 1.0

    @property
    def cutoff(self) -> float:
        """The first edge."""
        return self.edges[0]


@dataclass(frozen=True)
class Box:
    """T = sin(width·kh / 2) / (width·kh / 2): the response of the continuous box.

    On a grid it has many weights, some negative. For the mean of a few cells, use `TopHat`.
    """

    width: float

    def __post_init__(self) -> None:
        _set(self, "width", real_number("The box's width", self.width, 0, 1e6))

    def __call__(self, kh: ArrayLike) -> Floats:
        return np.sinc(self.width * np.asarray(kh, float) / (2 * np.pi))

    @property
    def cutoff(self) -> float:
        """The wavenumber at which T first falls to ½."""
        return 2 * _SINC_IS_HALF / self.width


@dataclass(frozen=True)
class TopHat:
    """The mean over `width` cells, each weighted by its overlap with the window.

    That is 1/5 five times for a width of 5, and ⅛ ¼ ¼ ¼ ⅛ for 4.
    """

    width: float

    def __post_init__(self) -> None:
        _set(self, "width", real_number("The top-hat's width", self.width, 0, 1e6))

    @property
    def coefficients(self) -> Floats:
        """g0…gM, from the centre outwards."""
        half = max(self.width, 1) / 2
        lags = np.arange(math.ceil(half + 0.5 - 1e-9), dtype=np.float64)
        overlap = np.minimum(half + 0.5 - lags, 1)
        return np.asarray(overlap / (2 * overlap.sum() - overlap[0]))

    def __call__(self, kh: ArrayLike) -> Floats:
        return np.asarray(evaluate(self.coefficients, kh))[()]

    @property
    def cutoff(self) -> float:
        """The wavenumber at which T first falls to ½, or NaN if it never does."""
        kh = np.linspace(0, min(2 * np.pi / self.width, np.pi), 1025)
        return first_crossing(kh, self(kh))


@dataclass(frozen=True)
class Cutoff:
    """The sharp spectral filter: it keeps |kh| ≤ π / width on each axis.

    With `radial` it keeps the sphere of that radius over the filtered axes instead.
    """

    width: float
    radial: bool = False

    def __post_init__(self) -> None:
        _set(self, "width", real_number("The cut-off's width", self.width, 0, 1e6))
        if not isinstance(self.radial, bool | np.bool_):
            raise ArgumentError(f"radial is {self.radial!r}.\nGive True or False.")
        _set(self, "radial", bool(self.radial))

    def __call__(self, kh: ArrayLike) -> Floats:
        # A mode on the edge is kept, whichever way its wavenumber was rounded.
        return (np.abs(np.asarray(kh, float)) <= self.cutoff * (1 + 1e-9)) * 1.0

    @property
    def cutoff(self) -> float:
        """The last wavenumber that is kept."""
        return math.pi / self.width


@dataclass(frozen=True, init=False, repr=False)
class Tabulated:
    """A response given at wavenumbers that rise from 0 to π, joined by straight lines."""

    kh: tuple[float, ...]
    response: tuple[float, ...]

    def __init__(self, kh: ArrayLike, response: ArrayLike) -> None:
        points = tuple(real_number("A tabulated wavenumber", value) for value in listed(kh))
        values = tuple(real_number("A tabulated response", value) for value in listed(response))
        if len(points) != len(values) or len(points) < 2 or (np.diff(points) <= 0).any():
            raise ArgumentError(
                "The table's wavenumbers do not rise, or do not match its responses.\n"
                "Give two or more rows in rising order of kh, each wavenumber once."
            )
        if abs(points[0]) > 1e-9 or abs(points[-1] - math.pi) > 2e-3:
            raise ArgumentError(
                f"The table runs from kh = {points[0]:g} to {points[-1]:g}.\n"
                "Give kh in radians per cell, from 0 to π."
            )
        _set(self, "kh", points)
        _set(self, "response", values)

    def __call__(self, kh: ArrayLike) -> Floats:
        return np.interp(np.abs(np.asarray(kh, float)), self.kh, self.response)

    def __repr__(self) -> str:
        return f"<Tabulated: {len(self.kh)} rows>"

    @property
    def cutoff(self) -> float:
        """The wavenumber at which T first crosses ½, or NaN if it never does."""
        return first_crossing(np.array(self.kh), np.array(self.response))


@dataclass(frozen=True)
class Inverse:
    """The gain of `order` van Cittert steps on the target `forward`, in one pass.

    With `reblur` the data are filtered once more, and both filters are then undone.
    """

    forward: Target
    order: int
    relaxation: float = 1.0
    reblur: bool = False

    def __call__(self, kh: Floats) -> Floats:
        response = sample(self.forward, kh, "target")
        if self.reblur:
            return response * iteration_gain(response**2, self.order, self.relaxation)
        return iteration_gain(response, self.order, self.relaxation)

    def __repr__(self) -> str:
        return f"inverse of order {self.order}"


TARGETS: dict[str, Callable[..., Target]] = {
    kind.__name__.lower(): kind
    for kind in (Gaussian, Helmholtz, Implicit, Butterworth, Sharp, Box, TopHat, Cutoff, Tabulated)
}
BETWEEN_ZERO_AND_ONE = (Gaussian, Helmholtz, Implicit, Butterworth)


WITH_WIDTH = (Gaussian, Box, TopHat, Cutoff)


def in_cells(target: Target, spacing: float) -> Target:
    """A target whose lengths are in units in which a cell is `spacing` long, as one in cells."""
    if spacing == 1:
        return target
    if isinstance(target, Implicit | Tabulated):
        raise ArgumentError(
            f"{target!r} is defined per cell, so it has no physical width.\nLeave out spacing."
        )
    if isinstance(target, Inverse):
        return replace(target, forward=in_cells(target.forward, spacing))
    if isinstance(target, WITH_WIDTH):
        width = target.width / spacing
        # Coordinates are often float32, and their rounding must not move an edge past a mode.
        halves = round(2 * width) / 2
        has_edge = isinstance(target, TopHat | Cutoff) and math.isclose(width, halves, rel_tol=2e-6)
        return replace(target, width=halves if has_edge else width)
    return lambda kh: target(kh / spacing)


def sharp_edges(target: Target) -> tuple[float, ...]:
    """Where a built-in target jumps between 0 and 1. One that has no stencil is refused."""
    if not isinstance(target, Cutoff):
        return target.edges if isinstance(target, Sharp) else ()
    if target.radial:
        raise ArgumentError(
            "A radial cut-off does not act axis by axis, so no stencil stands for it.\n"
            f"Apply it exactly, with --filter sphere:{target.width:g} or by passing the target to "
            "filter_field; or design the cut-off per axis."
        )
    return (target.cutoff,) if target.cutoff < np.pi else ()


def first_crossing(kh: Floats, values: Floats) -> float:
    """Where a sampled response first crosses ½, or NaN."""
    above = values > 0.5
    changes = np.flatnonzero(above[1:] != above[:-1])
    if not changes.size:
        return math.nan
    index = changes[0]
    return float(
        kh[index]
        + (kh[index + 1] - kh[index]) * (0.5 - values[index]) / (values[index + 1] - values[index])
    )


def sample(function: Target, kh: Floats, what: str) -> Floats:
    """A user's function at `kh`, checked. It may take arrays, or one number at a time."""
    with np.errstate(all="ignore"):
        try:
            try:
                values = np.asarray(function(kh.copy()))
            except (TypeError, ValueError):
                values = np.array([function(point) for point in kh.tolist()])
            values = np.broadcast_to(values, kh.shape)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ArgumentError(
                f"The {what} failed on wavenumbers in [0, π]: {error}.\n"
                "Give a function that returns one real number for each kh."
            ) from error
    if values.dtype.kind not in "biuf":
        raise ArgumentError(
            f"The {what} returns {values.dtype}.\nA symmetric stencil needs real values."
        )
    if not np.isfinite(values).all():
        first = kh[~np.isfinite(values)][0]
        raise ArgumentError(
            f"The {what} is not finite at kh = {first:g}.\nDefine it on all of [0, π]."
        )
    return values.astype(float)


def target_record(target: Target, samples: int) -> tuple[str, dict[str, object]]:
    """A label, and a description that `target_from_record` rebuilds; a callable becomes a table."""
    label = repr(target)
    if type(target) not in TARGETS.values():
        kh = np.linspace(0, np.pi, samples)
        label = f"callable {getattr(target, '__name__', type(target).__name__)}"
        target = Tabulated(kh, sample(target, kh, "target"))
    values = {field.name: getattr(target, field.name) for field in fields(target)}  # type: ignore[arg-type]
    plain = {
        name: list(value) if isinstance(value, tuple) else value for name, value in values.items()
    }
    return label, {"type": type(target).__name__.lower(), **plain}


def target_from_record(record: dict[str, object]) -> Target:
    """The target that `target_record` described."""
    arguments = dict(record)
    target: Target = TARGETS[str(arguments.pop("type"))](**arguments)
    return target
