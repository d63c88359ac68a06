"""The best stencil of one width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dofield import cosine_series
from dofield.arrays import Floats
from dofield.design._constraints import Constraint, flat_stretch
from dofield.design._fit import Fit, SampledFit, norm
from dofield.design._linear import improve
from dofield.design._options import MOST_SAMPLES
from dofield.design._projection import Cuts, NoSolution, is_feasible, is_ruled_out, least_squares
from dofield.design._verdict import Verdict

# Each is tried only if round-off defeats the one before.
_RIDGES = (1e-12, 1e-8, 1e-5, 1e-2)
_MOST_ENTRIES = 1 << 24
# Only a constant is truly flat on an interval. Longer stencils come within the tolerance of it
# by degenerate problems that take minutes each.
_LONGEST_FLAT = 160
# Bounds that weights ≥ 0 cannot hold have no quick proof, so every width would be solved in full.
_LONGEST_SIGNED = 100


class Solution(NamedTuple):
    """A stencil, its error, and the number of samples that it was fitted on."""

    coefficients: Floats
    error: float
    samples: int
    # A partial solution's error is a lower bound if above the tolerance, and else a guess.
    is_partial: bool = False


@dataclass(frozen=True)
class Problem:
    """A fit under constraints, at any width."""

    fit: Fit
    constraints: Sequence[Constraint]
    samples: int
    everywhere: bool

    def longest_to_try(self, largest: int) -> int:
        """The largest half-width that a search should try."""
        names = {constraint.keyword for constraint in self.constraints}
        if {"nonnegative", "bounds"} <= names:
            return min(largest, _LONGEST_SIGNED)
        return min(largest, _LONGEST_FLAT) if flat_stretch(self.constraints) else largest

    def checkpoints(self, half_width: int) -> Floats | None:
        """The samples at which constraints hold, or None for everywhere."""
        if self.everywhere:
            return None
        return self.fit.grid(self.fit.samples_for(self.samples, half_width)).kh

    def _system(self, half_width: int, grid: SampledFit) -> tuple[Floats, Floats]:
        """Rows and values of the least-squares problem, which also starts the other metrics."""
        squared = self.fit.metric == "squared"
        root = np.sqrt(grid.weight) if squared else grid.weight
        matrix = (root * grid.scale)[:, None] * cosine_series.basis(grid.kh, half_width)
        wanted = root * grid.target
        if self.fit.smoothing:
            factor = math.sqrt(self.fit.smoothing) if squared else self.fit.smoothing
            matrix = np.vstack([matrix, factor * cosine_series.slope_basis(grid.kh, half_width)])
            wanted = np.append(wanted, np.zeros(grid.kh.size))
        return matrix, wanted

    def rough_error(self, half_width: int, quick: bool = False) -> float:
        """The error of a least-squares fit with the fixed values but no other constraint."""
        samples = self.fit.samples_for(self.samples, half_width)
        if quick:  # Good to a factor of about two.
            samples = max(self.fit.samples_for(self.samples, 0), 5 * half_width // 2)
        grid = self.fit.grid(samples)
        try:
            best, _ = least_squares(*self._system(half_width, grid), self.constraints, _RIDGES[0])
        except NoSolution:
            return math.inf
        return self.fit.error(best, grid)

    def _with_ridge(
        self, system: tuple[Floats, Floats], ridge: float, grid: SampledFit, verdict: Verdict
    ) -> Solution:
        """Solve a least-squares system under the constraints, and then any other metric."""
        fit = self.fit
        samples = grid.kh.size
        half_width = system[0].shape[1] - 1
        start, directions = least_squares(*system, self.constraints, ridge)
        cuts = Cuts(self.constraints, directions, None if self.everywhere else grid.kh)
        if fit.metric == "squared":
            best = cuts.project(start, lambda point: verdict.after(fit.error(point, grid)))
            return Solution(best, fit.error(best, grid), samples, verdict.is_reached)

        def rms(point: Floats) -> float:
            return math.sqrt(norm("squared", grid.weight * grid.residual(point)))

        def is_hopeless(point: Floats) -> bool:
            # The rms bounds the maximum from below, but not the mean.
            return fit.metric == "max" and rms(point) > verdict.tol

        best = cuts.project(start, is_hopeless)
        judged = grid
        if fit.metric == "max" and self.everywhere:
            judged = fit.with_edges(max(256 * half_width, samples))
        if is_hopeless(best):
            return Solution(best, max(fit.error(best, judged), rms(best)), samples)
        if verdict.guessing and fit.error(best, judged) <= verdict.tol:
            return Solution(best, fit.error(best, judged), samples, is_partial=True)
        best = improve(
            fit=fit, grid=judged, samples=grid.kh, cuts=cuts, start=best, is_enough=verdict.after
        )
        if verdict.is_reached:
            return Solution(best, verdict.bound, samples, is_partial=True)
        return Solution(best, fit.error(best, judged), samples)

    def _on_samples(
        self, half_width: int, samples: int, tol: float, guessing: bool
    ) -> Solution | None:
        """The optimum on so many samples, with the least ridge that round-off allows."""
        grid = self.fit.grid(samples)
        system = self._system(half_width, grid)
        for ridge in _RIDGES:
            # The solvers' bounds include the smoothing term, which the error leaves out.
            verdict = Verdict(math.inf, False) if self.fit.smoothing else Verdict(tol, guessing)
            try:
                return self._with_ridge(system, ridge, grid, verdict)
            except NoSolution:
                checkpoints = None if self.everywhere else grid.kh
                is_first = ridge == _RIDGES[0]
                if is_first and not is_feasible(self.constraints, half_width, checkpoints):
                    break
        return None

    def solve(
        self, half_width: int, tol: float = math.inf, guessing: bool = False
    ) -> Solution | None:
        """The optimum, or None if there is none.

        It may be unfinished if its error is above `tol`, or with `guessing` if it is below.
        """
        if is_ruled_out(self.constraints, half_width, self.checkpoints(half_width)):
            return None
        samples = self.fit.samples_for(self.samples, half_width)
        while True:
            solution = self._on_samples(half_width, samples, tol, guessing)
            if solution is not None and solution.is_partial:
                return solution
            if solution is None or solution.error > tol or not self.everywhere:
                return solution
            # An error much larger between the samples means that something slipped through.
            between = self.fit.error(solution.coefficients, self.fit.probe(4 * samples))
            negligible = 1e-24 if self.fit.metric == "squared" else 1e-12
            if between <= 1.5 * solution.error + negligible:
                return solution
            samples = 2 * samples - 1
            if samples > MOST_SAMPLES or samples * half_width > _MOST_ENTRIES:
                return solution._replace(error=between)
