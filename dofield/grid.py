"""Boundaries, as in scipy.ndimage, for kernels, blocks of files and Dask chunks alike."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dofield._cosines import Floats
from dofield.errors import ArgumentError, choice
from dofield.stencil import Stencil

BOUNDARIES = ("periodic", "reflect", "mirror", "nearest", "constant")


class AxisFilter(NamedTuple):
    """A stencil along one axis, with its boundary."""

    axis: int
    stencil: Stencil
    boundary: str


Filters = tuple[AxisFilter, ...]
# For each velocity component that has one: its axis, the spacing there, and the boundary.
Directions = Sequence[tuple[int, float, str] | None]


def boundary_name(value: object) -> str:
    """The canonical name of a boundary."""
    name = choice("boundary", value, (*BOUNDARIES, "wrap"))
    return "periodic" if name == "wrap" else name


def _period(length: int, boundary: str) -> int:
    return {"periodic": length, "reflect": 2 * length, "mirror": max(2 * length - 2, 1)}[boundary]


def source_points(places: NDArray[np.int64], length: int, boundary: str) -> NDArray[np.int64]:
    """The point of an axis whose value stands at each of `places`; -1 stands for zero."""
    if boundary == "constant":
        return np.where((places >= 0) & (places < length), places, -1)
    if boundary == "nearest":
        return np.clip(places, 0, length - 1)
    period = _period(length, boundary)
    places = places % period
    return np.where(places < length, places, period - places - (boundary == "reflect"))


def fitted_taps(coefficients: Floats, length: int, boundary: str) -> Floats:
    """Equivalent coefficients that reach no further than the axis is long."""
    lags = np.arange(coefficients.size)
    if boundary == "constant":
        return coefficients[:length]
    if boundary == "nearest":
        folded = np.minimum(lags, length - 1)
    else:
        period = _period(length, boundary)
        folded = np.minimum(lags % period, -lags % period)
    # The centre is counted once, so a pair that lands on it counts twice.
    weights = coefficients * np.where((folded == 0) & (lags > 0), 2, 1)
    return np.bincount(folded, weights).astype(np.float64)


class Window(NamedTuple):
    """The runs of an axis to read and join, and the part of them that is wanted."""

    runs: tuple[slice, ...]
    keep: slice


def window(wanted: slice, length: int, halo: int, boundary: str) -> Window:
    """What to read so that filtering it alone, with the same boundary, is right on `wanted`.

    A wall cuts the halo short, so the filter meets the real boundary there. What it does at
    the other ends spoils only the halo.
    """
    start, stop = wanted.start - halo, wanted.stop + halo
    if boundary != "periodic":
        start, stop = max(start, 0), min(stop, length)
    elif stop - start >= length:
        start, stop = 0, length
    pieces = (start + length, length), (max(start, 0), min(stop, length)), (0, stop - length)
    runs = tuple(slice(first, last) for first, last in pieces if first < last)
    return Window(runs, slice(wanted.start - start, wanted.stop - start))


def axis_numbers(axes: Any, rank: int) -> list[int]:
    """`axes` as distinct non-negative numbers; None means all."""
    if axes is None:
        return list(range(rank))
    listed = list(axes) if np.iterable(axes) and not isinstance(axes, str) else [axes]
    for axis in listed:
        if (
            not isinstance(axis, numbers.Integral)
            or isinstance(axis, bool)
            or not -rank <= int(axis) < rank
        ):
            raise ArgumentError(
                f"Axis {axis!r} does not exist in a field with {rank} axes.\n"
                f"Give whole numbers from {-rank} to {rank - 1}."
            )
    chosen = [int(axis) % rank for axis in listed]
    if len(set(chosen)) < len(chosen):
        raise ArgumentError(f"The axes {listed} name one axis twice.\nList each axis once.")
    return chosen


def per_axis(what: str, value: Any, count: int) -> list[Any]:
    """One value, or one per filtered axis, as a list of `count`."""
    values = list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    if len(values) not in (1, count):
        raise ArgumentError(
            f"Got {len(values)} values of {what} for {count} filtered axes.\n"
            "Give one value, or one per filtered axis."
        )
    return values * count if len(values) == 1 else values


def axis_filters(rank: int, stencil: Any, axes: Any, boundary: Any) -> Filters:
    """Check the arguments that every filtering function takes, and pair them up by axis."""
    chosen = axis_numbers(axes, rank)
    for candidate in stencil if isinstance(stencil, Sequence) else [stencil]:
        if not isinstance(candidate, Stencil):
            raise ArgumentError(
                f"Expected a Stencil, got {type(candidate).__name__}.\n"
                "Make one with design_forward(target), Stencil([g0, …, gM]) or "
                "load_design(path).forward."
            )
    boundaries = map(boundary_name, per_axis("boundary", boundary, len(chosen)))
    return tuple(map(AxisFilter, chosen, per_axis("stencil", stencil, len(chosen)), boundaries))
