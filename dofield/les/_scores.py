"""Scoring a model against the exact term."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dofield.apply import aligned
from dofield.errors import ArgumentError


class Score(NamedTuple):
    """Pearson's correlation, and the rms of the difference over the rms of the exact term."""

    correlation: float
    relative_error: float


class Tally:
    """Sums for a `Score`, gathered block by block. Cells that are not finite are left out."""

    def __init__(self) -> None:
        self._origin: Any = None
        self._products = np.zeros((3, 3))
        self._squares = np.zeros(2)

    def add(self, model: Any, exact: Any) -> None:
        """Count one block."""
        rows = np.ones((3, np.size(exact)))
        rows[0], rows[1] = (
            np.ma.filled(np.ma.asanyarray(v, float), np.nan).ravel() for v in (model, exact)
        )
        good = np.isfinite(rows).all(axis=0)
        rows = rows if good.all() else rows[:, good]
        if not rows.size:
            return
        self._squares += np.sum((rows[0] - rows[1]) ** 2), np.sum(rows[1] ** 2)
        if self._origin is None:  # Sums about a typical value do not cancel.
            self._origin = rows[:2].mean(axis=1, keepdims=True)
        rows[:2] -= self._origin
        self._products += rows @ rows.T

    def score(self) -> Score:
        """The score so far; NaN where it is not defined."""
        sums, count = self._products[2, :2], max(self._products[2, 2], 1)
        (model, both), (_, exact) = self._products[:2, :2] - np.outer(sums, sums) / count
        return Score(
            float(both / math.sqrt(model * exact)) if min(model, exact) > 0 else math.nan,
            math.sqrt(self._squares[0] / self._squares[1]) if self._squares[1] else math.nan,
        )


def score(model: Any, exact: Any) -> Score:
    """Score one modelled array against the exact one, over the cells where both are finite."""
    model = aligned(model, exact, "model")
    if np.shape(model) != np.shape(exact) or isinstance(exact, dict):
        raise ArgumentError(
            f"Cannot score shape {np.shape(model)} against {np.shape(exact)}.\n"
            "Give two arrays of one shape, such as model[0, 1] and exact[0, 1]."
        )
    tally = Tally()
    tally.add(model, exact)
    return tally.score()


def score_table(scores: Mapping[str, Mapping[str, Score]]) -> str:
    """Scores by model and then by term, aligned, with a row per term."""
    terms = list(next(iter(scores.values())))
    width = max(map(len, terms))
    lines = [" " * width + "".join(f"{model:>20}" for model in scores)]
    lines.append(" " * width + f"{'corr.':>11}{'error':>9}" * len(scores))
    for term in terms:
        cells = (
            f"{by_term[term].correlation:>11.4f}{by_term[term].relative_error:>9.4f}"
            for by_term in scores.values()
        )
        lines.append(term.ljust(width) + "".join(cells))
    return "\n".join(lines)
