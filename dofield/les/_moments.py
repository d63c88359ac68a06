"""Filtered means and covariances of arrays in memory: the core of every sub-grid term.

A covariance is a small difference of large products. So a typical value is taken off each field
first, which changes nothing in exact arithmetic, and the products are formed in float64.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from dofield._regions import Array
from dofield.apply._boundaries import Filters
from dofield.apply._compiling import compiled
from dofield.apply._operation import Operation, result_dtype
from dofield.apply._threads import for_each, thread_count
from dofield.errors import ArgumentError, warn

_PIECE = 1 << 20


def _typical(field: Array, mask: Array | None) -> float:
    """The median of a sample: exactly the value of a constant field, and blind to outliers."""
    places = np.linspace(0, field.size - 1, min(field.size, 509)).astype(int)
    index = np.unravel_index(places, field.shape)
    values = field[index].astype(float)
    values = values[np.isfinite(values) & (True if mask is None else ~mask[index])]
    return float(np.median(values)) if values.size else 0.0


def check_density(density: Array, mask: Array | None) -> None:
    """Refuse a density that is not positive."""
    bad = density <= 0
    if (bad if mask is None else bad & ~mask).any():
        raise ArgumentError(
            "The density is zero or negative in places.\n"
            "Give a positive density, or mask those cells."
        )


@compiled
def _multiply(out: Array, a: Any, b: Any, density: Any, a_shift: float, b_shift: float) -> None:
    """The product of whichever of the shifted fields and the density are not None."""
    for at in range(out.size):
        value = 1.0
        if a is not None:
            value *= a[at] - a_shift
        if b is not None:
            value *= b[at] - b_shift
        if density is not None:
            value *= density[at]
        out[at] = value


@compiled
def _combine(out: Array, both: Any, a: Array, b: Any, density: Any, shift: float) -> None:
    """both − a b / density, or without `both` and `b`, a / density + shift."""
    for at in range(out.size):
        value = a[at]
        if b is not None:
            value *= b[at]
        if density is not None:
            # Zero over zero is a constant field under a filter that removes the density.
            value = value / density[at] if value != 0 else 0.0
        out[at] = value + shift if both is None else both[at] - value


class Moments:
    """Moments of `fields` under a filter, weighted by `density` if there is one."""

    def __init__(
        self,
        fields: Sequence[Array],
        density: Array | None,
        filters: Filters,
        mask: Array | None = None,
        threads: int | None = None,
    ) -> None:
        self._order: Literal["C", "F"] = "F" if np.isfortran(fields[0]) else "C"
        self._fields = [self._plain(field) for field in fields]
        self._density, self._mask = None if density is None else self._plain(density), mask
        self._operation, self._threads = Operation(filters), thread_count(threads)
        self._product, self._both = self._new(np.float64), self._new(np.float64)
        self._sums: dict[int, Array] = {}
        keeps_mean = abs(math.prod(entry.stencil.weights.sum() for entry in filters) - 1) < 1e-13
        keeps_mean &= all(entry.boundary != "constant" for entry in filters)
        # Only a filter that keeps constants lets one be taken off. A Favre filter always does.
        self._shifts = [
            _typical(f, mask) if keeps_mean or density is not None else 0.0 for f in fields
        ]
        self.density: Array | None = None
        if density is not None:
            self.density = self._filtered(None, None, self._new(np.float64))
            if (self.density <= 0).any():
                warn(
                    "The filtered density is not positive everywhere.\n"
                    "Use a stencil with fewer negative weights."
                )

    def _plain(self, field: Array) -> Array:
        return np.require(field, result_dtype(field.dtype), ["A", self._order])

    def _new(self, dtype: Any) -> Array:
        return np.empty(self._fields[0].shape, dtype, self._order)

    def _pointwise(self, kernel: Any, arrays: Sequence[Array | None], *numbers: float) -> None:
        flat = [None if array is None else array.ravel(self._order) for array in arrays]

        def work(start: int) -> None:
            kernel(
                *(None if array is None else array[start : start + _PIECE] for array in flat),
                *numbers,
            )

        for_each(work, range(0, self._product.size, _PIECE), self._threads)

    def _filtered(self, first: int | None, second: int | None, out: Array) -> Array:
        """The filtered product of the density and up to two shifted fields."""
        factors = [None if index is None else self._fields[index] for index in (first, second)]
        shifts = [self._shifts[index or 0] for index in (first, second)]
        self._pointwise(_multiply, [self._product, *factors, self._density], *shifts)
        self._operation(self._product, self._mask, out=out, threads=self._threads)
        return out

    def _sum(self, index: int) -> Array:
        if index not in self._sums:
            self._sums[index] = self._filtered(index, None, self._new(np.float64))
        return self._sums[index]

    def mean(self, index: int, dtype: Any = np.float64) -> Array:
        """bar(ρ a) / bar(ρ)."""
        out = self._new(dtype)
        self._pointwise(
            _combine, [out, None, self._sum(index), None, self.density], self._shifts[index]
        )
        return out

    def covariance(self, first: int, second: int, dtype: Any = np.float64) -> Array:
        """bar(ρ a b) − bar(ρ a) bar(ρ b) / bar(ρ)."""
        a, b, out = self._sum(first), self._sum(second), self._new(dtype)
        both = self._filtered(first, second, out if out.dtype == np.float64 else self._both)
        self._pointwise(_combine, [out, both, a, b, self.density], 0.0)
        return out
