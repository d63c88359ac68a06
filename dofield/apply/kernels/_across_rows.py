"""Compiled steps of a sweep: move rows, and filter across them.

`base` is the address of a thread's scratch, which `Layout` maps. A `halo` lists the source
points of the M places before an axis and the M after it, with -1 for a zero.
"""

from typing import Any

from dofield.apply.kernels._compiling import inlined_step, step
from dofield.apply.kernels._layout import Layout
from dofield.apply.kernels._machine import BLOCK, LINE_BYTES, VECTOR_BYTES
from dofield.apply.kernels._vector import across, move, move_part, prefetch, stream


@inlined_step
def fold(index: int, length: int, halo: Any) -> int:
    """The point that stands at `index` on an axis with its halo, or -1 for a zero."""
    if index < 0:
        return halo[index + halo.size // 2]
    return index if index < length else halo[index - length + halo.size // 2]


@inlined_step
def copy(target: int, source: int, size: int) -> None:
    """Copy `size` bytes."""
    whole = size & -VECTOR_BYTES
    for at in range(0, whole, VECTOR_BYTES):
        move(target + at, source + at)
    if whole < size:
        move_part(target + whole, source + whole, 0, size - whole)


@inlined_step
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


@inlined_step
def filter_across(taps: Any, table: int, offset: int, target: int, pitch: int, size: int) -> None:
    """Filter `size` bytes across a table of rows, into BLOCK rows."""
    for at in range(0, size, VECTOR_BYTES):
        across(taps, table, offset + at, target + at, pitch)


@step
def finish(
    layout: Layout, base: int, taps: Any, table: int, offset: int, size: int, out: Any, coming: int
) -> None:
    """Filter across a table of rows into `out`, which is (address, pitch, count of rows).

    Meanwhile fetch as many source rows from `coming` on, unless that is 0.
    """
    target, pitch, count = out
    for r in range(count):
        # A row's ends share cache lines with its neighbours, so they cannot be streamed.
        prefetch(target + r * pitch)
        prefetch(target + r * pitch + size - 1)
    for at in range(0, size, VECTOR_BYTES):
        for r in range(BLOCK if coming and not at % LINE_BYTES else 0):
            prefetch(coming + r * pitch + at)
        across(taps, table, offset + at, base + layout.stage + at, layout.pitch)
    for r in range(count):
        write(layout, target + r * pitch, base + layout.stage + r * layout.pitch, size)
