"""The noise of JPEG, from the steps that it left in a picture's cosine coefficients."""

import math

import numpy as np

from dofield.apply.kernels import cosine_basis
from dofield.arrays import Array, Floats
from dofield.restore._blocks import FEWEST_BLOCKS, ORDER, SIDE, block_cosines

LUMA = np.array([0.299, 0.587, 0.114])  # The brightness that JPEG stores, from red, green and blue.
_LEAST_ROUNDING = 3e-4  # Of the spread of the blocks' first coefficient.
_LEAST_BUSY = 0.25  # However few blocks have detail, it is in those that the errors matter.
_FEWEST_KINDS = 25  # Of blocks that clearly differ.
_FEWEST_STEPS = 10  # Coefficients that must lie at JPEG's first step to show it.
# JPEG's errors bunch in the blocks that have detail. White noise of this many times their mean
# variance stands for them best.
_BUNCHING = 2.5


def _grid_start(stack: Array, axis: int) -> int:
    """Where JPEG's blocks would start along an axis. It leaves them little of the finest cosine."""
    lines = np.moveaxis(stack, axis, -1).reshape(-1, stack.shape[axis])
    lines = lines[:: 1 + lines.size // (1 << 17)]
    windows = np.lib.stride_tricks.sliding_window_view(lines, SIDE, axis=1)
    sizes = np.nan_to_num(np.sqrt(np.abs(windows @ cosine_basis(SIDE)[-1]))).mean(axis=0)
    return int(np.argmin([sizes[start::SIDE].mean() for start in range(SIDE)]))


def _quantum(sizes: Floats, zero: float, tolerance: float) -> float | None:
    """The step between the values that a coefficient takes, if it takes only multiples of one.

    It is 0 if the coefficient takes other values, and None if too few lie above `zero` to tell.
    """
    if np.count_nonzero(sizes > zero) < _FEWEST_STEPS:
        return None
    first = float(np.quantile(sizes[sizes > zero], 0.2))
    at_step = sizes[np.abs(sizes / first - 1) < 0.2]
    between = np.count_nonzero(np.abs(sizes / first - 0.5) < 0.15)
    if at_step.size < max(_FEWEST_STEPS, 3 * int(between)):
        return 0.0
    step = float(np.median(at_step))
    # Steps that were made before the blur are smeared by it.
    near = sizes[sizes < 3.5 * step]
    misses = np.abs(near - step * np.rint(near / step))
    return step if np.quantile(misses, 0.9) < tolerance else 0.0


def noise_of_jpeg(stack: Array, rounding: float) -> float:
    """The rms of the noise that JPEG added to some grey pictures, or 0 if there is no sign of it.

    `rounding` is the rms of the errors with which they were stored since.
    """
    if min(stack.shape[1:]) < 3 * SIDE:
        return 0.0
    sizes = np.abs(block_cosines(stack[:, _grid_start(stack, 1) :, _grid_start(stack, 2) :]))
    if len(sizes) < FEWEST_BLOCKS:
        return 0.0
    # The finest coefficients were set to zero, and show only the rounding that followed.
    zero = max(3.5 * float(np.quantile(sizes[:, ORDER > 10], 0.9)), 5.5 * rounding)
    if zero < _LEAST_ROUNDING * sizes[:, 0, 0].std():
        return 0.0  # JPEG is decoded to 8 bits.
    if len(np.unique(np.rint(sizes[:, ORDER < 3] / (2 * zero or 1)), axis=0)) < _FEWEST_KINDS:
        return 0.0  # A pattern that repeats from block to block has few values too.
    tolerance = 2.6 * rounding or 0.4 * zero
    variances = []
    for coefficient in sizes[:, (ORDER > 0) & (ORDER < 7)].T:
        if (step := _quantum(coefficient, zero, tolerance)) is not None:
            variances.append(step**2 / 12 * max(np.mean(coefficient > step / 2), _LEAST_BUSY))
    shown = [variance for variance in variances if variance]
    if len(shown) < max(len(variances) / 3, 2):
        return 0.0
    return math.sqrt(_BUNCHING * np.mean(shown))
