"""Samples of a field for fitting, with their unknown values filled."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dofield.arrays import Array, Region, whole_region
from dofield.restore._blur import Blur, stack_of
from dofield.restore._data import FilteredData, sample_blocks
from dofield.restore._restorer import single_indices
from dofield.restore._spectral_fit import KnownNoise
from dofield.restore._unknown import Completed, completed

_FEWEST_KNOWN = 64  # Samples with less than this between their unknown borders get no fit.


@dataclass(frozen=True)
class Sampler:
    """Reads samples of some data, each with all its channels."""

    data: FilteredData
    blur: Blur
    channels: int | None  # Their axis.

    def whole_channels(self, region: Region) -> Region:
        """`region` with all the channels."""
        if self.channels is None:
            return region
        return with_parts(region, {self.channels: slice(0, self.data.shape[self.channels])})

    def glimpses(self, points: int) -> list[Array]:
        """A few small samples, with NaN where they are unknown."""
        regions = sample_blocks(
            self.data.shape, [axis_blur.axis for axis_blur in self.blur], points
        )
        pairs = (self.data.known(self.whole_channels(region)) for region in regions)
        return [np.where(unknown, np.nan, values) for values, unknown in pairs]

    def completed(self, region: Region, known: KnownNoise, threads: int) -> Completed:
        """A region without unknown values."""
        values, unknown = self.data.known(region)
        blur = self.blur.of_piece(
            self.blur.lengths(values.shape), self.blur.lengths(self.data.shape)
        )
        groups = single_indices([] if self.channels is None else [self.channels], values.shape)
        return completed(
            block=values,
            hidden=unknown,
            blur=blur,
            groups=list(groups.values()),
            known=known,
            finds_strays=True,
            threads=threads,
        )


def with_parts(region: Region, parts: Mapping[int, slice]) -> Region:
    """`region`, with `parts` in place of its own on some axes."""
    return tuple(parts.get(axis, part) for axis, part in enumerate(region))


class Sample(NamedTuple):
    """Complete pieces of one field or channel, all of one shape, and what was unknown in them."""

    stack: Array
    blur: Blur
    unknown: Array | None


def sample_of(pieces: Sequence[Completed], group: Region) -> Sample | None:
    """One group of fields of some pieces, cut to the shape that all the larger ones hold."""
    largest = max(piece.values.size for piece in pieces)
    if largest < _FEWEST_KNOWN and any(piece.causes is not None for piece in pieces):
        return None
    pieces = [piece for piece in pieces if 2 * piece.values.size >= largest]
    shape = np.min([piece.values.shape for piece in pieces], axis=0)
    blur = pieces[0].blur
    common = whole_region(shape)
    for piece in pieces:
        uncut = piece.values.shape if piece.causes is None else piece.causes.shape
        blur = blur.of_piece(blur.lengths(shape), blur.lengths(uncut))

    def stacked(blocks: Iterable[Array]) -> Array:
        stacks = [stack_of(block[common][group], blur) for block in blocks]
        return np.concatenate(stacks) if len(stacks) > 1 else stacks[0]

    is_complete = all(piece.causes is None for piece in pieces)
    unknown = None if is_complete else stacked(piece.unknown for piece in pieces)
    return Sample(stacked(piece.values for piece in pieces), blur, unknown)
