"""Absolute and maximum error, as linear programmes solved by HiGHS.

Each programme finds a step from a good stencil, in the orthonormal variables of `_projection`
and in units of that stencil's error. HiGHS's tolerances are then relative to the error, however
small it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from dofield import cosine_series
from dofield.arrays import Array, Floats
from dofield.design._effort import spend
from dofield.design._fit import Fit, SampledFit, norm
from dofield.design._projection import Cuts, NoSolution

_ROUNDS = 16
_GAP = 2e-5
# Distances of cuts, in steps that change the residual by its own size. Few steps are so long.
_NEAR = 10
_OUT_OF_REACH = 1e6


class _Norm(NamedTuple):
    """cost · Σ|rows·step + values|, or the same with the maximum for the sum."""

    rows: Floats
    values: Floats
    cost: float


def _peaks(grid: SampledFit, misfit: Floats) -> Array:
    """The places of the local maxima of a misfit's size."""
    order = np.argsort(grid.kh, kind="stable")
    size = np.pad(np.abs(misfit[order]), 1)
    return order[(size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:])]


def _solve(
    metric: str, parts: list[_Norm], cut_rows: Floats, floors: Floats
) -> tuple[Floats, float] | None:
    """The step with the least sum of the parts for which cut_rows·step ≥ floors, and that sum."""
    rows = np.vstack([part.rows for part in parts])
    values = np.concatenate([part.values for part in parts])
    count = rows.shape[1]
    spend(20 * (len(rows) + len(cut_rows)) * count**2)

    # The dual has one row per unknown, which is far fewer than one per sample.
    limits = scipy.sparse.csc_array(cut_rows.T)
    if metric == "absolute":
        costs = np.concatenate([np.full(part.values.size, part.cost) for part in parts])
        largest = costs.max()
        gains = np.concatenate([values, floors])
        matrix = scipy.sparse.hstack([rows.T, -limits])
        bounds = [(-cost, cost) for cost in costs / largest] + [(0, None)] * limits.shape[1]
        result = scipy.optimize.linprog(
            -gains, A_eq=matrix, b_eq=np.zeros(count), bounds=bounds, options={"presolve": False}
        )
    else:
        largest = 1.0
        member = scipy.sparse.block_diag(
            [scipy.sparse.coo_array(np.ones((1, part.values.size))) for part in parts]
        )
        matrix = scipy.sparse.bmat([[rows.T, -rows.T, -limits], [member, member, None]])
        gains = np.concatenate([values, -values, floors])
        totals = np.concatenate([np.zeros(count), [part.cost for part in parts]])
        result = scipy.optimize.linprog(
            -gains, A_eq=matrix, b_eq=totals, options={"presolve": False}
        )
    if result.status != 0:
        return None
    return result.eqlin.marginals[:count], float(-result.fun * largest)


def _step(
    metric: str, parts: list[_Norm], cuts: Cuts, point: Floats
) -> tuple[Floats, float] | None:
    """The coefficients within the cuts that minimise parts taken at `point`, and that minimum."""
    unit = float(max(np.abs(parts[0].values).max(), 1e-300))
    mapped = [part.rows @ cuts.directions for part in parts]
    longest = np.linalg.norm(np.vstack(mapped), axis=0).max()
    stretch = np.sqrt(parts[0].values.size) / max(longest, 1e-300)
    scaled = [
        _Norm(rows * stretch, part.values / unit, part.cost)
        for rows, part in zip(mapped, parts, strict=True)
    ]
    floors = cuts.shortfall(point) / (unit * stretch)
    is_relevant = floors > -_OUT_OF_REACH
    # The maximum is taken over a few samples, between which only the cuts hold a step back.
    is_near = floors > -_NEAR if metric == "absolute" else is_relevant

    solved = _solve(metric, scaled, cuts.unit_rows[is_near], floors[is_near])
    left_out = is_relevant & ~is_near
    if left_out.any() and (solved is None or (cuts.unit_rows @ solved[0] < floors)[left_out].any()):
        solved = _solve(metric, scaled, cuts.unit_rows[is_relevant], floors[is_relevant])
    if solved is None:
        return None
    step, least = solved
    return point + cuts.directions @ (step * unit * stretch), least * unit


def improve(
    fit: Fit,
    grid: SampledFit,
    samples: Floats,
    cuts: Cuts,
    start: Floats,
    is_enough: Callable[[float], bool],
) -> Floats:
    """From a feasible `start`, the feasible stencil of least error on `grid`.

    Each round gives a lower bound on that error. It stops early at one that `is_enough`.
    """
    half = cuts.half_width
    is_max = fit.metric == "max"
    slopes = cosine_series.slope_basis(samples, half) if fit.smoothing else np.zeros((1, half + 1))
    share = 1.0 if is_max else 1 / grid.kh.size

    def objective(point: Floats) -> float:
        return fit.error(point, grid) + fit.smoothing * norm(fit.metric, slopes @ point)

    chosen = np.flatnonzero(grid.weight)
    if is_max:
        chosen = np.intersect1d(chosen, np.linspace(0, grid.even, half + 2).astype(int))
    best = point = start
    round_off = 4e-16 * (half + 8) * np.abs(grid.weight * grid.target).max()
    if not cuts.directions.size:  # The fixed values leave no freedom.
        return start
    for _ in range(_ROUNDS):
        if objective(best) <= round_off:
            break
        if is_max:
            chosen = np.union1d(chosen, _peaks(grid, grid.weight * grid.residual(point)))
        rows = (grid.weight * grid.scale)[chosen, None] * cosine_series.basis(grid.kh[chosen], half)
        parts = [_Norm(rows, (grid.weight * grid.residual(best))[chosen], share)]
        if fit.smoothing:
            parts.append(_Norm(slopes, slopes @ best, fit.smoothing * share))
        solved = _step(fit.metric, parts, cuts, best)
        if solved is None:
            if best is start:
                raise NoSolution
            break
        point, least = solved
        if is_enough(least * (1 - _GAP) - float(round_off)):
            break
        try:
            best = min(best, cuts.project(point), key=objective)
        except NoSolution:
            continue
        if objective(best) <= least * (1 + _GAP) + round_off:
            break
    return best
