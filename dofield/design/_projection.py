"""Least squares under linear constraints, as a projection (Lawson and Hanson's LSI and LDP).

With the fixed values eliminated and the rest factored by QR, the coefficients are c = c0 + P y
and the squared error is |y|² plus a constant. The best stencil is then the feasible point
nearest c0, which is one non-negative least-squares problem. To hold the constraints everywhere:
solve, find the true worst points, add them as cuts, and repeat.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from dofield.arrays import Array, Floats
from dofield.design._alternation import least_excess
from dofield.design._constraints import TOLERANCE, Constraint, breaches
from dofield.design._effort import spend
from dofield.design._moments import are_attainable

# A bound that touches a fixed value leaves no interior without a little slack.
_SLACK = TOLERANCE / 8
_ROUNDS = 80
_QUICK_HALF_WIDTH = 24  # Up to here the projection itself soon finds a conflict.
_LARGEST_COEFFICIENT = 1e9
# The priority of a cut that the last solution missed, and of one that it touched.
_MISSED = 2.0**20
_TOUCHED = 2.0**10


class NoSolution(Exception):
    """The constraints conflict at this width, or round-off hides their solution."""


def least_squares(
    matrix: Floats, wanted: Floats, constraints: Sequence[Constraint], ridge: float
) -> tuple[Floats, Floats]:
    """c0, the best fit that has the fixed values, and P. The ridge tames unweighted bands."""
    size = matrix.shape[1]
    fixes = [constraint for constraint in constraints if constraint.is_fix]
    start = np.zeros(size)
    free = np.eye(size)
    if fixes:
        rows = np.vstack([fix.rows(np.array([fix.start]), size - 1) for fix in fixes])
        values = np.array([fix.fixed_value(size - 1) for fix in fixes])
        start = scipy.linalg.lstsq(rows, values, cond=1e-13)[0]
        free = scipy.linalg.null_space(rows, 1e-13)
        if np.abs(rows @ start - values).max() > TOLERANCE:
            raise NoSolution
    count = free.shape[1]
    spend(len(matrix) * count**2 / 20)
    if not count:
        return start, free
    stacked = np.zeros((len(matrix) + count, count + 1), order="F")
    stacked[: len(matrix), :count] = matrix @ free
    stacked[: len(matrix), count] = wanted - matrix @ start
    stacked[len(matrix) :, :count] = ridge * (np.abs(matrix).max() or 1) * np.eye(count)
    factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    # numpy's solver, because scipy's has its own BLAS threads, which then fight numpy's.
    solved = free @ np.linalg.solve(
        factor[:count, :count], np.c_[np.eye(count), factor[:count, count]]
    )
    return start + solved[:, count], solved[:, :count]


def _least_distance(rows: Floats, floors: Floats, priority: Floats) -> tuple[Floats, Array]:
    """The shortest y with rows·y ≥ floors, for rows of unit length, and which rows it touches.

    The solver has no warm start, but it tries its longest columns first. So each is scaled by its
    `priority`, which changes only the number of steps.
    """
    spend(rows.size * min(rows.shape))
    system = np.vstack([rows.T, floors / floors.max()]) * priority
    unit = np.zeros(len(system))
    unit[-1] = 1
    try:
        multipliers, distance = scipy.optimize.nnls(system, unit, maxiter=30 * sum(system.shape))
    except (RuntimeError, scipy.linalg.LinAlgError):
        raise NoSolution from None
    if distance < 1e-11:
        raise NoSolution
    # The multipliers alone lose digits to cancellation; the rows that they pick do not.
    active = multipliers > 0
    return scipy.linalg.lstsq(rows[active], floors[active], lapack_driver="gelsy")[0], active


class Cuts:
    """A growing set of inequalities, rows·c ≥ floors, that stands for the constraints."""

    def __init__(
        self, constraints: Sequence[Constraint], directions: Floats, samples: Floats | None
    ) -> None:
        self.constraints = constraints
        self.directions = directions
        self._samples = samples
        self.half_width = len(directions) - 1
        self.rows = np.empty((0, self.half_width + 1))
        self.floors = np.empty(0)
        # The same rows in y, at unit length.
        self.unit_rows = np.empty((0, directions.shape[1]))
        self.lengths = np.empty(0)
        self._seeded: set[tuple[str, int]] = set()
        self._priority = np.empty(0)

    def _add(self, constraint: Constraint, kh: Floats, sign: int) -> None:
        """Add cuts at `kh`, for a lower bound if `sign` is 1 and for an upper one if it is −1.

        The first cuts of a bound come with an even grid of others.
        """
        if constraint.on != "weights" and (constraint.name, sign) not in self._seeded:
            self._seeded.add((constraint.name, sign))
            even = np.linspace(0, np.pi, 2 * self.half_width + 3)
            kh = np.union1d(
                kh, constraint.covered(even if self._samples is None else self._samples)
            )
        rows = sign * constraint.rows(kh, self.half_width)
        mapped = rows @ self.directions
        lengths = np.linalg.norm(mapped, axis=1)
        # A row that the fixed values already settle is only round-off here.
        free = lengths > 1e-14 * np.linalg.norm(np.abs(rows) @ np.abs(self.directions), axis=1)
        # Far from the centre, even a weight of round-off size would shift the moments.
        slack = _SLACK * (16 / (1 + kh) ** 4 if constraint.on == "weights" else np.ones(kh.size))
        floors = (constraint.lower if sign > 0 else -constraint.upper) - np.minimum(slack, _SLACK)
        self.rows = np.vstack([self.rows, rows[free]])
        self.floors = np.append(self.floors, floors[free])
        self.unit_rows = np.vstack([self.unit_rows, mapped[free] / lengths[free, None]])
        self.lengths = np.append(self.lengths, lengths[free])
        self._priority = np.append(self._priority, np.full(free.sum(), _MISSED))

    def cut_off(self, coefficients: Floats, certain: bool = False) -> bool:
        """Add the points at which `coefficients` miss a constraint. Says whether they did."""
        for_roots = self.half_width**3 if certain else 0
        spend(1e5 + 300 * self.half_width**2 + for_roots)
        found = breaches(self.constraints, coefficients, self._samples, certain)
        if all(breach.worst <= TOLERANCE for breach in found):
            return False
        for constraint, kh, below, above in found:
            for sign, miss in (1, below), (-1, above):
                if (miss > 2 * _SLACK).any() and not constraint.is_fix:
                    self._add(constraint, kh[miss > 2 * _SLACK], sign)
        return True

    def shortfall(self, coefficients: Floats) -> Floats:
        """How far, in y, `coefficients` are from each cut."""
        return (self.floors - self.rows @ coefficients) / self.lengths

    def nearest(self, anchor: Floats, working: Array) -> tuple[Floats, Array]:
        """The point nearest `anchor` within all cuts, and the cuts that matter to it.

        Only the `working` cuts, and those that turn out to be missed, go to the solver.
        """
        working = np.append(working, np.ones(self.floors.size - working.size)).astype(bool)
        floors = self.shortfall(anchor)
        point = anchor
        while True:
            if working.any() and floors[working].max() > 0:
                step, active = _least_distance(
                    self.unit_rows[working], floors[working], self._priority[working]
                )
                point = anchor + self.directions @ step
                touched = np.flatnonzero(working)[active]
            else:
                touched = np.empty(0, int)
            missed = (self.floors - self.rows @ point > _SLACK) & ~working
            self._priority = np.where(missed, _MISSED, 1.0)
            self._priority[touched] = _TOUCHED
            if not missed.any():
                break
            working |= missed
        # Cuts that are nearly touched will probably be needed in the next round.
        gaps = -self.shortfall(point)
        near = working
        if gaps.size:
            near = gaps <= np.sort(gaps)[min(gaps.size - 1, 3 * touched.size + 20)]
        near[touched] = True
        return point, near

    def project(self, anchor: Floats, is_enough: Callable[[Floats], bool] | None = None) -> Floats:
        """The point nearest `anchor` that holds the constraints.

        Each round can only move further away, so a search may stop at a point that `is_enough`.
        """
        point = anchor
        working = np.zeros(self.floors.size, bool)
        for _ in range(_ROUNDS):
            if is_enough is not None and is_enough(point):
                return point
            if not self.cut_off(point) and not self.cut_off(point, certain=True):
                return point
            previous = point
            point, working = self.nearest(anchor, working)
            if np.array_equal(point, previous) or not np.abs(point).max() < _LARGEST_COEFFICIENT:
                raise NoSolution
            # A long step leaves round-off in the cuts, and a short one from its end removes it.
            miss = (self.floors - self.rows @ point).max(initial=0)
            if miss > _SLACK:
                anchor = point if miss < 1e-6 else anchor
                point, working = self.nearest(point, working)
                if (self.floors - self.rows @ point).max() > max(miss / 2, 1e-7):
                    raise NoSolution
        raise NoSolution


def is_ruled_out(
    constraints: Sequence[Constraint], half_width: int, samples: Floats | None
) -> bool:
    """Whether a quick test proves that no stencil of this width holds the constraints."""
    moments = [constraint.lower for constraint in constraints if constraint.on == "moment"]
    means = [
        constraint.lower
        for constraint in constraints
        if constraint.is_fix and constraint.on == "response" and constraint.start == 0
    ]
    orders = [constraint.order for constraint in constraints if constraint.on == "moment"]
    is_complete = means and moments and orders[-1] == 2 * len(orders)
    is_signed = is_complete and any(constraint.on == "weights" for constraint in constraints)
    if is_signed and not are_attainable(np.array([means[0], *moments]), half_width):
        return True
    if half_width <= _QUICK_HALF_WIDTH:
        return False
    return least_excess(constraints, half_width, samples).factor > 1


def is_feasible(constraints: Sequence[Constraint], half_width: int, samples: Floats | None) -> bool:
    """Whether any stencil of this width holds the constraints. P is orthonormal, so it is sure."""
    size = half_width + 1
    if is_ruled_out(constraints, half_width, samples):
        return False
    try:
        start, directions = least_squares(np.eye(size), np.zeros(size), constraints, 0.0)
        Cuts(constraints, directions, samples).project(start)
    except NoSolution:
        return False
    return True
