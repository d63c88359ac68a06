"""Choose how to filter a C-ordered array: which axes to fuse, in what tiles, or by transform.

Costs are nanoseconds per vector of output on one core, measured on an AVX-512 processor. Only
their ratios matter. Fusion and tiles never change a result, and the one choice that changes
round-off, the transform, does not depend on the thread count.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from dofield._cosines import Floats
from dofield.apply._blocks import scratch_budget
from dofield.apply._boundaries import Filters, fitted_taps, source_points
from dofield.apply._layout import Layout, lay_out, round_up
from dofield.apply._machine import BLOCK, CACHE_BYTES, VECTOR_BYTES

METHODS = ("fused", "blocked", "transform")
_TAP_COST, _TRANSPOSE_COST, _MEMORY_COST = 0.43, 4.0, 7.0
_TILE_BYTES = 3 * CACHE_BYTES
_WHOLE_LINE_BYTES = 8 << 20
_ROW_BYTES, _STRIP_BYTES = 3072, 4096
_STREAMING_BYTES = 16 << 20
_COST_PER_THREAD = 250_000  # Less work than this does not repay waking a thread.
_SEGMENT = 1024
# The half-width from which scipy's FFT beats the direct sum, per lane of a vector.
_TRANSFORM_FROM = 48


class Pass(NamedTuple):
    """An axis of the array, with its taps if it is filtered."""

    length: int
    taps: Floats | None = None
    boundary: str = "constant"


class Sweep(NamedTuple):
    """One call of the kernel on each thread."""

    layout: Layout
    taps: tuple[Any, ...]
    halos: tuple[Any, ...]
    threads: int
    cost: float


class Lines(NamedTuple):
    """One axis of an (outer, length, inner) view that needs more than one call of the kernel."""

    method: str  # "transform", "segments" (few long rows) or "pieces" (long, and in place)
    shape: tuple[int, int, int]
    taps: Floats
    boundary: str


_SKIPPED = Pass(1)


def _half(axis: Pass) -> int | None:
    return None if axis.taps is None else axis.taps.size - 1


def _passes(shape: tuple[int, ...], filters: Filters) -> list[Pass]:
    """The axes, with unfiltered neighbours merged and one-point stencils made one factor."""
    chosen, scale = {entry.axis: entry for entry in filters}, 1.0
    passes: list[Pass] = []
    for axis, length in enumerate(shape):
        if axis in chosen:
            boundary = chosen[axis].boundary
            taps = fitted_taps(chosen[axis].stencil.coefficients, length, boundary)
            if taps.size > 1:
                passes.append(Pass(length, taps, boundary))
                continue
            scale *= taps[0]
        if passes and passes[-1].taps is None:
            length *= passes.pop().length
        if length > 1:
            passes.append(Pass(length))
    for index, entry in enumerate(passes):
        if entry.taps is not None:
            passes[index] = entry._replace(taps=entry.taps * scale)
            return passes
    return [Pass(1, np.array([scale])), Pass(math.prod(shape))]


def _cuts(length: int, step: int, counts: tuple[int, ...]) -> set[int]:
    return {min(round_up(-(-length // count), step), length) for count in counts}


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
    item, lanes = dtype.itemsize, VECTOR_BYTES // dtype.itemsize
    nz, ny, nx = (axis.length for axis in axes)
    halves = _half(axes[0]), _half(axes[1]), _half(axes[2])
    mz, my, mx = (half or 0 for half in halves)
    z_cost, y_cost, x_cost = (0 if half is None else _TAP_COST * (half + 2) for half in halves)
    x_cost += _TRANSPOSE_COST * (halves[2] is not None)
    alone = halves.count(None) == 2
    size, span, group = batch * nz * ny * nx * inner * item, nx - 2 * trim, max(lanes, BLOCK)

    whole_x, whole_y = in_place and mx > 0, in_place and my > 0
    least = -(-span * inner * item // (_ROW_BYTES if halves[2] is not None else _STRIP_BYTES))
    least = min(least, -(-span // (4 * mx + 1)))
    widths = {nx} if whole_x else _cuts(span, group, tuple(least << k for k in (0, 1, 2, 3, 6)))
    heights = (
        {ny}
        if whole_y
        else _cuts(ny, BLOCK, (1, 2, 3, 4, 6, 8, 12, 16))
        | {min(ny, height) for height in (16, 32, 48, 64, 128, 256, 512, 2048, 4 * my + 8)}
    )
    depths = _cuts(nz, 1, (1, 2, 4, 2 * threads, 16 * threads))
    room = _WHOLE_LINE_BYTES if alone else _TILE_BYTES

    best: tuple[float, float, Layout, int] | None = None
    for width, height in itertools.product(sorted(widths), sorted(heights)):
        streaming = size > _STREAMING_BYTES
        shape, tile = (batch, nz, ny, nx, inner), (1, height, width)
        layout = lay_out(shape, halves, tile, item, streaming=streaming, trim=trim)
        if layout.size > room:
            continue
        rows = round_up(height + 2 * my * (height < ny), lanes if halves[2] is not None else 1)
        vectors = round_up(width, group) * inner / lanes + 4  # A row costs about 4 to start.
        spill = 1 + 0.02 * layout.size / CACHE_BYTES
        plane = vectors * (rows * (x_cost + _MEMORY_COST / 2) + round_up(height, BLOCK) * y_cost)
        for depth in sorted(depths):
            last = vectors * height * (round_up(depth, BLOCK) * z_cost + depth * _MEMORY_COST / 2)
            each = spill * ((depth + 2 * mz) * plane + last) + 500
            tiles = batch * -(-nz // depth) * -(-ny // height) * -(-span // width)
            used = min(threads, tiles, int(tiles * each // _COST_PER_THREAD))
            used = max(1, min(used, scratch_budget(size) // 2 // layout.size))
            # Threads never finish together, and smaller tiles even them out.
            time = each * (-(-tiles // used) + 0.1 * (used > 1))
            if best is None or time < best[0]:
                best = time, each, layout._replace(tile_z=depth), used
    if best is None:
        return None
    taps = tuple(np.array([] if axis.taps is None else axis.taps, dtype) for axis in axes)
    halos = tuple(
        source_points(np.r_[-half:0, length : length + half].astype(np.int64), length, boundary)
        for half, (length, _, boundary) in zip((mz, my, mx), axes, strict=True)
    )
    return Sweep(best[2], taps, halos, best[3], best[0])


def segment_length(half: int) -> int:
    """How many points of a long row to treat as one short row."""
    return max(_SEGMENT, round_up(4 * half, 64))


def _options(
    passes: list[Pass], last: int, dtype: np.dtype[Any], threads: int, in_place: bool
) -> list[tuple[Sweep | Lines, int]]:
    """Ways to filter axis `last`, alone first, each with the number of axes that it covers."""
    lanes = VECTOR_BYTES // dtype.itemsize
    length, taps, boundary = axis = passes[last]
    assert taps is not None
    lengths = [entry.length for entry in passes]
    outer, inner = math.prod(lengths[:last]), math.prod(lengths[last + 1 :])
    along = inner < 2 * lanes and inner * taps.size <= 8192
    if along and outer < lanes and length > 4 * segment_length(taps.size):
        method = "pieces" if in_place else "segments"
        return [(Lines(method, (outer, length, inner), taps, boundary), 1)]

    # Each stack lists (z, y, x) and how many axes of the array it covers.
    earlier = [_SKIPPED, _SKIPPED, *passes[:last]]
    stacks = []
    if along:
        stacks.append(((_SKIPPED, Pass(outer), axis), 1))
        middle = earlier[-1]
        if middle.taps is not None:
            stacks.append(((Pass(outer // middle.length), middle, axis), 2))
        if earlier[-2].taps is not None:
            through = middle if middle.taps is not None else middle._replace(taps=np.ones(1))
            stacks.append(((earlier[-2], through, axis), 3))
    else:
        stacks.append(((Pass(outer), axis, Pass(inner)), 1))
        if earlier[-1].taps is not None:
            stacks.append(((earlier[-1], axis, Pass(inner)), 2))

    options: list[tuple[Sweep | Lines, int]] = []
    for stack, covered in stacks:
        if in_place and stack[0].taps is not None:
            continue
        depth = inner if along else 1
        batch = math.prod(lengths) // (depth * math.prod(entry.length for entry in stack))
        if sweep := make_sweep(batch, stack, depth, dtype, threads, in_place=in_place):
            options.append((sweep, covered))
        elif covered == 1:
            options.append((Lines("pieces", (outer, length, inner), taps, boundary), 1))
    return options


@functools.lru_cache(maxsize=512)
def plan(
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    filters: Filters,
    threads: int,
    in_place: bool,
    method: str | None = None,
) -> tuple[Sweep | Lines, ...]:
    """The steps, from the last axis to the first; all but the first work in place.

    `method` forces one of METHODS, or is "direct" for anything but a transform.
    """
    passes = _passes(shape, filters)
    lengths = [entry.length for entry in passes]
    # A single line's transforms follow one another on one thread.
    least = _TRANSFORM_FROM * VECTOR_BYTES // dtype.itemsize * (3 if len(passes) == 1 else 1)
    threshold = {None: least, "transform": 1}
    transformed = [(_half(entry) or 0) >= threshold.get(method, math.inf) for entry in passes]

    @functools.cache
    def cheapest(last: int, in_place: bool) -> tuple[float, tuple[Sweep | Lines, ...]]:
        if last < 0:
            return 0.0, ()
        length, taps, boundary = passes[last]
        if taps is None:
            return cheapest(last - 1, in_place)
        if transformed[last]:
            view = math.prod(lengths[:last]), length, math.prod(lengths[last + 1 :])
            options: list[tuple[Sweep | Lines, int]] = [
                (Lines("transform", view, taps, boundary), 1)
            ]
        else:
            options = _options(passes, last, dtype, threads, in_place)
            options = [way for way in options if not any(transformed[last + 1 - way[1] : last])]
            options = {"fused": options[-1:], "blocked": options[:1]}.get(method or "", options)
        totals = []
        for first, covered in options:
            cost, rest = cheapest(last - covered, True)
            own = (
                first.cost if isinstance(first, Sweep) else math.prod(shape) * (2 + taps.size / 16)
            )
            totals.append((own + cost, (first, *rest)))
        return min(totals, key=lambda total: total[0])

    return cheapest(len(passes) - 1, in_place)[1]
