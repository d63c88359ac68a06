"""A symmetric stencil, which is what a design gives."""

from __future__ import annotations

import copy
import functools
import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from dofield import cosine_series
from dofield.arrays import Floats
from dofield.design_record import DesignRecord
from dofield.errors import ArgumentError, warn

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure

MAX_HALF_WIDTH = 8192
Target = Callable[[Floats], ArrayLike]


def _numbers(given: ArrayLike, what: str, order: str) -> Floats:
    remedy = f"Give the finite real numbers {order}."
    try:
        values = np.asarray(given)
    except ValueError:
        raise ArgumentError(f"The {what} are ragged.\n{remedy}") from None
    if values.dtype.kind not in "fiu" or values.ndim != 1 or values.size == 0:
        raise ArgumentError(f"The {what} are {values.dtype} of shape {values.shape}.\n{remedy}")
    if not np.isfinite(values).all():
        raise ArgumentError(f"The {what} hold NaN or infinity.\n{remedy}")
    return values.astype(np.float64)


def _is_symmetric(values: Floats) -> bool:
    """Whether they read the same backwards, to the round-off of float32."""
    return bool(np.abs(values / 2 - values[::-1] / 2).max() <= 2e-7 * np.abs(values).max())


def looks_whole(values: Floats) -> bool:
    """Whether numbers that stand for g0…gM are more likely all the weights, gM…g0…gM."""
    if values.size < 3 or values.size % 2 == 0 or not 1e-6 < np.abs(values).max() < 1e9:
        return False
    total = values.sum()
    centre = values[values.size // 2]
    if not _is_symmetric(values) or not values[0] or abs(2 * total - values[0] - 1) < 1e-3:
        return False
    keeps_mean = abs(total - 1) < 2e-3
    removes_mean = abs(total / values[0]) < 2e-6
    is_bump = 0 < values[0] < centre  # Such as 1 2 1, which was not normalised.
    return bool(keeps_mean or removes_mean or is_bump)


class Stencil:
    """An immutable symmetric stencil, given by its coefficients g0…gM from the centre outwards.

    Its response is G(kh) = g0 + 2 Σ g_l cos(l·kh). Stencils with equal coefficients are equal.
    """

    __slots__ = ("_bytes", "_record", "_target")
    _bytes: bytes
    _record: DesignRecord
    _target: Target | None

    def __init__(self, coefficients: ArrayLike) -> None:
        self._fill(coefficients)
        if looks_whole(self.coefficients):
            warn(
                f"These {self.half_width + 1} numbers look like a whole stencil, but count as "
                f"g0…gM: {self.weights.size} weights that sum to {self.weights.sum():.4g}.\n"
                "If they are all the weights, use Stencil.from_weights."
            )

    def _fill(self, coefficients: ArrayLike) -> None:
        values = _numbers(coefficients, "coefficients", "g0…gM, from the centre outwards")
        if values.size > MAX_HALF_WIDTH + 1:
            raise ArgumentError(
                f"A half-width of {values.size - 1} is above the limit of {MAX_HALF_WIDTH}.\n"
                "Filter a coarser field with a shorter stencil."
            )
        # Arrays over bytes can never be made writeable.
        object.__setattr__(self, "_bytes", (values + 0.0).tobytes())
        object.__setattr__(self, "_record", {})
        object.__setattr__(self, "_target", None)

    @classmethod
    def from_weights(cls, weights: ArrayLike) -> Self:
        """The stencil with these 2M + 1 weights, which must be symmetric to round-off."""
        values = _numbers(weights, "weights", "gM…g0…gM")
        if values.size % 2 == 0:
            raise ArgumentError(
                f"Got {values.size} weights, which have no centre.\n"
                "Give an odd number of them; TopHat(width) averages an even number of cells."
            )
        if not _is_symmetric(values):
            raise ArgumentError(
                "The weights are not symmetric, so they would shift the field.\n"
                "Give gM…g0…gM, or give g0…gM to Stencil itself."
            )
        middle = values.size // 2
        stencil = cls.__new__(cls)
        stencil._fill(values[middle:] + (values[middle::-1] - values[middle:]) / 2)
        return stencil

    @property
    def coefficients(self) -> Floats:
        """g0…gM, read-only."""
        return np.frombuffer(self._bytes)

    @property
    def weights(self) -> Floats:
        """All 2M + 1 weights, gM…g0…gM, as `scipy.ndimage.correlate1d` takes them."""
        return np.concatenate([self.coefficients[:0:-1], self.coefficients])

    @property
    def half_width(self) -> int:
        """M: the stencil reaches this many cells to each side."""
        return len(self._bytes) // 8 - 1

    @property
    def error(self) -> float | None:
        """The design error in the design's metric, or None if the stencil was not designed."""
        return self._record.get("error")

    @property
    def record(self) -> DesignRecord:
        """A copy of how it was designed: kind, target, options, error and constraint check."""
        return copy.deepcopy(self._record)

    @property
    def noise_gain(self) -> float:
        """The factor by which one pass along one axis scales the rms of white noise."""
        return float(np.linalg.norm(self.weights))

    def response(self, kh: ArrayLike) -> Floats:
        """G at the wavenumbers `kh`, in radians per cell."""
        return cosine_series.evaluate(self.coefficients, kh)

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """Plot the response, linear and in dB, with the target, bounds and error of its design.

        Returns a pyplot figure, or with `path` saves the figure there and opens no window.
        """
        from dofield.plots import plot_response

        return plot_response([(self.coefficients, self._record, self._target)], path)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Stencil is immutable; make a new one.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stencil) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        target = self._target
        try:
            pickle.dumps(target)
        except (pickle.PicklingError, AttributeError, TypeError):
            target = None  # A lambda must not keep a stencil from reaching another process.
        return designed, (self.coefficients, self._record, target)

    def __repr__(self) -> str:
        if not self._record:
            shown = np.array2string(
                self.coefficients, separator=", ", threshold=12, max_line_width=999
            )
            return f"Stencil({shown})"
        return f"<Stencil: {describe(self)}, half_width={self.half_width}, error={self.error:.3g}>"


def designed(coefficients: ArrayLike, record: DesignRecord, target: Target | None) -> Stencil:
    """A stencil with the record of its design and the function that it approximates."""
    stencil = Stencil.__new__(Stencil)
    stencil._fill(coefficients)
    object.__setattr__(stencil, "_record", copy.deepcopy(record))
    object.__setattr__(stencil, "_target", target)
    return stencil


def target_of(stencil: Stencil) -> Target | None:
    """The function that a designed stencil approximates: T if forward, Q if inverse."""
    return stencil._target


def describe(stencil: Stencil) -> str:
    """A few words on what a stencil is."""
    record = stencil._record
    if not record:
        return "stencil"
    if record["kind"] != "forward":
        return f"inverse of order {record['order']}"
    return one_line(record["label"])


def one_line(text: str) -> str:
    """Text without line breaks or control characters, so that it stays in its comment or title."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


@functools.lru_cache(maxsize=64)
def divergence(forward: Stencil, relaxation: float) -> str | None:
    """Where van Cittert's iteration diverges, in words, or None if it converges everywhere."""
    kh = cosine_series.turning_points(forward.coefficients)
    response = forward.response(kh)
    worst = int(np.argmax(np.abs(1 - relaxation * response)))
    # The margin lets through coefficients that were printed to eight digits.
    if abs(1 - relaxation * response[worst]) <= 1 + 1e-6:
        return None
    remedy = (
        "Reconstruct with --reblur (reblur=True), or design the filter with --positive "
        "(positive=True)."
        if response[worst] < 0
        else f"Use a relaxation of at most {2 / response[worst]:.4g}."
    )
    return (
        f"Van Cittert's iteration diverges at kh = {kh[worst]:.4f}, where the forward response "
        f"is {response[worst]:.3g}.\n{remedy}"
    )
