"""Pointwise steps of sub-grid terms, each in one pass over flat float64 arrays.

An empty array stands for an argument that is absent, so that each function compiles once.
"""

import math

from dofield._cosines import Floats
from dofield._regions import Array, Ints
from dofield.apply.kernels.native._compiling import driver, reordering_driver

Six = tuple[Floats, ...]  # Padded to that length.
_STRIP, _LEAST_RUN = 1024, 16


@driver
def moment(out: Array, both: Floats, a: Floats, b: Floats, density: Floats, shift: float) -> None:
    """both − a b / density; or without `both` and `b`, a / density + shift."""
    paired, weighted = b.size > 0, density.size > 0
    for at in range(out.size):
        value = a[at] * b[at] if paired else a[at]
        if weighted:
            # Zero over zero is a constant field under a filter that removes the density.
            value = value / density[at] if value != 0 else 0.0
        out[at] = both[at] - value if paired else value + shift


@reordering_driver
def add_products(out: Floats, scales: Floats, first: Six, second: Six) -> None:
    """Σ scale · a · b over as many pairs as there are scales, a strip at a time."""
    for start in range(0, out.size, _STRIP):
        strip = out[start : start + _STRIP]
        strip[:] = 0
        for term, scale in enumerate(scales):
            a, b = first[term][start : start + _STRIP], second[term][start : start + _STRIP]
            for at in range(strip.size):
                strip[at] += scale * a[at] * b[at]


@reordering_driver
def tally(sums: Floats, model: Floats, exact: Floats, weights: Floats, bins: Ints) -> None:
    """Add Σ w · (1, m, e, m², e², m e, (m − e)², m < 0) over finite cells to their bins' rows."""
    weighted, start = weights.size > 0, 0
    while start < model.size:
        stop = start + 1 if bins.size else model.size
        while stop < model.size and bins[stop] == bins[start]:
            stop += 1
        row = bins[start] if bins.size else 0
        ones = ms = es = mm = ee = me = misses = negative = 0.0
        if stop - start >= _LEAST_RUN:  # In vectors, on the hope that every cell is finite.
            run_m, run_e, run_w = model[start:stop], exact[start:stop], weights[start:stop]
            for at in range(stop - start):
                m, e, w = run_m[at], run_e[at], run_w[at] if weighted else 1.0
                ones, ms, es = ones + w, ms + w * m, es + w * e
                mm, ee, me = mm + w * m * m, ee + w * e * e, me + w * m * e
                misses, negative = misses + w * (m - e) * (m - e), negative + (w if m < 0 else 0.0)
        if ones > 0 and math.isfinite(misses):
            for column, total in enumerate((ones, ms, es, mm, ee, me, misses, negative)):
                sums[row, column] += total
        else:
            for at in range(start, stop):
                m, e, w = model[at], exact[at], weights[at] if weighted else 1.0
                if math.isfinite(m + e):
                    sums[row, 0] += w
                    sums[row, 1] += w * m
                    sums[row, 2] += w * e
                    sums[row, 3] += w * m * m
                    sums[row, 4] += w * e * e
                    sums[row, 5] += w * m * e
                    sums[row, 6] += w * (m - e) * (m - e)
                    sums[row, 7] += w if m < 0 else 0.0
        start = stop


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
