"""Routines of the sweep that work on whole rows: copy, transpose, and filter by shifting."""

from llvmlite import ir

from dofield.apply.kernels._machine import LINE_BYTES, VECTOR_BYTES
from dofield.apply.kernels.native._emitter import INT32, INT64, Emitter, LoopVariable, Value


def _copy_part(emit: Emitter, target: Value, source: Value, size: Value) -> None:
    """Copy less than a cache line, in multiples of four bytes. Masked stores are slow on some."""
    for part in 32, 16, 8, 4:
        with emit.when((size & part) > 0):
            at = size & (-2 * part)
            emit.store(emit.load(source + at, ir.VectorType(INT32, part // 4)), target + at)


def copy_rows(
    emit: Emitter,
    target: Value,
    target_pitch: Value,
    source: Value,
    source_pitch: Value,
    size: Value,
    count: Value,
    *,
    streaming: bool,
) -> None:
    """Copy `size` bytes of `count` rows. Streaming passes the cache, and saves reading first."""
    for r in emit.loop(0, count):
        into = target + r * target_pitch
        row = source + r * source_pitch
        head = ((into * -1) & (LINE_BYTES - 1)).at_most(size) if streaming else emit.integer(0)
        tail = head + ((size - head) & -LINE_BYTES)
        _copy_part(emit, into, row, head)
        for at in emit.loop(head, tail, LINE_BYTES):
            for part in range(0, LINE_BYTES, VECTOR_BYTES):
                store = emit.store(
                    emit.load(row + at + part), into + at + part, VECTOR_BYTES if streaming else 1
                )
                if streaming:
                    store.set_metadata("nontemporal", emit.builder.module.add_metadata([INT32(1)]))
        _copy_part(emit, into + tail, row + tail, size - tail)


def to_column(
    emit: Emitter, rows: Value, offset: Value, count: Value, column: Value, zeros: Value
) -> None:
    """Transpose `count` numbers from byte `offset` on, of a table of rows with 0 for zeros."""

    def start(lane: Value | int) -> Value:
        row = emit.entry(rows, lane)
        return (row > 0).choose(row + offset, zeros)

    starts = [start(lane).opaque() for lane in range(emit.lanes)]
    whole = count & -emit.lanes
    for at in emit.loop(0, whole, emit.lanes):
        at = at.opaque()
        square = emit.transposed([emit.load(first + at * emit.item) for first in starts])
        for k, vector in enumerate(square):
            emit.store(vector, column + at * VECTOR_BYTES + k * VECTOR_BYTES)
    for at in emit.loop(whole, count):  # A whole vector might reach past the end of the field.
        for lane in emit.loop(0, emit.integer(emit.lanes)):
            number = emit.load(start(lane) + at * emit.item, emit.scalar)
            emit.store(number, column + at * VECTOR_BYTES + lane * emit.item)


def from_column(emit: Emitter, column: Value, count: Value, target: Value, pitch: Value) -> None:
    """Transpose `count` vectors, rounded up to a square, into rows of scratch."""
    for at in emit.loop(0, count, emit.lanes):
        square = [
            emit.load(column + at * VECTOR_BYTES + k * VECTOR_BYTES) for k in range(emit.lanes)
        ]
        into = target + at * emit.item
        for vector in emit.transposed(square):
            emit.store(vector, into)
            into = (into + pitch).opaque()


def by_shifting(
    emit: Emitter,
    taps: Value,
    rows: Value,
    count: Value,
    places: Value,
    size: Value,
    ends: Value,
    target: Value,
    pitch: Value,
    ahead: Value,
    zeros: Value,
    *,
    half: int,
    inner: int,
) -> None:
    """Apply a short g0…gM along a table of rows, by shifting each vector's neighbours into it.

    It adds the same terms in the same order as `symmetric_block`. `places` has the byte offset of
    the first point, and then those of the M points before and the M after, with -1 for a zero.
    The row that lies `ahead` bytes on is fetched meanwhile.
    """
    lanes = emit.lanes
    point = inner * emit.item
    whole = size & -VECTOR_BYTES
    first = emit.entry(places, 0)
    one_point = ir.VectorType(emit.scalar, inner)
    # Each row's ends go in three vectors. All rows first, so that no load waits for its store.
    for r in emit.loop(0, count):
        row = emit.entry(rows, r)
        row_end = ends + (r * 3 + 1) * VECTOR_BYTES
        with emit.when(whole < size):
            _copy_part(emit, row_end, (row > 0).choose(row + first + whole, zeros), size - whole)
        for k in range(2 * half):
            place = emit.load(places + 8 * (k + 1), INT64)
            value = emit.load(((row > 0) & (place > -1)).choose(row + place, zeros), one_point)
            emit.store(value, row_end + (k - half) * point + (size - whole if k >= half else 0))
    weights = [emit.weight(taps, lag) for lag in range(half + 1)]
    for r in emit.loop(0, count):
        row = emit.entry(rows, r)
        row_end = ends + (r * 3 + 1) * VECTOR_BYTES
        start = (row > 0).choose(row + first, zeros)
        into = target + r * pitch
        before = LoopVariable(emit.load(row_end - VECTOR_BYTES))
        here = LoopVariable(emit.load((whole > 0).choose(start, row_end)))
        inside = (whole - VECTOR_BYTES).at_least(emit.integer(0))
        emit.prefetch(start + ahead + size)
        for low, high, following in (0, inside, start), (inside, size, row_end - whole):
            for at in emit.loop(low, high, VECTOR_BYTES):
                emit.prefetch(start + ahead + at)
                after = emit.load(following + at + VECTOR_BYTES)
                total = weights[0] * here.value
                for lag in range(1, half + 1):
                    by = lag * inner
                    upper = emit.shuffle(here.value, after, range(by, lanes + by))
                    lower = emit.shuffle(
                        before.value, here.value, range(lanes - by, 2 * lanes - by)
                    )
                    total = total.plus_product(weights[lag], upper + lower)
                emit.store(total, into + at)
                before.value = here.value
                here.value = after
