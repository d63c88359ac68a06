"""Pointwise steps of sub-grid terms, each in one pass. `native/_moments.py` has the loops."""

from collections.abc import Sequence

import numpy as np

from dofield._cosines import Floats
from dofield._regions import Array, Ints
from dofield.apply.kernels._loading import Driver

_MOST_PRODUCTS = 6


def _flat(values: Array | None, dtype: type[np.generic] = np.float64) -> Array:
    """Values as the loops take them. An empty array stands for none."""
    if values is None:
        return np.empty(0, dtype)
    return np.require(values, dtype, ["C", "A"]).reshape(-1)


def mean(out: Array, weighted: Floats, density: Floats | None, shift: float) -> None:
    """weighted / density + shift, into a C-ordered `out`."""
    arrays = map(_flat, (None, weighted, None, density))
    Driver("moments.moment", out.reshape(-1), *arrays, float(shift))()


def covariance(out: Array, both: Floats, a: Floats, b: Floats, density: Floats | None) -> None:
    """both − a b / density, into a C-ordered `out`."""
    arrays = map(_flat, (both, a, b, density))
    Driver("moments.moment", out.reshape(-1), *arrays, 0.0)()


def sum_of_products(terms: Sequence[tuple[float, Floats, Floats]]) -> Floats:
    """Σ scale · a · b over up to six terms (scale, a, b), whose arrays have one shape."""
    scales, firsts, seconds = zip(*terms, strict=True)
    unused = (None,) * (_MOST_PRODUCTS - len(terms))
    out = np.empty(firsts[0].shape)
    Driver(
        "moments.add_products",
        out.reshape(-1),
        np.array(scales, np.float64),
        tuple(map(_flat, firsts + unused)),
        tuple(map(_flat, seconds + unused)),
    )()
    return out


def tallied(
    model: Array,
    exact: Array,
    weights: Floats | None = None,
    bins: Ints | None = None,
    count: int = 1,
) -> Floats:
    """A row of sums for each of `count` bins, to add up over blocks. Only finite cells count.

    The sums are Σ w · (1, m, e, m², e², m e, (m − e)², m < 0).
    """
    sums = np.zeros((count, 8))
    Driver("moments.tally", sums, *map(_flat, (model, exact, weights)), _flat(bins, np.int64))()
    return sums


def shell_sums(modes: Array, rows: Floats, columns: Floats, count: int) -> Floats:
    """The power of a 2D array of modes in `count` shells: a row before a filter, and one after.

    Each row and column has its squared radius in shells, its weight, the filter's squared
    response, and its squared radius in the unit of a sphere beyond which nothing passes.
    """
    sums = np.zeros((2, count))
    arrays = (np.require(array, requirements=["C", "A"]) for array in (modes, rows, columns))
    Driver("moments.shell_sums", sums, *arrays)()
    return sums
