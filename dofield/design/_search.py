"""The shortest stencil that meets a tolerance."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy

from dofield.design._constraints import envelope
from dofield.design._effort import if_cheap
from dofield.design._fit import Fit, norm
from dofield.design._progress import Progress
from dofield.design._solver import Problem, Solution

_CHEAP_HALF_WIDTH = 64
_EFFORT = 3e8
_MOST_INTERPOLATIONS = 4


class Unreachable(Exception):
    """No width meets the tolerance.

    `best` is the stencil of the last `half_width` tried, if that is feasible. `outlook` says why
    the search stopped early, if it did.
    """

    def __init__(self, half_width: int, best: Solution | None, outlook: str | None) -> None:
        self.half_width = half_width
        self.best = best
        self.outlook = outlook


def _middle(failed: int, passed: int) -> int:
    return (failed + passed) // 2


def first_passing(
    passes: Callable[[int], bool],
    failed: int,
    largest: int,
    between: Callable[[int, int], int] = _middle,
) -> int | None:
    """The least width above `failed` that passes, if every width above a passing one does.

    `between` chooses the next trial between a width that failed and one that passed.
    """
    if failed >= largest:
        return None
    trial = failed + 1
    while not passes(trial):
        if trial >= largest:
            return None
        failed = trial
        trial = min(max(trial + 1, 3 * trial // 2), largest)
    while trial - failed > 1:
        middle = between(failed, trial)
        if passes(middle):
            trial = middle
        else:
            failed = middle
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
            monotone = scipy.optimize.isotonic_regression(
                ideal[seen], weights=weights, increasing=rising
            ).x
            floor = max(floor, float(weights @ (monotone - ideal[seen]) ** 2) / seen.size)
        if constraint.on == "weights" and (grid.weight == 1).all():
            floor = max(floor, _negative_part(fit))
    return floor


class _Search:
    """The widths that have been tried for a tolerance, and what they say of the others."""

    def __init__(self, problem: Problem, tol: float, largest: int, progress: Progress) -> None:
        self._problem = problem
        self._tol = tol
        self._largest = largest
        self._floor = _error_floor(problem)
        self._interpolations = 0
        self._progress = progress
        self.solutions: dict[int, Solution | None] = {}

    def run(self) -> int | None:
        """The least half-width that meets the tolerance, if there is one."""
        if self._problem.fit.smoothing:
            # The error leaves out the smoothing term, so it may dip early and rise again.
            dip = next(filter(self._passes, range(_CHEAP_HALF_WIDTH // 2)), None)
            if dip is not None:
                return dip
            return first_passing(self._passes, _CHEAP_HALF_WIDTH // 2 - 1, self._largest)
        found = first_passing(self._seems_to_pass, -1, self._largest, self._likely_last_failure)
        if found is None or self._passes(found):
            return found
        self._forget_guesses()
        return first_passing(self._passes, -1, self._largest)

    def _has_failed(self, half: int) -> bool:
        if half not in self.solutions:
            return False
        solution = self.solutions[half]
        return solution is None or solution.error > self._tol

    def _try(self, half: int, guessing: bool) -> None:
        is_growing = all(map(self._has_failed, self.solutions))
        failed = max(filter(self._has_failed, self.solutions), default=None)
        known = "" if failed is None else f"; {failed} is too short"
        self._progress.starts(f"Designing a stencil: trying half-width {half}{known}.")
        solution = self._problem.solve(half, self._tol, guessing)
        self.solutions[half] = solution
        if solution is not None and solution.error > self._tol and is_growing and half >= 16:
            self._check_outlook(half, solution.error)

    def _passes(self, half: int) -> bool:
        """Whether the best stencil of a width meets the tolerance."""
        solution = self.solutions.get(half)
        if not self._has_failed(half) and (solution is None or solution.is_partial):
            self._try(half, guessing=False)
        return not self._has_failed(half)

    def _seems_to_pass(self, half: int) -> bool:
        """A quicker `_passes`, which is sure only of failures."""
        # Just above a failure, a width that passes is the answer and is needed in full.
        self._try(half, guessing=not self._has_failed(half - 1))
        return not self._has_failed(half)

    def _forget_guesses(self) -> None:
        """Drop the widths that only seemed to pass."""
        for half, solution in list(self.solutions.items()):
            if solution is not None and solution.is_partial and not self._has_failed(half):
                del self.solutions[half]

    def _likely_last_failure(self, failed: int, passed: int) -> int:
        """A width between two, found by taking the error to fall exponentially between them."""
        low = self.solutions.get(failed)
        high = self.solutions[passed]
        # The error jumps where the samples double, and may fall in steps that mislead.
        if not (low and high and high.error > 0 and low.samples == high.samples):
            return _middle(failed, passed)
        self._interpolations += 1
        if self._interpolations > _MOST_INTERPOLATIONS:
            return _middle(failed, passed)
        share = math.log(low.error / self._tol) / math.log(low.error / high.error)
        return min(max(failed + int(share * (passed - failed)), failed + 1), passed - 1)

    def _give_up(self, half: int, outlook: str) -> Unreachable:
        with if_cheap(_EFFORT):
            return Unreachable(half, self._problem.solve(half), outlook)
        return Unreachable(half // 4, self._problem.solve(half // 4), outlook)

    @functools.cached_property
    def _rough_at_largest(self) -> float:
        is_squared = self._problem.fit.metric == "squared"
        rough = self._problem.rough_error(self._largest, quick=is_squared)
        is_close = is_squared and 1 / 3 < rough / self._tol < 3
        return self._problem.rough_error(self._largest) if is_close else rough

    def _check_outlook(self, half: int, error: float) -> None:
        """Give up if a width's error shows that even the largest will fail."""
        if self._floor > 1.05 * self._tol:
            raise self._give_up(half, f"the constraints alone keep it above {self._floor:.3g}")
        if half < _CHEAP_HALF_WIDTH or half == self._largest:
            return
        rough = self._problem.rough_error(half)
        expected = self._rough_at_largest
        margin = 1.0
        if self._problem.fit.metric != "squared":
            expected = expected * min(error / max(rough, 1e-300), 1)
            margin = 1.5
        earlier = [
            (width, solution.error)
            for width, solution in self.solutions.items()
            if solution and half // 3 <= width < half
        ]
        if earlier and half >= 2 * _CHEAP_HALF_WIDTH and error > 100 * rough:
            # The constraints set the error, so follow its trend, generously.
            power = math.log(earlier[0][1] / error) / math.log(half / earlier[0][0])
            expected = max(expected, error * (half / self._largest) ** (2 * max(power, 0)))
        if expected > margin * self._tol:
            outlook = (
                f"the longest to try, {self._largest}, would give about {expected:.1e} at best"
            )
            raise self._give_up(half, outlook)


def shortest(problem: Problem, tol: float, largest: int) -> Solution:
    """Search the widths. A wider stencil can copy a narrower one, so the error never rises."""
    with Progress() as progress:
        search = _Search(problem, tol, largest, progress)
        found = search.run()
    solution = search.solutions[largest if found is None else found]
    if found is None or solution is None:
        raise Unreachable(largest, solution, None)
    return solution
