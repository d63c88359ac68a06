"""Gzip and shuffle on every core, through HDF5's direct access to chunks.

HDF5 runs its filters on one thread, with zlib. Here ISA-L and libdeflate do the work, and what is
stored has the same format.
"""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import h5py
import numpy as np

from dofield.arrays import Array, Region, counted_from, extent, whole_region
from dofield.system import available_cores

_SHUFFLE = 2
_DEFLATE = 1
_SMALLEST_CHUNK = 32 << 10  # Bytes. Below this, HDF5's own loop over the chunks is the faster.
_IN_FLIGHT = 64 << 20
# ISA-L is ten times as fast as zlib. It is used where it stores at most this much more.
_FAST_LEVEL = 2
_FAST_EXCESS = 1.035

_Result = TypeVar("_Result")
# What h5py raises for a chunk that is not there. In a dataset with no chunk at all, HDF5 gives it
# an arbitrary size to allocate.
_NEVER_WRITTEN = RuntimeError, OSError, ValueError, MemoryError, OverflowError, SystemError


@dataclass(frozen=True)
class _Piece:
    """What a region has of one chunk."""

    corner: tuple[int, ...]  # Of the chunk, in the dataset.
    in_dataset: Region
    in_chunk: Region
    in_region: Region


def _pieces(region: Region, chunks: tuple[int, ...]) -> Iterator[_Piece]:
    """The part of a region that lies in each chunk."""
    corners = (
        range(part.start - part.start % n, part.stop, n)
        for part, n in zip(region, chunks, strict=True)
    )
    starts = [part.start for part in region]
    for corner in itertools.product(*corners):
        shared = tuple(
            slice(max(part.start, first), min(part.stop, first + size))
            for part, first, size in zip(region, corner, chunks, strict=True)
        )
        yield _Piece(corner, shared, counted_from(corner, shared), counted_from(starts, shared))


def filters_of(dataset: h5py.Dataset) -> list[tuple[int, int, tuple[int, ...]]]:
    """The code, flags and options of each of a dataset's filters."""
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(index)[:3] for index in range(properties.get_nfilters())]


def is_gzip(dataset: h5py.Dataset) -> bool:
    """Whether a dataset's chunks are numpy's own bytes, perhaps shuffled, then deflated."""
    return (
        [code for code, _, _ in filters_of(dataset)] in ([_DEFLATE], [_SHUFFLE, _DEFLATE])
        and dataset.dtype.kind in "iufc"
        and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
        and math.prod(dataset.chunks) * dataset.dtype.itemsize >= _SMALLEST_CHUNK
    )


class GzipChunks:
    """Reads and writes regions of a dataset that `is_gzip`. Only the calling thread uses HDF5."""

    def __init__(self, dataset: h5py.Dataset, threads: int | None) -> None:
        self._dataset = dataset
        self._threads = threads or available_cores()
        self._shape = dataset.shape
        self._chunks = dataset.chunks
        self._dtype = dataset.dtype
        self._shuffled = dataset.shuffle
        self._level = dataset.compression_opts
        self._bytes = math.prod(self._chunks) * self._dtype.itemsize
        self._fast_enough: dict[int, bool] = {}

    def _in_order(self, jobs: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
        """Run jobs on the threads, with only a few chunks in memory at once."""
        ahead = min(2 * self._threads, _IN_FLIGHT // self._bytes)
        running: collections.deque[Future[_Result]] = collections.deque()
        with ThreadPoolExecutor(self._threads, "dofield-gzip") as pool:
            for job in jobs:
                running.append(pool.submit(job))
                if len(running) > ahead:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

    def _inflate(self, stored: bytes, part: Region, target: Array) -> None:
        import imagecodecs  # Its libdeflate inflates faster than ISA-L, and to a bounded size.

        data = imagecodecs.deflate_decode(stored, out=np.empty(self._bytes, np.uint8))
        data = np.frombuffer(data, np.uint8)
        if self._shuffled:
            data = np.stack(list(data.reshape(self._dtype.itemsize, -1)), axis=-1)
        target[...] = data.view(self._dtype).reshape(self._chunks)[part]

    def read(self, region: Region) -> Array:
        """The values in a region."""
        values = np.empty(extent(region), self._dtype)

        def jobs() -> Iterator[Callable[[], None]]:
            for piece in _pieces(region, self._chunks):
                target = values[piece.in_region]
                try:
                    skipped_filters, stored = self._dataset.id.read_direct_chunk(piece.corner)
                except _NEVER_WRITTEN:
                    skipped_filters = True
                # A dataset may be set to store the chunks at its edges as they are.
                if skipped_filters or len(stored) == self._bytes:
                    target[...] = self._dataset[piece.in_dataset]
                else:
                    yield functools.partial(self._inflate, stored, piece.in_chunk, target)

        for _ in self._in_order(jobs()):
            pass  # Each job fills its part of `values`.
        return values

    def _deflate_fast(
        self, piece: _Piece, values: Array, fill: Array
    ) -> tuple[_Piece, Array, bytes]:
        from isal import isal_zlib

        if values.shape != self._chunks:
            chunk = np.full(self._chunks, fill, self._dtype)
            chunk[piece.in_chunk] = values
            values = chunk
        data = np.ascontiguousarray(values, self._dtype).reshape(-1, 1).view(np.uint8)
        planes = np.ascontiguousarray(data.T) if self._shuffled else data.reshape(1, -1)
        # A flush gives each plane of bytes its own Huffman codes, which saves one part in 100.
        stream = isal_zlib.compressobj(_FAST_LEVEL)
        blocks: list[bytes] = []
        for plane in planes:
            blocks += stream.compress(plane.data), stream.flush(isal_zlib.Z_SYNC_FLUSH)
        return piece, planes.ravel(), b"".join([*blocks, stream.flush()])

    def _deflate_well(self, piece: _Piece, data: Array) -> tuple[_Piece, bytes]:
        import imagecodecs

        return piece, bytes(imagecodecs.deflate_encode(data, max(self._level, 1)))

    def _settled(
        self, piece: _Piece, data: Array, fast: bytes
    ) -> Callable[[], tuple[_Piece, bytes]]:
        """The job that gives a chunk's bytes: ISA-L's `fast`, or libdeflate's if clearly smaller.

        The two are compared once for all the chunks that ISA-L shrinks by about the same ratio.
        """
        kind = round(4 * math.log2(len(fast) / self._bytes))
        if kind not in self._fast_enough:
            well = self._deflate_well(piece, data)[1]
            self._fast_enough[kind] = len(fast) <= _FAST_EXCESS * len(well)
        if self._fast_enough[kind]:
            return lambda: (piece, fast)
        return functools.partial(self._deflate_well, piece, data)

    @functools.cached_property
    def _deflates_edges(self) -> bool:
        """Whether chunks that reach beyond the dataset are compressed. h5py cannot ask."""
        sizes = zip(self._shape, self._chunks, strict=True)
        corner = tuple((length - 1) // size * size for length, size in sizes)
        self._dataset[corner] = self._dataset[corner]
        return len(self._dataset.id.read_direct_chunk(corner)[1]) != self._bytes

    def write(self, region: Region, values: Array) -> None:
        """Store the values of a region. Chunks that it covers only in part are left to HDF5."""
        fill = self._dataset.fillvalue

        def jobs() -> Iterator[Callable[[], tuple[_Piece, Array, bytes]]]:
            for piece in _pieces(region, self._chunks):
                sizes = zip(self._chunks, self._shape, piece.corner, strict=True)
                whole = whole_region([min(size, length - first) for size, length, first in sizes])
                is_edge = extent(whole) != self._chunks
                if piece.in_chunk == whole and (not is_edge or self._deflates_edges):
                    yield functools.partial(
                        self._deflate_fast, piece, values[piece.in_region], fill
                    )
                else:
                    self._dataset[piece.in_dataset] = values[piece.in_region]

        final_jobs = itertools.starmap(self._settled, self._in_order(jobs()))
        for piece, stored in self._in_order(final_jobs):
            self._dataset.id.write_direct_chunk(piece.corner, stored)
