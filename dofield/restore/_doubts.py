"""Signs that the Wiener or the adaptive method will leave data worse than they are."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dofield.arrays import Array, Floats, some_of
from dofield.point_spread import disc_weights
from dofield.restore._blur import Blur, response_to
from dofield.restore._blur_size import Periodogram
from dofield.restore._samples import Sample
from dofield.restore._spectral_fit import KnownNoise, SpectralFit, fit_to
from dofield.restore._spectrum import Spectrum
from dofield.restore._transforms import outer, squared

_FACTORS = np.geomspace(0.3, 1.15, 29)  # On the size of the filter.
_FIRST_FACTORS = np.array([0.5, 0.65, 0.8, 0.93, 1.0])
_TOO_WIDE = 0.875  # The estimate for the right filter is seldom below this factor.
_EVIDENT = 2.0  # By how much less the narrower filter must cost.
_LEAST_SIGMA = 0.7  # In cells. The size of a milder blur cannot be told.
_ALIKE = 0.03  # The most by which two responses differ, if they go by one name.
_DOUBTFUL = 0.8  # If the blur's error is a lesser multiple of the noise, nothing may be gained.
_GRID_POINTS = 1 << 13


def _sigma(blur: Blur) -> float:
    """The standard deviation of the weights along the axis on which it is greatest, in cells."""
    kh = 1e-2
    sigmas = []
    for index in range(len(blur)):
        wavenumbers = [np.zeros(1)] * len(blur)
        wavenumbers[index] = np.array([kh])
        passed = abs(blur.response(wavenumbers).item() / (blur.of_mean or 1))
        sigmas.append(math.sqrt(max(2 * (1 - passed), 0)) / kh)
    return max(sigmas)


def _name_of(blur: Blur, factor: float) -> str:
    """The name for `--filter` of the blur at `factor` times its size, or "" if it has none."""
    sigma = _sigma(blur)
    wavenumbers = [np.linspace(-np.pi / 2, np.pi / 2, 33)] * len(blur)
    width = sigma * math.sqrt(12)
    cells = math.sqrt(width**2 + 1)  # That a top-hat spans.
    shapes = {
        f"gaussian:{factor * width:.3g}": outer(
            [np.exp(-((sigma * k) ** 2) / 2) for k in wavenumbers]
        ),
        f"tophat:{factor * cells:.2g}": outer(
            [np.sinc(cells * k / (2 * np.pi)) / np.sinc(k / (2 * np.pi)) for k in wavenumbers]
        ),
    }
    if len(blur) == 2 and sigma > 0.5:
        radius = 2 * math.sqrt(sigma**2 - 1 / 12)
        shapes[f"disc:{factor * radius:.2g}"] = response_to(disc_weights(radius), wavenumbers)
    response = blur.response(wavenumbers)
    return next(
        (name for name, shape in shapes.items() if abs(shape - response).max() < _ALIKE), ""
    )


def _is_sparse(stack: Array) -> bool:
    """Whether nearly all of it is at one level, as between stars. No power law fits that."""
    least, low, high, most = np.quantile(some_of(stack, 100_000), [0, 0.2, 0.8, 1])
    return bool(high - low < (most - least) / 40)


def width_doubts(sample: Sample, known: KnownNoise) -> list[str]:
    """A warning, if a narrower filter of the same shape fits the data clearly better."""
    blur = sample.blur
    stack = sample.stack
    if sample.unknown is not None and sample.unknown.mean() > 0.02:
        stack = np.where(sample.unknown, np.nan, stack)
    if len(blur) > 2:
        if blur.weights is not None:
            return []
        # A separable blur acts on each plane as it would on a picture.
        blur = replace(blur, axes=blur.axes[-2:])
        stack = stack.reshape(-1, *stack.shape[-2:])
    if _sigma(blur) < _LEAST_SIGMA or _is_sparse(sample.stack):
        return []
    if (periodogram := Periodogram.of(stack, known.rounding.rms(0.0), known.of_jpeg)) is None:
        return []

    def scaled(factor: float, wavenumbers: Sequence[Floats]) -> Array:
        return blur.response([np.clip(factor * kh, -np.pi, np.pi) for kh in wavenumbers])

    costs = periodogram.costs(scaled, _FIRST_FACTORS)
    if costs[:3].min() > costs[3:].min():
        return []
    factor, cost = periodogram.fit(scaled, _FACTORS)
    if factor > _TOO_WIDE or cost > costs[-1] - _EVIDENT:
        return []
    cause = "The data hold more fine detail than this filter would leave, so the result may ring."
    if factor == _FACTORS[0]:
        return [f"{cause}\nThey may not be blurred at all, or by a filter of another shape."]
    remedy = f"Try a narrower filter, about {factor:.2g} times this width"
    name = _name_of(blur, factor)
    return [f"{cause}\n{remedy}: {name}, in cells." if name else f"{cause}\n{remedy}."]


def _grid(blur: Blur) -> list[Floats]:
    """Evenly spread wavenumbers, over which to take the mean of a spectrum."""
    count = min(round(_GRID_POINTS ** (1 / len(blur))), 1024) // 2 * 2
    return [np.pi * (2 * np.arange(count) + 1 - count) / count] * len(blur)


def _blur_error(fit: SpectralFit, blur: Blur) -> float:
    """The rms by which the blur has changed the original."""
    signal, _ = fit.spectrum.at(_grid(blur))
    return fit.unit * math.sqrt(np.mean(squared(1 - blur.response(_grid(blur))) * signal))


def _forecast_gain(used: Spectrum, true: Spectrum, blur: Blur) -> float:
    """By what factor Wiener's filter for one spectrum lowers the squared error under another."""
    wavenumbers = _grid(blur)
    response = blur.response(wavenumbers)
    signal, noise = used.at(wavenumbers)
    gain = response.conj() * signal / (squared(response) * signal + noise)
    signal, noise = true.at(wavenumbers)
    before = squared(1 - response) * signal + noise
    after = squared(1 - gain * response) * signal + squared(gain) * noise
    return float(before.sum() / after.sum())


def _given_noise_doubts(
    sample: Sample, fit: SpectralFit, known: KnownNoise, threads: int
) -> list[str]:
    unaided = replace(known, given=None)
    free = fit_to(
        stack=sample.stack,
        blur=sample.blur,
        known=unaided,
        is_adaptive=False,
        threads=threads,
        unknown=sample.unknown,
    )
    if free is None or not known.given or free.noise <= known.given:
        return []
    if _forecast_gain(fit.spectrum, free.spectrum, sample.blur) >= 1:
        return []
    return [
        f"The data show noise of rms {free.noise:.2g}, and not {known.given:.2g}, so the result is "
        "likely to be worse than they are.\nLeave out --noise (noise=), or raise it."
    ]


def noise_doubts(sample: Sample, fit: SpectralFit, known: KnownNoise, threads: int) -> list[str]:
    """A warning, if the noise may outweigh what there is to gain."""
    if known.given is not None:
        return _given_noise_doubts(sample, fit, known, threads) if known.given else []
    of_blur = _blur_error(fit, sample.blur)
    step = known.rounding.step
    if of_blur < _DOUBTFUL * known.of_jpeg:
        return [
            "JPEG's errors are about as large as what this blur took away, so the result may be "
            "worse than the input.\nKeep the input, or start from a copy that was compressed less."
        ]
    if known.rounding.is_whole and of_blur < step / 3 and fit.noise < 1.5 * step:
        return [
            "This blur changed the data by about as little as their rounding did, so the result "
            "may be worse than the input.\nKeep the input."
        ]
    if fit.may_be_grain and of_blur < _DOUBTFUL * fit.noise:
        return [
            "Under so mild a blur, noise cannot be told from this scene's own grain, so the result "
            "may be worse than the input.\nGive the rms of the noise with --noise (noise=)."
        ]
    return []
