"""Compiled steps of a sweep: filter along the rows of a band, as `_rows` does across them.

The band is a table of the next vector's worth of source rows, with 0 for a row of zeros. A short
stencil shifts along each row. Otherwise the band is transposed, so that its points become rows.
"""

from typing import Any

from dofield.apply.kernels._across_rows import filter_across, fold
from dofield.apply.kernels._compiling import step
from dofield.apply.kernels._layout import Layout
from dofield.apply.kernels._machine import BLOCK, LINE_BYTES, VECTOR_BYTES
from dofield.apply.kernels._split_lines import filter_halves
from dofield.apply.kernels._vector import (
    along,
    move_one,
    move_part,
    peek,
    poke,
    prefetch,
    transpose,
)


@step
def by_shifting(
    layout: Layout, base: int, taps: Any, halo: Any, span: Any, target: int, coming: int
) -> None:
    """Filter the band into `target`, and fetch the one at `coming`. `span` is (x0, width, rows)."""
    (x0, width, count), point = span, layout.inner * taps.itemsize
    size, row_bytes = width * point, (layout.nx - 2 * layout.trim) * point
    whole, band = size & -VECTOR_BYTES, base + layout.band_table
    # Each row's ends go in three vectors. All rows first, so that no load waits for its store.
    for r in range(count):
        row, ends = peek(band, r), base + layout.columns + (3 * r + 1) * VECTOR_BYTES
        if whole < size:
            move_part(ends, row + x0 * point + whole if row else base, 0, size - whole)
        for lag in range(taps.size - 1):
            left, right = (
                fold(x0 - 1 - lag, layout.nx, halo),
                fold(x0 + width + lag, layout.nx, halo),
            )
            left = row + left * point if row and left >= 0 else base
            right = row + right * point if row and right >= 0 else base
            for part in range(layout.inner):
                at = part * taps.itemsize
                move_one(taps, ends - (lag + 1) * point + at, left + at)
                move_one(taps, ends + size - whole + lag * point + at, right + at)
    for r in range(count):
        row, ends = peek(band, r), base + layout.columns + (3 * r + 1) * VECTOR_BYTES
        row = row + x0 * point if row else base
        ahead, into = coming + r * row_bytes + x0 * point, target + r * layout.pitch
        before, here = ends - VECTOR_BYTES, row if whole else ends
        prefetch(ahead + size)
        for at in range(0, size, VECTOR_BYTES):
            beyond = at + VECTOR_BYTES - whole
            after = row + at + VECTOR_BYTES if beyond < 0 else ends + beyond
            prefetch(ahead + at)
            along(taps, layout.inner, before, here, after, into + at)
            before, here = here, after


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
def by_transposing(
    layout: Layout,
    base: int,
    taps: Any,
    split: Any,
    runs: Any,
    width: int,
    target: int,
    coming: int,
) -> None:
    """As `by_shifting`. With `split` taps, those filter the whole row, and `taps` are just 1."""
    for first, count, columns in runs:
        if count:
            _to_columns(layout, base, taps, first, count, columns)
    item, inner = taps.itemsize, layout.inner
    lanes, point = VECTOR_BYTES // item, inner * VECTOR_BYTES
    for at in range(0, point if split.size else 0, VECTOR_BYTES):
        filter_halves(split, base + layout.halves, base + layout.columns + at, point, layout.nx)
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
