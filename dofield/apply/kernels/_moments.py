"""Pointwise steps of sub-grid terms, each in one pass over flat float64 arrays.

An empty array stands for an argument that is absent, so that each function compiles once.
"""

import math

from dofield._cosines import Floats
from dofield._regions import Array, Ints
from dofield.apply.kernels._compiling import compiled, reordering


@compiled
def moment(out: Array, both: Floats, a: Floats, b: Floats, density: Floats, shift: float) -> None:
    """both − a b / density; or without `both` and `b`, a / density + shift."""
    paired, weighted = b.size > 0, density.size > 0
    for at in range(out.size):
        value = a[at] * b[at] if paired else a[at]
        if weighted:
            # Zero over zero is a constant field under a filter that removes the density.
            value = value / density[at] if value != 0 else 0.0
        out[at] = both[at] - value if paired else value + shift


@reordering
def tally(sums: Floats, model: Floats, exact: Floats, weights: Floats, bins: Ints) -> None:
    """Add Σ w · (1, m, e, m², e², m e, (m − e)², m < 0) over finite cells to their bins' rows."""
    weighted, start = weights.size > 0, 0
    while start < model.size:
        stop = start + 1 if bins.size else model.size
        while stop < model.size and bins[stop] == bins[start]:
            stop += 1
        ones = ms = es = mm = ee = me = misses = negative = 0.0
        run_m, run_e, run_w = model[start:stop], exact[start:stop], weights[start:stop]
        for at in range(stop - start):
            m, e, w = run_m[at], run_e[at], run_w[at] if weighted else 1.0
            finite = abs(m) + abs(e) < math.inf
            m, e, w = m if finite else 0.0, e if finite else 0.0, w if finite else 0.0
            ones, ms, es, negative = ones + w, ms + w * m, es + w * e, negative + w * (m < 0)
            mm, ee, me = mm + w * m * m, ee + w * e * e, me + w * m * e
            misses += w * (m - e) * (m - e)
        for column, total in enumerate((ones, ms, es, mm, ee, me, misses, negative)):
            sums[bins[start] if bins.size else 0, column] += total
        start = stop


@compiled
def shell_sums(sums: Floats, modes: Array, rows: Floats, columns: Floats) -> None:
    """Add the power of a 2D array of modes to its shells, before and after a filter.

    Each row and column has its squared radius in shells, its weight, the filter's squared
    response, and its squared radius in the unit of a sphere beyond which nothing passes.
    """
    for i in range(modes.shape[0]):
        for j in range(modes.shape[1]):
            shell = int(math.sqrt(rows[i, 0] + columns[j, 0]) + 0.5)
            power = float(modes[i, j]) ** 2 * rows[i, 1] * columns[j, 1]
            sums[0, shell] += power
            if rows[i, 3] + columns[j, 3] <= 1 + 2e-9:
                sums[1, shell] += power * rows[i, 2] * columns[j, 2]
