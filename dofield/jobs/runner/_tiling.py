"""Choosing the blocks in which a field streams through a memory budget."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from dofield.errors import DofieldError
from dofield.io import Halos

_SHORT_RUN = 512  # Points that cost as much to move as one seek does.
_SPLIT_CHUNK_COST, _JOIN_COST = 4, 0.3
# A job that cannot be taken apart by axis may use this much, however small the budget.
_ALLOWANCE = 64 << 20
_MOST_OVERHEAD = 8


@dataclass(frozen=True)
class Tiling:
    """How a field lies in its file."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...] | None = None
    fortran: bool = False
    whole: Collection[int] = ()

    def padded(self, block: Sequence[int], halos: Halos) -> int:
        """The points in a block with its halos."""
        return math.prod(
            min(size + 2 * halos.get(axis, (0,))[0], self.shape[axis])
            for axis, size in enumerate(block)
        )

    def overhead(self, block: Sequence[int], halos: Halos) -> float:
        """Points read per point written."""
        return self.padded(block, halos) / math.prod(block)

    def _cost(self, block: Sequence[int], halos: Halos) -> float:
        run = 1
        for axis in range(len(block)) if self.fortran else reversed(range(len(block))):
            run *= block[axis]
            if block[axis] < self.shape[axis]:
                break
        # A block that wraps round is read in pieces and then joined.
        wrapping = [
            axis
            for axis, (_, edge) in halos.items()
            if edge == "periodic" and block[axis] < self.shape[axis]
        ]
        joined = min(sum(2 * block[axis] / self.shape[axis] for axis in wrapping), 1)
        reading = self.overhead(block, halos) * (1 + _JOIN_COST * joined)
        if self.chunks is None:
            return reading * (1 + _SHORT_RUN / run)
        pieces = math.prod(
            -(-min(c, n) // size) for c, n, size in zip(self.chunks, self.shape, block, strict=True)
        )
        return reading * (1 + _SPLIT_CHUNK_COST * (pieces - 1) + 1 / run)

    def block(self, halos: Halos, points: int) -> list[int]:
        """A block of at most `points` with its halos, and of whole chunks, where possible."""
        block = [max(length, 1) for length in self.shape]
        while self.padded(block, halos) > points:
            trials = []
            for axis, size in enumerate(block):
                unit = self.chunks[axis] if self.chunks and size > self.chunks[axis] else 1
                if size > 1 and axis not in self.whole:
                    trials.append(
                        [*block[:axis], -(-size // (2 * unit)) * unit, *block[axis + 1 :]]
                    )
            if not trials:
                break
            block = min(trials, key=lambda trial: self._cost(trial, halos))
        return block

    def indivisible_block(self, halos: Halos, budget: int, point_bytes: int) -> list[int]:
        """A block for a job that needs all its halos at once, or else a refusal."""
        allowed = budget
        for allowed in budget, max(budget, _ALLOWANCE):
            block = self.block(halos, allowed // point_bytes)
            if self.overhead(block, halos) <= _MOST_OVERHEAD:
                return block
        while self.overhead(self.block(halos, allowed // point_bytes), halos) > _MOST_OVERHEAD:
            allowed *= 2
        raise DofieldError(
            f"Halos of {max(halo for halo, _ in halos.values())} cells on all axes at once do not "
            "fit the memory budget.\n"
            f"Raise --memory {-(-allowed // budget)} times, or use a shorter stencil."
        )
