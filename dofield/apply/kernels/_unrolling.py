"""How many sums a routine keeps in registers at once."""

from typing import NamedTuple

from dofield.apply.kernels._machine import BLOCK, LINE_BYTES, VECTOR_BYTES
from dofield.arrays import ceil_div

_MOST_UNROLLED = 6
# Independent sums that keep two multiply-add units busy.
BAND_VECTORS = 8
BAND_BYTES = BAND_VECTORS * VECTOR_BYTES
COLUMN_BLOCK = max(BLOCK, 5)  # Five sums just fit 16 registers.
BLOCK_FETCHES = BLOCK * VECTOR_BYTES // LINE_BYTES
COLUMN_FETCHES = ceil_div(COLUMN_BLOCK * VECTOR_BYTES, LINE_BYTES)


class Unrolling(NamedTuple):
    """A variant of the symmetric sum: `first` pairs of taps, and then perhaps a loop."""

    block: int
    first: int
    looped: bool

    @classmethod
    def of(cls, half: int, block: int = BLOCK) -> "Unrolling":
        """The variant for a half-width. Long stencils share a few."""
        looped = half > _MOST_UNROLLED
        return cls(block, half % block if looped else half, looped)
