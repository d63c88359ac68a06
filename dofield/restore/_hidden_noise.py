"""Noise that the spectrum of a picture does not show, because the blur is mild."""

import math
from typing import NamedTuple

import numpy as np

from dofield.arrays import Array, Floats
from dofield.restore._blocks import FEWEST_BLOCKS, ORDER, SIDE, block_cosines
from dofield.restore._blur import Blur
from dofield.restore._transforms import outer, squared

_IS_FINE = ORDER >= 4
_KH = np.pi * np.arange(SIDE) / SIDE
_FLATTEST = 0.2  # The share of the blocks that is taken to be flat.
_HIDING = 1e-3  # A blur hides the noise if |H|² is above this at nearly every mode.
_HARDLY_BLURRED = 0.02  # Above this, noise and the grain of the scene look much the same.
_HEDGE = 0.35  # The share of the finest detail that then counts as noise, if noise would harm.
_MOST_GRAIN = 0.2  # With more of the variance than this, it is a random field and no picture.
_UNLIKELY = 3.0  # The loss of log-likelihood that rules a level of noise out.


def _costs(energy: Floats, shapes: Floats, levels: Floats) -> Floats:
    """For each level of white noise, Whittle's cost with the best multiples of `shapes` added."""
    shapes = shapes / shapes.mean(axis=1, keepdims=True)
    factors = np.full((levels.size, len(shapes)), energy.mean() / len(shapes))
    for _ in range(200):
        expected = factors @ shapes + levels[:, None]
        factors *= (energy / expected**2) @ shapes.T / ((1 / expected) @ shapes.T)
    expected = factors @ shapes + levels[:, None]
    return np.asarray(np.sum(np.log(expected) + energy / expected, axis=1) / 2)


def _flattest(powers: Floats) -> Floats:
    """The squared coefficients of the flattest blocks."""
    # Blocks are chosen by their coarse modes and measured by the others, so chance is no bias.
    coarse = powers[:, (ORDER > 0) & ~_IS_FINE].sum(axis=1)
    return powers[np.argsort(coarse)[: round(_FLATTEST * len(powers))]]


def _would_harm(noise: float, energy: Floats, passed: Floats) -> bool:
    """Whether an inverse would add more of this noise than it takes away of the blur's error."""
    of_blur = np.maximum(energy - noise, 0) * (1 / np.sqrt(passed) - 1) ** 2
    return bool(noise * np.mean(1 / passed - 1) > 0.7 * np.mean(of_blur * (ORDER > 0)))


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


class HiddenNoise(NamedTuple):
    """What the flattest blocks of some pictures show of their noise."""

    variance: float = 0.0
    is_white: bool = False  # Whether white noise stands out, so that no other need be looked for.
    supported: float = math.inf  # The variance beyond which it may be the scene's own grain.


def hidden_noise(stack: Array, blur: Blur, rounding: float, is_whole: bool) -> HiddenNoise:
    """The noise in pictures of unit variance, to which storing them added the variance `rounding`.

    Values that are whole numbers are a camera's, and are taken to be noisy where in doubt.
    """
    if len(blur) != 2 or len(powers := squared(block_cosines(stack, SIDE))) < FEWEST_BLOCKS:
        return HiddenNoise()
    flat = _flattest(powers)
    energy = flat.mean(axis=0)
    middle = energy[_IS_FINE & (ORDER < 7)].mean()
    finest = energy[ORDER > 9].mean()
    is_white = bool(finest > max(2 * rounding, middle / 4))
    passed = (squared(blur.response([_KH, _KH])) + squared(blur.response([-_KH, _KH]))) / 2
    passed /= passed[0, 0] or np.inf
    if np.quantile(passed, 0.05) <= _HIDING or not energy.min() > 0:
        return HiddenNoise(0.0, is_white)
    least, greatest = _allowed_noise(energy, len(flat), passed)
    is_picture = is_whole or (is_white and finest < _MOST_GRAIN)
    variance = (least + greatest) / 2 if least or is_whole else 0.0
    is_in_doubt = is_picture and passed.min() > _HARDLY_BLURRED
    if is_in_doubt and _would_harm(finest, powers.mean(axis=0), passed):
        variance = max(variance, _HEDGE * finest)
    # Where most of the finest detail may be grain, a high estimate has little support.
    is_guessed = least < finest / 4 and variance > greatest / 2
    supported = 0.0 if is_guessed else 1.3 * greatest
    return HiddenNoise(variance, is_white, supported if is_in_doubt else math.inf)
