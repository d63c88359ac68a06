"""Why a request cannot be met, and what would work."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dofield.arrays import Floats
from dofield.design._alternation import least_excess
from dofield.design._constraints import TOLERANCE, Constraint, breaches, flat_stretch
from dofield.design._effort import if_cheap
from dofield.design._fit import Fit
from dofield.design._projection import is_feasible, is_ruled_out
from dofield.design._search import Unreachable, first_passing
from dofield.design._solver import Problem
from dofield.errors import InfeasibleDesign, all_of

_LONGEST_ADVICE = 300
_EFFORT = 3e8  # For each part of the advice.


def _short(value: float, rounded: Callable[[float], int] = round) -> str:
    """Three digits, as in 6.38e-4. A bound is `rounded` so that the printed value is one too."""
    if value <= 0:
        return "0"
    exponent = math.floor(math.log10(value * (1 + 1e-9)))
    return f"{rounded(value / 10.0**exponent * 100) / 100:g}e{exponent}"


def _names(constraints: Sequence[Constraint]) -> str:
    return all_of([constraint.name for constraint in constraints])


def contradictory(constraints: Sequence[Constraint]) -> InfeasibleDesign:
    """The refusal of constraints that conflict at every width."""
    return InfeasibleDesign(
        f"No stencil of any width can hold {_names(constraints)} together.\n"
        "Drop or loosen one of them, or leave a gap between bands. A default goes off with "
        "fix_one=(), zero_to_one=False or max_gain=math.inf."
    )


def _ripple(band: Constraint) -> float:
    return (band.upper - band.lower) / 2


def _smallest_ripple(problem: Problem, bands: list[Constraint], half_width: int) -> float | None:
    """The least ripple of the last band that can be reached, with the others in proportion."""

    def by_band(kh: Floats, values: list[float]) -> Floats:
        inside = [(kh >= band.start - 1e-12) & (kh <= band.stop + 1e-12) for band in bands]
        return np.select(inside[::-1], values[::-1])

    centres = [(band.lower + band.upper) / 2 for band in bands]
    weights = [_ripple(bands[-1]) / _ripple(band) for band in bands]
    if not by_band(problem.fit.probe(0).kh, weights).any():
        return None
    fit = Fit(lambda kh: by_band(kh, centres), None, lambda kh: by_band(kh, weights), "max")
    others = [constraint for constraint in problem.constraints if constraint not in bands]
    # Bounds on the overshoot that repeat a band's limit, as those of `ripple` do, grow with it.
    limits = {limit for band in bands for limit in (band.lower, band.upper)}
    tied = [
        constraint
        for constraint in others
        if constraint.keyword == "bounds" and limits & {constraint.lower, constraint.upper}
    ]
    tied = [constraint for constraint in tied if constraint.lower < constraint.upper]
    for left_out in (tied, []) if tied else ([],):
        held = [constraint for constraint in others if constraint not in left_out]
        solution = replace(problem, fit=fit, constraints=held).solve(half_width)
        if solution is None:
            return None
        misses = breaches(left_out, solution.coefficients, problem.checkpoints(half_width), False)
        if all(miss.worst <= 1.0001 * solution.error - _ripple(bands[-1]) for miss in misses):
            return solution.error
    return None


def _ripple_advice(problem: Problem, half_width: int) -> str | None:
    """A sentence that ends with the ripple that was asked for, if more ripple would do."""
    bands = [constraint for constraint in problem.constraints if constraint.keyword == "bounds"]
    bands = sorted(
        (band for band in bands if 0 < _ripple(band) < math.inf), key=_ripple, reverse=True
    )
    if not bands:
        return None
    asked = _ripple(bands[-1])
    least = None
    bound = ""
    with if_cheap(_EFFORT):
        least = _smallest_ripple(problem, bands, half_width)
    if least is None and half_width <= _LONGEST_ADVICE:
        excess = least_excess(bands, half_width, problem.checkpoints(half_width), math.inf)
        least = asked * excess.factor
        bound = "at least "
    if least is None or least <= asked:
        return None
    alike = math.isclose(_ripple(bands[0]), asked, rel_tol=1e-6, abs_tol=1e-15)
    note = "" if alike else " in the narrowest band, with the others in proportion"
    return (
        f"The smallest ripple at {2 * half_width + 1} points is {bound}"
        f"{_short(least, math.floor if bound else math.ceil)}{note}; {_short(asked)}"
    )


def _needed_points(problem: Problem, half_width: int, largest: int) -> str:
    """The width that holds the constraints, or where that is slow to find, one that does not."""
    longest = max(half_width, problem.longest_to_try(min(largest, _LONGEST_ADVICE)))
    failed = half_width

    def may_hold(half: int) -> bool:
        return not is_ruled_out(problem.constraints, half, problem.checkpoints(half))

    def surely_holds(half: int) -> bool:
        samples = problem.checkpoints(half)
        trial = least_excess(problem.constraints, half, samples).within
        if trial is None or flat_stretch(problem.constraints):
            return False
        misses = breaches(problem.constraints, trial, samples, certain=False)
        return all(miss.worst <= TOLERANCE for miss in misses)

    def holds(half: int) -> bool:
        nonlocal failed
        if surely_holds(half) or is_feasible(problem.constraints, half, problem.checkpoints(half)):
            return True
        failed = max(failed, half)
        return False

    if not (half_width < longest and may_hold(longest)):
        return f"more than {2 * longest + 1} points"
    failed = (first_passing(may_hold, half_width, longest) or longest) - 1
    with if_cheap(_EFFORT / 2):
        if (enough := first_passing(holds, failed, longest)) is not None:
            return f"{2 * enough + 1} points (half_width={enough})"
    needs = f"more than {2 * failed + 1} points"
    if enough := next(filter(surely_holds, range(failed + 1, min(failed + 5, longest + 1))), None):
        return f"{needs}, and {2 * enough + 1} (half_width={enough}) are enough"
    return needs


def _conflict(problem: Problem, half_width: int) -> list[Constraint]:
    """The constraints, less those without which the rest still conflict."""
    conflict = list(problem.constraints)
    samples = problem.checkpoints(half_width)
    with if_cheap(_EFFORT / 2):
        if half_width <= _LONGEST_ADVICE:
            for constraint in problem.constraints:
                rest = [other for other in conflict if other is not constraint]
                if not is_feasible(rest, half_width, samples):
                    conflict = rest
    return conflict


def _flatness(problem: Problem) -> str:
    """A sentence on a stretch that is held flat, which few users mean to ask for."""
    if not (stretch := flat_stretch(problem.constraints)):
        return ""
    start, stop = (end / math.pi for end in stretch)
    return (
        f" The constraints hold the response flat from {start:.4g}π to {stop:.4g}π; "
        "bounds that allow some ripple there need far fewer points."
    )


def infeasible(problem: Problem, half_width: int, largest: int) -> InfeasibleDesign:
    """The refusal of constraints that conflict at this width."""
    needs = _needed_points(problem, half_width, largest)
    ripple = _ripple_advice(problem, half_width)
    remedy = f"{ripple} needs {needs}." if ripple else f"They need {needs}."
    if "half_width=" not in needs and half_width < largest:
        remedy += " Loosen them, or leave out half_width to search for a width."
    elif half_width >= largest:
        remedy += " That is the longest to try, so loosen them, or widen the gaps between bands."
    return InfeasibleDesign(
        f"No stencil of {2 * half_width + 1} points can hold "
        f"{_names(_conflict(problem, half_width))}.\n{remedy}{_flatness(problem)}"
    )


def unreachable(problem: Problem, failure: Unreachable, tol: float) -> InfeasibleDesign:
    """The refusal of a tolerance that no width meets."""
    half = failure.half_width
    outlook = failure.outlook
    if failure.best is not None and failure.best.is_partial:
        least = _short(failure.best.error, math.floor)
        found = f"the error is at least {least} at half-width {half}"
    elif failure.best is not None:
        found = f"the best error found is {failure.best.error:.3g}, at half-width {half}"
    elif outlook is None:
        return infeasible(problem, half, half)
    else:
        found = f"no stencil up to half-width {half} holds them"
    outlook = outlook or "that is the longest to try"
    sharp = ""
    if np.abs(np.diff(problem.fit.probe(0).target)).max() > 0.1:
        sharp = (
            "; for a sharp edge, leave a transition band out with weight, or with --transition and "
            "--ripple"
        )
    held = f" under {_names(problem.constraints)}" if problem.constraints else ""
    return InfeasibleDesign(
        f"tol={tol:g} is out of reach{held}: {found}, and {outlook}.\n"
        f"Raise tol or give half_width{sharp}.{_flatness(problem)}"
    )
