"""Summing the power of modes over shells."""

import math

from dofield.apply.kernels.native._compiling import driver
from dofield.arrays import Array, Floats


@driver
def shell_sums(sums: Floats, modes: Array, rows: Floats, columns: Floats) -> None:
    """Add the power of a 2D array of modes to its shells, before and after a filter."""
    for i in range(modes.shape[0]):
        for j in range(modes.shape[1]):
            shell = int(math.sqrt(rows[i, 0] + columns[j, 0]) + 0.5)
            power = float(modes[i, j]) ** 2 * rows[i, 1] * columns[j, 1]
            sums[0, shell] += power
            if rows[i, 3] + columns[j, 3] <= 1 + 2e-9:
                sums[1, shell] += power * rows[i, 2] * columns[j, 2]
