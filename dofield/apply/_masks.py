"""Filtering round masked cells: the weights of the valid cells are scaled back to their sum."""

import math
from typing import Any

import numpy as np

from dofield._regions import Array
from dofield.apply.kernels import padded_blocks, run, scratch_budget, sweep_plan
from dofield.errors import ArgumentError
from dofield.grid import Filters

_MOST_NEGATIVE_SHARE = 0.15
_MEANINGLESS = (
    "The stencil's negative weights make an average over the unmasked cells meaningless.\n"
    "Fill the masked cells first, or use a smoothing stencil such as a Gaussian of width 3 or more."
)


def as_mask(mask: Any, shape: tuple[int, ...]) -> Array:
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


def run_masked(source: Array, target: Array, mask: Array, filters: Filters, threads: int) -> None:
    """Filter the valid cells of `source` into `target`, and put NaN in the masked ones."""
    weights = [entry.stencil.weights for entry in filters]
    if any(-w[w < 0].sum() >= _MOST_NEGATIVE_SHARE * w.sum() for w in weights):
        raise ArgumentError(_MEANINGLESS)
    total = math.prod(w.sum() for w in weights)
    centre = math.prod(entry.stencil.coefficients[0] for entry in filters)
    wide = np.result_type(target.dtype, np.float64)
    blocks = sweep_plan(target, filters, scratch_budget(target.nbytes) // (8 * wide.itemsize))

    def valid_share(hidden: Array) -> Array:
        share = hidden.astype(np.float64)
        run(share, share, filters, threads)
        share /= -total
        share += 1
        return share

    # With no negative weight a valid cell keeps at least its own. Checked first, so that a
    # refusal leaves `target` alone.
    if centre <= 0 or any((w < 0).any() for w in weights):
        for _, hidden, keep in padded_blocks(mask, *blocks):
            if ((valid_share(hidden)[keep] <= max(centre / total / 2, 1e-9)) & ~hidden[keep]).any():
                raise ArgumentError(_MEANINGLESS)

    np.copyto(target, source)
    pairs = zip(padded_blocks(target, *blocks), padded_blocks(mask, *blocks), strict=True)
    for (region, block, keep), (_, hidden, _) in pairs:
        values = block.astype(wide, copy=False)
        values[hidden] = 0
        run(values, values, filters, threads)
        share = valid_share(hidden)[keep]
        share[hidden[keep]] = np.nan
        with np.errstate(invalid="ignore"):
            np.divide(values[keep], share, out=target[region], casting="same_kind")
