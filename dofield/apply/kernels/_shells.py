"""Summing the power of modes over shells. `native/_shells.py` has the loop."""

import numpy as np

from dofield.apply.kernels._loading import Driver
from dofield.arrays import Array, Floats


def shell_sums(modes: Array, rows: Floats, columns: Floats, count: int) -> Floats:
    """The power of a 2D array of modes in `count` shells: a row before a filter, and one after.

    Each row and column has its squared radius in shells, its weight, the filter's squared
    response, and its squared radius in the unit of a sphere beyond which nothing passes.
    """
    sums = np.zeros((2, count))
    arrays = (np.require(array, requirements=["C", "A"]) for array in (modes, rows, columns))
    Driver("shells.shell_sums", sums, *arrays)()
    return sums
