"""Dask arrays: an operation chunk by chunk, with halos. Dask is not imported unless in use."""

import itertools
import sys
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply._operation import Operation, result_dtype
from dofield.arrays import Array, Halo, Window, kept_within
from dofield.errors import ArgumentError

if TYPE_CHECKING:
    from dask.array import Array as Lazy

Values: TypeAlias = "Array | Lazy"


def is_instance(value: object, module: str, name: str) -> bool:
    """Whether `value` is of a class of a library, without importing that library."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_lazy(value: object) -> "TypeGuard[Lazy]":
    """Whether `value` is a Dask array."""
    return is_instance(value, "dask.array", "Array")


def refuse_out(out: object) -> None:
    """Refuse `out` where the result is not a numpy array."""
    if out is not None:
        raise ArgumentError("out works with numpy arrays only.\nLeave it out and use the result.")


def _chunk_windows(chunks: tuple[int, ...], halo: Halo) -> list[Window]:
    """What Dask's overlap gives each chunk. At a wall it adds nothing."""
    ends = [0, *itertools.accumulate(chunks)]
    reach = halo.reach if len(chunks) > 1 else 0
    low, high = (-reach, ends[-1] + reach) if halo.periodic else (0, ends[-1])
    return [
        Window(max(start - reach, low), min(stop + reach, high), slice(start, stop), ends[-1])
        for start, stop in itertools.pairwise(ends)
    ]


def _by_chunks(operation: Operation, arrays: "list[Lazy]", threads: int) -> "Lazy":
    """An operation on each chunk with its halos. `arrays` are the field, and perhaps a mask."""
    dask = sys.modules["dask.array"]
    field = arrays[0]
    halos = operation.halos()
    whole = [axis for axis, halo in halos.items() if 2 * halo.reach >= max(field.shape[axis], 1)]
    is_masked = isinstance(field._meta, np.ma.MaskedArray)
    if any(field.numblocks[axis] > 1 for axis in whole):
        # Whole lines along every axis at once would make one chunk of the field.
        if len(arrays) == 1 and not is_masked and (parts := operation.split()):
            return _by_chunks(parts[1], [_by_chunks(parts[0], arrays, threads)], threads)
        free = {axis: "auto" for axis in range(field.ndim) if axis not in halos}
        field = field.rechunk(free | dict.fromkeys(whole, -1))
    chunks = [
        dask.overlap.ensure_minimum_chunksize(halos[axis].reach, sizes)
        if axis in halos and axis not in whole
        else sizes
        for axis, sizes in enumerate(field.chunks)
    ]
    windows = [_chunk_windows(sizes, halos.get(axis, Halo())) for axis, sizes in enumerate(chunks)]
    depth = {axis: halo.reach if len(chunks[axis]) > 1 else 0 for axis, halo in halos.items()}
    edges = {
        axis: "periodic" if depth.get(axis) and halos[axis].periodic else "none"
        for axis in range(field.ndim)
    }
    padded = [dask.overlap.overlap(array.rechunk(tuple(chunks)), depth, edges) for array in arrays]
    sizes = tuple(
        tuple(len(kept[kept_within(kept, part.wanted)]) for part in parts)
        for kept, parts in zip(operation.kept(field.shape), windows, strict=True)
    )

    def on_chunk(*blocks: Array, block_id: tuple[int, ...] = ()) -> Array:
        here = [parts[index] for parts, index in zip(windows, block_id, strict=True)]
        return operation.on(here)(*blocks, threads=threads)

    empty = np.empty((0,) * field.ndim, result_dtype(field.dtype))
    meta = np.ma.MaskedArray(empty) if is_masked else empty
    result: Lazy = dask.map_blocks(on_chunk, *padded, chunks=sizes, dtype=meta.dtype, meta=meta)
    return result


def evaluate(
    operation: Operation,
    array: Values,
    mask: ArrayLike | None = None,
    out: Array | None = None,
    threads: int | None = None,
) -> Values:
    """Apply `operation` to a numpy array now, or to a Dask array lazily."""
    if not is_lazy(array):
        return operation(array, mask, out=out, threads=threads)
    refuse_out(out)
    arrays = [array]
    if mask is not None:
        try:
            arrays.append(sys.modules["dask.array"].broadcast_to(mask, array.shape))
        except ValueError as error:
            raise ArgumentError(
                f"The mask does not fit a field of shape {array.shape}.\n"
                "Give one that broadcasts to it."
            ) from error
    result = _by_chunks(operation, arrays, threads or 1)  # Dask runs a chunk on every core.
    return result.rechunk(array.chunks) if result.shape == array.shape else result
