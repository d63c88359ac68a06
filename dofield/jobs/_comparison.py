"""Timing and scoring the methods that undo a filter, on a field whose original is known."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from skimage.metrics import structural_similarity

from dofield.apply import Operation, operation_of
from dofield.arrays import Array, central_region, slab_shape
from dofield.axis_filters import Filters, as_stencils
from dofield.restore import FITTED_METHODS, FilteredData, Inversion, Restoration, fixed_order

_COMPILING = 10.0  # A first run of up to this many seconds may have been mostly that.
_QUICK = 0.3  # A method that takes fewer seconds is run a third time.
_SSIM_POINTS = 1 << 22
_SSIM_WINDOW = 7


class ComparisonRow(NamedTuple):
    """One method at one order. `error` is the rms error over the original's standard deviation."""

    method: str
    order: int | None
    error: float
    psnr: float
    ssim: float | None
    seconds: float
    passes: int


def _timed(compute: Callable[[], Array]) -> tuple[Array, float]:
    """A result, and the seconds of the best of up to three runs, which leaves out compiling."""
    best = math.inf
    for long_enough in _COMPILING, _QUICK, 0.0:
        start = time.perf_counter()
        result = compute()
        best = min(best, time.perf_counter() - start)
        if best >= long_enough:
            break
    return result, best


@dataclass
class Comparison:
    """An original, its filtered copy as it would be stored, and the rows so far."""

    original: Array
    filters: Filters
    stored: np.dtype[np.generic]
    threads: int | None = None

    def __post_init__(self) -> None:
        self.filtered = operation_of(self.filters)(self.original, threads=self.threads)
        self._range = float(np.ptp(self.original)) or 1.0
        if self.stored.kind in "iu":
            limits = np.iinfo(self.stored.name)
            self.filtered = np.clip(np.rint(self.filtered), limits.min, limits.max)
            self._range = float(limits.max) if self.stored == np.uint8 else self._range
        self._data = FilteredData.of(self.filtered, self.stored)
        self.rows: list[ComparisonRow] = []
        self.best: dict[str, tuple[ComparisonRow, Array]] = {}
        self.add("filtered", None, 0, lambda: self.filtered)

    def _ssim(self, result: Array) -> float | None:
        """The mean over the unfiltered axes, on a central block if the field is large."""
        axes = [
            axis_filter.axis
            for axis_filter in self.filters
            if result.shape[axis_filter.axis] >= _SSIM_WINDOW
        ]
        if not axes:
            return None
        side = round(_SSIM_POINTS ** (1 / len(axes)))
        block = slab_shape([min(n, side) for n in result.shape], _SSIM_POINTS, axes)
        region = central_region(result.shape, block)
        pair = (
            np.moveaxis(array[region], axes, range(len(axes))).astype(float)
            for array in (self.original, result)
        )
        first, second = (array.reshape(*array.shape[: len(axes)], -1) for array in pair)
        return float(structural_similarity(first, second, data_range=self._range, channel_axis=-1))  # type: ignore[no-untyped-call]

    def add(
        self, method: str, order: int | None, passes: int, compute: Callable[[], Array]
    ) -> None:
        """Time a method, and add the row of its result."""
        result, seconds = _timed(compute)
        rms = math.sqrt(np.mean(np.subtract(result, self.original, dtype=float) ** 2))
        row = ComparisonRow(
            method=method,
            order=order,
            error=rms / (float(self.original.std(dtype=float)) or 1.0),
            psnr=20 * math.log10(self._range / max(rms, 1e-16 * self._range)),
            ssim=self._ssim(result),
            seconds=seconds if self.rows else 0.0,  # The first row is the filtered field itself.
            passes=passes,
        )
        self.rows.append(row)
        if method not in self.best or row.error < self.best[method][0].error:
            self.best[method] = row, result

    def _operation(self, restoration: Restoration, filters: Filters) -> Operation:
        return restoration.plan(self._data, filters).operation

    def add_orders(self, orders: Sequence[int | str], inversion: Inversion) -> None:
        """The direct inverse, split van Cittert and N-D van Cittert at each order."""
        fixed = [fixed_order(order) for order in orders]
        filters = as_stencils(self.filters)
        chosen = [inversion.choose(self._data, filters).order if n is None else n for n in fixed]
        for order in dict.fromkeys(chosen):
            methods = {
                "direct": Restoration("direct", order, inversion),
                "van Cittert, split": Restoration("van-cittert", order, inversion),
            }
            if len(self.filters) > 1:
                methods["van Cittert, N-D"] = Restoration(
                    "van-cittert", order, inversion, split=False
                )
            for name, restoration in methods.items():
                operation = self._operation(restoration, filters)
                restore = functools.partial(operation, self.filtered, threads=self.threads)
                self.add(name, order, 1 if name == "direct" else order, restore)

    def add_fitted(self) -> None:
        """The Wiener and adaptive methods, timed with their fits, where they apply."""
        if any(axis_filter.is_stretched or axis_filter.is_radial for axis_filter in self.filters):
            return

        def restored(method: str) -> Array:
            operation = self._operation(Restoration(method, threads=self.threads), self.filters)
            return operation(self.filtered, threads=self.threads)

        for method in FITTED_METHODS:
            self.add(method, None, 0, functools.partial(restored, method))

    def table(self) -> str:
        """The rows, aligned. A pass is one stencil along every filtered axis."""
        lines = [
            f"{'method':<22}{'order':>6}{'error':>11}{'PSNR dB':>9}"
            f"{'SSIM':>8}{'ms':>10}{'passes':>8}"
        ]
        for row in self.rows:
            order = "-" if row.order is None else row.order
            ssim = "-" if row.ssim is None else f"{row.ssim:.4f}"
            lines.append(
                f"{row.method:<22}{order:>6}{row.error:>11.3e}{row.psnr:>9.2f}"
                f"{ssim:>8}{1e3 * row.seconds:>10.1f}{row.passes or '-':>8}"
            )
        return "\n".join(lines)
