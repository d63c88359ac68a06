"""The lines kernel: load a panel of lines, run one body across its rows, and store it.

A stage does this for one axis. A thread claims an item, and runs its tiles of every stage, so
that stages within a plane follow one another while the plane is in the cache. While a body
computes, it asks for the memory that is needed next. No result depends on tiles or threads.
"""

from typing import Any

import numpy as np

from dofield.apply.kernels._compiling import FINGERPRINT, compiled, inlined_step
from dofield.apply.kernels._machine import VECTOR_BYTES
from dofield.apply.kernels._panels import MOST_FACTORS
from dofield.apply.kernels._routines import claim, invoke, move
from dofield.apply.kernels._sums import BAND_BYTES, BAND_VECTORS

BANDED, DIRECT, SYMMETRIC, TRANSFORM = range(4)  # DIRECT is BANDED without a panel.


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype([(name, np.int64 if kind is int else kind) for name, kind in fields.items()])


# One of the arrays. Its first two fields are what `_panels` calls a place.
PLACE = _record(
    addresses=(np.int64, MOST_FACTORS),
    shifts=(np.float64, MOST_FACTORS),
    items=(np.int64, MOST_FACTORS),  # Bytes in a number of each factor, or 0 for none.
)
# How a stage walks through its source or its target, in numbers.
SIDE = _record(place=int, routine=int, batch=int, outer=int, line=int, point=int, cells=int)
# A stretch of the axis: the points that are loaded, and the results that come of them.
PIECE = _record(
    start=int,
    points=int,
    row=int,  # Of the panel, for the first point.
    beyond=int,  # The table for `continue_rows`,
    beyond_count=int,  # and its length.
    first_result=int,
    results=int,
)
STAGE = _record(
    form=int,
    item=int,
    transposed=int,
    depth=int,  # Lines that are interleaved in one contiguous row, if transposed.
    outer=int,
    lines=int,
    length=int,
    width=int,  # Lines in a tile.
    first_piece=int,
    pieces=int,
    tiles=int,  # In an item,
    all_tiles=int,  # and in all.
    column=int,  # Bytes from one column of a panel to the next.
    size=int,  # Rows of the panel.
    spare=int,  # Offset of the panel of results.
    head=int,  # The row of the first result, and
    step=int,  # the rows from one to the next, in a convolution.
    steps=int,  # That the body takes in one call.
    ahead=int,  # The place that it meanwhile fetches from:
    lead=int,  # the share of the item so many further on,
    item_bytes=int,  # where each has so many bytes,
    pace=int,  # and so many bytes at each step.
    sums=int,  # The routine for direct sums,
    rows=int,  # and its table.
    taps=int,
    half=int,
    continue_rows=int,
    transform=int,
    program=int,
    passes=int,
    guard=int,
    source=SIDE,
    target=SIDE,
)


@inlined_step
def _locate(stage: Any, pieces: Any, tile: int) -> tuple[int, int, int, int]:
    """A tile's piece, its number of lines, and the offsets of its first line on the two sides."""
    across = (stage.lines + stage.width - 1) // stage.width
    piece, rest = stage.first_piece + tile % stage.pieces, tile // stage.pieces
    line, rest = rest % across * stage.width, rest // across
    outer, batch = rest % stage.outer, rest // stage.outer
    lines = min(stage.width, stage.lines - line)
    if stage.form == DIRECT and lines * stage.item < BAND_BYTES:
        line, lines = stage.lines - BAND_BYTES // stage.item, BAND_BYTES // stage.item
    source, target = stage.source, stage.target
    start = batch * source.batch + outer * source.outer + line * source.line
    end = batch * target.batch + outer * target.outer + line * target.line
    return piece, lines, start, end + pieces[piece].first_result * target.point


@inlined_step
def _move(
    stage: Any, side: Any, places: int, offset: int, panel: int, points: int, lines: int
) -> None:
    place, stride = places + side.place * 72, side.line if stage.transposed else side.point
    numbers = points * stage.depth
    invoke(side.routine, (place, offset, stride, panel, stage.column, numbers, lines, side.cells))


@inlined_step
def _convolve(stage: Any, piece: Any, column: int, ahead: int) -> int:
    """Leave the results of one column in it, from row `head` on if transformed."""
    trusted, results = stage.form == TRANSFORM, column + stage.head * VECTOR_BYTES
    if trusted and stage.guard:
        trusted = (
            invoke(stage.guard, (column + piece.row * VECTOR_BYTES, piece.points, stage.half)) > 0
        )
    if trusted:
        made = results
        ahead = invoke(stage.transform, (stage.program, stage.passes, column, ahead, stage.pace))
    else:
        made, span = column + stage.spare, (piece.results - 1) * stage.step + 1
        ahead = invoke(
            stage.sums,
            (
                stage.taps,
                stage.half,
                stage.rows,
                column,
                made,
                VECTOR_BYTES,
                span,
                ahead,
                stage.pace,
            ),
        )
    if stage.form == TRANSFORM and (stage.step > 1 or not trusted):
        for index in range(piece.results):
            move(results + index * VECTOR_BYTES, made + index * stage.step * VECTOR_BYTES)
    return ahead


@inlined_step
def _run_tile(stage: Any, pieces: Any, tile: int, places: Any, panel: int, ahead: int) -> int:
    source, target, item = stage.source, stage.target, stage.item
    which, lines, start, end = _locate(stage, pieces, tile)
    piece, table = pieces[which], np.int64(places.ctypes.data)
    rows = stage.rows + 24 * piece.first_result
    if stage.form == DIRECT:
        read = places[source.place].addresses[0] + start * item
        written = places[target.place].addresses[0] + end * item
        pitches = source.point * item, target.point * item
        return invoke(
            stage.sums,
            (
                rows,
                piece.results,
                read,
                written,
                stage.length,
                lines * item,
                *pitches,
                ahead,
                stage.pace,
            ),
        )

    point, done = piece.start, 0
    while done < piece.points:  # Twice if the piece wraps round.
        count, into = (
            min(piece.points - done, stage.length - point),
            panel + (piece.row + done) * VECTOR_BYTES,
        )
        _move(stage, source, table, start + point * source.point, into, count, lines)
        point, done = 0, done + count
    used = (lines * item + VECTOR_BYTES - 1) // VECTOR_BYTES * stage.column
    whole = stage.width * item // VECTOR_BYTES * stage.column
    for part in range(panel, panel + stage.depth * whole, whole):
        if piece.beyond_count:
            invoke(
                stage.continue_rows, (piece.beyond, piece.beyond_count, part, stage.column, used)
            )
        for column in range(
            part, part + used, stage.column * (BAND_VECTORS if stage.form == BANDED else 1)
        ):
            if stage.form == BANDED:
                made = column + stage.spare
                ahead = invoke(
                    stage.sums,
                    (
                        rows,
                        piece.results,
                        column,
                        made,
                        piece.points,
                        stage.column,
                        0,
                        0,
                        ahead,
                        stage.pace,
                    ),
                )
            else:
                ahead = _convolve(stage, piece, column, ahead)
    results = stage.head * VECTOR_BYTES if stage.form == TRANSFORM else stage.spare
    _move(stage, target, table, end, panel + results, piece.results, lines)
    return ahead


def _compile(fingerprint: int) -> Any:
    def run_stages(stages: Any, pieces: Any, places: Any, panel: int, counter: int) -> int:
        """Run the items that this thread claims from the counter at an address."""
        while True:
            item = claim(counter)
            if item * stages[0].tiles >= stages[0].all_tiles:
                return fingerprint
            for index in range(len(stages)):
                stage = stages[index]
                ahead = places[stage.ahead].addresses[0] + (item + stage.lead) * stage.item_bytes
                for tile in range(
                    item * stage.tiles, min((item + 1) * stage.tiles, stage.all_tiles)
                ):
                    ahead = _run_tile(stage, pieces, tile, places, panel, ahead)

    return compiled(run_stages)


run_stages = _compile(FINGERPRINT)
