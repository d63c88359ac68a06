"""Why a request cannot be met, and what would work."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dofield.design._constraints import Constraint, flat_stretch
from dofield.design._fit import Fit
from dofield.design._projection import is_feasible
from dofield.design._search import Unreachable, first_passing
from dofield.design._solver import Problem
from dofield.errors import InfeasibleDesign

_LONGEST_ADVICE = 300


def _short(value: float, up: bool = False) -> str:
    """Three digits, as in 6.38e-4. Rounded `up`, the printed value itself is reachable."""
    if value <= 0:
        return "0"
    exponent = math.floor(math.log10(value * (1 + 1e-9)))
    digits = value / 10.0**exponent * 100
    return f"{(math.ceil(digits) if up else round(digits)) / 100:g}e{exponent}"


def _names(constraints: Sequence[Constraint]) -> str:
    names = [constraint.name for constraint in constraints]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def contradictory(constraints: Sequence[Constraint]) -> InfeasibleDesign:
    """The refusal of constraints that conflict at every width."""
    return InfeasibleDesign(
        f"No stencil of any width can hold {_names(constraints)} together.\n"
        "Drop or loosen one of them, or leave a gap between bands. A default goes off with "
        "fix_one=(), zero_to_one=False or max_gain=math.inf."
    )


def _smallest_ripple(problem: Problem, half_width: int) -> tuple[float, float, bool] | None:
    """The narrowest band's ripple as asked and as reachable, and whether all bands are alike."""
    bands = [
        c
        for c in problem.constraints
        if c.name.startswith("bounds") and 0 < c.upper - c.lower < math.inf
    ]
    if not bands:
        return None
    bands.sort(key=lambda band: band.lower - band.upper)
    asked = (bands[-1].upper - bands[-1].lower) / 2

    def by_band(kh: Any, values: list[float]) -> Any:
        inside = [(kh >= band.start - 1e-12) & (kh <= band.stop + 1e-12) for band in bands]
        return np.select(inside[::-1], values[::-1])

    centres = [(band.lower + band.upper) / 2 for band in bands]
    weights = [2 * asked / (band.upper - band.lower) for band in bands]
    if not by_band(problem.fit.probe(0).kh, weights).any():
        return None
    fit = Fit(lambda kh: by_band(kh, centres), None, lambda kh: by_band(kh, weights), "max")
    others = [constraint for constraint in problem.constraints if constraint not in bands]
    solution = replace(problem, fit=fit, constraints=others).solve(half_width)
    if solution is None or solution.error <= asked:
        return None
    return asked, solution.error, min(weights) > 1 - 1e-6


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
    conflict, points = list(problem.constraints), 2 * half_width + 1
    remedies = []

    def holds(constraints: Sequence[Constraint], half: int = half_width) -> bool:
        return is_feasible(constraints, half, problem.checkpoints(half))

    if half_width <= _LONGEST_ADVICE:
        for constraint in problem.constraints:
            rest = [other for other in conflict if other is not constraint]
            if not holds(rest):
                conflict = rest
        reach = max(half_width, problem.reach(min(largest, max(_LONGEST_ADVICE, 2 * half_width))))
        enough = first_passing(lambda half: holds(problem.constraints, half), half_width, reach)
        needs = f"more than {2 * reach + 1} points"
        if enough is not None:
            needs = f"{2 * enough + 1} points (half_width={enough})"
        if ripple := _smallest_ripple(problem, half_width):
            asked, least, alike = ripple
            note = "" if alike else " in the narrowest band, with the others in proportion"
            remedies.append(
                f"The smallest ripple at {points} points is {_short(least, up=True)}{note}; "
                f"{_short(asked)} needs {needs}."
            )
        else:
            remedies.append(f"They need {needs}.")
    return InfeasibleDesign(
        f"No stencil of {points} points can hold {_names(conflict)}.\n"
        + (" ".join(remedies) or "Loosen the bounds, or widen the gaps between bands.")
        + _flatness(problem)
    )


def unreachable(problem: Problem, failure: Unreachable, tol: float) -> InfeasibleDesign:
    """The refusal of a tolerance that no width meets."""
    half, outlook = failure.half_width, failure.outlook
    if failure.best is not None:
        found = f"the best error found is {failure.best.error:.3g}, at half-width {half}"
    elif outlook is None:
        return infeasible(problem, half, half)
    else:
        found = f"no stencil up to half-width {half} holds them"
    outlook = outlook or "that is the longest to try"
    held = f" under {_names(problem.constraints)}" if problem.constraints else ""
    return InfeasibleDesign(
        f"tol={tol:g} is out of reach{held}: {found}, and {outlook}.\n"
        "Raise tol or give half_width; for a sharp edge, leave a transition band out with weight, "
        "or with --transition and --ripple." + _flatness(problem)
    )
