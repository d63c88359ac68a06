"""Undoing a filter on an array, by any of the methods that need no iteration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from dofield.apply import AnyField, AxisArguments, Values, evaluate, is_lazy, map_arrays, values_of
from dofield.arrays import Array
from dofield.axis_filters import Axes, Boundaries, Spacing, Stencils, as_stencils
from dofield.restore._data import FilteredData, Mask
from dofield.restore._order import Inversion, OrderChoice
from dofield.restore._restoration import FITTED_METHODS, Restoration

_LAZY_POINTS = 1 << 22  # Up to this, Dask's chunks are joined along the filtered axes.


def reconstruct(
    filtered: AnyField,
    forward: Stencils,
    *,
    method: str = "direct",
    order: int | str = "auto",
    noise: float | None = None,
    bounds: Sequence[float | None] | None = None,
    relaxation: float = 1.0,
    reblur: bool = False,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    out: Array | None = None,
    mask: ArrayLike | None = None,
    threads: int | None = None,
) -> AnyField:
    """Undo `forward`, as far as the noise in `filtered` allows.

    Args:
        filtered: The filtered field, of any kind that `filter_field` takes. Pass it in the
            dtype that it was stored in, which tells how it was rounded.
        forward: The stencil or the target that filtered it, or one per filtered axis, or a
            `PointSpread`.
        method: "direct" is one pass of the inverse that stands for `order` iterations, and the
            quickest. "wiener" estimates the spectra of signal and noise, and restores more.
            "adaptive" adds local shrinkage, and is best for pictures. The last two take any
            `PointSpread`, and `boundary="open"` for a piece cut from a larger field.
        order: For "direct", the number of van Cittert steps to match, or "auto" for what
            `choose_order` finds. An order that will drown the result in noise gets a warning.
        noise: The rms of the white noise in `filtered`, if known. 0 turns that warning off.
        bounds: A low and a high value to keep the result within. Either may be None.
        relaxation: For "direct", the size of each van Cittert step.
        reblur: For "direct": filter once more, then undo both filters, still in one pass. This
            stops noise from growing where the filter left no signal, so it does better on 8-bit
            and noisy data, at a higher order.
        mask: For "wiener" and "adaptive", True at pixels that are not the scene. They count as
            unknown, and come back as they were. So do missing values, constant borders and pixels
            that the blur cannot have made, which those methods find by themselves.

    Other keywords are those of `filter_field`. Direct inverses are designed once and remembered.
    They hold up to the edge under every boundary but nearest and constant. A Dask array is
    sampled at once, unless an order is given, and restored lazily.
    """
    inversion = Inversion(noise, relaxation, reblur)
    methods = "direct", *FITTED_METHODS
    restoration = Restoration.of(method, order, inversion, bounds, threads=threads, methods=methods)

    def on_array(
        array: Values, arguments: AxisArguments, mask: ArrayLike | None, out: Array | None
    ) -> Values:
        points = _LAZY_POINTS if is_lazy(array) else math.inf
        data = FilteredData.of(array)
        filters = arguments.filters(array.shape)
        if mask is not None and restoration.is_fitted:
            marked = Mask.of(mask, array.shape, [axis_filter.axis for axis_filter in filters])
            data = replace(data, mask=marked)
            mask = None
        plan = restoration.plan(data, filters, points)
        plan.warn(may_read=not is_lazy(array))
        return evaluate(plan.operation, array, mask, out, threads)

    arguments = AxisArguments(axes, restoration.boundaries(boundary), spacing, forward)
    return map_arrays(on_array, filtered, arguments, mask, out)


def choose_order(
    filtered: ArrayLike,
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
    arguments = AxisArguments(axes, boundary, spacing, forward).for_bare_array(filtered)
    array = values_of(filtered)
    filters = as_stencils(arguments.filters(array.shape))
    return Inversion(noise, relaxation, reblur).choose(FilteredData.of(array), filters)
