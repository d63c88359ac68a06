"""The likeliest values of unknown cells: those beyond open edges, and any inside.

The padded data z are taken to be reflected or periodic at their new ends, so their modes are
independent, with the expected powers m. The unknown cells minimise Σ |Z|²/m, by conjugate
gradients.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from dofield.arrays import Array, Ints, Region, index_along
from dofield.restore._blur import AxisBlur, Blur
from dofield.restore._holes import hole_solver
from dofield.restore._modes import Transform

_WIDEST = 64
_TURNING = 6  # In a periodic margin, the cells in which to pass from one end to the other.
_MOST_STEPS = 40
_SETTLED = 1e-3  # What is left to gain of Σ |Z|²/m, for each unknown cell.
Strip = tuple[slice | Ints, ...]


def _margin_for(blur: AxisBlur, length: int) -> int:
    """A margin of about the filter's reach, with which an axis is quick to transform."""
    # The preconditioner holds margin² numbers for each line.
    reach = blur.reach if blur.is_even else blur.reach + _TURNING
    least = max(min(reach, _WIDEST, int(2.5 * length**0.5)), 2)

    def cost(margin: int) -> int:
        rest = length + 2 * margin
        total = margin
        for factor in range(2, 100):
            while rest % factor == 0:
                rest = rest // factor
                total = total + factor
        return total + (100 if rest > 1 else 0)

    return min(range(least, least + 8), key=cost)


def transform_for(shape: Sequence[int], blur: Blur, threads: int) -> tuple[Transform, Region]:
    """The transform of a stack with margins at its open edges, and where the stack lies in that."""
    pairs = zip(blur, shape[1:], strict=True)
    margins = [0]  # Along the stack.
    for axis_blur, length in pairs:
        margins.append(_margin_for(axis_blur, length) if axis_blur.is_open else 0)
    padded = tuple(n + 2 * margin for n, margin in zip(shape, margins, strict=True))
    inside = tuple(slice(margin, margin + n) for margin, n in zip(margins, shape, strict=True))
    return Transform(padded, blur.bases, threads), inside


def _reflected_systems(weights: Array, axis: int, margin: int) -> Array:
    """For each mode of the other axes, the matrix that couples the cells of one margin."""
    length = weights.shape[axis]
    cosines = np.cos(np.pi / length * np.outer(np.arange(length), np.arange(2 * margin)))
    cosines[0] /= 2
    lags = np.moveaxis(weights, axis, -1) @ (cosines / length)
    cell = np.arange(margin)
    return np.asarray(lags[..., abs(cell[:, None] - cell)] + lags[..., cell[:, None] + cell + 1])


def _periodic_systems(modes: Transform, weights: Array, axis: int, width: int) -> Array:
    """The matrices that couple the two margins of a periodic axis, together `width` cells."""
    periodic = modes.periodic_axes
    others = [other for other in periodic if other != axis]
    lags = fft.irfftn(weights, [modes.shape[number] for number in periodic], periodic)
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

    return [(index_along(axis, strip), solve) for strip in strips]


class MarginSolver:
    """Solves for the margins round `inside`, and any holes in it. `expected` is m."""

    def __init__(self, modes: Transform, inside: Region, expected: Array) -> None:
        self._modes = modes
        self._inside = inside
        self._weights = 1 / expected[None]
        self._strips: list[tuple[Strip, Callable[[Array], Array]]] = []
        for axis, part in enumerate(inside):
            if part.start:
                self._strips += _strip_solvers(modes, self._weights, axis, part.start)

    def padded(self, values: Array) -> Array:
        """`values` with a first guess at their margins."""
        padded = np.pad(values, [(part.start, part.start) for part in self._inside], "edge")
        return np.ascontiguousarray(padded)

    def solve(self, padded: Array, holes: Array | None = None) -> bool:
        """Improve the unknown cells of `padded` in place, and say whether they have settled.

        They may not, at corners and in wide holes, if the noise is very low.
        """
        unknown = np.ones(padded.shape, bool)
        unknown[self._inside] = False if holes is None else holes
        solve_holes = None
        if holes is not None and holes.any():
            inner = np.pad(holes, [(part.start, part.start) for part in self._inside])
            solve_holes = hole_solver(self._modes, self._weights, inner)

        def slope(field: Array) -> Array:
            amplitudes = self._modes.forward(field)
            amplitudes *= self._weights
            result = self._modes.inverse(amplitudes)
            result *= unknown
            return result

        def preconditioned(residual: Array) -> Array:
            result = np.zeros(residual.shape, residual.dtype)
            for strip, solve in self._strips:
                result[strip] += solve(residual[strip])
            if solve_holes:
                solve_holes(residual, result)
            return result

        residual = -slope(padded)
        direction = preconditioned(residual)
        remaining = float(np.vdot(residual, direction))
        enough = _SETTLED * np.count_nonzero(unknown)
        for _ in range(_MOST_STEPS):
            if remaining <= enough:
                return True
            change = slope(direction)
            size = remaining / float(np.vdot(direction, change))
            padded += size * direction
            residual -= size * change
            improved = preconditioned(residual)
            previous = remaining
            remaining = float(np.vdot(residual, improved))
            direction = improved + remaining / previous * direction
        return False
