"""A velocity as an argument: the forms that it may have, and the axis of each component."""

import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import AxisArguments, Values, dimension_names, is_dataset, is_labelled, is_lazy
from dofield.arrays import listed
from dofield.axis_filters import axis_numbers
from dofield.errors import ArgumentError, warn
from dofield.grid import (
    METRES,
    UNSTATED,
    Directions,
    Divergence,
    Grid,
    GridAxis,
    central_patch,
    direction_of,
    directions_by_names,
    is_component,
    role_of,
)

# What users pass: for each component an axis, by number or name, or None if there is no such axis.
GivenDirections = Sequence[Hashable | None] | None
_CURVED = re.compile(r"[uv]_?(?:r|t|theta|phi)", re.IGNORECASE)  # Components in polar coordinates.


def component_dimension(field: object) -> Hashable | None:
    """The dimension of a DataArray that is named for components, if it has one."""
    if not is_labelled(field):
        return None
    named = [name for name in field.dims if role_of(str(name)) == "component"]
    short = [name for name in named if field.sizes[name] <= 3]
    return short[0] if len(short) == 1 else None


def unit_of_speed(component: object) -> str:
    """The unit that a labelled component states, if any."""
    return str(getattr(component, "attrs", {}).get("units", ""))


def _check_names(names: Sequence[str]) -> None:
    """Refuse a Dataset in which other variables stand beside those named as components."""
    named = [name for name in names if is_component(name) or _CURVED.fullmatch(name)]
    if 0 < len(named) < len(names):
        raise ArgumentError(
            f"The Dataset holds {', '.join(names)}, and not all are named as velocity components.\n"
            f"Give only the components, such as dataset[{named}], or a list of them."
        )


def components(velocity: object) -> list[ArrayLike]:
    """The one to three components of a sequence, a Dataset, or an array with an axis of them."""
    if is_dataset(velocity):
        _check_names([str(name) for name in velocity.data_vars])
        velocity = list(velocity.data_vars.values())
    elif is_labelled(velocity) and (dimension := component_dimension(velocity)) is not None:
        labels = map(str, velocity[dimension].values)
        parts = zip(velocity.transpose(dimension, ...), labels, strict=True)
        velocity = [part.rename(label) for part, label in parts]
    found: list[ArrayLike] = []
    if np.iterable(velocity) and not isinstance(velocity, str | Mapping):
        found = list(itertools.islice(velocity, 4))  # A fourth is enough to refuse it.
    if not 1 <= len(found) <= 3:
        raise ArgumentError(
            "The velocity is not a sequence of one to three components.\n"
            "Give (u, v, w), or move the component axis first with numpy.moveaxis."
        )
    return found


def _given(directions: Sequence[Hashable | None], like: ArrayLike, count: int) -> Directions:
    def number(axis: Hashable) -> int:
        if is_labelled(like):
            return like.dims.index(dimension_names(like, [axis])[0])
        return axis_numbers(axis, np.ndim(like))[0]

    numbers = tuple(None if axis is None else number(axis) for axis in listed(directions))
    axes = [axis for axis in numbers if axis is not None]
    if len(numbers) != count or len(set(axes)) < len(axes):
        raise ArgumentError(
            f"Got directions {listed(directions)} for {count} components.\n"
            "Give each its own axis, or None."
        )
    return numbers


def _by_names(
    grid: Grid, arguments: AxisArguments, like: ArrayLike, velocity: Sequence[ArrayLike]
) -> Directions | None:
    """From dimensions that are named for x, y and z, if the chosen ones all are."""
    letters = [direction_of(str(name)) for name in like.dims] if is_labelled(like) else []
    named = {letter: axis for axis, letter in enumerate(letters) if letter}
    if not named or not set(grid.filtered) <= set(named.values()):
        return None
    names = [str(getattr(component, "name", "")) for component in velocity]
    is_paired = arguments.axes is not None and len(grid.filtered) == len(velocity)
    if is_paired and not all(map(is_component, names)):
        return None  # The user has given each component its axis.
    if len(velocity) < 3:
        chosen = grid.filtered if is_paired else named.values()
        named = {
            letter: axis
            for letter, axis in named.items()
            if axis in chosen and grid.shape[axis] > 1
        }
    return directions_by_names(named, names)


def _by_order(grid: Grid, count: int) -> Directions:
    """Component i along the chosen axis number i."""
    return (*grid.filtered, None, None, None)[:count]


def _check_order(grid: Grid, count: int) -> None:
    """Refuse chosen axes that cannot stand for the directions."""
    chosen = grid.filtered
    between = range(min(chosen, default=0), max(chosen, default=0))
    skips = any(grid.shape[axis] > 1 for axis in between if axis not in chosen)
    if len(chosen) > count or (len(chosen) < count and skips):
        raise ArgumentError(
            f"Got {len(chosen)} axes for {count} components.\n"
            "Give the axis of each component in directions, such as directions=(0, 1, 2)."
        )


def _check_not_time(like: ArrayLike, arguments: AxisArguments) -> None:
    """Refuse to let a component point along time, unless the user has listed that axis."""
    if not is_labelled(like) or arguments.axes is not None:
        return
    for name in like.dims:
        if role_of(str(name)) == "time" and like.sizes[name] > 1:
            raise ArgumentError(
                f"A velocity component would point along the dimension {name}.\n"
                "Name the dimensions of space in axes."
            )


def _axis_outside(grid: Grid, arguments: AxisArguments, like: ArrayLike, number: int) -> GridAxis:
    """An axis that a component points along, but that the keywords do not list."""
    entries = listed(arguments.spacing)
    if len(entries) > 1 or (np.iterable(entries[0]) and not isinstance(entries[0], str)):
        raise ArgumentError(
            f"A component points along axis {number}, for which spacing has no entry.\n"
            "List that axis in axes too. Where there is a filter, give Stencil([1]) for it."
        )
    alone = arguments._replace(axes=[number], boundary=UNSTATED)
    return alone.grid_of(like, grid.shape).axes[number]


def _divergence(grid: Grid, arrays: Sequence[Values], mask: "Values | None") -> Divergence:
    """A patch of the velocity, on the axes that its components may point along."""
    axes = dict(grid.in_unit(METRES).axes)
    long = [axis for axis, size in enumerate(grid.shape) if size > 1]
    if axes and len(long) == len(arrays):  # An axis that was left out may be a direction too.
        cell = float(next(iter(axes.values())).cell_sizes().mean())
        axes = {axis: GridAxis(grid.shape[axis], UNSTATED, cell) for axis in long} | axes
    axes = {number: axis for number, axis in axes.items() if number in long}
    region = central_patch(grid.shape, list(axes))
    patches = [np.asarray(array[region], float) for array in arrays]
    if mask is not None:
        patches = [np.where(np.asarray(mask[region]), np.nan, patch) for patch in patches]
    return Divergence(patches, region, axes)


def with_directions(
    grid: Grid,
    arguments: AxisArguments,
    given: GivenDirections,
    like: ArrayLike,
    velocity: Sequence[ArrayLike],
    arrays: Sequence[Values],
    mask: "Values | None",
) -> Grid:
    """The grid with each component's axis: as given, or by names, or in the order of its axes.

    `arrays` are the values of `velocity`, in the axis order of `like`. Unless the directions are
    given, their divergence must not speak against the choice.
    """

    def pointing(directions: Directions) -> Grid:
        outside = [axis for axis in directions if axis is not None and axis not in grid.axes]
        more = {axis: _axis_outside(grid, arguments, like, axis) for axis in outside}
        return replace(grid, axes={**grid.axes, **more}, directions=directions)

    if given is not None:
        return pointing(_given(given, like, len(velocity) or len(listed(given))))
    in_order = _by_order(grid, len(velocity))
    named = _by_names(grid, arguments, like, velocity)
    if named is None:
        _check_order(grid, len(velocity))
        _check_not_time(like, arguments)
    proposed = pointing(named or in_order)
    # Labels only propose, as a file's do. The order of a bare array's axes is the user's word.
    may_yield = is_labelled(like) and (named is not None or arguments.axes is None)
    if is_lazy(arrays[0]) and not may_yield:
        return proposed  # A patch of a Dask array is computed only if it may change the result.
    divergence = _divergence(proposed, arrays, mask)
    fitting = divergence.better_directions(proposed.directions)
    if fitting is None:
        return proposed
    is_settled = may_yield and divergence.is_beyond_chance(fitting)
    taken = fitting if is_settled else proposed.directions
    warn(
        f"The velocity looks divergence-free with its components along the axes {fitting}, and "
        f"not along {proposed.directions}. They are taken along {taken}.\n"
        f"Pass directions={fitting}, or whichever is right."
    )
    return pointing(taken)
