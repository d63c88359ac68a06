"""The tiles in which one sweep of the kernel costs least.

Costs are per vector of output on one core, fitted to races between tilings on AVX-512 and
AVX2 processors. Only their ratios matter, and no choice here changes a result.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dofield.apply.kernels._layout import TileLayout, lay_out, round_up
from dofield.apply.kernels._loading import Driver, address
from dofield.apply.kernels._machine import BLOCK, CACHE_BYTES, MOST_SHIFTS, PAIR_COST, VECTOR_BYTES
from dofield.apply.kernels._pieces import scratch_budget
from dofield.apply.kernels._product import Product
from dofield.apply.kernels._records import AxisAddresses, Movers
from dofield.apply.kernels._threads import COST_PER_THREAD, share_tiles
from dofield.apply.kernels._unrolling import Unrolling
from dofield.apply.kernels._workspace import Workspace
from dofield.arrays import Array, Floats, ceil_div
from dofield.grid import Boundary

_TRANSPOSE_COST = 4.0
_MEMORY_COST = 16.0
_ROW_COST = 12
_CALL_COST = 30_000  # Of the Python round a sweep, so that a small field takes only one.
_TILE_BYTES = 9 * CACHE_BYTES // 4
_WHOLE_LINE_BYTES = 8 << 20
# A short stencil waits on memory, which long runs serve best. A long one must reread from cache.
_ROW_BYTES = 4096
_SHORT_STENCIL_ROW_BYTES = 32768
_STREAMING_BYTES = 16 << 20


class AxisPass(NamedTuple):
    """An axis of the array, with its taps if it is filtered."""

    length: int
    taps: Floats | None = None
    boundary: str = "constant"

    @property
    def half(self) -> int | None:
        """The half-width, or None if the axis is not filtered."""
        return None if self.taps is None else self.taps.size - 1

    @property
    def cost(self) -> float:
        """The cost of its taps."""
        return 0 if self.half is None else PAIR_COST * (self.half + 2)


@dataclass(frozen=True)
class Sweep:
    """One call of the kernel on each thread."""

    layout: TileLayout
    axes: tuple[AxisPass, AxisPass, AxisPass]
    threads: int
    cost: float

    @functools.cached_property
    def _driver(self) -> tuple[Driver, list[Array]]:
        """The kernel, and the tables that it reads. Only a sweep that runs loads its routines."""
        layout = self.layout
        item = self.layout.item
        axes = []
        tables: list[Array] = []
        for index, (length, taps, boundary) in enumerate(self.axes):
            if taps is None:
                axes.append(AxisAddresses(0, 0, 0, 0))
                continue
            half = taps.size - 1
            point, sign, *_ = Boundary(boundary).continued(
                np.r_[-half:0, length : length + half].astype(np.int64), length
            )
            weights = taps.astype(f"f{item}")
            halo = np.where(sign, point, -1).astype(np.int64)
            if index < 2:
                routine = address(
                    "sums.symmetric_across",
                    item,
                    fetching=index == 1 and self.axes[2].taps is None,
                    way=Unrolling.of(half),
                )
            elif layout.shifting:
                routine = address("rows.by_shifting", item, half=half, inner=layout.inner)
            else:
                routine = address("sums.symmetric_down", item, way=Unrolling.of(half))
            axes.append(AxisAddresses(routine, weights.ctypes.data, half, halo.ctypes.data))
            tables += weights, halo
        copies = (address("rows.copy_rows", 4, streaming=way) for way in (0, layout.streaming))
        transposing = axes[2].routine and not layout.shifting
        turns = (
            address(way, item) if transposing else 0
            for way in ("rows.to_column", "rows.from_column")
        )
        return Driver("sweep.sweep", layout, tuple(axes), Movers(*copies, *turns)), tables

    def __call__(self, source: Product, target: Array, threads: int) -> None:
        """Run it on the one factor of `source`."""
        sweep, _ = self._driver
        arrays = source.factors[0].ctypes.data, target.ctypes.data

        def kernel(scratch: Workspace, counter: int) -> None:
            scratch.bytes[: self.layout.size].fill(0)
            sweep(scratch.address, *arrays, counter)

        share_tiles(kernel, self.layout.size, self.threads)


def _cuts(length: int, step: int, counts: tuple[int, ...]) -> set[int]:
    return {min(round_up(ceil_div(length, count), step), length) for count in counts}


def _tile_cost(
    layout: TileLayout, axes: tuple[AxisPass, AxisPass, AxisPass], depth: int, lanes: int
) -> float:
    z, y, x = axes
    if layout.shifting:
        along = 2 * x.cost
    elif x.taps is None:
        along = 0
    else:
        along = x.cost + _TRANSPOSE_COST
    vectors = round_up(layout.tile_x, max(lanes, BLOCK)) * layout.inner / lanes + _ROW_COST
    rows = round_up(layout.tile_y + 2 * layout.skirt, 1 if layout.shifting else layout.band)
    plane = rows * (along + _MEMORY_COST / 2) + round_up(layout.tile_y, BLOCK) * y.cost
    last = layout.tile_y * (round_up(depth, BLOCK) * z.cost + depth * _MEMORY_COST / 2)
    spill = 1 + 0.04 * layout.size / CACHE_BYTES
    return spill * vectors * ((depth + 2 * (z.half or 0)) * plane + last) + 500


def make_sweep(
    batch: int,
    axes: tuple[AxisPass, AxisPass, AxisPass],
    inner: int,
    dtype: np.dtype[np.floating],
    threads: int,
    *,
    in_place: bool,
) -> Sweep | None:
    """The cheapest tiling of (z, y, x) whose scratch fits, if there is one."""
    z, y, x = axes
    halves = (z.half, y.half, x.half)
    item = dtype.itemsize
    shape = (batch, z.length, y.length, x.length, inner)
    span = x.length
    size = batch * z.length * y.length * x.length * inner * item
    lanes = VECTOR_BYTES // item

    # Rows that were only just read are still in the cache, and plain stores find them there.
    streaming = size > _STREAMING_BYTES and not in_place

    row_bytes = _SHORT_STENCIL_ROW_BYTES if 0 < (x.half or 0) <= MOST_SHIFTS else _ROW_BYTES
    least = min(ceil_div(span * inner * item, row_bytes), ceil_div(span, 4 * (x.half or 0) + 1))
    widths = _cuts(span, max(lanes, BLOCK), tuple(least << k for k in (0, 1, 2, 3, 6)))
    if in_place and x.half:
        widths = {x.length}
    heights = [(y.length, True)]
    if not (in_place and y.half):
        cuts = _cuts(y.length, BLOCK, (1, 2, 3, 4, 6, 8, 12, 16, 8 * threads))
        heights += [
            (height, False)
            for height in sorted(cuts | {min(y.length, 2**k) for k in (4, 5, 6, 9, 12)})
        ]
    depths = sorted(_cuts(z.length, 1, (1, 2, 4, 2 * threads, 16 * threads)))

    best: tuple[float, TileLayout, int] | None = None
    for width, (height, whole) in itertools.product(sorted(widths), heights):
        layout = lay_out(
            shape,
            halves,
            (1, height, width),
            item,
            streaming=streaming,
            whole_y=whole,
        )
        if layout.size > (_WHOLE_LINE_BYTES if halves.count(None) == 2 else _TILE_BYTES):
            continue
        for depth in depths:
            tile_cost = _tile_cost(layout, axes, depth, lanes)
            tiles = (
                batch
                * ceil_div(z.length, depth)
                * ceil_div(y.length, height)
                * ceil_div(span, width)
            )
            used = min(threads, tiles, int(tiles * tile_cost // COST_PER_THREAD))
            used = max(1, min(used, scratch_budget(size) // 2 // layout.size))
            # Threads never finish together, and smaller tiles even them out.
            waiting = 0.2 if used > 1 else 0
            time = tile_cost * (ceil_div(tiles, used) + waiting)
            if best is None or time < best[0]:
                best = time, layout._replace(tile_z=depth), used
    return None if best is None else Sweep(best[1], axes, best[2], best[0] + _CALL_COST)
