"""Formulas on numpy arrays, a slab at a time, so that their float64 scratch stays small."""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from dofield.apply import Operation
from dofield.apply.kernels import Product, for_each, thread_count
from dofield.arrays import Array, Buffers, Points, Region, ceil_div, extent, slices_of, whole_region
from dofield.formulas._broadcast import Broadcasts, sums_for_mean
from dofield.formulas._moments import typical_value
from dofield.formulas._nodes import Given, Node
from dofield.formulas._program import CompiledPass, Extremes
from dofield.formulas._schedule import Pass, Read, schedule

_LEAST_POINTS = 1 << 20
_FEW_PLANES = 16
_MOST_REREADS = 6
_WIDE = np.dtype(np.float64)


@dataclass
class _Arrays:
    """The given fields and those that are stored, with all that a pass needs to read them."""

    sources: Mapping[str, Array]
    mask: Array | None
    threads: int

    def __post_init__(self) -> None:
        self.stored: dict[Node, Array] = {}
        self.broadcasts = Broadcasts(lambda node: typical_value(self._field(node)))
        self.is_fortran = bool(np.isfortran(next(iter(self.sources.values()))))

    def _field(self, node: Node) -> Array:
        return self.sources[node.name] if isinstance(node, Given) else self.stored[node]

    def _missing(self, read: Read) -> Array | None:
        if not read.skips_missing:
            return None
        if all(isinstance(factor, Given) for factor in read.factors):
            return self.mask
        return np.asarray(np.logical_or.reduce([np.isnan(self._field(n)) for n in read.factors]))

    def _block(self, read: Read, points: Points, buffers: Buffers, threads: int) -> Array:
        """A read at some points. A halo costs a re-read, and no second filtering."""
        kept = read.kept(points)
        halos = read.operation.halos()
        index = tuple(
            slice(None) if axis in halos else part for axis, part in enumerate(slices_of(kept))
        )
        factors = tuple(self._field(node)[index] for node in read.factors)
        if read.operation == Operation() and not read.shifts:
            return factors[0]
        operation = read.operation.keeping(kept)
        missing = self._missing(read)
        shifts = self.broadcasts.numbers(read.shifts) or (0.0,)
        block = buffers.take(operation.result_shape(tuple(map(len, kept))), _WIDE, self.is_fortran)
        mask = None if missing is None else missing[index]
        operation.into(Product(factors, shifts), block, mask, threads)
        return block

    def _slabs(self, pass_: Pass, has_functions: bool) -> list[Region]:
        """Cuts across the slowest axis. They change round-off, so do not depend on the threads."""
        shape = tuple(map(len, pass_.points))
        axis = len(shape) - 1 if self.is_fortran else 0
        reads = pass_.reads.values()
        halos = [read.operation.halos().get(axis) for read in reads]
        reach = max((halo.reach for halo in halos if halo), default=0)
        field = self._field(next(iter(reads)).factors[0]) if reads else np.empty(shape[axis])
        # A mask could be refused for the shape that it takes at a cut.
        is_masked = any(read.skips_missing for read in reads)
        if has_functions or is_masked or not reads or reach >= field.shape[axis]:
            return [whole_region(shape)]
        planes = _LEAST_POINTS * field.shape[axis] // field.size
        planes = max(planes, 1, min(4 * reach, _FEW_PLANES), 2 * reach // _MOST_REREADS)
        rows = ceil_div(planes * shape[axis], field.shape[axis])
        cuts = (
            slice(start, min(start + rows, shape[axis])) for start in range(0, shape[axis], rows)
        )
        return [
            (*whole_region(shape[:axis]), cut, *whole_region(shape[axis + 1 :])) for cut in cuts
        ]

    def run(self, pass_: Pass, dtype: DTypeLike) -> list[Array]:
        """The values of a pass's roots."""
        shape = tuple(map(len, pass_.points))
        order = "F" if self.is_fortran else "C"
        results = [np.empty(shape, dtype, order) for _ in pass_.roots]  # type: ignore[call-overload]
        if not math.prod(shape) or not results:
            return results
        compiled = CompiledPass(pass_, pass_.roots)
        local = threading.local()
        slabs = self._slabs(pass_, compiled.program.has_functions)
        threads = max(self.threads // len(slabs), 1)
        extremes = list[list[Extremes]]()
        for read in pass_.reads.values():
            self.broadcasts.numbers(read.shifts)  # Before the threads ask for them.

        def work(slab: Region) -> None:
            buffers: Buffers = vars(local).setdefault("buffers", Buffers())
            buffers.reclaim()
            points = tuple(line[part] for line, part in zip(pass_.points, slab, strict=True))
            leaves = []
            for key in compiled.leaves:
                if isinstance(key, Node) and key not in pass_.reads:
                    leaves.append(self.broadcasts.array_at(key, points))
                else:
                    leaves.append(self._block(pass_.reads[key], points, buffers, threads))
            outputs = [result[slab] for result in results]
            extremes.append(compiled.program.run(extent(slab), leaves, outputs, threads).extremes)

        for_each(work, slabs, self.threads)
        for node, (least, most) in compiled.ranges(extremes).items():
            node.check(least, most)
        return results


def in_memory(
    roots: Sequence[Node],
    points: Points,
    sources: Mapping[str, Array],
    mask: Array | None,
    dtype: DTypeLike,
    threads: int | None,
) -> list[Array]:
    """The roots' values at some points. The `sources` are NaN under the mask."""
    arrays = _Arrays(sources, mask, thread_count(threads))
    whole = tuple(map(range, next(iter(sources.values())).shape))
    *earlier, last = schedule(roots, points, whole)
    for pass_ in earlier:
        results = arrays.run(pass_, _WIDE)
        if pass_.means:
            for mean, values in zip(pass_.means, results, strict=True):
                arrays.broadcasts.set_mean(mean, *sums_for_mean(values, mean.axes))
        else:
            arrays.stored.update(zip(pass_.roots, results, strict=True))
        del results
        for node in pass_.last_used:
            arrays.stored.pop(node, None)
    return arrays.run(last, dtype)
