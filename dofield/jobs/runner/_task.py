"""What the runner is given: fields, what to filter of them, and a function of the results."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dofield.apply import Operation
from dofield.apply.kernels import Product, for_each, thread_count
from dofield.arrays import Array, Buffers, Halo, Points, Region, Window, extent, widest, windows
from dofield.io import Source, View, Write

Sums = dict[Hashable, Array]
# The values of each view of an input, and the cells that are missing in any of them.
_Read = tuple[list[Array], Array | None]
_FEW_PRODUCTS = 4


class FilteredProduct(NamedTuple):
    """An operation on the product of some views of an input. `factors` has their numbers."""

    factors: tuple[int, ...] = (0,)
    operation: Operation = Operation()
    shifts: tuple[float, ...] = ()  # None, or a number to take off each factor first.

    @property
    def is_plain(self) -> bool:
        """Whether it is just the values of one view."""
        return self.operation == Operation() and len(self.factors) == 1 and not any(self.shifts)


Products = dict[Hashable, FilteredProduct]


def _is_fortran(block: Array) -> bool:
    """Whether the first axis is the fastest, in a block that need not be contiguous."""
    strides = [stride for stride in block.squeeze().strides if stride]
    return len(strides) > 1 and strides[0] < strides[-1]


def _joined(blocks: Sequence[tuple[Array, Array | None]]) -> _Read:
    masks = [mask for _, mask in blocks if mask is not None]
    return [values for values, _ in blocks], np.logical_or.reduce(masks) if masks else None


@dataclass(frozen=True)
class TaskInput:
    """Views of one shape that are read together, and the products to form of them.

    The products are in `dtype`, at the `kept` points.
    """

    views: Sequence[View]
    products: Mapping[Hashable, FilteredProduct]
    dtype: np.dtype[np.inexact]
    kept: Points
    uncut: Points | None = None  # If it is one band of several, the points of all.

    @classmethod
    def of(
        cls,
        views: Sequence[View],
        products: Mapping[Hashable, FilteredProduct],
        kept: Points | None = None,
        dtype: np.dtype[np.inexact] | None = None,
    ) -> "TaskInput":
        """An input that is by default in the first view's type, and at every point."""
        kept = kept or tuple(map(range, views[0].shape))
        thinned = {
            key: product._replace(operation=product.operation.keeping(kept))
            for key, product in products.items()
        }
        return cls(views, thinned, dtype or views[0].dtype, kept)

    @functools.cached_property
    def halos(self) -> dict[int, Halo]:
        """What a block needs round it for all the products."""
        return widest(*(product.operation.halos() for product in self.products.values()))

    def windows(self, region: Region) -> list[Window]:
        """What to read for a region of the results."""
        points = [kept[part] for kept, part in zip(self.kept, region, strict=True)]
        wanted = tuple(slice(some[0], some[-1] + 1) for some in points)
        return windows(wanted, self.views[0].shape, self.halos)

    def padded(self, block: Sequence[int]) -> int:
        """The most points that are read for a block of results."""
        halos = self.halos
        sizes = zip(block, self.kept, self.views[0].shape, strict=True)
        return math.prod(
            min((size - 1) * kept.step + 1 + 2 * halos.get(axis, Halo()).reach, length)
            for axis, (size, kept, length) in enumerate(sizes)
        )

    def held(self, block: Sequence[int], at_once: int) -> int:
        """The bytes that it takes, with so many blocks of this shape `at_once`."""
        copies = max(product.operation.copies for product in self.products.values())
        if not all(view.decoder is None or view.decoder.is_plain for view in self.views):
            copies += 1
        if any(view.moves for view in self.views):
            copies += 2
        copies += at_once - 1  # A block that wraps round may be read in pieces, and joined.
        read = sum(view.dtype.itemsize for view in self.views) * at_once
        may_mask = any(view.may_mask for view in self.views)
        formed = sum(may_mask or not product.is_plain for product in self.products.values())
        with_halos = self.padded(block) * (read + copies * self.dtype.itemsize)
        return with_halos + math.prod(block) * formed * self.dtype.itemsize * at_once

    def index_of_results(self, parts: list[Window], except_axes: Mapping[int, Halo]) -> Region:
        """The index that takes a block to the results' points, except along some axes."""
        return tuple(
            slice(None)
            if axis in except_axes
            else slice(part.inner.start, part.inner.stop, kept.step)
            for axis, (part, kept) in enumerate(zip(parts, self.kept, strict=True))
        )

    def lost(self, region: Region, missing: Array) -> Array:
        """The points of a region at which no product has a result, from the mask that was read."""
        parts = self.windows(region)
        operations = {product.operation for product in self.products.values()}
        masks = [
            operation.on(parts).lost(missing)[self.index_of_results(parts, {})]
            for operation in operations
        ]
        return functools.reduce(np.logical_and, masks)

    def form(
        self, product: FilteredProduct, region: Region, read: _Read, buffers: Buffers, threads: int
    ) -> Array:
        """One product on a region. It may be the very block that was read."""
        parts = self.windows(region)
        values, missing = read
        cut = self.index_of_results(parts, product.operation.halos())
        factors = tuple(values[index][cut] for index in product.factors)
        if product.is_plain and missing is None:
            return factors[0]
        shifts = product.shifts or (0.0,) * len(factors)
        operation = product.operation.on(parts)
        source = factors[0] if shifts == (0,) else Product(factors, shifts)
        shape = operation.result_shape(extent(region))
        target = buffers.take(shape, self.dtype, _is_fortran(factors[0]))
        operation.into(source, target, missing if missing is None else missing[cut], threads)
        return target


@dataclass(frozen=True)
class Block:
    """The products on one region. They are NaN at the `missing` cells, and must not be changed."""

    region: Region
    products: Mapping[Hashable, Array]
    missing: Array | None
    threads: int
    buffers: Buffers

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[np.inexact]) -> Array:
        """An array for results, in the order of the products. It lasts until they are stored."""
        return self.buffers.take(shape, dtype, _is_fortran(next(iter(self.products.values()))))


class BlockResult(NamedTuple):
    """Values to store, each with its name and place, and sums to add to those of other blocks."""

    fields: list[tuple[str, Region, Array]] | None
    sums: Sums


def as_they_are(block: Block) -> BlockResult:
    """The function that stores every product under its key."""
    return BlockResult(
        [(str(key), block.region, values) for key, values in block.products.items()], {}
    )


@dataclass(frozen=True)
class Task:
    """A function from the products of `inputs`, point by point, to fields and sums."""

    label: str
    inputs: Sequence[TaskInput]
    function: Callable[[Block], BlockResult] = as_they_are
    point_bytes: int = 0  # What the function holds for each point.
    writer: Write | None = None  # If blocks are to be stored where they are computed.

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the results."""
        return tuple(map(len, self.inputs[0].kept))

    @functools.cached_property
    def overlaps(self) -> bool:
        """Whether to read and write while computing, which holds two blocks at a time."""
        return sum(len(input.products) for input in self.inputs) <= _FEW_PRODUCTS

    @property
    def is_light(self) -> bool:
        """Whether it is a few plain filters, so that the file takes as long as they do."""
        products = [product for input in self.inputs for product in input.products.values()]
        return self.overlaps and not any(product.operation.copies for product in products)

    def held(self, block: Sequence[int]) -> int:
        """The bytes that blocks of this shape take."""
        at_once = 2 if self.overlaps and tuple(block) != self.shape else 1
        for_function = self.point_bytes * math.prod(block)
        return for_function + sum(input.held(block, at_once) for input in self.inputs)

    def read(self, region: Region, buffers: Buffers, threads: int = 1) -> list[_Read]:
        """The blocks of every input, with their halos."""
        parts = [input.windows(region) for input in self.inputs]
        wanted = [(index, view) for index, input in enumerate(self.inputs) for view in input.views]
        blocks: dict[tuple[int, View], tuple[Array, Array | None]] = {}
        memory = buffers.for_reading

        def read_view(item: tuple[int, View]) -> None:
            blocks[item] = item[1].read(parts[item[0]], memory)

        # Only scratch is safe to read from several threads.
        is_shared = any(isinstance(view.origin, Source) for _, view in wanted)
        for_each(read_view, wanted, 1 if is_shared else threads)
        return [
            _joined([blocks[index, view] for view in input.views])
            for index, input in enumerate(self.inputs)
        ]

    def compute(
        self, region: Region, reads: list[_Read], buffers: Buffers, threads: int | None
    ) -> BlockResult:
        """The function's result on a region. Its fields may lie in `buffers`."""
        pairs = list(zip(self.inputs, reads, strict=True))
        count = thread_count(threads)
        work = [(key, input, read) for input, read in pairs for key in input.products]
        products: dict[Hashable, Array] = {}
        side_by_side = 1 if self.overlaps else min(count, len(work))

        def form(item: tuple[Hashable, TaskInput, _Read]) -> None:
            key, input, read = item
            products[key] = input.form(
                input.products[key], region, read, buffers, count // side_by_side
            )

        for_each(form, work, side_by_side)
        masks = [input.lost(region, mask) for input, (_, mask) in pairs if mask is not None]
        missing = np.logical_or.reduce(masks) if masks else None
        result = self.function(Block(region, products, missing, count, buffers))
        if self.writer is None:
            return result
        writer = self.writer
        for_each(lambda placed: writer(*placed), result.fields or (), count)
        return result._replace(fields=None)

    def with_views(self, change: Callable[[View], View]) -> "Task":
        """The same task with each view changed."""
        inputs = [replace(input, views=list(map(change, input.views))) for input in self.inputs]
        return replace(self, inputs=inputs)
