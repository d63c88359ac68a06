"""A filter or an iteration as a value, so that arrays, files and Dask chunks share one path."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dofield._regions import Array
from dofield.apply._boundaries import AxisFilter, Filters, boundary_name
from dofield.apply._engine import run
from dofield.apply._masks import as_mask, run_masked
from dofield.apply._threads import thread_count
from dofield.apply._van_cittert import run_van_cittert
from dofield.errors import ArgumentError
from dofield.stencil import Stencil


def result_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The floating-point type in which values of `dtype` are filtered."""
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.kind == "f" and dtype.itemsize <= 8:
        return np.dtype(np.float64 if dtype.itemsize == 8 else np.float32)
    if dtype.kind == "c" and dtype.itemsize <= 16:
        return dtype.newbyteorder("=")
    raise ArgumentError(
        f"Values of type {dtype} cannot be filtered.\nConvert the field to float32 or float64."
    )


def as_array(field: Any) -> Array:
    """`field` as an array, masked if it was."""
    try:
        if isinstance(field, list | tuple) and any(map(np.ma.isMaskedArray, field)):
            return np.ma.stack(field)
        return field if isinstance(field, np.ma.MaskedArray) else np.asarray(field)
    except ValueError:
        raise ArgumentError("The field is ragged.\nGive one rectangular array.") from None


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


def check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse an `out` that cannot take the result."""
    if not isinstance(out, np.ndarray):
        found = f"a {type(out).__name__}"
    elif out.shape != shape or out.dtype.newbyteorder("=") != dtype:
        found = f"{out.dtype} of shape {out.shape}"
    elif not out.flags.writeable or (out.size > 1 and 0 in out.squeeze().strides):
        found = "read-only or broadcast"
    else:
        return
    raise ArgumentError(
        f"out is {found}.\nGive a writeable {dtype} array of shape {shape}, or none."
    )


@dataclass(frozen=True)
class Operation:
    """Apply `filters` once, or with `steps` (order, relaxation) invert them by van Cittert."""

    filters: Filters
    steps: tuple[int, float] | None = None
    split: bool = True

    def halos(self) -> dict[int, tuple[int, str]]:
        """For each filtered axis, how far a result depends on its neighbours, and the boundary."""
        repeats = 1 if self.steps is None else self.steps[0]
        return {axis: (repeats * s.half_width, boundary) for axis, s, boundary in self.filters}

    def by_axis(self) -> list["Operation"] | None:
        """The same operation one axis at a time, if it can be taken apart."""
        if not self.split:
            return None
        return [replace(self, filters=(entry,)) for entry in self.filters]

    def __call__(
        self, field: Any, mask: Any = None, *, out: Any = None, threads: int | None = None
    ) -> Any:
        """The result on an array in memory. A masked array gives a masked array."""
        array, count = as_array(field), thread_count(threads)
        dtype, source = result_dtype(array.dtype), np.asarray(array)
        hidden = None if mask is None else as_mask(mask, array.shape)
        if isinstance(array, np.ma.MaskedArray):
            own = np.ma.getmaskarray(array)
            hidden = own if hidden is None else own | hidden
        if out is None:
            # empty_like would give a broadcast input's repeated axis the fastest stride.
            out = np.empty_like(source, dtype, order="C" if 0 in source.strides else "K")
        else:
            check_out(out, array.shape, dtype)
        target = np.asarray(out)
        active = hidden if hidden is not None and hidden.any() else None

        if not self.filters or target.size == 0:
            np.copyto(target, source)
        elif self.steps is not None:
            if active is not None and self.split and len(self.filters) > 1:
                raise ArgumentError(
                    "A masked filter cannot be undone one axis at a time.\nPass split=False."
                )
            split = self.split and len(self.filters) > 1
            run_van_cittert(source, target, self.filters, self.steps, split, active, count)
        elif active is not None:
            run_masked(source, target, active, self.filters, count)
        else:
            run(source, target, self.filters, count)
        if active is not None:
            np.copyto(target, np.nan, where=active)

        if isinstance(out, np.ma.MaskedArray):
            out.mask = False if hidden is None else hidden
        elif isinstance(array, np.ma.MaskedArray):
            return np.ma.MaskedArray(out, mask=np.array(hidden))
        return out
