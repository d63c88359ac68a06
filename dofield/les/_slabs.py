"""Exact terms of a large field, a slab at a time, so that their float64 scratch stays small."""

import threading
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dofield._regions import Array
from dofield.apply import Operation
from dofield.apply.kernels import for_each, thread_count
from dofield.grid import Filters, window
from dofield.les._moments import Moments

# Writes the result for a key into the array that it is given.
Term = Callable[[Moments, Any, Array], object]
_LEAST_POINTS, _LEAST_HALOS, _LEAST_SLABS = 1 << 20, 8, 4


def _cuts(field: Array, halo: int) -> list[int]:
    """Places on the first axis. They change round-off, so they do not depend on the threads."""
    count = min(len(field) // max(_LEAST_HALOS * halo, 1), field.size // _LEAST_POINTS)
    count = count if count >= _LEAST_SLABS else 1
    return [len(field) * index // count for index in range(count + 1)]


def by_slabs(
    term: Term,
    filters: Filters,
    dtype: Any,
    fields: list[Array],
    density: Array | None,
    mask: Array | None,
    keys: Sequence[Any],
    threads: int | None,
) -> list[Array]:
    """`term` for each key."""
    if np.isfortran(fields[0]):
        turned = tuple(entry._replace(axis=fields[0].ndim - 1 - entry.axis) for entry in filters)
        density, mask = (None if array is None else array.T for array in (density, mask))
        fields = [field.T for field in fields]
        return [
            result.T
            for result in by_slabs(term, turned, dtype, fields, density, mask, keys, threads)
        ]
    length = len(fields[0])
    halo, boundary = Operation(filters).halos().get(0, (0, "constant"))
    # A mask could be refused for the shape that it takes at a cut.
    cuts = _cuts(fields[0], halo) if mask is None else [0, length]
    spans = [slice(*ends) for ends in pairwise(cuts) if length]
    results = [np.empty(fields[0].shape, dtype) for _ in keys]
    count, local = thread_count(threads), threading.local()

    def work(span: slice) -> None:
        runs, keep = window(span, length, halo, boundary)

        def cut(array: Array) -> Array:
            parts = [array[run] for run in runs]
            return np.ascontiguousarray(np.concatenate(parts) if parts[1:] else parts[0])

        moments = Moments(
            [cut(field) for field in fields],
            None if density is None else cut(density),
            filters,
            mask,
            max(count // len(spans), 1),
            keep=(keep,),
            buffers=vars(local).setdefault("buffers", {}),
        )
        for key, result in zip(keys, results, strict=True):
            term(moments, key, result[span])

    for_each(work, spans, count)
    return results
