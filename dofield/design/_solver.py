"""The best stencil of one width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dofield import _cosines
from dofield._cosines import Floats
from dofield.design._constraints import Constraint, flat_stretch
from dofield.design._fit import Fit, Grid, norm
from dofield.design._linear import improve
from dofield.design._options import MOST_SAMPLES
from dofield.design._projection import Cuts, NoSolution, is_feasible, is_ruled_out, least_squares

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


@dataclass(frozen=True)
class Problem:
    """A fit under constraints, at any width."""

    fit: Fit
    constraints: Sequence[Constraint]
    samples: int
    everywhere: bool

    def reach(self, largest: int) -> int:
        """The largest half-width that a search should try."""
        names = {constraint.name.split()[0] for constraint in self.constraints}
        if {"nonnegative", "bounds"} <= names:
            return min(largest, _LONGEST_SIGNED)
        return min(largest, _LONGEST_FLAT) if flat_stretch(self.constraints) else largest

    def checkpoints(self, half_width: int) -> Floats | None:
        """The samples at which constraints hold, or None for everywhere."""
        if self.everywhere:
            return None
        return self.fit.grid(self.fit.samples_for(self.samples, half_width)).kh

    def _system(self, half_width: int, grid: Grid) -> tuple[Floats, Floats]:
        """Rows and values of the least-squares problem, which also starts the other metrics."""
        squared = self.fit.metric == "squared"
        root = np.sqrt(grid.weight) if squared else grid.weight
        matrix, wanted = (
            (root * grid.scale)[:, None] * _cosines.basis(grid.kh, half_width),
            root * grid.target,
        )
        if self.fit.smoothing:
            factor = math.sqrt(self.fit.smoothing) if squared else self.fit.smoothing
            matrix = np.vstack([matrix, factor * _cosines.slope_basis(grid.kh, half_width)])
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

    def _on_samples(self, half_width: int, samples: int, tol: float) -> Solution | None:
        fit, grid = self.fit, self.fit.grid(samples)
        checkpoints = None if self.everywhere else grid.kh
        system = self._system(half_width, grid)

        def least_error(point: Floats) -> float:
            if fit.metric == "squared":
                return fit.error(point, grid)
            return math.sqrt(norm("squared", grid.weight * grid.residual(point)))

        def hopeless(point: Floats) -> bool:
            # The rms bounds the maximum from below. Nothing so cheap bounds the mean.
            return not fit.smoothing and fit.metric != "absolute" and least_error(point) > tol

        for ridge in _RIDGES:
            try:
                start, directions = least_squares(*system, self.constraints, ridge)
                cuts = Cuts(self.constraints, directions, checkpoints)
                best = cuts.project(start, hopeless)
                judged = grid
                if fit.metric == "max" and self.everywhere:
                    judged = fit.with_edges(max(256 * half_width, samples))
                if hopeless(best):
                    return Solution(best, max(fit.error(best, judged), least_error(best)), samples)
                if fit.metric != "squared":
                    best = improve(fit, judged, grid.kh, cuts, best)
                return Solution(best, fit.error(best, judged), samples)
            except NoSolution:
                if ridge == _RIDGES[0] and not is_feasible(
                    self.constraints, half_width, checkpoints
                ):
                    break
        return None

    def solve(self, half_width: int, tol: float = math.inf) -> Solution | None:
        """The optimum, or None if there is none.

        A solution whose error is above `tol` may be unfinished, and serves only to say so.
        """
        if is_ruled_out(self.constraints, half_width, self.checkpoints(half_width)):
            return None
        samples = self.fit.samples_for(self.samples, half_width)
        while True:
            solution = self._on_samples(half_width, samples, tol)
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
