"""Noise that the spectrum of a picture does not show: under a mild blur, and that of JPEG."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from dofield._cosines import Floats
from dofield._regions import Array
from dofield.apply.kernels import cosine_basis
from dofield.restore._blur import Blur
from dofield.restore._transforms import outer, squared

_SIDE = 8  # Of a block, which is JPEG's too.
_ORDER = outer([np.arange(_SIDE)] * 2, np.add)  # Of each cosine coefficient of a block.
_IS_FINE = _ORDER >= 4
_KH = np.pi * np.arange(_SIDE) / _SIDE
_FEWEST_BLOCKS, _MOST_BLOCKS = 100, 1 << 13
_FLATTEST = 0.2  # The share of the blocks that is taken to be flat.
_HIDING = 1e-3  # A blur hides the noise if |H|² is above this at nearly every mode.
_HARDLY_BLURRED = 0.1  # Above this, noise and the grain of the scene look much the same.
_HEDGE = 0.3  # The share of them that is then taken for noise, so that neither kind does harm.
_UNLIKELY = 3.0  # The loss of log-likelihood that rules a level of noise out.
_FEWEST_STEPS = 10  # Coefficients that must lie at JPEG's first step to show it.
# JPEG's errors bunch in the blocks that have detail. White noise of this many times their mean
# variance stands for them best.
_BUNCHING = 2.5


def _blocks(stack: Array) -> Floats:
    """Some whole blocks of a stack of pictures, without those whose noise was clipped away."""
    count, rows, columns = len(stack), *(length // _SIDE for length in stack.shape[1:])
    whole = stack[:, : rows * _SIDE, : columns * _SIDE]
    blocks = whole.reshape(count, rows, _SIDE, columns, _SIDE).swapaxes(2, 3)
    every = 1 + whole.size // (_MOST_BLOCKS * _SIDE**2)
    blocks = blocks[:, ::every].reshape(-1, _SIDE, _SIDE).astype(float)
    is_extreme = (blocks == blocks.max(initial=-np.inf)) | (blocks == blocks.min(initial=np.inf))
    return np.asarray(blocks[~is_extreme.any(axis=(1, 2))])


def _costs(energy: Floats, shapes: Floats, levels: Floats) -> Floats:
    """For each level of white noise, Whittle's cost with the best multiples of `shapes` added."""
    shapes = shapes / shapes.mean(axis=1, keepdims=True)
    factors = np.full((levels.size, len(shapes)), energy.mean() / len(shapes))
    for _ in range(200):
        expected = factors @ shapes + levels[:, None]
        factors *= (energy / expected**2) @ shapes.T / ((1 / expected) @ shapes.T)
    expected = factors @ shapes + levels[:, None]
    return np.asarray(np.sum(np.log(expected) + energy / expected, axis=1) / 2)


def _flat_energy(stack: Array) -> tuple[Floats, int]:
    """The mean square of each cosine coefficient in the flattest blocks, and how many those are."""
    if len(blocks := _blocks(stack)) < _FEWEST_BLOCKS:
        return np.zeros(_ORDER.shape), 0
    powers = squared(fft.dctn(blocks, axes=(1, 2), norm="ortho"))
    # Blocks are chosen by their coarse modes and measured by the others, so chance is no bias.
    coarse = powers[:, (_ORDER > 0) & ~_IS_FINE].sum(axis=1)
    flat = np.argsort(coarse)[: round(_FLATTEST * len(powers))]
    return powers[flat].mean(axis=0), flat.size


def _allowed_noise(energy: Floats, count: int, passed: Floats) -> tuple[float, float]:
    """The least and the greatest variance of white noise that the flattest blocks allow.

    What else they hold is the scene's own grain and detail, of which the blur `passed` a share.
    """
    wavenumber = np.sqrt(outer([_KH**2] * 2, np.add)[_IS_FINE])
    shapes = np.array([passed[_IS_FINE] * wavenumber**-slope + 1e-30 for slope in (0, 2.6, 5)])
    levels = np.linspace(0, 1.1, 23) * np.quantile(energy[_IS_FINE], 0.25)
    costs = _costs(energy[_IS_FINE], shapes, levels)
    # The model is a rough one, so more blocks than this make it no surer.
    allowed = levels[min(count, 300) * (costs - costs.min()) < _UNLIKELY]
    return float(allowed[0]), float(allowed[-1])


def _grid_start(stack: Array, axis: int) -> int:
    """Where JPEG's blocks would start along an axis. It leaves them little of the finest cosine."""
    lines = np.moveaxis(stack, axis, -1).reshape(-1, stack.shape[axis])
    lines = lines[:: 1 + lines.size // (1 << 17)]
    windows = np.lib.stride_tricks.sliding_window_view(lines, _SIDE, axis=1)
    sizes = np.sqrt(np.abs(windows @ cosine_basis(_SIDE)[-1])).mean(axis=0)
    return int(np.argmin([sizes[start::_SIDE].mean() for start in range(_SIDE)]))


def _quantum(sizes: Floats, zero: float) -> float | None:
    """The step between the values that a coefficient takes, if it takes only multiples of one."""
    if np.count_nonzero(sizes > zero) < _FEWEST_STEPS:
        return None
    first = float(np.quantile(sizes[sizes > zero], 0.2))
    at_step = sizes[np.abs(sizes / first - 1) < 0.2]
    between = np.count_nonzero(np.abs(sizes / first - 0.5) < 0.15)
    if at_step.size < max(_FEWEST_STEPS, 3 * between):
        return 0.0
    step = float(np.median(at_step))
    # Steps that were made before the blur are smeared by it.
    near = sizes[sizes < 3.5 * step]
    misses = np.abs(near - step * np.rint(near / step))
    return step if np.quantile(misses, 0.9) < 0.4 * zero else 0.0


def noise_of_jpeg(stack: Array, rounding: float) -> float:
    """The rms of the noise that JPEG added to some grey pictures, or 0 if there is no sign of it.

    `rounding` is the rms of the errors with which they were stored since.
    """
    if min(stack.shape[1:]) < 3 * _SIDE:
        return 0.0
    blocks = _blocks(stack[:, _grid_start(stack, 1) :, _grid_start(stack, 2) :])
    if len(blocks) < _FEWEST_BLOCKS:
        return 0.0
    sizes = np.abs(fft.dctn(blocks, axes=(1, 2), norm="ortho"))
    # The finest coefficients were set to zero, and show only the rounding that followed.
    zero = max(3.5 * float(np.quantile(sizes[:, _ORDER > 10], 0.9)), 5.5 * rounding)
    variances = []
    for coefficient in sizes[:, (_ORDER > 0) & (_ORDER < 7)].T:
        if (step := _quantum(coefficient, zero)) is not None:
            variances.append(step**2 / 12 * np.mean(coefficient > step / 2))
    shown = [variance for variance in variances if variance]
    if len(shown) < max(len(variances) / 3, 2):
        return 0.0
    return math.sqrt(_BUNCHING * np.mean(shown))


class HiddenNoise(NamedTuple):
    """What the flattest blocks of some pictures show of their noise."""

    variance: float = 0.0
    is_white: bool = False  # Whether white noise stands out, so that no other need be looked for.


def hidden_noise(stack: Array, blur: Blur, rounding: float, is_whole: bool) -> HiddenNoise:
    """The noise in a stack of pictures, to which storing them added the variance `rounding`.

    Values that are whole numbers are a camera's, and are taken to be noisy where in doubt.
    """
    if len(blur) != 2:
        return HiddenNoise()
    energy, count = _flat_energy(stack)
    middle, finest = energy[_IS_FINE & (_ORDER < 7)].mean(), energy[_ORDER > 9].mean()
    is_white = bool(finest > max(2 * rounding, middle / 4))
    passed = (squared(blur.response([_KH, _KH])) + squared(blur.response([-_KH, _KH]))) / 2
    least_passed = np.quantile(passed, 0.05) / (passed[0, 0] or np.inf)
    if least_passed <= _HIDING or not energy.min() > 0:
        return HiddenNoise(0.0, is_white)
    least, greatest = _allowed_noise(energy, count, passed)
    variance = (least + greatest) / 2 if least or is_whole else 0.0
    if is_whole and least_passed > _HARDLY_BLURRED:
        variance = max(variance, _HEDGE * finest)
    return HiddenNoise(variance, is_white)
