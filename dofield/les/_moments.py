"""Filtered means and covariances of arrays in memory: the core of every sub-grid term.

A covariance is a small difference of large products. So a typical value is taken off each field
first, which changes nothing in exact arithmetic, and the products are formed in float64.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from dofield._regions import Array, Region
from dofield.apply import Operation, result_dtype
from dofield.apply.kernels import compiled, for_each, thread_count
from dofield.errors import ArgumentError, warn
from dofield.grid import Filters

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
    """Moments of `fields` under a filter, weighted by `density` if there is one.

    A block with halos is right only on `keep`. A method's `out` takes just that part, and must be
    contiguous in the fields' order. `buffers` hands scratch from one finished instance to the next.
    """

    def __init__(
        self,
        fields: Sequence[Array],
        density: Array | None,
        filters: Filters,
        mask: Array | None = None,
        threads: int | None = None,
        *,
        keep: Region = (),
        buffers: dict[object, Array] | None = None,
    ) -> None:
        self._order: Literal["C", "F"] = "F" if np.isfortran(fields[0]) else "C"
        self._fields = [self._plain(field) for field in fields]
        self._density, self._mask = None if density is None else self._plain(density), mask
        self._operation, self._threads = Operation(filters), thread_count(threads)
        self._keep, self._buffers = keep, {} if buffers is None else buffers
        self._sums: dict[int, Array] = {}
        keeps_mean = abs(math.prod(entry.stencil.weights.sum() for entry in filters) - 1) < 1e-13
        keeps_mean &= all(entry.boundary != "constant" for entry in filters)
        # Only a filter that keeps constants lets one be taken off. A Favre filter always does.
        self._shifts = [
            _typical(f, mask) if keeps_mean or density is not None else 0.0 for f in fields
        ]
        self.density: Array | None = None
        if density is not None:
            self.density = self._filtered(None, None, self._scratch("density"))
            if (self.density[keep] <= 0).any():
                warn(
                    "The filtered density is not positive everywhere.\n"
                    "Use a stencil with fewer negative weights."
                )

    def _plain(self, field: Array) -> Array:
        return np.require(field, result_dtype(field.dtype), ["A", self._order])

    def _new(self) -> Array:
        return np.empty(self._fields[0].shape, order=self._order)

    def _scratch(self, name: object) -> Array:
        like = self._fields[0]
        if name not in self._buffers or self._buffers[name].size < like.size:
            self._buffers[name] = np.empty(like.size)
        return self._buffers[name][: like.size].reshape(like.shape, order=self._order)

    def _pointwise(self, kernel: Any, arrays: Sequence[Any], *numbers: float) -> None:
        flat = [None if array is None else array.ravel(self._order) for array in arrays]

        def work(start: int) -> None:
            kernel(
                *(None if array is None else array[start : start + _PIECE] for array in flat),
                *numbers,
            )

        for_each(work, range(0, arrays[0].size, _PIECE), self._threads)

    def _filtered(self, first: int | None, second: int | None, out: Array) -> Array:
        """The filtered product of the density and up to two shifted fields."""
        factors = [None if index is None else self._fields[index] for index in (first, second)]
        shifts = [self._shifts[index or 0] for index in (first, second)]
        product = self._scratch("product")
        self._pointwise(_multiply, [product, *factors, self._density], *shifts)
        self._operation(product, self._mask, out=out, threads=self._threads)
        return out

    def _sum(self, index: int) -> Array:
        if index not in self._sums:
            self._sums[index] = self._filtered(index, None, self._scratch(index))
        return self._sums[index]

    def _kept(self, *parts: Array | None) -> list[Array | None]:
        return [None if part is None else part[self._keep] for part in parts]

    def mean(self, index: int, out: Array | None = None) -> Array:
        """bar(ρ a) / bar(ρ)."""
        parts = [None, self._sum(index), None, self.density]
        out, parts = (self._new(), parts) if out is None else (out, self._kept(*parts))
        self._pointwise(_combine, [out, *parts], self._shifts[index])
        return out

    def covariance(self, first: int, second: int, out: Array | None = None) -> Array:
        """bar(ρ a b) − bar(ρ a) bar(ρ b) / bar(ρ)."""
        both = self._filtered(first, second, self._new() if out is None else self._scratch("both"))
        parts = [both, self._sum(first), self._sum(second), self.density]
        out, parts = (both, parts) if out is None else (out, self._kept(*parts))
        self._pointwise(_combine, [out, *parts], 0.0)
        return out
