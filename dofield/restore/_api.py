"""Reconstruction in one pass: design an inverse, then apply it."""

from numpy.typing import ArrayLike

from dofield._filters import Axes, Boundaries, Spacing, Stencils
from dofield._regions import Array, Region
from dofield.apply import (
    Along,
    FieldLike,
    Values,
    as_array,
    evaluate,
    is_labelled,
    is_lazy,
    on_any,
    operation_of,
    result_dtype,
)
from dofield.restore._noise import Data
from dofield.restore._order import Inversion, OrderChoice, fixed_order, warn_of_edges


def data_of(array: Values) -> Data:
    """A numpy or Dask array as something to sample."""
    result_dtype(array.dtype)

    def read(region: Region) -> Array:
        block: Array = array[region].compute() if is_lazy(array) else array[region]
        return block

    return Data(array.shape, read, array.dtype)


def reconstruct(
    filtered: FieldLike,
    forward: Stencils,
    *,
    order: int | str = "auto",
    noise: float | None = None,
    relaxation: float = 1.0,
    reblur: bool = False,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    out: Array | None = None,
    mask: FieldLike = None,
    threads: int | None = None,
) -> FieldLike:
    """Undo `forward` with one pass of the inverse stencil that stands for `order` iterations.

    Args:
        filtered: The filtered field, of any kind that `filter_field` takes. Pass it in the
            dtype that it was stored in, which tells how it was rounded.
        forward: The stencil or the target that filtered it, or one per filtered axis.
        order: The number of van Cittert steps to match, or "auto" for what `choose_order` finds.
            An order that will drown the result in noise gets a warning.
        noise: The rms of the white noise in `filtered`, if known. 0 turns that warning off.
        relaxation: The size of each van Cittert step.
        reblur: Filter once more, then undo both filters, still in one pass. This stops noise
            from growing where the filter left no signal, so it does better on 8-bit and noisy
            data, at a higher order.

    Other keywords are those of `filter_field`. Inverses are designed once and remembered. They
    hold up to the edge under periodic, reflect and mirror, but not under nearest and constant.
    """
    inversion, fixed = Inversion(noise, relaxation, reblur), fixed_order(order)

    def on_array(array: Values, along: Along, mask: ArrayLike | None, out: Array | None) -> Values:
        filters, data = along.filters(array.shape), data_of(array)
        chosen = inversion.choose(data, filters).order if fixed is None else fixed
        inverses = inversion.inverses(filters, chosen)
        warn_of_edges(inverses)
        if fixed and not is_lazy(array):
            inversion.warn_if_drowned(data, filters, inverses)
        return evaluate(operation_of(inverses, array.dtype), array, mask, out, threads)

    return on_any(on_array, filtered, Along(axes, boundary, spacing, forward), mask, out)


def choose_order(
    filtered: FieldLike,
    forward: Stencils,
    *,
    noise: float | None = None,
    relaxation: float = 1.0,
    reblur: bool = False,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
) -> OrderChoice:
    """The order that minimises the expected error of `reconstruct`, from `filtered` alone.

    Orders up to 5000 are considered, or up to 500 for a half-width above 16. The noise is
    `noise`, or else the larger of the dtype's rounding and the floor of the spectrum. A field
    of more than two million points is judged from sample blocks.
    """
    along = Along(axes, boundary, spacing, forward).numbered(filtered)
    if is_labelled(filtered):
        filtered = filtered.data
    array = filtered if is_lazy(filtered) else as_array(filtered)
    filters = along.filters(array.shape)
    return Inversion(noise, relaxation, reblur).choose(data_of(array), filters)
