"""Moments of arrays in memory, a slab at a time, so that their float64 scratch stays small."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from dofield._filters import Filters
from dofield._regions import Array, everything, picks
from dofield.apply import Operation, operation_of
from dofield.apply.kernels import Product, for_each, thread_count
from dofield.les._moments import Key, Moments, allows_shifts, typical, warn_of_density

_LEAST_POINTS, _FEW_PLANES, _MOST_REREADS = 1 << 20, 16, 6


@dataclass(frozen=True)
class _Slab:
    """Forms filtered products on some planes. A halo costs a re-read, and no second filtering."""

    fields: Sequence[Array]  # The density, if there is one, is the last.
    shifts: Sequence[float]
    weighted: bool
    mask: Array | None
    operation: Operation
    shape: tuple[int, ...]
    buffers: dict[object, Array]
    threads: int
    done: dict[Key, Array]

    def __call__(self, key: Key) -> Array:
        if key not in self.done:
            # A pair is used once, so all pairs share one buffer.
            name, size = "pair" if key[1:] else key, math.prod(self.shape)
            if name not in self.buffers or self.buffers[name].size < size:
                self.buffers[name] = np.empty(size)
            target = self.buffers[name][:size].reshape(self.shape)
            factors = [*key, *[-1] * self.weighted]
            product = Product(
                tuple(self.fields[i] for i in factors), tuple(self.shifts[i] for i in factors)
            )
            self.operation.into(product, target, self.mask, self.threads)
            if key[1:]:
                return target
            self.done[key] = target
        return self.done[key]


def by_slabs(
    fields: Sequence[Array],
    weighted: bool,
    mask: Array | None,
    filters: Filters,
    kept: Sequence[range],
    keys: Sequence[Key],
    dtype: DTypeLike,
    threads: int | None,
) -> list[Array]:
    """The moment for each key. If `weighted`, the last field is the density."""
    shape = fields[0].shape
    if np.isfortran(fields[0]):
        turned = tuple(replace(entry, axis=len(shape) - 1 - entry.axis) for entry in filters)
        fields, mask = [field.T for field in fields], None if mask is None else mask.T
        results = by_slabs(fields, weighted, mask, turned, kept[::-1], keys, dtype, threads)
        return [result.T for result in results]
    results = [np.empty(tuple(map(len, kept)), dtype) for _ in keys]
    if not results[0].size:
        return results
    shifted = allows_shifts(filters, weighted)
    shifts = [typical(f, mask) * shifted for f in fields[: len(fields) - weighted]] + [0.0]
    operation = operation_of(filters, fields[0].dtype).keeping(kept)
    halo = operation.halos().get(0)
    # The cuts change round-off, so they do not depend on the threads.
    planes = max(_LEAST_POINTS * shape[0] // fields[0].size, 1)
    planes = (
        max(planes, min(4 * halo.reach, _FEW_PLANES), 2 * halo.reach // _MOST_REREADS)
        if halo
        else planes
    )
    # A mask could be refused for the shape that it takes at a cut.
    whole = mask is not None or bool(halo and halo.reach >= shape[0])
    rows = len(kept[0]) if whole else -(-planes // kept[0].step)
    starts, count, local = range(0, len(kept[0]), rows), thread_count(threads), threading.local()

    def work(start: int) -> None:
        part = picks([kept[0][start : start + rows]])
        outs = [result[start : start + rows] for result in results]
        slab = _Slab(
            fields if halo else [field[part] for field in fields],
            shifts,
            weighted,
            mask,
            operation.within((*part, *everything(shape[1:])), shape),
            outs[0].shape,
            vars(local).setdefault("buffers", {}),
            max(count // len(starts), 1),
            {},
        )
        for key, out in zip(keys, outs, strict=True):
            Moments(slab, shifts, weighted)(key, out)
        if weighted and (slab(()) <= 0).any():
            warn_of_density()

    for_each(work, starts, count)
    return results
