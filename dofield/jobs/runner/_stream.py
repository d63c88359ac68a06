"""Streaming one field through an operation, under a memory budget."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dofield._regions import Array, Region, along, regions
from dofield.apply import Operation
from dofield.errors import warn
from dofield.grid import source_points
from dofield.io import (
    DiskArray,
    Encoder,
    Variable,
    View,
    Write,
    ZarrWriter,
    check_space,
    remove,
    temporary_beside,
)
from dofield.jobs.planning import FileOptions, parse_memory
from dofield.jobs.runner._cluster import Local
from dofield.jobs.runner._tiling import Tiling

# Above this many points read per point written, one pass per axis through scratch is cheaper.
_FUSED_OVERHEAD = 3.0
_LIGHT_REACH = 24


@dataclass(frozen=True)
class _Task:
    """One block's work. With a `writer` the block is stored where it is computed."""

    view: View
    operation: Operation
    encoder: Encoder | None
    writer: ZarrWriter | None = None

    @property
    def is_light(self) -> bool:
        """Whether filtering a block takes less time than reading and writing it."""
        return sum(halo for halo, _ in self.operation.halos().values()) <= _LIGHT_REACH

    def read(self, region: Region) -> tuple[Array, Array | None, Region]:
        """The block with its halos."""
        return self.view.read(region, self.operation.halos())

    def compute(
        self, region: Region, block: tuple[Array, Array | None, Region], threads: int | None
    ) -> tuple[Array | None, bool, bool]:
        """What to store, unless that is done; whether it is all finite, and all missing."""
        values, missing, keep = block
        result = self.operation(values, missing, threads=threads)[keep]
        missing = None if missing is None else missing[keep]
        clean = bool(np.isfinite(result if missing is None else result[~missing]).all())
        blank = missing is not None and bool(missing.all())
        stored = self.encoder(result, missing) if self.encoder else result
        if self.writer is None:
            return stored, clean, blank
        self.writer(self.view.name, region, stored)
        return None, clean, blank


def _with_ghosts(
    view: View, variable: Variable, operation: Operation, region: Region, values: Array
) -> Iterator[tuple[Region, Array]]:
    """A block in the file's own indices, and the ghost cells and end points that repeat it."""
    halos, options = operation.halos(), []
    for axis, (part, start, length) in enumerate(zip(region, view.start, view.shape, strict=True)):
        places: list[tuple[slice, int | None]] = [
            (slice(part.start + start, part.stop + start), None)
        ]
        for ghost in (*range(start), *range(start + length, variable.shape[axis])):
            point = int(source_points(np.array(ghost - start), length, halos[axis][1]))
            if part.start <= max(point, 0) < part.stop:
                places.append((slice(ghost, ghost + 1), point if point < 0 else point - part.start))
        options.append(places)
    for picks in itertools.product(*options):
        piece = values
        for axis, (_, source) in enumerate(picks):
            if source is not None:
                piece = piece[along(axis, [max(source, 0)])]
                piece = piece if source >= 0 else np.zeros_like(piece)
        yield tuple(place for place, _ in picks), piece


@dataclass(frozen=True)
class Stream:
    """What it takes to turn one variable of the input into that of the output."""

    variable: Variable
    view: View
    operation: Operation
    encoder: Encoder

    def _passes(self, tiling: Tiling, budget: int, slots: int) -> list[tuple[Operation, list[int]]]:
        decoder = self.view.decoder
        assert decoder is not None
        copies = 2 + 2 * (not decoder.is_plain) + (self.operation.steps is not None) * 2
        point_bytes = copies * decoder.dtype.itemsize + self.variable.dtype.itemsize
        points, halos = max(budget // point_bytes, 1), self.operation.halos()
        if slots:  # Enough blocks to keep every worker busy.
            points = min(points, max(math.prod(tiling.shape) // slots, 1 << 16))
        block = tiling.block(halos, points)
        if (
            tiling.padded(block, halos) <= points
            and tiling.overhead(block, halos) <= _FUSED_OVERHEAD
        ):
            return [(self.operation, block)]
        parts = self.operation.by_axis()
        if parts is None or (len(parts) > 1 and self.view.has_missing(points)):
            return [(self.operation, tiling.indivisible_block(halos, budget, point_bytes))]
        # A block shorter than its halo would read far more than it writes.
        return [
            (
                part,
                tiling.block(part.halos(), max(points, 4 * part.halos()[part.filters[0].axis][0])),
            )
            for part in parts
        ]

    def _write(self, write: Write, region: Region, values: Array) -> None:
        for place, piece in _with_ghosts(self.view, self.variable, self.operation, region, values):
            write(self.view.name, place, piece)

    def _parallel_writer(self, write: Write, block: list[int]) -> ZarrWriter | None:
        """`write`, if workers can use it: no two of their blocks may touch one chunk."""
        if not isinstance(write, ZarrWriter) or self.view.shape != self.variable.shape:
            return None
        sizes = zip(block, write.units[self.view.name], self.view.shape, strict=True)
        aligned = all(size % unit == 0 or size >= length for size, unit, length in sizes)
        return replace(write, path=write.path.resolve()) if aligned else None

    def run(self, write: Write, beside: Path, executor: Local, options: FileOptions) -> None:
        """Compute every block and hand it to `write`. Scratch files go next to `beside`."""
        name, view, variable = self.view.name, self.view, self.variable
        units = write.units[name] if isinstance(write, ZarrWriter) else variable.chunks
        whole = () if variable.alpha_axis is None else (variable.alpha_axis,)
        # Half is left for the interpreter, the libraries' buffers and the kernel's scratch.
        budget = parse_memory(options.memory) // 2
        passes = self._passes(
            Tiling(view.shape, units, variable.fortran, whole), budget, executor.slots
        )
        assert view.decoder is not None
        dtype, clean, empty = view.decoder.dtype, True, variable.size > 0
        view = view.by_path(options.raw) if executor.slots else view
        with contextlib.ExitStack() as cleanup:
            for index, (operation, block) in enumerate(passes, 1):
                if index < len(passes):
                    check_space(beside, 2 * variable.size * dtype.itemsize)
                    scratch = DiskArray(
                        temporary_beside(beside.resolve()), view.shape, dtype, 0, variable.fortran
                    )
                    cleanup.callback(remove, scratch.path)
                    scratch.path.touch()
                    task, store = _Task(view, operation, None), scratch.write
                else:
                    task = _Task(view, operation, self.encoder, self._parallel_writer(write, block))
                    store = functools.partial(self._write, write)
                blocks = regions(view.shape, block)
                label = name if len(passes) == 1 else f"{name} ({index}/{len(passes)})"
                results = cleanup.enter_context(contextlib.closing(executor.run(task, blocks)))
                with options.progress(len(blocks), label) as bar:
                    for region, (values, finite, blank) in results:
                        clean, empty = clean and finite, empty and blank
                        if values is not None:
                            store(region, values)
                        del values  # Frees the block before the next is read.
                        bar.update()
                if isinstance(view.origin, DiskArray):
                    remove(view.origin.path)
                if index < len(passes):
                    view = View(scratch, name, (0,) * len(view.shape), view.shape)
        if empty:
            warn(f"Every value of {name} is missing.\nCheck its fill value and valid range.")
        if not clean:
            warn(
                f"{name} holds NaN or infinity, which spread over the stencil.\n"
                "Pass --mask-nan to filter round NaN cells."
            )
