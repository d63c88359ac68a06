"""Whether the data contradict the filter, by fitting a narrower one better.

Over the few octaves in which a filter cuts off, an original's spectrum is close to a power law,
or bends down from one. Divided by too wide a filter it bends up. And a filter with zeros leaves
them in the data, at wavenumbers that tell its width.
"""

import numpy as np

from dofield._cosines import Floats
from dofield.restore._power import Power
from dofield.restore._spectrum import Spectrum, octaves_of

_WIDENINGS = 1.05 ** -np.arange(12)
_MOST_CELLS, _FEWEST_CELLS = 8192, 200
_CUTTING_OFF = 1e-3, 0.85  # The range of H² that is judged.
_EVIDENT, _EVIDENT_PER_CELL = 12.0, 0.0025  # The gain in log-likelihood that counts.


def _misfit(energy: Floats, passed: Floats, noise: Floats, basis: Floats) -> float:
    """Whittle's negative log-likelihood, with the best power law for the original."""
    logs = np.log(np.maximum(energy - noise, noise) / passed)
    weights = np.sqrt(np.minimum(energy / noise, 10) * np.minimum(100 * passed, 1))
    law = np.linalg.lstsq(basis * weights[:, None], logs * weights)[0]
    for _ in range(8):
        signal = passed * np.exp(np.minimum(basis @ law, 200))
        slopes, ratio = basis.T * signal / (signal + noise), energy / (signal + noise)
        curvature = slopes * np.maximum(1, ratio / 3) @ slopes.T
        law += np.clip(np.linalg.lstsq(curvature, slopes @ (ratio - 1))[0], -2, 2)
    return float(np.sum(np.log(signal + noise) + ratio)) / 2


def likelier_width(power: Power, spectrum: Spectrum) -> float | None:
    """The factor on the filter's width that the data ask for, if it is clearly below one."""
    signal, noise = spectrum.at(power.wavenumbers)
    judged = (power.passed > _CUTTING_OFF[0]) & (
        power.passed < _CUTTING_OFF[1] * power.passed.max()
    )
    judged &= power.passed * signal > 0.3 * noise
    judged.flat[0] = False
    places = np.flatnonzero(judged)
    if places.size < _FEWEST_CELLS:
        return None
    if np.median(power.energy[judged] / (power.passed * signal + noise)[judged]) < 0.05:
        return None  # A few pure tones follow no law.
    places = np.random.default_rng(0).permutation(places)[:_MOST_CELLS]
    cell = np.unravel_index(places, judged.shape)
    octaves = octaves_of(power.wavenumbers, spectrum.scales, float)[cell]
    basis = np.stack([np.ones(places.size), octaves - octaves.mean()], axis=1)
    misfits = []
    for widening in _WIDENINGS:
        factors = [cells.passed(widening)[at] for cells, at in zip(power.cells, cell, strict=True)]
        passed = np.maximum(np.prod(factors, axis=0), 1e-30)
        misfits.append(_misfit(power.energy[cell], passed, noise[cell], basis))
    best = int(np.argmin(misfits))
    # A sharpened photograph looks a step or two narrower, and a smooth one with grain many steps.
    caution = 8 if best < 2 or best > 7 else 1.8 if best == 2 else 1
    needed = caution * max(_EVIDENT, _EVIDENT_PER_CELL * places.size)
    return float(_WIDENINGS[best]) if misfits[0] - misfits[best] > needed else None
