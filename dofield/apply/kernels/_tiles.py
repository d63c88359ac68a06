"""The tiles in which one sweep of the kernel costs least.

Costs are per vector of output on one core, fitted to races between tilings on an AVX-512
processor. Only their ratios matter, and no choice here changes a result.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from dofield._cosines import Floats
from dofield.apply.kernels._layout import Layout, lay_out, round_up
from dofield.apply.kernels._machine import BLOCK, CACHE_BYTES, MOST_SHIFTS, VECTOR_BYTES
from dofield.apply.kernels._pieces import scratch_budget, source_points
from dofield.apply.kernels._split_lines import LEAST_LENGTH, split_taps

_TAP_COST, _TRANSPOSE_COST, _MEMORY_COST, _ROW_COST = 0.43, 4.0, 18.0, 12
_TILE_BYTES, _WHOLE_LINE_BYTES = 3 * CACHE_BYTES, 8 << 20
# A short stencil waits on memory, which long runs serve best. A long one must reread from cache.
_ROW_BYTES, _SHORT_STENCIL_ROW_BYTES = 4096, 32768
_STREAMING_BYTES = 16 << 20
_COST_PER_THREAD = 1_500_000  # Less work than this does not repay waking a thread.


class Pass(NamedTuple):
    """An axis of the array, with its taps if it is filtered."""

    length: int
    taps: Floats | None = None
    boundary: str = "constant"

    @property
    def half(self) -> int | None:
        """The half-width, or None if the axis is not filtered."""
        return None if self.taps is None else self.taps.size - 1

    @property
    def by_halves(self) -> bool:
        """Whether `_halves` applies. Then a NaN has the whole line in its stencil anyway."""
        return self.boundary == "periodic" and self.length == 2 * (self.half or 0) >= LEAST_LENGTH

    @property
    def cost(self) -> float:
        """The cost of its taps."""
        return (
            0
            if self.half is None
            else _TAP_COST * (self.half / 2 + 10 if self.by_halves else self.half + 2)
        )


class Sweep(NamedTuple):
    """One call of the kernel on each thread."""

    layout: Layout
    taps: tuple[Any, ...]
    halos: tuple[Any, ...]
    threads: int
    cost: float


def _cuts(length: int, step: int, counts: tuple[int, ...]) -> set[int]:
    return {min(round_up(-(-length // count), step), length) for count in counts}


def _tile_cost(layout: Layout, axes: tuple[Pass, Pass, Pass], depth: int, lanes: int) -> float:
    z, y, x = axes
    along = 2 * x.cost if layout.shifting else x.cost + _TRANSPOSE_COST * (x.taps is not None)
    vectors = round_up(layout.tile_x, max(lanes, BLOCK)) * layout.inner / lanes + _ROW_COST
    rows = round_up(layout.tile_y + 2 * layout.skirt, 1 if layout.shifting else layout.band)
    plane = rows * (along + _MEMORY_COST / 2) + round_up(layout.tile_y, BLOCK) * y.cost
    last = layout.tile_y * (round_up(depth, BLOCK) * z.cost + depth * _MEMORY_COST / 2)
    spill = 1 + 0.04 * layout.size / CACHE_BYTES
    return spill * vectors * ((depth + 2 * (z.half or 0)) * plane + last) + 500


def make_sweep(
    batch: int,
    axes: tuple[Pass, Pass, Pass],
    inner: int,
    dtype: np.dtype[Any],
    threads: int,
    *,
    in_place: bool,
    trim: int = 0,
) -> Sweep | None:
    """The cheapest tiling of (z, y, x) whose scratch fits, if there is one."""
    z, y, x = axes
    if z.by_halves:
        return None
    # An axis filtered by halves then goes through the usual steps with a single tap of 1.
    direct = [axis._replace(taps=np.ones(1)) if axis.by_halves else axis for axis in axes]
    halves, item = (direct[0].half, direct[1].half, direct[2].half), dtype.itemsize
    shape, span = (batch, z.length, y.length, x.length, inner), x.length - 2 * trim
    size, lanes = batch * z.length * y.length * x.length * inner * item, VECTOR_BYTES // item
    split = max(axis.length * axis.by_halves for axis in axes)

    # Rows that were only just read are still in the cache, and plain stores find them there.
    streaming = size > _STREAMING_BYTES and not (in_place and x.taps is None)

    row_bytes = _SHORT_STENCIL_ROW_BYTES if 0 < (x.half or 0) <= MOST_SHIFTS else _ROW_BYTES
    least = min(-(-span * inner * item // row_bytes), -(-span // (4 * (x.half or 0) + 1)))
    widths = _cuts(span, max(lanes, BLOCK), tuple(least << k for k in (0, 1, 2, 3, 6)))
    if x.by_halves or (in_place and x.half):
        widths = {x.length}
    heights = [(y.length, True)]
    if not (y.by_halves or (in_place and y.half)):
        cuts = _cuts(y.length, BLOCK, (1, 2, 3, 4, 6, 8, 12, 16, 8 * threads))
        heights += [
            (height, False)
            for height in sorted(cuts | {min(y.length, 2**k) for k in (4, 5, 6, 9, 12)})
        ]
    depths = sorted(_cuts(z.length, 1, (1, 2, 4, 2 * threads, 16 * threads)))

    best: tuple[float, Layout, int] | None = None
    for width, (height, whole) in itertools.product(sorted(widths), heights):
        layout = lay_out(
            shape,
            halves,
            (1, height, width),
            item,
            streaming=streaming,
            whole_y=whole,
            split=split,
            trim=trim,
        )
        if layout.size > (_WHOLE_LINE_BYTES if halves.count(None) == 2 else _TILE_BYTES):
            continue
        for depth in depths:
            each = _tile_cost(layout, axes, depth, lanes)
            tiles = batch * -(-z.length // depth) * -(-y.length // height) * -(-span // width)
            used = min(threads, tiles, int(tiles * each // _COST_PER_THREAD))
            used = max(1, min(used, scratch_budget(size) // 2 // layout.size))
            # Threads never finish together, and smaller tiles even them out.
            time = each * (-(-tiles // used) + 0.2 * (used > 1))
            if best is None or time < best[0]:
                best = time, layout._replace(tile_z=depth), used
    if best is None:
        return None
    taps = [axis.taps for axis in direct]
    taps += [
        split_taps(axis.taps) if axis.taps is not None and axis.by_halves else None
        for axis in (y, x)
    ]
    halos = tuple(
        source_points(
            np.r_[-half:0, axis.length : axis.length + half].astype(np.int64),
            axis.length,
            axis.boundary,
        )
        for half, axis in ((axis.half or 0, axis) for axis in direct)
    )
    return Sweep(
        best[1],
        tuple(np.array([] if g is None else g, dtype) for g in taps),
        halos,
        best[2],
        best[0],
    )
