"""Compiled steps of a sweep: move rows, filter along them, filter across them.

`base` is the address of a thread's scratch, which `Layout` maps. A `halo` lists the source
points of the M places before an axis and the M after it, with -1 for a zero. The
"band" is the next vector's worth of source rows, with address 0 for a row of zeros.
"""

from typing import Any

import numba

from dofield.apply._layout import Layout
from dofield.apply._machine import BLOCK, LINE_BYTES, VECTOR_BYTES
from dofield.apply._vector import across, move, move_part, peek, poke, prefetch, stream, transpose

# Steps borrow their arrays: counting references would cost more than a short row does.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "_nrt": False}
step: Any = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)
_inlined: Any = numba.njit(no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)


@_inlined
def fold(index: int, length: int, halo: Any) -> int:
    """The point that stands at `index` on an axis with its halo, or -1 for a zero."""
    if index < 0:
        return halo[index + halo.size // 2]
    return index if index < length else halo[index - length + halo.size // 2]


@_inlined
def copy(target: int, source: int, size: int) -> None:
    """Copy `size` bytes."""
    whole = size & -VECTOR_BYTES
    for at in range(0, whole, VECTOR_BYTES):
        move(target + at, source + at)
    if whole < size:
        move_part(target + whole, source + whole, 0, size - whole)


@_inlined
def write(layout: Layout, target: int, source: int, size: int) -> None:
    """Copy a finished row to the output."""
    if not layout.streaming or size < 4 * LINE_BYTES:
        copy(target, source, size)
        return
    head = -target & (LINE_BYTES - 1)
    tail = head + ((size - head) & -LINE_BYTES)
    # Aligned, because a masked store that overhangs a streamed line would still fetch it.
    for at in range(head - VECTOR_BYTES, -VECTOR_BYTES, -VECTOR_BYTES):
        move_part(target + at, source + at, -at, VECTOR_BYTES)
    for at in range(head, tail, VECTOR_BYTES):
        stream(target + at, source + at)
    copy(target + tail, source + tail, size - tail)


@_inlined
def filter_across(taps: Any, table: int, offset: int, target: int, pitch: int, size: int) -> None:
    """Filter `size` bytes across a table of rows, into BLOCK rows."""
    for at in range(0, size, VECTOR_BYTES):
        across(taps, table, offset + at, target + at, pitch)


@step
def finish(
    layout: Layout, base: int, taps: Any, table: int, offset: int, size: int, out: Any
) -> None:
    """Filter across a table of rows into `out`, which is (address, pitch, count of rows)."""
    target, pitch, count = out
    for r in range(count):
        # A row's ends share cache lines with its neighbours, so they cannot be streamed.
        prefetch(target + r * pitch)
        prefetch(target + r * pitch + size - 1)
    filter_across(taps, table, offset, base + layout.stage, layout.pitch, size)
    for r in range(count):
        write(layout, target + r * pitch, base + layout.stage + r * layout.pitch, size)


@step
def _to_columns(layout: Layout, base: int, like: Any, first: int, count: int, target: int) -> None:
    """Transpose `count` points of the band's rows, from point `first` on, to `target`."""
    item, table = like.itemsize, base + layout.spare_table
    lanes, offset, count = VECTOR_BYTES // item, first * layout.inner * item, count * layout.inner
    for r in range(lanes):
        row = peek(base + layout.band_table, r)
        row = row + offset if row else base
        if count < lanes:
            # A whole vector might reach past the end of the field.
            spare = base + layout.stage + r * VECTOR_BYTES
            move_part(spare, row, 0, count * item)
            row = spare
        poke(table, r, row)
    count = max(count, lanes)
    for start in range(0, count, lanes):
        at = min(start, count - lanes)
        transpose(like, table, at * item, target + at * VECTOR_BYTES, VECTOR_BYTES)


@step
def map_columns(layout: Layout, base: int, taps: Any, halo: Any, x0: int, width: int) -> Any:
    """Fill the x table for a tile. Returns the three runs of points that it refers to.

    They are the tile with its halo, and the row's head and tail where the halo wraps round.
    """
    half, nx, lanes = taps.size - 1, layout.nx, VECTOR_BYTES // taps.itemsize
    left, right = max(x0 - half, 0), min(x0 + width + half, nx)
    point, main = layout.inner * VECTOR_BYTES, base + layout.columns
    head_at = main + (right - left) * point + lanes * VECTOR_BYTES
    tail_at = head_at + half * point + lanes * VECTOR_BYTES
    head = tail = 0
    group = max(lanes, BLOCK)
    for j in range((width + group - 1) // group * group + 2 * half):
        x = fold(x0 + j - half, nx, halo) if j < width + 2 * half else -1
        if x < 0:
            address = base
        elif left <= x < right:
            address = main + (x - left) * point
        elif x < left:
            address, head = head_at + x * point, half
        else:
            address, tail = tail_at + (x - nx + half) * point, half
        poke(base + layout.x_table, j, address)
    for r in range(lanes):
        poke(base + layout.chunk_table, r, base + layout.chunk + r * VECTOR_BYTES)
    return (left, right - left, main), (0, head, head_at), (nx - half, tail, tail_at)


@step
def filter_along(
    layout: Layout, base: int, taps: Any, runs: Any, width: int, target: int, coming: int
) -> None:
    """Filter the band's rows along x into `target`, and fetch the band at `coming` meanwhile."""
    for first, count, columns in runs:
        if count:
            _to_columns(layout, base, taps, first, count, columns)
    item, inner = taps.itemsize, layout.inner
    lanes, point = VECTOR_BYTES // item, inner * VECTOR_BYTES
    group, chunk = max(lanes, BLOCK), base + layout.chunk
    row_bytes = (layout.nx - 2 * layout.trim) * inner * item
    wanted, fetched = runs[0][1] * inner * item + LINE_BYTES, 0
    share = wanted * lanes // LINE_BYTES * BLOCK // width + 1
    coming += runs[0][0] * inner * item
    for x in range(0, width, group):
        for part in range(0, group, BLOCK):
            for _ in range(share):
                prefetch(coming + fetched)
                fetched += LINE_BYTES
                if fetched >= wanted:
                    coming, fetched = coming + row_bytes, 0
            table = base + layout.x_table + 8 * (x + part)
            filter_across(taps, table, 0, chunk + part * point, point, point)
        for at in range(0, group * inner, lanes):
            into = target + (x * inner + at) * item
            transpose(taps, base + layout.chunk_table, at * VECTOR_BYTES, into, layout.pitch)
