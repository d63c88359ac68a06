"""A point-spread function that is not separable, applied through Fourier's transform."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from dofield.apply._masks import check_negative_share
from dofield.apply._operation import Operation
from dofield.apply._padding import margin_operator, padded
from dofield.apply.kernels import slabs
from dofield.arrays import Array, index_along, some_of
from dofield.axis_filters import Filters, joint_weights
from dofield.point_spread import PointSpread

_SLAB_POINTS = 1 << 21
_LEAST_SHARE = 1e-9  # Of the weights, on cells that are not masked. Less is the round-off.
_HUGE = 1e5  # Times the usual size, as a fill value is that was not declared.


def _usual_size(values: Array) -> float:
    some = np.abs(some_of(values, 5000))
    some = some[np.isfinite(some) & (some > 0)]
    return float(np.quantile(some, 0.25)) if some.size else np.inf


@dataclass(frozen=True)
class Spreading(Operation):
    """Convolves along all its axes at once. The operators say only how far it reaches."""

    spread: PointSpread = field(kw_only=True)  # With an axis for each operator, in their order.
    copies: ClassVar[int] = 12

    @classmethod
    def of(cls, filters: Filters) -> Self:
        """From the axes of one point-spread function."""
        weights = joint_weights(filters)
        operators = (
            margin_operator(axis_filter.axis, length // 2, axis_filter.grid)
            for axis_filter, length in zip(filters, weights.shape, strict=True)
        )
        return cls(tuple(operators), spread=PointSpread(weights))

    def split(self) -> None:
        return None

    def _continued(self, values: Array) -> Array:
        """`values` with the margins that the boundaries' rules give them."""
        values = values.astype(float)
        with np.errstate(invalid="ignore"):
            for operator in self.operators:
                values = np.asarray(padded(values, operator))
        return values

    def _convolved(self, values: Array, weights: Array, threads: int) -> Array:
        """The convolution of finite values that have margins, without those margins."""
        from scipy import fft  # Slow to import, and few filters need it.

        axes = [operator.axis for operator in self.operators]
        lengths = [fft.next_fast_len(values.shape[axis], real=True) for axis in axes]
        others = tuple(range(weights.ndim, values.ndim))
        kernel = np.moveaxis(np.expand_dims(weights, others), range(weights.ndim), axes)
        modes = fft.rfftn(values, lengths, axes, workers=threads)
        modes *= fft.rfftn(kernel, lengths, axes, workers=threads)
        result: Array = fft.irfftn(modes, lengths, axes, overwrite_x=True, workers=threads)
        for operator in self.operators:
            start = 2 * operator.reach
            result = result[index_along(operator.axis, slice(start, start + operator.length))]
        return result

    def _blurred(self, source: Array, mask: Array | None, threads: int) -> Array:
        if source.dtype.kind == "c":
            real, imaginary = (self._blurred(x, mask, threads) for x in (source.real, source.imag))
            return real + 1j * imaginary
        weights = self.spread.weights
        values = self._continued(source if mask is None else np.where(mask, 0, source))
        # A transform would spread NaN, and the round-off of a huge value, over the whole field.
        is_wild = ~np.isfinite(values)
        is_huge = (np.abs(values) > _HUGE * _usual_size(values)) & ~is_wild
        result = self._convolved(np.where(is_wild | is_huge, 0, values), weights, threads)
        if is_huge.any():
            reached = self._convolved(is_huge, weights != 0, threads) > 0.5
            of_huge = self._convolved(np.where(is_huge, values, 0), weights, threads)
            result[reached] += of_huge[reached]
        if is_wild.any():
            result[self._convolved(is_wild, weights != 0, threads) > 0.5] = np.nan
        if mask is not None:
            share = 1 - self._convolved(self._continued(mask), weights, threads) / weights.sum()
            result /= np.where(share > _LEAST_SHARE, share, np.nan)
        return result

    def fill(self, source: Array, target: Array, mask: Array | None, threads: int) -> None:
        if mask is not None:
            weights = self.spread.weights
            check_negative_share(-np.minimum(weights, 0).sum(), weights.sum())
        if np.may_share_memory(source, target):
            source = source.copy(order="K")
        for slab in slabs(target, [operator.axis for operator in self.operators], _SLAB_POINTS):
            target[slab] = self._blurred(
                source[slab], None if mask is None else mask[slab], threads
            )
