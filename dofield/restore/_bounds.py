"""Keeping a result between a low and a high value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from dofield.apply import Operation
from dofield.apply.kernels import Product
from dofield.arrays import Array, Halo, Points, Windows
from dofield.errors import ArgumentError, real_number


class Bounds(NamedTuple):
    """The least and the greatest value that a result may have."""

    low: float
    high: float

    def clip(self, values: Array) -> None:
        """Bring floating-point `values` within the bounds, in place."""
        # Rounded to the values' type, a bound must not move outwards.
        with np.errstate(over="ignore"):
            low, high = np.array(self, values.dtype)
        low = low if float(low) >= self.low else np.nextafter(low, high)
        high = high if float(high) <= self.high else np.nextafter(high, low)
        np.clip(values, low, high, out=values)


def bounds_of(given: object) -> Bounds | None:
    """A user's pair of bounds, in which None stands for no limit."""
    if given is None:
        return None
    if not (np.iterable(given) and len(pair := list(given)) == 2) or isinstance(given, str):
        raise ArgumentError(f"bounds is {given!r}.\nGive a low and a high value, such as 0,1.")
    low = real_number("The low bound", -math.inf if pair[0] is None else pair[0], ends="[)")
    high = real_number("The high bound", math.inf if pair[1] is None else pair[1], low, ends="(]")
    return Bounds(low, high)


@dataclass(frozen=True)
class _Bounded(Operation):
    """Another operation, with its result clipped."""

    inner: Operation = field(kw_only=True)
    bounds: Bounds = field(kw_only=True)

    @property
    def copies(self) -> int:  # type: ignore[override]
        return self.inner.copies

    def halos(self) -> dict[int, Halo]:
        return self.inner.halos()

    def kept(self, shape: tuple[int, ...]) -> Points:
        return self.inner.kept(shape)

    def on(self, windows: Windows) -> Self:
        return replace(self, inner=self.inner.on(windows))

    def keeping(self, kept: Sequence[range]) -> Self:
        return replace(self, inner=self.inner.keeping(kept))

    def split(self) -> tuple[Operation, Operation] | None:
        parts = self.inner.split()
        return parts and (parts[0], replace(self, inner=parts[1]))

    def into(
        self, source: Array | Product, target: Array, mask: Array | None, threads: int
    ) -> None:
        if target.dtype.kind == "c":
            raise ArgumentError("Complex values have no bounds.\nLeave bounds out.")
        self.inner.into(source, target, mask, threads)
        self.bounds.clip(target)


def bounded(operation: Operation, bounds: Bounds | None) -> Operation:
    """`operation`, with its result kept within `bounds` if there are any."""
    return operation if bounds is None else _Bounded(inner=operation, bounds=bounds)
