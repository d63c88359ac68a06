"""Open edges: the likeliest continuation of filtered data beyond their ends.

The padded data z are taken to be reflected at their new ends, so their modes are independent,
with the expected powers m. The padding minimises Σ |Z|²/m, by conjugate gradients.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dofield._regions import Array, Region, along
from dofield.restore._blur import AxisBlur
from dofield.restore._modes import Transform

_WIDEST = 64
_MOST_STEPS = 40
_SETTLED = 1e-3  # What is left to gain of Σ |Z|²/m, for each unknown cell.


def margin_for(blur: AxisBlur, length: int) -> int:
    """A margin of about the filter's reach, with which an axis is quick to transform."""
    # The preconditioner holds margin² numbers for each line.
    least = max(min(blur.reach, _WIDEST, int(2.5 * length**0.5)), 2)

    def cost(margin: int) -> int:
        rest, total = length + 2 * margin, margin
        for factor in range(2, 100):
            while rest % factor == 0:
                rest, total = rest // factor, total + factor
        return total + (100 if rest > 1 else 0)

    return min(range(least, least + 8), key=cost)


def _strip_solver(
    modes: Transform, weights: Array, axis: int, margin: int
) -> Callable[[Array], Array]:
    """Solves for one of the two margins of `axis` alone, given with its outermost cell first.

    The other axes keep their modes, so there is one small system per mode of theirs.
    """
    length = modes.shape[axis]
    cosines = np.cos(np.pi / length * np.outer(np.arange(length), np.arange(2 * margin)))
    cosines[0] /= 2
    lags = np.moveaxis(weights.astype(float, copy=False), axis, -1) @ (cosines / length)
    cell = np.arange(margin)
    systems = lags[..., abs(cell[:, None] - cell)] + lags[..., cell[:, None] + cell + 1]
    systems[..., cell, cell] *= 1 + 1e-13
    inverses = np.linalg.inv(systems)
    across = replace(
        modes, boundaries=(*modes.boundaries[:axis], None, *modes.boundaries[axis + 1 :])
    )

    def solve(strip: Array) -> Array:
        amplitudes = np.moveaxis(across.forward(strip.astype(float)), axis, -1)
        solved = (inverses @ amplitudes[..., None])[..., 0]
        return across.inverse(np.moveaxis(solved, -1, axis))

    return solve


def continued(values: Array, known: Region, modes: Transform, expected: Array) -> Array | None:
    """The likeliest array of `modes.shape` that holds `values` in its middle part, `known`.

    It is None if the solution does not settle, as happens at corners when the noise is too low.
    """
    margins = [part.start for part in known]
    padded = np.pad(values, [(margin, margin) for margin in margins], "edge")
    weights = 1 / expected[None]
    strips = []
    for axis, margin in enumerate(margins):
        if margin:
            solve = _strip_solver(modes, weights, axis, margin)
            ends = slice(0, margin), slice(-1, -margin - 1, -1)
            strips += [(along(axis, end), solve) for end in ends]

    def slope(field: Array) -> Array:
        amplitudes = modes.forward(field)
        amplitudes *= weights
        result = modes.inverse(amplitudes)
        result[known] = 0
        return result

    def preconditioned(residual: Array) -> Array:
        result = np.zeros_like(residual)
        for strip, solve in strips:
            result[strip] += solve(residual[strip])
        return result

    residual = -slope(padded)
    direction = preconditioned(residual)
    remaining = float(np.vdot(residual, direction))
    enough = _SETTLED * (padded.size - values.size)
    for _ in range(_MOST_STEPS):
        if remaining <= enough:
            return padded
        change = slope(direction)
        size = remaining / float(np.vdot(direction, change))
        padded += size * direction
        residual -= size * change
        improved = preconditioned(residual)
        previous, remaining = remaining, float(np.vdot(residual, improved))
        direction = improved + remaining / previous * direction
    return None
