"""Checking the arguments that every filtering function takes, and pairing filters with axes."""

import math
import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from dofield.arrays import Points, listed
from dofield.axis_filters._axis_filter import AxisFilter, Filter, Filters
from dofield.errors import ArgumentError, whole_number
from dofield.grid import BlockMean, Grid, GridAxis
from dofield.point_spread import PointSpread, SpreadAxis, label_of, parts_of
from dofield.stencil import Stencil

# What users pass: one value, or one per filtered axis.
Stencils = Filter | PointSpread | Sequence[Filter | PointSpread]
Axes = int | str | Sequence[Hashable] | None
Boundaries = str | Sequence[str]
Spacing = ArrayLike | Sequence[ArrayLike]
_LARGEST_STRIDE = 2**31 - 1
Counts = int | Sequence[int]
_Value = TypeVar("_Value")


def axis_numbers(axes: object, rank: int) -> list[int]:
    """`axes` as distinct non-negative numbers; None means all."""
    if axes is None:
        return list(range(rank))
    given = listed(axes)
    chosen = []
    for axis in given:
        if (
            not isinstance(axis, numbers.Integral)
            or isinstance(axis, bool)
            or not -rank <= int(axis) < rank
        ):
            raise ArgumentError(
                f"Axis {axis!r} does not exist in a field with {rank} axes.\n"
                f"Give whole numbers from {-rank} to {rank - 1}."
            )
        chosen.append(int(axis) % rank)
    if len(set(chosen)) < len(chosen):
        raise ArgumentError(f"The axes {given} name one axis twice.\nList each axis once.")
    return chosen


@overload
def per_axis(what: str, value: str | Sequence[str], count: int) -> list[str]: ...
@overload
def per_axis(what: str, value: Sequence[_Value], count: int) -> list[_Value]: ...
@overload
def per_axis(what: str, value: _Value | Sequence[_Value], count: int) -> list[_Value]: ...
def per_axis(what: str, value: object, count: int) -> Sequence[object]:
    """One value, or one per filtered axis, as a list of `count`."""
    values = listed(value)
    if len(values) not in (1, count):
        raise ArgumentError(
            f"Got {len(values)} values of {what} for {count} filtered axes.\n"
            "Give one value, or one per filtered axis."
        )
    return values * count if len(values) == 1 else values


def spacings(spacing: Spacing, count: int) -> list[ArrayLike]:
    """A number or the coordinates for each of `count` axes."""
    if isinstance(spacing, str):
        raise ArgumentError(
            f"spacing is {spacing!r}.\n"
            'Give numbers or coordinates; "coords" takes those of an xarray object.'
        )
    several = np.iterable(spacing) and len(listed(spacing)) > 1
    if count == 1 and several:  # One axis's coordinates need no list round them.
        return [cast(ArrayLike, spacing)]
    return per_axis("spacing", cast(ArrayLike, spacing), count)


def _axis_of(length: int, boundary: str, spacing: ArrayLike, filter: object) -> GridAxis:
    """A block mean of cells may be given their N + 1 faces as coordinates."""
    is_of_cells = isinstance(filter, BlockMean) and filter.faces is None
    if is_of_cells and np.shape(spacing) == (length + 1,):
        return GridAxis.of(length, boundary).between(spacing)
    return GridAxis.of(length, boundary, spacing)


def grid_of(
    shape: Sequence[int], axes: Axes, boundary: Boundaries, spacing: Spacing, stencil: Stencils = ()
) -> Grid:
    """The grid of a bare array, from a user's keywords."""
    if any(map(math.isnan, shape)):
        raise ArgumentError(
            "The array's chunk sizes are unknown.\nCall compute_chunk_sizes() first."
        )
    chosen = axis_numbers(axes, len(shape))
    rules = per_axis("boundary", boundary, len(chosen))
    steps = spacings(spacing, len(chosen))
    filters: Sequence[Filter | None] = [None] * len(chosen)
    if has_block_mean(stencil):
        filters = filter_per_axis(stencil, len(chosen))
    grid_axes = {
        axis: _axis_of(shape[axis], rule, step, filter)
        for axis, rule, step, filter in zip(chosen, rules, steps, filters, strict=True)
    }
    return Grid(tuple(shape), grid_axes, tuple(chosen))


def has_block_mean(stencil: object) -> bool:
    """Whether a user's filter, or one of those for each axis, is a block mean."""
    given = stencil if isinstance(stencil, Sequence) else [stencil]
    return any(isinstance(filter, BlockMean) for filter in given)


def misfit(spread: PointSpread, count: int) -> ArgumentError:
    """The refusal of a point-spread function that does not have `count` axes."""
    return ArgumentError(
        f"The {label_of(spread)} does not match the number of filtered axes, which is {count}.\n"
        "Name one axis for each of its own with --axes (axes=), such as 0,1 for a picture or "
        "0,1,2 for a stack; or save a slice of it."
    )


def filter_per_axis(stencil: Stencils, count: int) -> list[Filter]:
    """A user's filter or filters as one for each of `count` axes."""
    given: list[Filter | PointSpread] = listed(stencil)
    spreads = [one for one in given if isinstance(one, PointSpread)]
    parts = [
        part for one in given for part in (parts_of(one) if isinstance(one, PointSpread) else [one])
    ]
    if spreads and len(parts) != count:
        raise misfit(spreads[0], count)
    return per_axis("stencil", parts, count)


def filters_on(grid: Grid, stencil: Stencils) -> Filters:
    """A user's filter, or one per filtered axis, checked and paired with those axes."""
    for candidate in stencil if isinstance(stencil, Sequence) else [stencil]:
        is_target = callable(candidate) and not isinstance(candidate, type)
        if not (is_target or isinstance(candidate, Stencil | BlockMean | PointSpread | SpreadAxis)):
            raise ArgumentError(
                f"Expected a Stencil or a target, got {type(candidate).__name__}.\n"
                "Give a target such as Gaussian(4), or a stencil from design_forward(target), "
                "Stencil.from_weights(weights) or load_design(path).forward, or a PointSpread."
            )
    filters = filter_per_axis(stencil, len(grid.filtered))
    return tuple(map(AxisFilter, grid.filtered, filters, grid.filtered_axes.values()))


def axis_filters(
    shape: Sequence[int],
    stencil: Stencils,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
) -> Filters:
    """The filters of a bare array, from a user's arguments."""
    return filters_on(grid_of(shape, axes, boundary, spacing, stencil), stencil)


def kept_points(
    shape: Sequence[int], axes: Iterable[int], stride: Counts = 1, start: Counts = 0
) -> Points:
    """The points of every axis that remain when `axes` are cut to [start::stride]."""
    kept = [range(length) for length in shape]
    chosen = list(axes)
    strides = per_axis("stride", stride, len(chosen))
    starts = per_axis("start", start, len(chosen))
    for axis, step, first in zip(chosen, strides, starts, strict=True):
        step = whole_number("stride", step, 1, _LARGEST_STRIDE)
        kept[axis] = kept[axis][whole_number("start", first, 0) :: step]
    return tuple(kept)
