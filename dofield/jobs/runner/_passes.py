"""One pass of a formula as a task for the runner."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dofield.arrays import Array, Points, Region, extent, indices_among, kept_within
from dofield.formulas import (
    Broadcasts,
    CompiledPass,
    Given,
    Node,
    Pass,
    Program,
    Read,
    Tally,
    mistake,
    part_of,
)
from dofield.io import View
from dofield.jobs.runner._extremes import extremes_in, joined_extremes
from dofield.jobs.runner._task import (
    Block,
    BlockResult,
    FilteredProduct,
    Products,
    Sums,
    Task,
    TaskInput,
)

WIDE = np.dtype(np.float64)


@dataclass(frozen=True)
class StoredFields:
    """Fields to store: their nodes by name, their points on the finest grid, and their type."""

    nodes: Mapping[str, Node]
    points: Points
    dtype: np.dtype[np.floating] = WIDE


@dataclass(frozen=True)
class _OnBlock:
    """Runs a program on a block. Its leaves are the block's products, and then `broadcasts`."""

    program: Program
    read_count: int
    broadcasts: Sequence[Array]
    names: Sequence[str]
    dtype: np.dtype[np.floating]
    stored: Points | None  # Among the task's points, unless all are stored.

    def _placed(self, region: Region) -> tuple[Region, Points | None]:
        """Where a block's outputs go, and which of its own points they are."""
        if self.stored is None:
            return region, None
        placed = tuple(map(kept_within, self.stored, region))
        kept = []
        for stored, place, part in zip(self.stored, placed, region, strict=True):
            points = stored[place]
            kept.append(
                range(points.start - part.start, points.stop - part.start, points.step) or range(0)
            )
        return placed, tuple(kept)

    def __call__(self, block: Block) -> BlockResult:
        leaves = [block.products[slot] for slot in range(self.read_count)]
        leaves += [np.asarray(part_of(values, block.region)) for values in self.broadcasts]
        placed, kept = self._placed(block.region)
        outputs = [block.empty(extent(placed), self.dtype) for _ in self.names]
        try:
            found = self.program.run(extent(block.region), leaves, outputs, block.threads, kept)
        except Exception as error:
            if not self.program.has_functions or isinstance(error, MemoryError):
                raise
            raise mistake("A function for flow.apply", error) from error
        sums: Sums = dict(enumerate(found.tallies))
        for index, extremes in enumerate(found.extremes):
            sums |= extremes_in(block, index, extremes)
        fields = zip(self.names, outputs, strict=True)
        return BlockResult([(name, placed, values) for name, values in fields if values.size], sums)


def _group_of(read: Read) -> Hashable:
    """Reads of different groups cannot share an input, which has one grid and one mask."""
    derived = frozenset(node for node in read.factors if not isinstance(node, Given))
    return read.factors[0].points, read.skips_missing, derived if read.skips_missing else None


def _sharing(reads: Sequence[Read]) -> list[list[int]]:
    """The numbers of the reads, in sets that have fields in common, and so are read together."""
    sets: list[list[int]] = []
    for slot, read in enumerate(reads):
        touching = [
            group
            for group in sets
            if _group_of(reads[group[0]]) == _group_of(read)
            and any(set(reads[other].factors) & set(read.factors) for other in group)
        ]
        joined = sorted([slot, *(other for group in touching for other in group)])
        sets = [group for group in sets if group not in touching] + [joined]
    return sorted(sets)


class PassTask:
    """The task of a pass. `view_of` takes a stored field, and whether NaN is missing there."""

    def __init__(
        self,
        label: str,
        pass_: Pass,
        outputs: StoredFields,
        tallies: Sequence[Tally],
        view_of: Callable[[Node, bool], View],
        broadcasts: Broadcasts,
    ) -> None:
        is_thinned = outputs.points != pass_.points
        compiled = CompiledPass(pass_, [*outputs.nodes.values()], tallies, is_thinned)
        self._compiled = compiled
        reads = list(pass_.reads.values())
        inputs = []
        for slots in _sharing(reads):
            fields = list(dict.fromkeys(node for slot in slots for node in reads[slot].factors))
            products: Products = {
                slot: FilteredProduct(
                    tuple(map(fields.index, reads[slot].factors)),
                    reads[slot].operation,
                    broadcasts.numbers(reads[slot].shifts),
                )
                for slot in slots
            }
            first = reads[slots[0]]
            views = [view_of(node, first.skips_missing) for node in fields]
            inputs.append(TaskInput.of(views, products, first.kept(pass_.points), WIDE))
        others = [leaf for leaf in compiled.leaves[len(reads) :] if isinstance(leaf, Node)]
        function = _OnBlock(
            program=compiled.program,
            read_count=len(reads),
            broadcasts=[broadcasts.array_at(node, pass_.points) for node in others],
            names=list(outputs.nodes),
            dtype=outputs.dtype,
            stored=indices_among(outputs.points, pass_.points) if is_thinned else None,
        )
        share = math.prod(map(len, outputs.points)) / max(math.prod(map(len, pass_.points)), 1)
        point_bytes = share * len(outputs.nodes) * outputs.dtype.itemsize
        point_bytes += compiled.program.arrays_held * WIDE.itemsize
        self.task = Task(label, inputs, function, math.ceil(point_bytes))

    def check(self, sums: Sums) -> None:
        """Hand each watched node's extremes to its check."""
        for index, node in enumerate(self._compiled.watched):
            node.check(*joined_extremes(sums, index))
