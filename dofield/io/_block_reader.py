"""Reading blocks of a field with their halos, in this process or in a worker."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from dofield.arrays import Array, Buffers, Region, Windows, extent, windows
from dofield.errors import without_warnings
from dofield.grid import Interpolation
from dofield.io._codec import Decoder
from dofield.io._open import open_source
from dofield.io._source import ReadHints, Source
from dofield.io.formats._binary import DiskArray


class _Unopened(NamedTuple):
    path: Path
    hints: ReadHints


@dataclass(frozen=True, eq=False)
class View:
    """A box within a variable or a scratch array: the field without its ghost cells, say."""

    origin: Source | DiskArray | Array | _Unopened
    name: str
    start: tuple[int, ...]  # On each stored axis.
    shape: tuple[int, ...]
    decoder: Decoder | None = None
    # The stored axis that each of its own is, or None where it repeats. The rest stay at `start`.
    axes: tuple[int | None, ...] | None = None
    # Along these of its own axes, its values are interpolated from the stored ones.
    moves: Mapping[int, Interpolation] = field(default_factory=dict)

    @property
    def dtype(self) -> np.dtype[np.inexact]:
        """The type of its values."""
        held = self.decoder or self.origin
        assert isinstance(held, Decoder | DiskArray | np.ndarray)
        return cast("np.dtype[np.inexact]", held.dtype)

    @property
    def may_mask(self) -> bool:
        """Whether some values may be missing."""
        return self.decoder is not None and self.decoder.may_mask

    def moved(self, moves: Mapping[int, Interpolation]) -> "View":
        """The same field at other places along some axes."""
        shape = tuple(len(moves[n]) if n in moves else size for n, size in enumerate(self.shape))
        return replace(self, shape=shape, moves=moves)

    def by_path(self, hints: ReadHints) -> "View":
        """The same view in a form that can be sent to a worker."""
        if isinstance(self.origin, Source):
            return replace(self, origin=_Unopened(self.origin.path.absolute(), hints))
        return self

    def _in_origin(self, region: Sequence[slice]) -> Region:
        by_stored_axis = dict(zip(self.axes or range(len(region)), region, strict=True))
        parts = [by_stored_axis.get(axis, slice(0, 1)) for axis in range(len(self.start))]
        return tuple(
            slice(part.start + offset, part.stop + offset)
            for part, offset in zip(parts, self.start, strict=True)
        )

    def _stored(self, region: Sequence[slice]) -> Array:
        moved = self._in_origin(region)
        assert not isinstance(self.origin, _Unopened)
        if isinstance(self.origin, Source):
            block = self.origin.read(self.name, moved)
        elif isinstance(self.origin, DiskArray):
            block = self.origin.read(moved)
        else:
            block = self.origin[moved]
        if self.axes is None:
            return block
        block = block.squeeze(tuple(axis for axis in range(block.ndim) if axis not in self.axes))
        repeated = [index for index, axis in enumerate(self.axes) if axis is None]
        return np.broadcast_to(np.expand_dims(block, repeated), extent(tuple(region)))

    def values(self, region: Region) -> Array:
        """The decoded values of a region, with NaN where they are missing."""
        return self.read(windows(region, self.shape, {}))[0]

    def read(self, parts: Windows, buffers: Buffers | None = None) -> tuple[Array, Array | None]:
        """A block's values, which the caller must not change, and which are missing if any are."""
        if isinstance(self.origin, _Unopened):
            # The job has warned of all that opening the file shows.
            with without_warnings():
                source = open_source(*self.origin)
            with source:
                source.threads = 1  # A cluster has a worker on every core.
                return replace(self, origin=source).read(parts, buffers)
        runs = [part.runs for part in parts]
        moves = {}
        for axis, whole in self.moves.items():
            runs[axis], moves[axis] = whole.part(runs[axis])
        block = self._joined(runs, buffers or Buffers())
        values, missing = self.decoder(block) if self.decoder else (block, None)
        for axis, move in moves.items():
            values = move(values, axis) if missing is None else move.with_missing(values, axis)
        if moves and missing is not None:
            missing = np.isnan(values)
        return values, missing

    def _joined(self, runs: list[list[slice]], buffers: Buffers) -> Array:
        """The stored values of some runs on each axis, laid end to end."""
        is_direct = self._can_read_into()
        if all(len(along) == 1 for along in runs):
            first = [along[0] for along in runs]
            if not is_direct:
                return self._stored(first)
            if isinstance(self.origin, DiskArray):
                mapped = self.origin.mapped(self._in_origin(first))
                if mapped is not None:
                    buffers.drop(mapped.nbytes)
                    return mapped
        ends = [[0, *itertools.accumulate(extent(tuple(along)))] for along in runs]
        places = [list(itertools.starmap(slice, itertools.pairwise(end))) for end in ends]
        # Where other blocks bring their own memory, a buffer would be held in vain.
        memory = buffers if is_direct else Buffers()
        block = memory.take(tuple(end[-1] for end in ends), *self._storage())
        for region, place in zip(itertools.product(*runs), itertools.product(*places), strict=True):
            self._read_into(region, block[place] if place else block)
        return block

    def _storage(self) -> tuple[np.dtype[np.generic], bool]:
        """The type of the stored numbers, and whether the first axis is the fastest."""
        assert not isinstance(self.origin, _Unopened)
        if isinstance(self.origin, np.ndarray):
            return self.origin.dtype, np.isfortran(self.origin)
        array = self.origin.variables[self.name] if isinstance(self.origin, Source) else self.origin
        return array.dtype, array.fortran

    def _can_read_into(self) -> bool:
        if self.axes is not None:
            return False
        if isinstance(self.origin, Source):
            return self.origin.can_read_into(self.name)
        return isinstance(self.origin, DiskArray)

    def _read_into(self, region: Sequence[slice], out: Array) -> None:
        if self.axes is None and isinstance(self.origin, Source):
            self.origin.read_into(self.name, self._in_origin(region), out)
        elif self.axes is None and isinstance(self.origin, DiskArray):
            self.origin.read_into(self._in_origin(region), out)
        else:
            out[...] = self._stored(region)
