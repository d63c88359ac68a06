"""The shortest stencil that meets a tolerance."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from dofield.design._constraints import envelope
from dofield.design._effort import if_cheap
from dofield.design._fit import Fit, norm
from dofield.design._solver import Problem, Solution

_CHEAP_HALF_WIDTH = 64
_EFFORT = 3e8


class Unreachable(Exception):
    """No width meets the tolerance.

    `best` is the stencil of the last `half_width` tried, if that is feasible. `outlook` says why
    the search stopped early, if it did.
    """

    def __init__(self, half_width: int, best: Solution | None, outlook: str | None) -> None:
        self.half_width, self.best, self.outlook = half_width, best, outlook


def first_passing(passes: Callable[[int], bool], failed: int, largest: int) -> int | None:
    """The least width above `failed` that passes, if every width above a passing one does."""
    if failed >= largest:
        return None
    trial = failed + 1
    while not passes(trial):
        if trial >= largest:
            return None
        failed, trial = trial, min(max(trial + 1, 3 * trial // 2), largest)
    while trial - failed > 1:
        middle = (failed + trial) // 2
        failed, trial = (failed, middle) if passes(middle) else (middle, trial)
    return trial


def _negative_part(fit: Fit) -> float:
    """The least error that leaving out the target's negative weights makes (Parseval)."""
    weights = np.minimum(np.fft.irfft(fit.probe(0).target), 0)
    squared = 0.99 * float(weights @ weights)  # The margin covers a coarser grid.
    return {"squared": squared, "max": math.sqrt(squared)}.get(fit.metric, -0.99 * weights.min())


def _error_floor(problem: Problem) -> float:
    """An error that no width can beat, because the constraints keep the response off the target."""
    fit = problem.fit
    grid = fit.grid(fit.samples_for(problem.samples, 0))
    seen = (np.abs(grid.scale) > 1e-9) & (grid.weight > 0)
    ideal = np.divide(grid.target, grid.scale, out=np.zeros(seen.size), where=seen)
    residual = grid.scale * (np.clip(ideal, *envelope(problem.constraints, grid.kh)) - ideal)
    floor = norm(fit.metric, residual * seen, grid.weight)
    for constraint in problem.constraints:
        if constraint.on == "slope" and fit.metric == "squared" and seen.any():
            weights = (grid.weight * grid.scale**2)[seen]
            rising = constraint.lower == 0
            sorted_ = scipy.optimize.isotonic_regression(
                ideal[seen], weights=weights, increasing=rising
            ).x
            floor = max(floor, float(weights @ (sorted_ - ideal[seen]) ** 2) / seen.size)
        if constraint.on == "weights" and (grid.weight == 1).all():
            floor = max(floor, _negative_part(fit))
    return floor


def shortest(problem: Problem, tol: float, largest: int) -> Solution:
    """Search the widths. A wider stencil can copy a narrower one, so the error never rises."""
    solutions: dict[int, Solution | None] = {}
    floor = _error_floor(problem)
    rough_at_largest: list[float] = []

    def give_up(half: int, outlook: str) -> Unreachable:
        with if_cheap(_EFFORT):
            return Unreachable(half, problem.solve(half), outlook)
        return Unreachable(half // 4, problem.solve(half // 4), outlook)

    def check_outlook(half: int, error: float) -> None:
        if floor > 1.05 * tol:
            raise give_up(half, f"the constraints alone keep it above {floor:.3g}")
        if half < _CHEAP_HALF_WIDTH or half == largest:
            return
        if not rough_at_largest:
            rough = problem.rough_error(largest, quick=problem.fit.metric == "squared")
            is_close = problem.fit.metric == "squared" and 1 / 3 < rough / tol < 3
            rough_at_largest.append(problem.rough_error(largest) if is_close else rough)
        rough, expected, margin = problem.rough_error(half), rough_at_largest[0], 1.0
        if problem.fit.metric != "squared":
            expected, margin = expected * min(error / max(rough, 1e-300), 1), 1.5
        earlier = [(m, s.error) for m, s in solutions.items() if s and half // 3 <= m < half]
        if earlier and half >= 2 * _CHEAP_HALF_WIDTH and error > 100 * rough:
            # The constraints set the error, so follow its trend, generously.
            power = math.log(earlier[0][1] / error) / math.log(half / earlier[0][0])
            expected = max(expected, error * (half / largest) ** (2 * max(power, 0)))
        if expected > margin * tol:
            raise give_up(
                half, f"the longest to try, {largest}, would give about {expected:.1e} at best"
            )

    def passes(half: int) -> bool:
        growing = all(s is None or s.error > tol for s in solutions.values())
        solution = solutions[half] = problem.solve(half, tol)
        if solution is not None and solution.error > tol and growing and half >= 16:
            check_outlook(half, solution.error)
        return solution is not None and solution.error <= tol

    if problem.fit.smoothing:
        # The error leaves out the smoothing term, so it may dip at a small width and rise again.
        found = next(filter(passes, range(_CHEAP_HALF_WIDTH // 2)), None)
        if found is None:
            found = first_passing(passes, _CHEAP_HALF_WIDTH // 2 - 1, largest)
    else:
        found = first_passing(passes, -1, largest)
    solution = solutions[largest if found is None else found]
    if found is None or solution is None:
        raise Unreachable(largest, solution, None)
    return solution
