"""Absolute and maximum error, as linear programmes solved by HiGHS.

Each programme finds a step from a good stencil, in the orthonormal variables of `_projection`
and in units of that stencil's error. HiGHS's tolerances are then relative to the error, however
small it is.
"""

import numpy as np
import scipy

from dofield import _cosines
from dofield._cosines import Floats
from dofield._regions import Array
from dofield.design._effort import spend
from dofield.design._fit import Fit, Grid, norm
from dofield.design._projection import Cuts, NoSolution

_ROUNDS = 16
_GAP = 2e-5


def _peaks(grid: Grid, misfit: Floats) -> Array:
    order = np.argsort(grid.kh, kind="stable")
    size = np.pad(np.abs(misfit[order]), 1)
    return order[(size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:])]


def _step(
    metric: str, terms: list[tuple[Floats, Floats, float]], cuts: Cuts, point: Floats
) -> tuple[Floats, float] | None:
    """Minimise Σ cost · (Σ or max)|rows·step + values| over terms (rows, values, cost)."""
    unit = max(np.abs(terms[0][1]).max(), 1e-300)
    stretch = np.sqrt(len(terms[0][1]))
    rows = np.vstack([term[0] for term in terms]) @ cuts.directions
    stretch /= max(np.linalg.norm(rows, axis=0).max(), 1e-300)
    rows, values = rows * stretch, np.concatenate([term[1] for term in terms]) / unit
    count = rows.shape[1]
    floors = cuts.shortfall(point) / (unit * stretch)
    close = floors > -1e6
    spend(20 * (len(rows) + close.sum()) * count**2)

    # The dual has one row per unknown, which is far fewer than one per sample.
    limits = scipy.sparse.csc_array(cuts.unit_rows[close].T)
    if metric == "absolute":
        costs = np.concatenate([np.full(len(term[1]), term[2]) for term in terms])
        largest = costs.max()
        gains, matrix = (
            np.concatenate([values, floors[close]]),
            scipy.sparse.hstack([rows.T, -limits]),
        )
        bounds = [(-cost, cost) for cost in costs / largest] + [(0, None)] * limits.shape[1]
        result = scipy.optimize.linprog(
            -gains, A_eq=matrix, b_eq=np.zeros(count), bounds=bounds, options={"presolve": False}
        )
    else:
        largest = 1.0
        member = scipy.sparse.block_diag(
            [scipy.sparse.coo_array(np.ones((1, len(t[1])))) for t in terms]
        )
        matrix = scipy.sparse.bmat([[rows.T, -rows.T, -limits], [member, member, None]])
        gains = np.concatenate([values, -values, floors[close]])
        totals = np.concatenate([np.zeros(count), [term[2] for term in terms]])
        result = scipy.optimize.linprog(
            -gains, A_eq=matrix, b_eq=totals, options={"presolve": False}
        )
    if result.status != 0:
        return None
    step = result.eqlin.marginals[:count] * unit * stretch
    return point + cuts.directions @ step, -result.fun * unit * largest


def improve(fit: Fit, grid: Grid, samples: Floats, cuts: Cuts, start: Floats) -> Floats:
    """From a feasible `start`, the feasible stencil of least error on `grid`."""
    half, is_max = cuts.half_width, fit.metric == "max"
    slopes = _cosines.slope_basis(samples, half) if fit.smoothing else np.zeros((1, half + 1))
    share = 1.0 if is_max else 1 / grid.kh.size

    def objective(point: Floats) -> float:
        return fit.error(point, grid) + fit.smoothing * norm(fit.metric, slopes @ point)

    chosen = np.flatnonzero(grid.weight)
    if is_max:
        chosen = np.intersect1d(chosen, np.linspace(0, grid.even, half + 2).astype(int))
    best = point = start
    round_off = 4e-16 * (half + 8) * np.abs(grid.weight * grid.target).max()
    for _ in range(_ROUNDS if cuts.directions.size else 0):
        if objective(best) <= round_off:
            break
        if is_max:
            chosen = np.union1d(chosen, _peaks(grid, grid.weight * grid.residual(point)))
        rows = (grid.weight * grid.scale)[chosen, None] * _cosines.basis(grid.kh[chosen], half)
        terms = [(rows, (grid.weight * grid.residual(best))[chosen], share)]
        if fit.smoothing:
            terms.append((slopes, slopes @ best, fit.smoothing * share))
        solved = _step(fit.metric, terms, cuts, best)
        if solved is None:
            if best is start:
                raise NoSolution
            break
        point, least = solved
        try:
            best = min(best, cuts.project(point), key=objective)
        except NoSolution:
            continue
        if objective(best) <= least * (1 + _GAP) + round_off:
            break
    return best
