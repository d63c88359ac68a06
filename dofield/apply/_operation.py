"""Operators on several axes as one value, so that arrays, files and Dask chunks share one path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from dofield.apply._masks import as_mask, lost_under, run_masked
from dofield.apply._operators import Operator
from dofield.apply.kernels import Product, run, thread_count
from dofield.arrays import Array, Halo, Points, Region, Window, Windows, slices_of
from dofield.errors import ArgumentError

_TINY_POINTS = 4096


def result_dtype(given: DTypeLike) -> np.dtype[np.inexact]:
    """The floating-point type in which values of a type are filtered."""
    dtype = np.dtype(given)
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.kind == "f" and dtype.itemsize <= 8:
        return np.dtype(np.float64 if dtype.itemsize == 8 else np.float32)
    if dtype.kind == "c" and dtype.itemsize <= 16:
        return np.dtype(np.complex128 if dtype.itemsize == 16 else np.complex64)
    raise ArgumentError(
        f"Values of type {dtype} cannot be filtered.\nConvert the field to float32 or float64."
    )


def as_array(field: ArrayLike) -> Array:
    """`field` as an array, masked if it was."""
    if type(field) is np.ndarray:
        return field
    try:
        if isinstance(field, list | tuple) and any(map(np.ma.isMaskedArray, field)):
            return np.asanyarray(np.ma.stack(field))
        return field if isinstance(field, np.ma.MaskedArray) else np.asarray(field)
    except ValueError:
        raise ArgumentError("The field is ragged.\nGive one rectangular array.") from None
    except (TypeError, RuntimeError) as error:
        from dofield.apply._foreign import is_foreign  # It imports this module.

        if not is_foreign(field):
            raise
        raise ArgumentError(
            "This function works in numpy, which cannot take an array that is traced, has a "
            "gradient or lies on a GPU.\nUse plan_filter or Flow, which keep it in its library."
        ) from error


def check_out(out: object, shape: tuple[int, ...], dtype: np.dtype[np.inexact]) -> None:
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
    """One operator on each of some axes. Subclasses do more with them than apply them once."""

    operators: tuple[Operator, ...] = ()
    copies: ClassVar[int] = 0  # How many arrays like its input it holds as scratch.

    def halos(self) -> dict[int, Halo]:
        """How far a result depends on its neighbours, along each axis that has an operator."""
        return {operator.axis: operator.halo for operator in self.operators}

    def kept(self, shape: tuple[int, ...]) -> Points:
        """The points of each axis of a field at which there is a result."""
        kept = list(map(range, shape))
        for operator in self.operators:
            kept[operator.axis] = operator.kept
        return tuple(kept)

    def result_shape(self, kept_shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the target of `into`, if so many points are kept."""
        return kept_shape

    def on(self, windows: Windows) -> Self:
        """The same operation on a block, which has halos only along the axes of its operators."""
        return replace(
            self,
            operators=tuple(operator.on(windows[operator.axis]) for operator in self.operators),
        )

    def within(self, region: Region, shape: tuple[int, ...]) -> Self:
        """The same operation on the whole field, with results only inside a region."""
        return self.on([Window(0, n, part, n) for part, n in zip(region, shape, strict=True)])

    def keeping(self, kept: Sequence[range]) -> Self:
        """The same operation with results only at these points of each axis."""
        return replace(
            self,
            operators=tuple(
                replace(operator, kept=kept[operator.axis]) for operator in self.operators
            ),
        )

    def unthinned(self) -> Self:
        """The same operation with a result at every point."""
        return replace(self, operators=tuple(operator.unthinned() for operator in self.operators))

    def lost(self, mask: Array) -> Array:
        """The points of a field that have no result, if the cells of a mask are left out."""
        return lost_under(mask, self.operators)

    def split(self) -> "tuple[Operation, Operation] | None":
        """Two operations on fewer axes that do this one in turn, if there are such."""
        if len(self.operators) < 2:
            return None
        first, *rest = sorted(self.operators, key=lambda operator: operator.axis)
        return replace(self, operators=(first,)), replace(self, operators=tuple(rest))

    def fill(self, source: Array, target: Array, mask: Array | None, threads: int) -> None:
        """Put the result at every point into `target`, which may overlap `source`."""
        if mask is None or not self.operators:
            run(source, target, self.operators, threads)
        else:
            run_masked(source, target, mask, self.operators, threads)

    def into(
        self, source: Array | Product, target: Array, mask: Array | None, threads: int
    ) -> None:
        """Put the result at the kept points into `target`, with NaN under the mask."""
        if target.size == 0:
            return
        mask = mask if mask is not None and mask.any() else None
        if mask is None and type(self) is Operation:
            run(source, target, self.operators, threads)
            return
        kept = slices_of(self.kept(source.shape))
        if target.shape == source.shape:
            self.fill(np.asarray(source), target, mask, threads)
        else:
            whole = np.empty_like(values := np.asarray(source), target.dtype)
            self.unthinned().fill(values, whole, mask, threads)
            np.copyto(target, whole[kept])
        if mask is not None:
            np.copyto(target, np.nan, where=self.lost(mask)[kept])

    def __call__(
        self,
        field: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        out: Array | None = None,
        threads: int | None = None,
    ) -> Array:
        """The result on an array in memory. A masked array gives a masked array."""
        array = as_array(field)
        is_masked = type(array) is not np.ndarray
        source = np.asarray(array)
        dtype = result_dtype(array.dtype)
        # Asking the system for its cores takes as long as filtering a tiny field.
        count = 1 if threads is None and source.size <= _TINY_POINTS else thread_count(threads)
        hidden = None if mask is None else as_mask(mask, array.shape)
        if is_masked:
            masked = np.ma.getmaskarray(array)
            hidden = masked if hidden is None else masked | hidden
        kept = self.kept(array.shape)
        shape = tuple(map(len, kept))
        if out is None:
            # empty_like would give a broadcast input's repeated axis the fastest stride.
            out = np.empty_like(source, dtype, "C" if 0 in source.strides else "K", shape=shape)
        else:
            check_out(out, shape, dtype)
        self.into(source, np.asarray(out), hidden, count)
        if type(out) is np.ndarray and not is_masked:
            return out
        left_out = False if hidden is None else np.array(self.lost(hidden)[slices_of(kept)])
        if isinstance(out, np.ma.MaskedArray):
            out.mask = left_out
        elif is_masked:
            return np.ma.MaskedArray(out, mask=left_out)
        return out
