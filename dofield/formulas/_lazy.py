"""Formulas on Dask arrays: the same passes, with Dask's own functions for each node."""

import functools
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from dofield.apply import Operation, Padding, Values, evaluate, is_lazy
from dofield.arrays import Array, Points, slices_of
from dofield.formulas._applied import results_of
from dofield.formulas._broadcast import Broadcasts, pointwise, sums_for_mean
from dofield.formulas._moments import sample_regions, typical_value
from dofield.formulas._nodes import Applied, AppliedResult, Check, Given, Node, Pointwise, Watched
from dofield.formulas._schedule import Pass, Read, schedule

if TYPE_CHECKING:
    from dask.array import Array as Lazy


def _typical(*boxes: Array) -> Array:
    return np.array(typical_value(np.stack(boxes)))


def _checked(check: Check, block: Array) -> Array:
    finite = block[np.isfinite(block)]
    check(finite.min(initial=np.inf), finite.max(initial=-np.inf))
    return block


def checked_lazily(array: "Lazy", check: Check) -> "Lazy":
    """The same array, whose chunks have their extremes checked as they are computed."""
    checked: Lazy = array.map_blocks(functools.partial(_checked, check), meta=array._meta)
    return checked


def _without_empty_chunks(array: Values) -> Values:
    """Dask would broadcast an axis of one point over its empty chunks too."""
    if not is_lazy(array) or all(map(all, array.chunks)):
        return array
    chunks = tuple(tuple(filter(None, sizes)) or (0,) for sizes in array.chunks)
    filled: Values = array.rechunk(chunks)
    return filled


def _stacked(function: Callable[..., object], count: int, *blocks: Array) -> Array:
    if not blocks[0].size:
        return np.empty((count, *blocks[0].shape))
    return np.stack(results_of(function, count, blocks))


class _Graphs:
    """The given Dask arrays, and those that passes have made of them."""

    def __init__(
        self, sources: "Mapping[str, Lazy]", mask: "Lazy | None", threads: int | None
    ) -> None:
        self._sources = sources
        self._mask = mask
        self._threads = threads
        self._dask = sys.modules["dask.array"]
        self.stored: dict[Node, Values] = {}
        self.broadcasts = Broadcasts(self._typical_of)

    def _typical_of(self, node: Node) -> Values:
        field = self._dask.asarray(self._field(node))
        boxes = [field[region].rechunk(-1) for region in sample_regions(field.shape)]
        typical: Values = self._dask.map_blocks(
            _typical, *boxes, drop_axis=range(field.ndim), dtype=float
        )
        return typical

    def _field(self, node: Node) -> Values:
        if isinstance(node, Given):
            source: Values = self._sources[node.name].astype(float)
            return source
        return self.stored[node]

    def _read(self, read: Read, points: Points) -> Values:
        kept = read.kept(points)
        fields = list(map(self._field, read.factors))
        if read.operation == Operation() and not read.shifts:
            return _without_empty_chunks(fields[0][slices_of(kept)])
        for index, shift in enumerate(read.shifts):
            fields[index] = fields[index] - self.broadcasts.value(shift)
        product = math.prod(fields[1:], start=fields[0])
        mask = None
        if read.skips_missing:
            is_given = all(isinstance(factor, Given) for factor in read.factors)
            mask = self._mask if is_given else np.isnan(product)
        halos = read.operation.halos()
        result = evaluate(read.operation.keeping(kept), product, mask, None, self._threads)
        region = tuple(
            slice(None) if axis in halos else part for axis, part in enumerate(slices_of(kept))
        )
        return _without_empty_chunks(result[region])

    def _spread(self, values: Values, points: Points) -> "Lazy":
        """Values that may only broadcast over some points, as a Dask array of all of them."""
        shape = tuple(map(len, points))
        if is_lazy(values) and values.shape == shape:
            return values
        like = _without_empty_chunks(next(iter(self._sources.values()))[slices_of(points)])
        chunks = self._dask.asarray(like).chunks
        spread: Lazy = self._dask.broadcast_to(self._dask.asarray(values), shape).rechunk(chunks)
        return spread

    def _applied(self, node: Applied, pass_: Pass, values: Mapping[Node, Values]) -> Values:
        """A function's results, along a first axis."""
        dask = self._dask
        depth = {axis: reach for axis, reach, _ in node.margins}
        if node.margins:
            fields = [
                Padding.of(node.margins).whole(self._field(argument)) for argument in node.arguments
            ]
        else:
            fields = [self._spread(values[argument], pass_.points) for argument in node.arguments]
        chunks = tuple(
            dask.overlap.ensure_minimum_chunksize(depth[axis] + 1, sizes)
            if axis in depth
            else sizes
            for axis, sizes in enumerate(dask.asarray(fields[0]).chunks)
        )
        blocks = [
            dask.overlap.overlap(dask.rechunk(field, chunks), depth, "none") for field in fields
        ]
        results: Values = dask.map_blocks(
            functools.partial(_stacked, node.function, node.output_count),
            *blocks,
            new_axis=0,
            chunks=((node.output_count,), *blocks[0].chunks),
            meta=np.empty((0,) * (len(chunks) + 1)),
        )
        if not node.margins:
            return results
        results = dask.overlap.trim_internal(
            results, {number + 1: reach for number, reach in depth.items()}, "none"
        )
        inside = [
            slice(depth[number], -depth[number]) if number in depth else slice(None)
            for number in range(len(chunks))
        ]
        kept = pass_.reads[node, 0].kept(pass_.points)
        return _without_empty_chunks(results[:, *inside][:, *slices_of(kept)])

    def run(self, pass_: Pass) -> "list[Lazy]":
        """The values of a pass's roots."""
        values: dict[Node, Values] = {}
        for node in pass_.nodes:
            if node in pass_.reads:
                values[node] = self._read(pass_.reads[node], pass_.points)
            elif pass_.is_leaf(node):
                values[node] = self.broadcasts.at(node, pass_.points)
            elif isinstance(node, Pointwise):
                values[node] = pointwise(node, [values[argument] for argument in node.arguments])
            elif isinstance(node, Applied):
                values[node] = self._applied(node, pass_, values)
            elif isinstance(node, AppliedResult):
                values[node] = values[node.arguments[0]][node.index]
            elif isinstance(node, Watched):
                spread = self._spread(values[node.arguments[0]], pass_.points)
                values[node] = checked_lazily(spread, node.check)
            else:
                values[node] = values[node.arguments[0]]
        return [self._spread(values[root], pass_.points) for root in pass_.roots]


def lazily(
    roots: Sequence[Node],
    points: Points,
    sources: "Mapping[str, Lazy]",
    mask: "Lazy | None",
    dtype: DTypeLike,
    threads: int | None,
) -> "list[Lazy]":
    """The roots' values at some points, as Dask arrays. The `sources` are NaN under the mask."""
    if not all(points):
        return [
            sys.modules["dask.array"].empty(tuple(map(len, points)), dtype=dtype) for _ in roots
        ]
    graphs = _Graphs(sources, mask, threads)
    whole = tuple(map(range, next(iter(sources.values())).shape))
    *earlier, last = schedule(roots, points, whole)
    for pass_ in earlier:
        results = graphs.run(pass_)
        if pass_.means:
            for mean, values in zip(pass_.means, results, strict=True):
                graphs.broadcasts.set_mean(mean, *sums_for_mean(values, mean.axes))
        else:
            graphs.stored.update(zip(pass_.roots, results, strict=True))
    return [result.astype(dtype) for result in graphs.run(last)]
