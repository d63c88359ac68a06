"""The one value that everything passes around: a symmetric stencil."""

import copy
import pickle
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dofield import _cosines
from dofield._cosines import Floats
from dofield.errors import ArgumentError

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure

MAX_HALF_WIDTH = 8192
Target = Callable[[Any], Any]


class Stencil:
    """An immutable symmetric stencil, given by its coefficients g0…gM from the centre outwards.

    Its response is G(kh) = g0 + 2 Σ g_l cos(l·kh). Stencils with equal coefficients are equal.
    """

    __slots__ = ("_bytes", "_record", "_target")
    _bytes: bytes
    _record: dict[str, Any]
    _target: Target | None

    def __init__(self, coefficients: ArrayLike) -> None:
        remedy = "Give the finite real numbers g0…gM, from the centre outwards."
        try:
            values = np.asarray(coefficients)
        except ValueError:
            raise ArgumentError(f"The coefficients are ragged.\n{remedy}") from None
        if values.dtype.kind not in "fiu" or values.ndim != 1 or values.size == 0:
            raise ArgumentError(
                f"The coefficients are {values.dtype} of shape {values.shape}.\n{remedy}"
            )
        if not np.isfinite(values).all():
            raise ArgumentError(f"The coefficients hold NaN or infinity.\n{remedy}")
        if values.size > MAX_HALF_WIDTH + 1:
            raise ArgumentError(
                f"A half-width of {values.size - 1} is above the limit of {MAX_HALF_WIDTH}.\n"
                "Filter a coarser field with a shorter stencil."
            )
        # Arrays over bytes can never be made writeable.
        object.__setattr__(self, "_bytes", (values.astype(np.float64) + 0.0).tobytes())
        object.__setattr__(self, "_record", {})
        object.__setattr__(self, "_target", None)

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
    def record(self) -> dict[str, Any]:
        """A copy of how it was designed: kind, target, options, error and constraint check."""
        return copy.deepcopy(self._record)

    @property
    def noise_gain(self) -> float:
        """The factor by which one pass along one axis scales the rms of white noise."""
        return float(np.linalg.norm(self.weights))

    def response(self, kh: ArrayLike) -> Any:
        """G at the wavenumbers `kh`, in radians per cell."""
        return _cosines.evaluate(self.coefficients, kh)

    def plot(self, path: "str | PathLike[str] | None" = None) -> "Figure":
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

    def __reduce__(self) -> tuple[Any, ...]:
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


def designed(coefficients: ArrayLike, record: Mapping[str, Any], target: Target | None) -> Stencil:
    """A stencil with the record of its design and the function that it approximates."""
    stencil = Stencil(coefficients)
    object.__setattr__(stencil, "_record", copy.deepcopy(dict(record)))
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
    return record["label"] if record["kind"] == "forward" else f"inverse of order {record['order']}"


def divergence(forward: Stencil, relaxation: float) -> str | None:
    """Where van Cittert's iteration diverges, in words, or None if it converges everywhere."""
    kh = _cosines.turning_points(forward.coefficients)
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
