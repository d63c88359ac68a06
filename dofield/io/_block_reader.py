"""Reading blocks of a field with their halos, in this process or in a worker."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dofield._regions import Array, Region, extent, regions, slab_shape
from dofield.grid import Window, window
from dofield.io._codec import Decoder
from dofield.io._open import RawLayout, open_source
from dofield.io._source import Source
from dofield.io.formats._binary import DiskArray

Halos = Mapping[int, tuple[int, str]]


@dataclass(frozen=True)
class View:
    """A box within a variable or a scratch array: the field without its ghost cells, say."""

    origin: Source | DiskArray | tuple[Path, RawLayout]  # The last is a file yet to be opened.
    name: str
    start: tuple[int, ...]
    shape: tuple[int, ...]
    decoder: Decoder | None = None

    def by_path(self, raw: RawLayout) -> "View":
        """The same view in a form that can be sent to a worker."""
        if isinstance(self.origin, Source):
            return replace(self, origin=(self.origin.path.resolve(), raw))
        return self

    def _stored(self, region: Sequence[slice]) -> Array:
        moved = tuple(
            slice(part.start + by, part.stop + by)
            for part, by in zip(region, self.start, strict=True)
        )
        assert not isinstance(self.origin, tuple)
        return (
            self.origin.read(moved)
            if isinstance(self.origin, DiskArray)
            else self.origin.read(self.name, moved)
        )

    def values(self, region: Region) -> Array:
        """The decoded values of a region, with NaN where they are missing."""
        return self.read(region, {})[0]

    def has_missing(self, points: int) -> bool:
        """Whether any value is missing, from blocks of `points` points."""
        if self.decoder is None or not self.decoder.may_mask:
            return False
        blocks = regions(self.shape, slab_shape(self.shape, points))
        return any(self.read(region, {})[1] is not None for region in blocks)

    def read(self, region: Region, halos: Halos) -> tuple[Array, Array | None, Region]:
        """A region with its halos: the values, which are missing, and the region's place."""
        if isinstance(self.origin, tuple):
            with open_source(*self.origin) as source:
                return replace(self, origin=source).read(region, halos)
        windows = [
            window(part, length, *halos.get(axis, (0, "constant")))
            for axis, (part, length) in enumerate(zip(region, self.shape, strict=True))
        ]
        block = self._joined(windows)
        values, missing = self.decoder(block) if self.decoder else (block, None)
        return values, missing, tuple(part.keep for part in windows)

    def _joined(self, windows: list[Window]) -> Array:
        if all(len(part.runs) == 1 for part in windows):
            return self._stored([part.runs[0] for part in windows])
        ends = [[0, *itertools.accumulate(extent(part.runs))] for part in windows]
        block: Any = None
        for picks in itertools.product(*(range(len(part.runs)) for part in windows)):
            piece = self._stored(
                [part.runs[pick] for part, pick in zip(windows, picks, strict=True)]
            )
            if block is None:
                block = np.empty(
                    [end[-1] for end in ends], piece.dtype, "F" if np.isfortran(piece) else "C"
                )
            block[
                tuple(
                    slice(end[pick], end[pick + 1]) for end, pick in zip(ends, picks, strict=True)
                )
            ] = piece
        return np.asarray(block)
