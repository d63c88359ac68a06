"""A filter or an iteration as a value, so that arrays, files and Dask chunks share one path."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dofield._regions import Array
from dofield.apply._masks import as_mask, run_masked
from dofield.apply._van_cittert import run_van_cittert
from dofield.apply.kernels import run, thread_count
from dofield.errors import ArgumentError
from dofield.grid import Filters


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
