"""Filtered means and covariances of arrays in memory: the core of every sub-grid term.

A covariance is a small difference of large products. So a typical value is taken off each field
first, which changes nothing in exact arithmetic, and the products are formed in float64.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dofield._regions import Array, Region
from dofield.apply._blocks import slabs
from dofield.apply._boundaries import Filters
from dofield.apply._operation import Operation
from dofield.apply._threads import for_each, thread_count
from dofield.errors import ArgumentError, warn

_CACHED_POINTS = 1 << 15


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
        self._fields, self._density, self._mask = fields, density, mask
        self._operation, self._threads = Operation(filters), thread_count(threads)
        self._scratch = self._new(np.float64)
        self._spare: Array | None = None
        self._sums: dict[int, Array] = {}
        keeps_mean = abs(math.prod(entry.stencil.weights.sum() for entry in filters) - 1) < 1e-13
        keeps_mean &= all(entry.boundary != "constant" for entry in filters)
        # Only a filter that keeps constants lets one be taken off. A Favre filter always does.
        self._shifts = [
            _typical(f, mask) if keeps_mean or density is not None else 0.0 for f in fields
        ]
        self.density: Array | None = None
        if density is not None:
            self.density = self._filtered((), self._new(np.float64))
            if (self.density <= 0).any():
                warn(
                    "The filtered density is not positive everywhere.\n"
                    "Use a stencil with fewer negative weights."
                )

    def _new(self, dtype: Any) -> Array:
        return np.empty_like(self._fields[0], dtype)

    def _pointwise(self, work: Callable[[Region], None]) -> None:
        def quietly(region: Region) -> None:
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                work(region)

        for_each(quietly, slabs(self._scratch, (), _CACHED_POINTS), self._threads)

    def _filtered(self, factors: tuple[int, ...], out: Array) -> Array:
        """The filtered product of the density and some shifted fields."""

        def multiply(region: Region) -> None:
            product = self._scratch[region]
            if factors:
                np.subtract(
                    self._fields[factors[0]][region],
                    self._shifts[factors[0]],
                    out=product,
                    dtype=float,
                )
            else:
                product[...] = 1
            for index in factors[1:]:
                product *= np.subtract(
                    self._fields[index][region], self._shifts[index], dtype=float
                )
            if self._density is not None:
                product *= self._density[region]

        self._pointwise(multiply)
        self._operation(self._scratch, self._mask, out=out, threads=self._threads)
        return out

    def _sum(self, index: int) -> Array:
        if index not in self._sums:
            self._sums[index] = self._filtered((index,), self._new(np.float64))
        return self._sums[index]

    def _per_density(self, values: Array, region: Region) -> Array:
        if self.density is None:
            return values
        # Zero over zero is a constant field under a filter that removes the density.
        ratio: Array = np.divide(
            values, self.density[region], out=np.zeros_like(values), where=values != 0
        )
        return ratio

    def mean(self, index: int, dtype: Any = np.float64) -> Array:
        """bar(ρ a) / bar(ρ)."""
        total, out = self._sum(index), self._new(dtype)

        def finish(region: Region) -> None:
            out[region] = self._per_density(total[region], region) + self._shifts[index]

        self._pointwise(finish)
        return out

    def covariance(self, first: int, second: int, dtype: Any = np.float64) -> Array:
        """bar(ρ a b) − bar(ρ a) bar(ρ b) / bar(ρ)."""
        a, b, out = self._sum(first), self._sum(second), self._new(dtype)
        if out.dtype != np.float64 and self._spare is None:
            self._spare = self._new(np.float64)
        both = self._filtered(
            (first, second), out if out.dtype == np.float64 or self._spare is None else self._spare
        )

        def finish(region: Region) -> None:
            resolved = self._per_density(a[region] * b[region], region)
            np.subtract(both[region], resolved, out=out[region], casting="same_kind")

        self._pointwise(finish)
        return out
