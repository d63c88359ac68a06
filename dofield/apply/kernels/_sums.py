"""Direct sums across rows: a symmetric stencil, and banded rows.

No weight is ever padded with zeros, so a NaN never leaves its stencil.
"""

from dofield.apply.kernels._emitter import Emitter, Fetch, Value, Variable
from dofield.apply.kernels._machine import BLOCK, VECTOR_BYTES

_MOST_UNROLLED = 6
# Independent sums that keep two multiply-add units busy.
BAND_VECTORS = 8
BAND_BYTES = BAND_VECTORS * VECTOR_BYTES


def unrolled(half: int) -> dict[str, int]:
    """The variant of the symmetric routines for a half-width. Long stencils share a few."""
    return (
        {"first": half, "looped": 0}
        if half <= _MOST_UNROLLED
        else {"first": half % BLOCK, "looped": 1}
    )


def _symmetric_block(
    emit: Emitter, taps: Value, half: Value, middle: Value, offset: Value, first: int, looped: int
) -> list[Value]:
    """g0…gM applied at the BLOCK rows from entry `middle` of a table on.

    BLOCK sums stay in registers, with a window of BLOCK rows above them and another below. The
    next pair of taps shifts each window by one row, so it costs two loads for BLOCK additions
    and BLOCK multiply-adds. Unrolling BLOCK times turns the shift into a renaming of registers.
    """

    def row(table: Value, index: int) -> Value:
        return emit.load(emit.entry(table, index) + offset)

    def slide(state: list[Value], count: int) -> list[Value]:
        weights, up, down, *vectors = state
        sums, above, below = vectors[:BLOCK], vectors[BLOCK : 2 * BLOCK], vectors[2 * BLOCK :]
        for lag in range(1, count + 1):
            tap = emit.weight(weights, lag)
            above, below = [*above[1:], row(up, lag + BLOCK - 1)], [row(down, -lag), *below[:-1]]
            terms = zip(sums, above, below, strict=True)
            sums = [total.plus_product(tap, upper + lower) for total, upper, lower in terms]
        moved = weights + count * emit.item, up + count * 8, down - count * 8
        return [*(address.opaque() for address in moved), *sums, *above, *below]

    centres, tap = [row(middle, r) for r in range(BLOCK)], emit.weight(taps, 0)
    start = [taps, middle, middle, *(tap * centre for centre in centres), *centres, *centres]
    state = [Variable(value) for value in slide(start, first)]
    for _ in emit.loop(first, half, BLOCK) if looped else ():
        moved = slide([variable.value for variable in state], BLOCK)
        for variable, value in zip(state, moved, strict=True):
            variable.value = value
    return [variable.value for variable in state[3 : 3 + BLOCK]]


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
    first: int,
    looped: int,
) -> Value:
    """Apply g0…gM down one column, for `count` results rounded up to a block.

    `rows` is a table of addresses from M before the first result on, to which `offset` is added.
    That is why rings and boundaries cost no copy.
    """
    fetch = Fetch(emit, ahead, pace * 2)
    into, stop = Variable(target), rows + (half + count) * 8
    for middle in emit.loop(rows + half * 8, stop, 8 * BLOCK):
        for _ in range(BLOCK // 2):
            fetch.step()
        for total in _symmetric_block(emit, taps, half, middle.opaque(), offset, first, looped):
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
    first: int,
    looped: int,
    fetching: bool,
) -> None:
    """As `symmetric_down`, for `size` bytes of BLOCK rows. It may fetch as many at `coming`."""
    middle = rows + half * 8
    for at in emit.loop(0, size, VECTOR_BYTES):
        for r in range(BLOCK if fetching else 0):
            emit.prefetch(coming + coming_pitch * r + at)
        into = target + at
        for total in _symmetric_block(
            emit, taps, half, middle, (offset + at).opaque(), first, looped
        ):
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
        for start in emit.loop(0, across, BAND_BYTES) if direct else [emit.integer(0)]:
            at, weight = (
                start.at_most(across - BAND_BYTES) if direct else start,
                emit.weight(weights, 0),
            )
            row = (source + first * source_pitch + at).opaque()
            sums = [Variable(weight * emit.load(row + part)) for part in parts]
            for lap in emit.loop(first * -1, terms, length):
                low, high = lap.at_least(emit.integer(1)), terms.at_most(lap + length)
                here = Variable(source + (low - lap) * source_pitch + at)
                for term in emit.loop(low, high):
                    row, weight = here.value.opaque(), emit.weight(weights, term)
                    fetch.step()
                    for total, part in zip(sums, parts, strict=True):
                        total.value = total.value.plus_product(weight, emit.load(row + part))
                    here.value = row + source_pitch
            into = (target + index * target_pitch + at).opaque()
            for total, part in zip(sums, parts, strict=True):
                emit.store(total.value, into + part)
    return fetch.reached
