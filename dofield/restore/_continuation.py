"""Open edges: the likeliest continuation of filtered data beyond their ends.

The padded data z are taken to be reflected at their new ends, so their modes are independent,
with the expected powers m. The padding minimises Σ |Z|²/m, by conjugate gradients.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from dofield._regions import Array, Ints, Region, along
from dofield.restore._blur import AxisBlur
from dofield.restore._modes import Transform

_WIDEST = 64
_TURNING = 6  # In a periodic margin, the cells in which to pass from one end to the other.
_MOST_STEPS = 40
_SETTLED = 1e-3  # What is left to gain of Σ |Z|²/m, for each unknown cell.
Strip = tuple[slice | Ints, ...]


def margin_for(blur: AxisBlur, length: int) -> int:
    """A margin of about the filter's reach, with which an axis is quick to transform."""
    # The preconditioner holds margin² numbers for each line.
    reach = blur.reach if blur.is_even else blur.reach + _TURNING
    least = max(min(reach, _WIDEST, int(2.5 * length**0.5)), 2)

    def cost(margin: int) -> int:
        rest, total = length + 2 * margin, margin
        for factor in range(2, 100):
            while rest % factor == 0:
                rest, total = rest // factor, total + factor
        return total + (100 if rest > 1 else 0)

    return min(range(least, least + 8), key=cost)


def _reflected_systems(weights: Array, axis: int, margin: int) -> Array:
    """For each mode of the other axes, the matrix that couples the cells of one margin."""
    length = weights.shape[axis]
    cosines = np.cos(np.pi / length * np.outer(np.arange(length), np.arange(2 * margin)))
    cosines[0] /= 2
    lags = np.moveaxis(weights, axis, -1) @ (cosines / length)
    cell = np.arange(margin)
    return np.asarray(lags[..., abs(cell[:, None] - cell)] + lags[..., cell[:, None] + cell + 1])


def _periodic_systems(modes: Transform, weights: Array, axis: int, width: int) -> Array:
    """The same for the two margins of a periodic axis, which together are `width` cells."""
    periodic = modes.periodic_axes
    others = [other for other in periodic if other != axis]
    lags = fft.irfftn(weights, [modes.shape[each] for each in periodic], periodic)
    lags = lags.take(np.arange(1 - width, width), axis)
    lags = np.moveaxis(fft.rfftn(lags, axes=others) if others else lags, axis, -1)
    cell = np.arange(width)
    return np.asarray(lags[..., cell[:, None] - cell + width - 1])


def _strip_solvers(
    modes: Transform, weights: Array, axis: int, margin: int
) -> list[tuple[Strip, Callable[[Array], Array]]]:
    """Each margin of `axis`, with what solves for it alone.

    The other axes keep their modes, so there is one small system per mode of theirs.
    """
    weights = weights.astype(float, copy=False)
    if axis in modes.periodic_axes:
        strips = [np.arange(-margin, margin)]
        systems = _periodic_systems(modes, weights, axis, 2 * margin)
    else:
        strips = [np.arange(margin), -1 - np.arange(margin)]
        systems = _reflected_systems(weights, axis, margin)
    cell = np.arange(systems.shape[-1])
    systems[..., cell, cell] *= 1 + 1e-13
    inverses = np.linalg.inv(systems)
    across = replace(
        modes, boundaries=(*modes.boundaries[:axis], None, *modes.boundaries[axis + 1 :])
    )

    def solve(strip: Array) -> Array:
        amplitudes = np.moveaxis(across.forward(strip.astype(float)), axis, -1)
        solved = (inverses @ amplitudes[..., None])[..., 0]
        return across.inverse(np.moveaxis(solved, -1, axis))

    return [(along(axis, strip), solve) for strip in strips]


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
            strips += _strip_solvers(modes, weights, axis, margin)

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
