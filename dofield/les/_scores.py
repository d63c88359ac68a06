"""Scoring a model against the exact term."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import aligned
from dofield.apply.kernels import tallied
from dofield.arrays import Floats
from dofield.errors import ArgumentError
from dofield.formulas import typical_value

_LEAST_VARIANCE = 1e-11  # Of the mean square. Below that, round-off would show in a correlation.


class Score(NamedTuple):
    """Pearson's correlation, and the rms of the difference over the rms of the exact term."""

    correlation: float
    relative_error: float


class Statistics(NamedTuple):
    """What weighted sums say of a term, and of how it matches the exact one. NaN is undefined."""

    mean: float
    rms: float
    negative_share: float
    correlation: float
    relative_error: float

    @classmethod
    def of(cls, sums: Floats) -> Statistics:
        """From one row of `tallied`, or the sum of several."""
        if not sums[0] > 0:
            return cls(*[math.nan] * 5)
        model, exact, model2, exact2, both, misses, negative = (sums[1:] / sums[0]).tolist()
        variances = model2 - model**2, exact2 - exact**2
        varies = variances[0] > _LEAST_VARIANCE * model2 and variances[1] > _LEAST_VARIANCE * exact2
        spread = math.prod(map(math.sqrt, variances)) if varies else math.nan
        error = math.sqrt(misses / exact2) if exact2 else math.nan
        correlation = float(np.clip((both - model * exact) / spread, -1, 1))
        return cls(model, math.sqrt(model2), negative, correlation, error)


def score(model: ArrayLike, exact: ArrayLike) -> Score:
    """Score one modelled array against the exact one, over the cells where both are finite."""
    model = aligned(model, exact, "model")
    if np.shape(model) != np.shape(exact) or isinstance(exact, dict):
        raise ArgumentError(
            f"Cannot score shape {np.shape(model)} against {np.shape(exact)}.\n"
            "Give two arrays of one shape, such as model[0, 1] and exact[0, 1]."
        )
    model, exact = (
        np.ma.filled(np.ma.array(array, float, copy=True), np.nan) for array in (model, exact)
    )
    error = Statistics.of(tallied(model, exact)).relative_error
    # Sums about a typical value do not cancel.
    centred = tallied(model - typical_value(model.ravel()), exact - typical_value(exact.ravel()))
    return Score(Statistics.of(centred).correlation, error)


def _score_text(score: Score | None) -> str:
    """The two columns of a score, or dashes for a term that a model does not give."""
    if score is None:
        return f"{'-':>11}{'-':>9}"
    error = score.relative_error
    error_text = f"{error:.1e}" if error >= 1000 else f"{error:.4f}"
    return f"{score.correlation:>11.4f}{error_text:>9}"


def score_table(scores: Mapping[str, Mapping[str, Score]]) -> str:
    """Scores by model and then by term, aligned, with a row per term."""
    terms = list(dict.fromkeys(term for by_term in scores.values() for term in by_term))
    width = max(map(len, terms))
    lines = [" " * width + "".join(f"{model:>20}" for model in scores)]
    lines.append(" " * width + f"{'corr.':>11}{'error':>9}" * len(scores))
    for term in terms:
        cells = (_score_text(by_term.get(term)) for by_term in scores.values())
        lines.append(term.ljust(width) + "".join(cells))
    return "\n".join(lines)
