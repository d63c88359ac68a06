"""The part of an axis that must be read for a result to be right on a smaller part."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dofield.arrays._regions import Points, Region


class Halo(NamedTuple):
    """How far a result looks along an axis, and whether it looks round the ends."""

    reach: int = 0
    periodic: bool = False


Halos = Mapping[int, Halo]


class Window(NamedTuple):
    """Places `start` to `stop` of an axis, which wrap round its ends, and the `wanted` among them.

    A block of them is filtered as if it were the whole axis. A wall cuts the halo short, so the
    filter meets the real boundary there. What it does at the other ends spoils only the halo.
    """

    start: int
    stop: int
    wanted: slice
    length: int

    @property
    def size(self) -> int:
        """The length of the block."""
        return self.stop - self.start

    @property
    def inner(self) -> slice:
        """Where the wanted points lie in the block."""
        return slice(self.wanted.start - self.start, self.wanted.stop - self.start)

    @property
    def runs(self) -> list[slice]:
        """The stretches of the axis that are joined to make the block."""
        start = self.start
        stop = self.stop
        length = self.length
        pieces = (start + length, length), (max(start, 0), min(stop, length)), (0, stop - length)
        return [slice(*piece) for piece in pieces if piece[0] < piece[1]] or [slice(0, 0)]


Windows = Sequence[Window]


def window(wanted: slice, length: int, halo: Halo) -> Window:
    """What to read for the `wanted` points of one axis."""
    start = wanted.start - halo.reach
    stop = wanted.stop + halo.reach
    if not halo.periodic:
        start = max(start, 0)
        stop = min(stop, length)
    elif stop - start >= length:
        start = 0
        stop = length
    return Window(start, stop, wanted, length)


def windows(region: Region, shape: Sequence[int], halos: Halos) -> list[Window]:
    """What to read for a region of a field."""
    return [window(part, shape[axis], halos.get(axis, Halo())) for axis, part in enumerate(region)]


def kept_within(kept: range, wanted: slice) -> slice:
    """Which of the `kept` points, counted from the first, lie in `wanted`."""
    first, last = (len(range(kept.start, end, kept.step)) for end in (wanted.start, wanted.stop))
    return slice(min(first, len(kept)), min(last, len(kept)))


def indices_among(some: Points, grid: Points) -> Points:
    """Where `some` points stand among the points of a `grid` that has them all."""
    indices = []
    for part, whole in zip(some, grid, strict=True):
        spanned = range(len(whole))[kept_within(whole, slice(part.start, part.stop))]
        indices.append(spanned[:: max(part.step // whole.step, 1)])
    return tuple(indices)


def widest(*several: Halos) -> dict[int, Halo]:
    """Halos that cover each of `several`."""
    covering: dict[int, Halo] = {}
    for halos in several:
        for axis, halo in halos.items():
            known = covering.get(axis, Halo())
            covering[axis] = Halo(max(known.reach, halo.reach), known.periodic or halo.periodic)
    return dict(sorted(covering.items()))
