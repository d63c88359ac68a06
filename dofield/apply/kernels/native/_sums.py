"""Direct sums across rows: a symmetric stencil, and banded rows.

No weight is ever padded with zeros, so a NaN never leaves its stencil.
"""

from dofield.apply.kernels._machine import BLOCK, VECTOR_BYTES
from dofield.apply.kernels._unrolling import (
    BAND_BYTES,
    BAND_VECTORS,
    BLOCK_FETCHES,
    COLUMN_FETCHES,
    Unrolling,
)
from dofield.apply.kernels.native._emitter import Emitter, Fetch, LoopVariable, Value


def _symmetric_block(
    emit: Emitter, taps: Value, half: Value, middle: Value, offset: Value | None, way: Unrolling
) -> list[Value]:
    """g0…gM applied at a block of rows from `middle` on.

    That is an address in a column, or with an `offset` one in a table of rows. The sums stay in
    registers, with a window of as many rows above them and another below. The next pair of taps
    shifts each window by one row, so it costs two loads for the whole block. Unrolling once per
    row of the block turns the shift into a renaming of registers.
    """
    block = way.block
    unit = VECTOR_BYTES if offset is None else 8

    def row(origin: Value, index: int) -> Value:
        at = origin + index * unit
        return emit.load(at if offset is None else emit.entry(at, 0) + offset)

    def slide(state: list[Value], count: int) -> list[Value]:
        weights, up, down, *vectors = state
        sums = vectors[:block]
        above = vectors[block : 2 * block]
        below = vectors[2 * block :]
        for lag in range(1, count + 1):
            tap = emit.weight(weights, lag)
            above = above[1:]
            below = [row(down, -lag), *below[:-1]]
            for r in range(block):
                if r == block - 1:  # Loaded last, so that it holds a register for the least time.
                    above.append(row(up, lag + r))
                sums[r] = sums[r].plus_product(tap, above[r] + below[r])
        moved = weights + count * emit.item, up + count * unit, down - count * unit
        return [*(address.opaque() for address in moved), *sums, *above, *below]

    centres = [row(middle, r) for r in range(block)]
    tap = emit.weight(taps, 0)
    start = [taps, middle, middle, *(tap * centre for centre in centres), *centres, *centres]
    state = [LoopVariable(value) for value in slide(start, way.first)]
    if way.looped:
        for _ in emit.loop(way.first, half, block):
            moved = slide([variable.value for variable in state], block)
            for variable, value in zip(state, moved, strict=True):
                variable.value = value
    return [variable.value for variable in state[3 : 3 + block]]


def symmetric_column(
    emit: Emitter,
    taps: Value,
    half: Value,
    column: Value,
    count: Value,
    ahead: Value,
    pace: Value,
    *,
    way: Unrolling,
) -> Value:
    """Apply g0…gM in place down a column. The result for row M + i lands in row i."""
    fetch = Fetch(emit, ahead, pace)
    for top in emit.loop(column, column + count * VECTOR_BYTES, way.block * VECTOR_BYTES):
        for _ in range(COLUMN_FETCHES):
            fetch.step()
        middle = (top + half * VECTOR_BYTES).opaque()
        for r, total in enumerate(_symmetric_block(emit, taps, half, middle, None, way)):
            emit.store(total, top + r * VECTOR_BYTES)
    return fetch.reached


def symmetric_down(
    emit: Emitter,
    taps: Value,
    half: Value,
    rows: Value,
    offset: Value,
    target: Value,
    pitch: Value,
    count: Value,
    ahead: Value,
    pace: Value,
    *,
    way: Unrolling,
) -> Value:
    """Apply g0…gM down one column, for `count` results rounded up to a block.

    `rows` is a table of addresses from M before the first result on, to which `offset` is added.
    That is why rings and boundaries cost no copy.
    """
    fetch = Fetch(emit, ahead, pace)
    into = LoopVariable(target)
    stop = rows + (half + count) * 8
    for middle in emit.loop(rows + half * 8, stop, 8 * BLOCK):
        for _ in range(BLOCK_FETCHES):
            fetch.step()
        for total in _symmetric_block(emit, taps, half, middle.opaque(), offset, way):
            emit.store(total, into.value)
            into.value = (into.value + pitch).opaque()
    return fetch.reached


def symmetric_across(
    emit: Emitter,
    taps: Value,
    half: Value,
    rows: Value,
    offset: Value,
    target: Value,
    pitch: Value,
    size: Value,
    coming: Value,
    coming_pitch: Value,
    *,
    way: Unrolling,
    fetching: bool,
) -> None:
    """As `symmetric_down`, for `size` bytes of BLOCK rows. It may fetch as many at `coming`."""
    middle = rows + half * 8
    for at in emit.loop(0, size, VECTOR_BYTES):
        if fetching:
            for r in range(BLOCK):
                emit.prefetch(coming + coming_pitch * r + at)
        into = target + at
        for total in _symmetric_block(emit, taps, half, middle, (offset + at).opaque(), way):
            emit.store(total, into)
            into = (into + pitch).opaque()


def banded(
    emit: Emitter,
    rows: Value,
    count: Value,
    source: Value,
    target: Value,
    length: Value,
    across: Value,
    source_pitch: Value,
    target_pitch: Value,
    ahead: Value,
    pace: Value,
    *,
    direct: bool,
) -> Value:
    """Make `count` rows from `length` rows that wrap round.

    An entry of `rows` is the first source row, the number of weights, and their address. Rows
    are BAND_VECTORS columns of a panel, `across` apart, or if `direct` at least as many vectors
    of an array, `across` bytes in all.
    """
    parts = [
        VECTOR_BYTES * k if direct or not k else (across * k).opaque() for k in range(BAND_VECTORS)
    ]
    if not direct:
        source_pitch = target_pitch = emit.integer(VECTOR_BYTES)
    fetch = Fetch(emit, ahead, pace)
    for index in emit.loop(0, count):
        first, terms, weights = (emit.entry(rows + index * 24, k) for k in range(3))
        starts = emit.loop(0, across, BAND_BYTES) if direct else [emit.integer(0)]
        for start in starts:
            at = start.at_most(across - BAND_BYTES) if direct else start
            weight = emit.weight(weights, 0)
            row = (source + first * source_pitch + at).opaque()
            sums = [LoopVariable(weight * emit.load(row + part)) for part in parts]
            for lap in emit.loop(first * -1, terms, length):
                low = lap.at_least(emit.integer(1))
                high = terms.at_most(lap + length)
                here = LoopVariable(source + (low - lap) * source_pitch + at)
                for term in emit.loop(low, high):
                    row = here.value.opaque()
                    weight = emit.weight(weights, term)
                    fetch.step()
                    for total, part in zip(sums, parts, strict=True):
                        total.value = total.value.plus_product(weight, emit.load(row + part))
                    here.value = row + source_pitch
            into = (target + index * target_pitch + at).opaque()
            for total, part in zip(sums, parts, strict=True):
                emit.store(total.value, into + part)
    return fetch.reached


def banded_along(
    emit: Emitter,
    table: Value,
    count: Value,
    source: Value,
    target: Value,
    length: Value,
    across: Value,
    source_pitch: Value,
    target_pitch: Value,
    *,
    terms: int,
) -> None:
    """As the direct `banded`, along contiguous lines: each lane is another point of one line.

    The table has the address of `banded`'s rows. Then comes a stretch of results, a vector or
    longer, whose `terms` weights start one point apart: its ends, its first source point, and the
    address of its weights, term by term. The other results are summed one by one.
    """
    rows, begin, end, first, weights = (emit.entry(table, k) for k in range(5))
    item = emit.item
    size = (end - begin) * emit.item
    starts = [(weights + size * term).opaque() for term in range(terms)]
    line = LoopVariable(source)
    result = LoopVariable(target)
    for _ in emit.loop(0, across, item):
        read = line.value + first * item
        written = result.value + begin * item
        for start in emit.loop(0, size, VECTOR_BYTES):
            at = start.at_most(size - VECTOR_BYTES)
            here = (read + at).opaque()
            total = emit.load(starts[0] + at) * emit.load(here)
            for term in range(1, terms):
                total = total.plus_product(
                    emit.load(starts[term] + at), emit.load(here + term * item)
                )
            emit.store(total, written + at)
        for other in emit.loop(0, count - (end - begin)):
            index = other + (other < begin).choose(emit.integer(0), end - begin)
            low, row_terms, row_weights = (emit.entry(rows + index * 24, k) for k in range(3))
            point = LoopVariable(low)
            edge = LoopVariable(
                emit.load(row_weights, emit.scalar)
                * emit.load(line.value + low * item, emit.scalar)
            )
            for k in emit.loop(1, row_terms):
                point.value = (point.value + 1 < length).choose(point.value + 1, 0)
                number = emit.load(line.value + point.value * item, emit.scalar)
                edge.value = edge.value.plus_product(
                    emit.load(row_weights + k * item, emit.scalar), number
                )
            emit.store(edge.value, result.value + index * item)
        line.value += source_pitch
        result.value += target_pitch
