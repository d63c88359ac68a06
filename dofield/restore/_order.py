"""Choosing the order of a reconstruction, and warning of one that is too high."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dofield.apply import operation_of, operator_of
from dofield.arrays import Array, Floats
from dofield.axis_filters import AxisFilter, Filter, Filters
from dofield.design import MAX_ORDER, default_inverse
from dofield.errors import ArgumentError, InfeasibleDesign, real_number, whole_number
from dofield.iteration import iteration_gain
from dofield.restore._data import FilteredData, sample_blocks
from dofield.restore._forecast import ErrorForecast
from dofield.stencil import MAX_HALF_WIDTH, Stencil
from dofield.targets import Cutoff, Inverse

_STEPS = (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)
ORDERS = (
    *range(10),
    *(step * scale for scale in (1, 10, 100) for step in _STEPS if step * scale <= 5000),
)
# Above this half-width an inverse of very high order takes many seconds to design.
_WIDE = 16
_LARGEST_WHEN_WIDE = 500
_FULL_POINTS = 1 << 21
_SCREEN_POINTS = 1 << 15
_LONGEST_EXACT = 2048
_LOW = 10
_SAMPLE_POINTS = 1 << 18
_AS_GOOD = 1.01
# A gain smaller than this is within the estimate's error, and might be a loss.
_WORTH_IT = 1.04


class OrderChoice(NamedTuple):
    """An order, the rms noise that it was chosen for, and the factor by which that noise grows."""

    order: int
    noise: float
    noise_gain: float


def fixed_order(order: object) -> int | None:
    """`order` as a number, or None for "auto"."""
    if not isinstance(order, str):
        return whole_number("order", order, 0, MAX_ORDER)
    if order.strip().lower() != "auto":
        raise ArgumentError(f'order is {order!r}.\nGive a whole number or "auto".')
    return None


def edge_doubts(inverses: Filters) -> list[str]:
    """A warning that a direct inverse is wrong near ends at which stencils do not commute."""
    unsafe = [
        inverse for inverse in inverses if not (inverse.boundary.has_modes or inverse.is_stretched)
    ]
    if not (reach := max((operator_of(axis_filter).reach for axis_filter in unsafe), default=0)):
        return []
    return [
        f"Under nearest and constant boundaries the outer {reach} cells are not restored, and can "
        "be far off.\nCrop them, or use van Cittert's iteration."
    ]


def _noise_gain_along(inverse: AxisFilter) -> float:
    if isinstance(inverse.filter, Stencil):
        return inverse.filter.noise_gain
    kh = (np.arange(2 * MAX_HALF_WIDTH) + 0.5) * np.pi / (2 * MAX_HALF_WIDTH)
    return float(np.sqrt(np.mean(inverse.response(kh) ** 2)))


def noise_gain(inverses: Filters) -> float:
    """The factor by which `inverses` scale the rms of white noise."""
    return math.prod(map(_noise_gain_along, inverses))


def _composed(first: Stencil, second: Stencil) -> Stencil:
    return Stencil(
        np.convolve(first.weights, second.weights)[first.half_width + second.half_width :]
    )


@functools.lru_cache(maxsize=512)
def _inverse(forward: Stencil, order: int, relaxation: float, reblur: bool) -> Stencil:
    if reblur:
        return _composed(forward, _inverse(_composed(forward, forward), order, relaxation, False))
    return default_inverse(forward, order, relaxation)


def _both(forward: AxisFilter, inverse: AxisFilter) -> Filter:
    """The filter and then its inverse, as one."""
    if isinstance(forward.filter, Stencil) and isinstance(inverse.filter, Stencil):
        return _composed(forward.filter, inverse.filter)
    step = abs(forward.grid.step)
    return lambda k: forward.response(k * step) * inverse.response(k * step)


def _edge_error(block: Array, filters: Filters, inverses: Filters) -> float:
    """What is lost where the stencils do not commute, taking the data for the original."""
    if all(axis_filter.boundary.has_modes or axis_filter.is_stretched for axis_filter in filters):
        return 0.0
    both = tuple(
        replace(axis_filter, filter=_both(axis_filter, inverse))
        for axis_filter, inverse in zip(filters, inverses, strict=True)
    )
    miss = operation_of(inverses)(operation_of(filters)(block)) - operation_of(both)(block)
    # The original is rougher than the data, and so loses more.
    return 4 * float(np.mean(np.abs(miss) ** 2))


def _error(forecast: ErrorForecast, inverses: Filters) -> float:
    pairs = zip(inverses, forecast.wavenumbers, strict=True)
    return forecast.expected_error([axis_filter.response(kh) for axis_filter, kh in pairs])


@dataclass(frozen=True)
class Inversion:
    """Everything that decides an inverse, apart from the forward stencils and the order.

    With `reblur`, the data are filtered once more and then G² is undone. The gain then falls
    back to zero where G has left only noise, while van Cittert's stays at 1 + N.
    """

    noise: float | None = None
    relaxation: float = 1.0
    reblur: bool = False

    def __post_init__(self) -> None:
        if self.noise is not None:
            real_number("noise", self.noise, 0, ends="[)")
        real_number("relaxation", self.relaxation, 0)

    def _inverse(self, axis_filter: AxisFilter, order: int) -> Filter:
        forward = axis_filter.by_modes
        options = (order, float(self.relaxation), bool(self.reblur))
        if isinstance(forward, Stencil):
            if forward.record.get("kind") == "inverse":
                raise ArgumentError(
                    "That stencil is already an inverse.\n"
                    "Give the forward one, or apply this one with filter_field."
                )
            return _inverse(forward, *options)
        if isinstance(forward, Cutoff) or not (order or self.reblur):
            return Stencil([1.0])  # A cut-off leaves nothing to restore.
        if not self.reblur and (problem := axis_filter.divergence(self.relaxation)):
            raise InfeasibleDesign(problem)
        return Inverse(forward, *options)

    def inverses(self, filters: Filters, order: int) -> Filters:
        """`filters` with each replaced by its inverse: designed for a stencil, and else exact."""
        return tuple(
            replace(axis_filter, filter=self._inverse(axis_filter, order))
            for axis_filter in filters
        )

    def exact(self, filters: Filters, order: int) -> Filters:
        """Stencils for the iteration itself, by a transform: to judge its noise, not to apply."""
        inverses = []
        kh = np.linspace(0, np.pi, 2 * _LONGEST_EXACT + 1)
        for axis_filter in filters:
            with np.errstate(over="ignore", invalid="ignore"):
                gain = self._ideal_gain(axis_filter.response(kh), order)
            gain = np.clip(np.nan_to_num(gain, nan=1e30), -1e30, 1e30)
            inverses.append(
                replace(axis_filter, filter=Stencil(np.fft.irfft(gain)[:_LONGEST_EXACT]))
            )
        return tuple(inverses)

    def _ideal_gain(self, response: Floats, order: int) -> Floats:
        if self.reblur:
            return response * iteration_gain(response**2, order, self.relaxation)
        return iteration_gain(response, order, self.relaxation)

    def _best(self, forecast: ErrorForecast, filters: Filters) -> int:
        """The order whose expected error is least, and the lowest among those that are as good."""
        wide = any(
            isinstance(axis_filter.filter, Stencil) and axis_filter.filter.half_width > _WIDE
            for axis_filter in filters
        )
        ideal: dict[int, float] = {}
        for order in ORDERS:
            if wide and order > _LARGEST_WHEN_WIDE:
                break
            ideal[order] = forecast.expected_error(
                [self._ideal_gain(response, order) for response in forecast.responses]
            )
            if ideal[order] > 4 * min(ideal.values()):
                break
        # A designed stencil differs from the iteration by its tolerance, which on clean data is
        # most of the error. So try the real ones, for as long as the ideal leaves room to gain.
        actual = {0: ideal[0] / _WORTH_IT}
        floor = min(ideal.values()) * _AS_GOOD
        for order in sorted(ideal, key=lambda order: (max(ideal[order], floor), order)):
            least = min(actual.values())
            has_tried_enough = wide and len(actual) > 3 and least < actual[0]
            if ideal[order] * _AS_GOOD >= least or has_tried_enough:
                break
            try:
                inverses = self.inverses(filters, order)
                actual.setdefault(
                    order,
                    _error(forecast, inverses) + _edge_error(forecast.block, filters, inverses),
                )
            except InfeasibleDesign:
                actual[order] = math.inf
        return min(
            order for order, error in actual.items() if error <= _AS_GOOD * min(actual.values())
        )

    def choose(self, data: FilteredData, filters: Filters) -> OrderChoice:
        """The order whose expected error is least."""
        if not filters or 0 in data.shape:
            return OrderChoice(0, self.noise or 0.0, 1.0)
        self.inverses(filters, 1)  # Refuses what cannot be inverted.
        forecast = ErrorForecast(data, filters, self.noise, _FULL_POINTS)
        if not forecast.usable:
            raise ArgumentError(
                "The data hold NaN, infinite or masked values, so no order can be chosen from "
                "their spectrum.\n"
                "Fill those cells, or give the order."
            )
        order = self._best(forecast, filters)
        return OrderChoice(order, forecast.noise, noise_gain(self.inverses(filters, order)))

    def restores_little(self, data: FilteredData, filters: Filters, chosen: OrderChoice) -> bool:
        """Whether noise or saturation holds the best order so low that other methods do better."""
        for axis_filter in filters:
            if axis_filter.is_stretched or isinstance(axis_filter.filter, Cutoff):
                return False
        steps = math.sqrt(chosen.order) / 3 if self.reblur else chosen.order  # Of like effect.
        if steps > _LOW or 0 in data.shape:
            return False
        axes = [axis_filter.axis for axis_filter in filters]
        values = np.abs(data.read(sample_blocks(data.shape, axes, _SAMPLE_POINTS)[0]))
        if not np.ptp(values) > 0:
            return False
        is_saturated = np.mean(values == values.max()) > 0.01
        rounding = max(data.rounding.rms(values.max()), 1e-6 * values.max())
        is_coarse = steps < 2 and data.rounding.is_whole
        return bool(chosen.noise > 1.5 * rounding or is_saturated or is_coarse)

    def noise_doubts(self, data: FilteredData, filters: Filters, inverses: Filters) -> list[str]:
        """A warning, if noise will leave the result further from the original than the data are."""
        if not filters or 0 in data.shape or self.noise == 0:
            return []
        gain = noise_gain(inverses)
        # A small sample clears most data cheaply.
        for points in _SCREEN_POINTS, _FULL_POINTS:
            forecast = ErrorForecast(data, filters, self.noise, points)
            if not forecast.usable:
                return []
            untouched = forecast.expected_error([np.ones(kh.size) for kh in forecast.wavenumbers])
            is_hardly_worse = _error(forecast, inverses) <= 1.25 * untouched
            if is_hardly_worse or gain**2 * forecast.variance <= untouched / 2:
                return []
        return [
            f"This inverse multiplies noise of rms {forecast.noise:.2g} by {gain:.3g}, which will "
            f"drown the result.\nUse order {self._best(forecast, filters)}, or auto."
        ]
