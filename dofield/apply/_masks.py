"""Filtering round masked cells: the weights of the valid cells are scaled back to their sum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply._operators import Convolution, Operator
from dofield.apply._slabs import slabs_with_halos
from dofield.apply.kernels import run, scratch_budget
from dofield.arrays import Array, Region
from dofield.errors import ArgumentError

_MOST_NEGATIVE_SHARE = 0.15
_MEANINGLESS = (
    "The filter's negative weights make an average over the unmasked cells meaningless.\n"
    "Fill the masked cells first, or use a top-hat or a Gaussian of width 3 or more."
)


def as_mask(mask: ArrayLike, shape: tuple[int, ...]) -> Array:
    """`mask` as booleans in the field's shape: True, or not zero, marks a cell to leave out."""
    values = np.ma.filled(np.asanyarray(mask), 1)
    kind = values.dtype.kind
    if kind not in "biuf" or (kind == "f" and not np.array_equal(values, np.round(values))):
        raise ArgumentError(
            "The mask holds values that are neither booleans nor whole numbers.\n"
            "Mark the cells to leave out with True or 1, for example mask=np.isnan(field)."
        )
    try:
        return np.broadcast_to(values.astype(bool, copy=False), shape)
    except ValueError:
        raise ArgumentError(
            f"The mask has shape {values.shape} and the field {shape}.\n"
            "Give a mask of the field's shape, or one that broadcasts to it."
        ) from None


def lost_under(mask: Array, operators: Sequence[Operator]) -> Array:
    """The points at which some operators have no result, if the cells of a mask are left out."""
    for operator in operators:
        mask = operator.lost(mask)
    return mask


def check_negative_share(negative: Array, totals: Array) -> None:
    """Refuse weights whose `negative` part is too much of their `totals` to average with."""
    if np.any(negative >= _MOST_NEGATIVE_SHARE * totals):
        raise ArgumentError(_MEANINGLESS)


class _Weights(NamedTuple):
    """What decides whether an operator can average round masked cells."""

    total: float  # The largest sum of a row.
    centre: float  # The least weight that a point gives itself.
    has_negative: bool


def _checked_weights(operator: Operator) -> _Weights:
    """Describe an operator's weights, and refuse it if too much of them is negative."""
    if isinstance(operator, Convolution):
        taps = operator.coefficients
        weights = np.r_[taps[:0:-1], taps][None]
        # At a wall, a point's image is taken off the point itself.
        centre = 0.0 if "wall" in operator.boundary else taps[0]
        negative = -np.minimum(weights, 0).sum(axis=1)
        totals = weights.sum(axis=1)
    else:
        matrix = operator.matrix()
        negative = -matrix.minimum(0).sum(axis=1)
        totals = matrix.sum(axis=1)
        centre = matrix.diagonal().min()
    check_negative_share(negative, totals)
    return _Weights(float(totals.max()), float(centre), bool(negative.any()))


def run_masked(
    source: Array, target: Array, mask: Array, operators: Sequence[Operator], threads: int
) -> None:
    """Filter the valid cells of `source` into `target`, and put NaN where none count.

    The result is G(u · valid) / (1 − G(mask) / Σg), where G is the filter and Σg the sum of its
    weights.
    """
    by_axis = [_checked_weights(operator) for operator in operators]
    total = math.prod(weights.total for weights in by_axis)
    centre = math.prod(weights.centre for weights in by_axis)
    lost = lost_under(mask, operators)
    wide = np.result_type(target.dtype, np.float64)
    points = scratch_budget(target.nbytes) // (8 * wide.itemsize)

    def valid_share(region: Region, hidden: Array, inside: Sequence[Operator]) -> Array:
        share = np.empty_like(mask[region], np.float64, "C")
        run(hidden, share, inside, threads)
        share /= -total
        share += 1
        share[lost[region]] = np.nan
        return share

    # With no negative weight a valid cell keeps at least its own. Checked first, so that a
    # refusal leaves `target` alone.
    if centre <= 0 or any(weights.has_negative for weights in by_axis):
        for slab in slabs_with_halos(mask, operators, points, target):
            if (valid_share(*slab) <= max(centre / total / 2, 1e-9)).any():
                raise ArgumentError(_MEANINGLESS)

    np.copyto(target, source)
    slabs = (slabs_with_halos(array, operators, points, target) for array in (target, mask))
    for (region, block, inside), (_, hidden, _) in zip(*slabs, strict=True):
        block[hidden] = 0
        values = np.empty_like(target[region], wide, "C")
        run(block, values, inside, threads)
        with np.errstate(invalid="ignore"):
            share = valid_share(region, hidden, inside)
            np.divide(values, share, out=target[region], casting="same_kind")
