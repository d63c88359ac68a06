"""The weights that multiply each mode of a uniform axis by a target's response, to round-off."""

import numpy as np

from dofield.apply._operators import Convolution, Response
from dofield.arrays import Floats
from dofield.axis_filters import AxisFilter
from dofield.errors import ArgumentError
from dofield.targets import TopHat

# Weights whose sum is below this change no result, by the bytes of a real number.
_NEGLIGIBLE = {4: 3e-8, 8: 4e-15}
_TRANSFORM_NOISE = 1.2e-16
_ENDLESS_PERIOD = 1 << 20
# A jump of J in the response leaves weights of J / (π · lag), which have no sum.
_LARGEST_JUMP = 1e-3


def _one_period(axis_filter: AxisFilter, period: int) -> tuple[Floats, float]:
    """g0…gM of the stencil that spans a period, and the largest response."""
    response = axis_filter.response(2 * np.pi * np.arange(period // 2 + 1) / period)
    coefficients = np.fft.irfft(response, period)[: period // 2 + 1].astype(np.float64)
    if period % 2 == 0:
        coefficients[-1] /= 2  # Both ends of the stencil land on the same point.
    return coefficients, float(np.abs(response).max())


def _shortened(coefficients: Floats, largest: float, precision: int) -> Floats:
    """The coefficients without a negligible tail, and with their sum kept."""
    sizes = np.abs(coefficients)
    tails = 2 * np.cumsum((sizes * (sizes > _TRANSFORM_NOISE * largest))[::-1])[::-1]
    count = max(np.count_nonzero(tails > _NEGLIGIBLE[precision] * min(largest, 1)), 1)
    kept = coefficients[:count].copy()
    kept[0] += 2 * coefficients[count:].sum()
    return kept


def exact_operator(axis_filter: AxisFilter, precision: int) -> Convolution:
    """A short stencil if the target's weights soon fall below round-off, and else a response."""
    length = axis_filter.grid.length
    boundary = axis_filter.boundary
    place = axis_filter.axis, length, boundary, range(length)
    if isinstance(cells := axis_filter.in_cells, TopHat):
        return Convolution(*place, cells.coefficients)
    # Without modes the response is that of an endless line, which a long period stands for.
    endless = max(_ENDLESS_PERIOD, 1 << (8 * length).bit_length())
    period = boundary.period(max(length, 1)) if boundary.has_modes else endless
    whole, largest = _one_period(axis_filter, period)
    short = _shortened(whole, largest, precision)
    if boundary.has_modes:
        return Convolution(*place, short) if short.size < whole.size else Response(*place, whole)
    lags = np.arange(period // 8, period // 4)
    if np.pi * np.abs(whole[lags] * lags).max() > _LARGEST_JUMP * largest:
        raise ArgumentError(
            f"{axis_filter.label} cuts between modes, and the boundary {boundary} has none.\n"
            "Use periodic, reflect, mirror or wall, or a smooth filter such as a Gaussian."
        )
    if short.size <= length:
        return Convolution(*place, short)
    if boundary.low != boundary.high:
        raise ArgumentError(
            f"{axis_filter.label} reaches further than the boundary {boundary} can continue.\n"
            "Give both ends that rule, or use a designed stencil."
        )
    fitted = boundary.fitted(whole, length)
    # Weights that only ever meet the zeros outside still count in an average round masked cells.
    outside = [whole[length:].sum()] if boundary == "constant" else []
    return Response(*place, np.r_[fitted, outside])
