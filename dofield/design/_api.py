"""The public functions that design stencils."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dofield import cosine_series
from dofield.arrays import Floats
from dofield.design import _diagnosis
from dofield.design._blas import on_one_thread
from dofield.design._constraints import TOLERANCE, Band, breaches, contradiction
from dofield.design._fit import Fit
from dofield.design._options import DesignOptions
from dofield.design._restored import MAX_ORDER, Restored
from dofield.design._search import Unreachable, shortest
from dofield.design._solver import Problem, Solution
from dofield.design_record import DesignRecord
from dofield.errors import ArgumentError, InfeasibleDesign, choice, real_number, warn, whole_number
from dofield.iteration import iteration_gain
from dofield.stencil import Stencil, Target, designed, divergence, one_line, target_of
from dofield.targets import BETWEEN_ZERO_AND_ONE, TopHat, sample, sharp_edges, target_record

_MOST_OF_THE_MEAN = 0.1  # That a high-pass or band-pass stencil may pass without a warning.


def _exact_weights(target: Target, problem: Problem, options: DesignOptions) -> Solution | None:
    """A top-hat's exact weights, unless the options rule them out."""
    if not isinstance(target, TopHat) or options.smoothing:
        return None
    exact = target.coefficients
    spare = 0 if options.half_width is None else options.half_width + 1 - exact.size
    if spare < 0:
        return None
    exact = np.pad(exact, (0, spare))
    misses = breaches(problem.constraints, exact, None, certain=False)
    holds = all(miss.worst <= TOLERANCE for miss in misses)
    return Solution(exact, 0.0, options.samples) if holds else None


@on_one_thread()
def _design(
    target: Target, scale: Target | None, options: DesignOptions
) -> tuple[Floats, DesignRecord]:
    """The coefficients that fit scale · response to `target`, and the record of that."""
    constraints = options.constraints(target)
    if clash := contradiction(constraints):
        raise _diagnosis.contradictory(clash)
    fit = Fit(target, scale, options.weight, options.metric, options.smoothing, sharp_edges(target))
    problem = Problem(fit, constraints, options.samples, options.enforce == "everywhere")
    if exact := _exact_weights(target, problem, options):
        solution = exact
    elif options.half_width is None:
        try:
            solution = shortest(problem, options.tol, problem.longest_to_try(options.largest))
        except Unreachable as failure:
            raise _diagnosis.unreachable(problem, failure, options.tol) from None
    elif (found := problem.solve(options.half_width)) is not None:
        solution = found
    else:
        raise _diagnosis.infeasible(problem, options.half_width, options.largest)
    if options.nonnegative:  # Round-off must not leave a weight below zero.
        solution = solution._replace(coefficients=np.maximum(solution.coefficients, 0))
    misses = breaches(constraints, solution.coefficients, None, certain=True)
    record: DesignRecord = {
        "error": solution.error,
        "samples": solution.samples,
        "options": options.record(),
        "check": {breach.constraint.name: breach.worst for breach in misses},
    }
    if options.weight is not None:
        record["weight"] = fit.grid(solution.samples).weight.tolist()
    return solution.coefficients, record


def _defaults(**given: object) -> tuple[str, ...]:
    """The names of the options that were left to their defaults."""
    return tuple(name for name, value in given.items() if value is None)


def design_forward(
    target: Target,
    *,
    half_width: int | None = None,
    tol: float = 1e-6,
    metric: str = "squared",
    weight: Target | None = None,
    smoothing: float = 0.0,
    samples: int = 512,
    fix_one: Sequence[float] | None = None,
    fix_zero: Sequence[float] = (),
    bounds: Sequence[Band] = (),
    positive: bool = False,
    zero_to_one: bool | None = None,
    monotone: str | None = None,
    enforce: str = "everywhere",
    moments: int = 0,
    nonnegative: bool = False,
) -> Stencil:
    """The stencil whose response G best fits `target` under the constraints.

    Args:
        target: A built-in target, or any function from kh in [0, π] to a real response. A
            `TopHat` gives its exact weights, unless the options rule them out.
        half_width: A fixed half-width. By default, the least whose error is at most `tol`.
        tol: The error to reach, in the metric. Not used with `half_width`.
        metric: "squared" for mean(w e²), "absolute" for mean(w |e|), "max" for max(w |e|).
        weight: w as a function of kh. Zero leaves a transition band out of the error.
        smoothing: Adds this times the same norm of dG/dkh to what is minimised.
        samples: Even points of [0, π] to fit on; raised if the stencil or target needs more.
        fix_one: Wavenumbers where G = 1. By default 0, if the target keeps the mean.
        fix_zero: Wavenumbers where G = 0.
        bounds: `Band`s that G stays within.
        positive: G ≥ 0.
        zero_to_one: 0 ≤ G ≤ 1. On by default for Gaussian, Helmholtz, Implicit and Butterworth.
        monotone: "increasing" or "decreasing".
        enforce: "everywhere" holds the constraints on all of [0, π] to 1e-9. "samples" holds
            them at the samples only, as the pyDOF paper does.
        moments: Match the target's moments Σ w_l·lⁿ up to this order, at most 12. With 2, a
            Gaussian's stencil has the variance width²/12; a sharp filter's moments vanish.
        nonnegative: Every weight is ≥ 0, so that sub-grid stresses are realisable.

    Raises:
        InfeasibleDesign: The constraints conflict, or no width reaches `tol`.
    """
    if not callable(target) or isinstance(target, type):
        raise ArgumentError(
            f"The target is {target!r}.\nGive one such as Gaussian(4), or a function of kh."
        )
    if isinstance(target, TopHat):
        designed(target.coefficients, {}, None)  # Refuses one that is too wide, before any work.
    defaults = _defaults(fix_one=fix_one, zero_to_one=zero_to_one)
    at_zero = sample(target, np.array([0.0, 1.0]), "target")[0]
    if fix_one is None:
        fix_one = [0.0] if abs(at_zero - 1) < 1e-9 else []
    if zero_to_one is None:
        zero_to_one = isinstance(target, BETWEEN_ZERO_AND_ONE)
    options = DesignOptions(
        half_width,
        tol,
        metric,
        weight,
        smoothing,
        samples,
        fix_one,
        fix_zero,
        bounds,
        positive,
        zero_to_one,
        monotone,
        enforce,
        moments,
        nonnegative,
        defaults=defaults,
    )
    coefficients, record = _design(target, None, options)
    # Whoever has chosen fixed points needs no pointer to them.
    passed = coefficients[0] + 2 * coefficients[1:].sum()
    if abs(at_zero) < 1e-9 and abs(passed) > _MOST_OF_THE_MEAN and "fix_one" in defaults:
        warn(
            f"The target removes the mean, but this stencil passes {passed:.2g} of it.\n"
            "Set fix_zero = [0], in Python or a TOML specification, or raise the half-width."
        )
    label, description = target_record(target, 4 * record["samples"] - 3)
    return designed(
        coefficients,
        {"kind": "forward", "label": one_line(label), "target": description, **record},
        target,
    )


def _iterated(forward: Stencil, basis: str, relaxation: float) -> tuple[Target, Floats]:
    """The response that Q is built from, and values that span its range and the stencil's."""
    if problem := divergence(forward, relaxation):
        raise InfeasibleDesign(problem)
    values = forward.response(cosine_series.turning_points(forward.coefficients))
    if basis == "discrete":
        return forward.response, values
    target = target_of(forward)
    if target is None or forward.record["kind"] != "forward":
        raise ArgumentError(
            'basis="continuous" iterates the target, and this stencil has none.\n'
            'Use basis="discrete".'
        )
    kh = np.linspace(0, np.pi, 8193)
    smooth = sample(target, kh, "target")
    growth = np.abs(1 - relaxation * smooth)
    if growth.max() > 1 + 1e-9:
        raise InfeasibleDesign(
            f"Van Cittert's iteration on the target diverges at kh = {kh[growth.argmax()]:.4f}.\n"
            'Use basis="discrete", or a smaller relaxation.'
        )
    return target, np.append(values, smooth)


def design_inverse(
    forward: Stencil,
    order: int,
    *,
    half_width: int | None = None,
    tol: float = 1e-5,
    relaxation: float = 1.0,
    basis: str = "discrete",
    max_gain: float | None = None,
    metric: str = "squared",
    weight: Target | None = None,
    smoothing: float = 0.0,
    samples: int = 512,
    fix_one: Sequence[float] | None = None,
    fix_zero: Sequence[float] = (),
    bounds: Sequence[Band] = (),
    positive: bool = False,
    zero_to_one: bool = False,
    monotone: str | None = None,
    enforce: str = "everywhere",
) -> Stencil:
    """The stencil V that does in one pass what `order` van Cittert steps do.

    It fits V·G to Q = 1 − (1 − bG)^N (1 − G). Constraints apply to V, and the options not
    listed here are those of `design_forward`.

    Args:
        forward: The stencil G to undo.
        order: N, the number of steps.
        relaxation: b, the size of each step.
        basis: "discrete" builds Q from G, "continuous" from the target that G was fitted to.
        max_gain: A bound on |V|; by default the iteration's own largest gain, at most 1 + bN.
        fix_one: Wavenumbers where V = 1. By default 0, if G keeps the mean.

    Raises:
        InfeasibleDesign: The iteration diverges, the constraints conflict, or no width
            reaches `tol`.
    """
    if not isinstance(forward, Stencil):
        raise ArgumentError(
            f"Expected a Stencil to invert, got {type(forward).__name__}.\n"
            "Make one with design_forward(target)."
        )
    order = whole_number("order", order, 0, MAX_ORDER)
    relaxation = real_number("relaxation", relaxation, 0)
    basis = choice("basis", basis, ("discrete", "continuous"))
    response, values = _iterated(forward, basis, relaxation)
    defaults = _defaults(fix_one=fix_one, max_gain=max_gain)
    if fix_one is None:
        fix_one = [0.0] if abs(forward.response(0.0) - 1) < 1e-6 else []
    if max_gain is None:
        span = np.linspace(max(values.min(), 0), values.max(), 2049)
        max_gain = max(float(np.abs(iteration_gain(span, order, relaxation)).max()), 1.0)
    options = DesignOptions(
        half_width,
        tol,
        metric,
        weight,
        smoothing,
        samples,
        fix_one,
        fix_zero,
        bounds,
        positive,
        zero_to_one,
        monotone,
        enforce,
        max_gain=max_gain,
        defaults=defaults,
    )
    restored = Restored(response, order, relaxation)
    coefficients, record = _design(restored, forward.response, options)
    record |= {"order": order, "relaxation": relaxation, "basis": basis}
    if basis == "continuous":
        record["target"] = forward.record["target"]
    return designed(
        coefficients,
        {"kind": "inverse", "forward": forward.coefficients.tolist(), **record},
        restored,
    )
