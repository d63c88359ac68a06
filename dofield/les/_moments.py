"""Means and covariances under a filter, from filtered products: the core of every sub-grid term.

A covariance is a small difference of large products. So a typical value is taken off each field
first, which changes nothing in exact arithmetic, and the products are formed in float64.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dofield._filters import Filters
from dofield._regions import Array
from dofield.apply.kernels import covariance, mean
from dofield.errors import ArgumentError, warn

# Which fields: none for the density, one for a mean, two for a covariance.
Key = tuple[int, ...]


def pairs(count: int) -> list[tuple[int, int]]:
    """The indices (i, j), i ≤ j, of a symmetric tensor."""
    return [(i, j) for i in range(count) for j in range(i, count)]


def typical(field: Array, mask: Array | None = None) -> float:
    """The median of a sample: exactly the value of a constant field, and blind to outliers."""
    places = np.linspace(0, field.size - 1, min(field.size, 509)).astype(int)
    index = np.unravel_index(places, field.shape)
    values = field[index].astype(float)
    values = values[np.isfinite(values) & (True if mask is None else ~mask[index])]
    return float(np.median(values)) if values.size else 0.0


def allows_shifts(filters: Filters, weighted: bool) -> bool:
    """Only a filter that keeps constants lets one be taken off. A Favre filter always does."""
    means = [float(entry.response(np.zeros(1))[0]) for entry in filters]
    zeros_outside = any("constant" in entry.boundary for entry in filters)
    return weighted or (abs(np.prod(means) - 1) < 1e-13 and not zeros_outside)


def check_density(density: Array, mask: Array | None = None) -> None:
    """Refuse a density that is not positive."""
    bad = density <= 0
    if (bad if mask is None else bad & ~mask).any():
        raise ArgumentError(
            "The density is zero or negative in places.\n"
            "Give a positive density, or mask those cells."
        )


def warn_of_density() -> None:
    """Say that the filtered density has crossed zero."""
    warn(
        "The filtered density, or its reconstruction, is not positive everywhere.\n"
        "Use a filter with fewer negative weights, or an inverse of lower order."
    )


def negative_variance(least: float, most: float) -> str | None:
    """What to say of a variance with this range, if it is plainly negative in places."""
    if not least < -1e-3 * most:
        return None
    return (
        "The filter's negative weights make a sub-grid variance negative in places.\n"
        "For realisable terms use a top-hat, a wider Gaussian, or a design with --nonnegative."
    )


def products_for(keys: Iterable[Key], weighted: bool) -> list[Key]:
    """The products that must be filtered for these moments."""
    needed = [part for key in keys for part in (*((index,) for index in key), key) if part]
    return list(dict.fromkeys([()] * weighted + needed))


@dataclass(frozen=True)
class Moments:
    """`filtered` gives the filtered product of the density and some fields, less their `shifts`."""

    filtered: Callable[[Key], Array]
    shifts: Sequence[float]
    weighted: bool

    def __call__(self, key: Key, out: Array | None = None) -> Array:
        """bar(ρ), bar(ρa) / bar(ρ) or bar(ρab) − bar(ρa) bar(ρb) / bar(ρ), into a C-ordered out."""
        own = self.filtered(key)
        out = np.empty(own.shape) if out is None else out
        if not key:
            out[...] = own
            return out
        density = self.filtered(()) if self.weighted else None
        if len(key) == 1:
            mean(out, own, density, self.shifts[key[0]])
        else:
            covariance(out, own, self.filtered(key[:1]), self.filtered(key[1:]), density)
        return out
