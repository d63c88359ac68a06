"""The lines kernel: load a panel of lines, run one body across its rows, and store it.

A stage does this for one axis. A thread claims an item, and runs its tiles of every stage, so
that stages within a plane follow one another while the plane is in the cache. While a body
computes, it asks for the memory that is needed next. No result depends on tiles or threads.
"""

from typing import Any

from dofield.apply.kernels._machine import VECTOR_BYTES
from dofield.apply.kernels._records import ALONG, BANDED, DIRECT, PLACE, SYMMETRIC, TRANSFORM
from dofield.apply.kernels._unrolling import BAND_BYTES, BAND_VECTORS
from dofield.apply.kernels.native._compiling import driver, inlined_step
from dofield.apply.kernels.native._routines import claim, invoke, move, peek
from dofield.arrays import Array

_PLACE_BYTES = PLACE.size
# A STAGE, SIDE or PIECE of `_records.py`. Only numba gives its fields as attributes.
_Record = Any


@inlined_step
def _first_factor(places: int, place: int) -> int:
    """The address of an array, from the table of places."""
    return peek(places + place * _PLACE_BYTES, 0)


@inlined_step
def _locate(stage: _Record, pieces: Array, tile: int) -> tuple[int, int, int, int]:
    """A tile's piece, its number of lines, and the offsets of its first line on the two sides."""
    across = (stage.lines + stage.width - 1) // stage.width
    piece = stage.first_piece + tile % stage.pieces
    rest = tile // stage.pieces
    line = rest % across * stage.width
    rest = rest // across
    outer = rest % stage.outer
    batch = rest // stage.outer
    lines = min(stage.width, stage.lines - line)
    if stage.form == DIRECT and lines * stage.item < BAND_BYTES:
        line = stage.lines - BAND_BYTES // stage.item
        lines = BAND_BYTES // stage.item
    source = stage.source
    target = stage.target
    start = batch * source.batch + outer * source.outer + line * source.line
    end = batch * target.batch + outer * target.outer + line * target.line
    return piece, lines, start, end + pieces[piece].first_result * target.point


@inlined_step
def _stride(stage: _Record, side: _Record) -> int:
    """Numbers from one contiguous run to the next."""
    return side.line if stage.transposed else side.point


@inlined_step
def _move(
    stage: _Record, side: _Record, places: int, offset: int, panel: int, points: int, lines: int
) -> None:
    place = places + side.place * _PLACE_BYTES
    stride = _stride(stage, side)
    numbers = points * stage.depth
    invoke(side.routine, (place, offset, stride, panel, stage.column, numbers, lines, side.cells))


@inlined_step
def _transform(stage: _Record, piece: _Record, column: int, spare: int, ahead: int) -> int:
    """Leave the results of a column in it, from row `head` on. A direct sum may stand in."""
    results = column + stage.head * VECTOR_BYTES
    made = results
    loaded = column + piece.row * VECTOR_BYTES
    if not stage.guard or invoke(stage.guard, (loaded, piece.points, stage.half)):
        ahead = invoke(stage.transform, (stage.program, stage.passes, column, ahead, stage.pace))
    else:
        made = spare
        span = (piece.results - 1) * stage.step + 1
        row = (stage.head - stage.half) % stage.size
        for index in range(span + 2 * stage.half):
            move(spare + index * VECTOR_BYTES, column + row * VECTOR_BYTES)
            row = row + 1 if row + 1 < stage.size else 0
        ahead = invoke(stage.sums, (stage.taps, stage.half, spare, span, ahead, stage.pace))
    if stage.step > 1 or made != results:
        for index in range(piece.results):
            move(results + index * VECTOR_BYTES, made + index * stage.step * VECTOR_BYTES)
    return ahead


@inlined_step
def _run_body(stage: _Record, piece: _Record, panel: int, lines: int, ahead: int) -> int:
    """Run the body on each column of a loaded panel."""
    apart = stage.column
    rows = stage.rows + 24 * piece.first_result
    count = piece.results
    used = (lines * stage.item + VECTOR_BYTES - 1) // VECTOR_BYTES * apart
    whole = stage.width * stage.item // VECTOR_BYTES * apart
    stride = apart * BAND_VECTORS if stage.form == BANDED else apart
    for part in range(panel, panel + stage.depth * whole, whole):
        if piece.beyond_count:
            invoke(stage.continue_rows, (piece.beyond, piece.beyond_count, part, apart, used))
        for column in range(part, part + used, stride):
            if stage.form == BANDED:
                panels = column, column + stage.spare, piece.points, apart, 0, 0
                ahead = invoke(stage.sums, (rows, count, *panels, ahead, stage.pace))
            elif stage.form == SYMMETRIC:
                ahead = invoke(
                    stage.sums, (stage.taps, stage.half, column, count, ahead, stage.pace)
                )
            else:
                ahead = _transform(stage, piece, column, panel + stage.spare, ahead)
    return ahead


@inlined_step
def _run_tile(stage: _Record, pieces: Array, tile: int, places: int, panel: int, ahead: int) -> int:
    source = stage.source
    target = stage.target
    item = stage.item
    which, lines, start, end = _locate(stage, pieces, tile)
    piece = pieces[which]
    if stage.form == DIRECT or stage.form == ALONG:
        read = _first_factor(places, source.place) + start * item
        written = _first_factor(places, target.place) + end * item
        pitches = _stride(stage, source) * item, _stride(stage, target) * item
        arrays = read, written, stage.length, lines * item, *pitches
        return invoke(stage.sums, (stage.rows, piece.results, *arrays, ahead, stage.pace))

    point = piece.start
    done = 0
    while done < piece.points:  # Twice if the piece wraps round.
        count = min(piece.points - done, stage.length - point)
        into = panel + (piece.row + done) * VECTOR_BYTES
        _move(stage, source, places, start + point * source.point, into, count, lines)
        point = 0
        done += count
    ahead = _run_body(stage, piece, panel, lines, ahead)
    made = stage.spare if stage.form == BANDED else 0
    made += stage.head * VECTOR_BYTES if stage.form == TRANSFORM else 0
    _move(stage, target, places, end, panel + made, piece.results, lines)
    return ahead


@driver
def run_stages(stages: Array, pieces: Array, places: int, panel: int, counter: int) -> None:
    """Run the items that this thread claims from the counter at an address."""
    while True:
        item = claim(counter)
        if item * stages[0].tiles >= stages[0].all_tiles:
            return
        for index in range(len(stages)):
            stage = stages[index]
            ahead = _first_factor(places, stage.ahead) + (item + stage.lead) * stage.item_bytes
            for tile in range(item * stage.tiles, min((item + 1) * stage.tiles, stage.all_tiles)):
                ahead = _run_tile(stage, pieces, tile, places, panel, ahead)
