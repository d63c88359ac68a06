"""Routines that fill a panel of scratch with lines of an array, and write it back.

A panel is a set of columns, each a contiguous run of vectors with one vector per point and one
lane per line. So every body works down columns, and none shuffles.
An array is reached through its `place`, a table of MOST_FACTORS addresses and as many
float64 shifts. `offset` and `stride` count numbers, since factors may differ in precision.
"""

import copy
import functools
import operator

from llvmlite import ir

from dofield.apply.kernels._machine import LINE_BYTES, VECTOR_BYTES
from dofield.apply.kernels._records import MOST_FACTORS
from dofield.apply.kernels.native._emitter import FLOATS, Emitter, LoopVariable, Value

_ROWS_AHEAD = 4


class _Array:
    """Reads Π (factor − shift), or writes the only factor."""

    def __init__(self, emit: Emitter, place: Value, items: tuple[int, ...]) -> None:
        self.emit = emit
        self.items = items
        self.widest = max(emit.item, *items)
        self.starts = [emit.entry(place, k) for k in range(len(items))]
        shifts = (emit.load(place + 8 * (MOST_FACTORS + k), FLOATS[8]) for k in range(len(items)))
        self.shifts = [self._cast(shift, 8, self.widest, None) for shift in shifts]

    def _cast(self, value: Value, item: int, wanted: int, lanes: int | None) -> Value:
        if item == wanted:
            return value
        builder = self.emit.builder
        cast = builder.fpext if wanted > item else builder.fptrunc
        return Value(builder, cast(value.raw, _kind(wanted, lanes)))

    def moved(self, index: Value) -> "_Array":
        """The array from `index` on."""
        moved = copy.copy(self)
        pairs = zip(self.starts, self.items, strict=True)
        moved.starts = [(start + index * item).opaque() for start, item in pairs]
        return moved

    def read(self, index: Value, lanes: int | None) -> Value:
        """A vector from `index` on, or with no `lanes` one number."""
        factors = []
        for start, item, shift in zip(self.starts, self.items, self.shifts, strict=True):
            stored = self.emit.load(start + index * item, _kind(item, lanes))
            wide = self._cast(stored, item, self.widest, lanes)
            factors.append(wide - (self.emit.splat(shift) if lanes else shift))
        product = functools.reduce(operator.mul, factors)
        return self._cast(product, self.widest, self.emit.item, lanes)

    def prefetch(self, index: Value) -> None:
        """Ask early for the numbers at `index`."""
        for start, item in zip(self.starts, self.items, strict=True):
            self.emit.prefetch(start + index * item)

    def write(self, value: Value, index: Value) -> None:
        """Write a vector or one number."""
        self.emit.store(value, self.starts[0] + index * self.emit.item)


def _kind(item: int, lanes: int | None) -> object:
    return ir.VectorType(FLOATS[item], lanes) if lanes else FLOATS[item]


def move_rows(
    emit: Emitter,
    place: Value,
    offset: Value,
    stride: Value,
    panel: Value,
    column: Value,
    points: Value,
    lines: Value,
    cells: Value,
    *,
    items: tuple[int, ...],
    storing: bool,
) -> None:
    """Move lines that lie side by side, and whose points are `stride` apart."""
    array = _Array(emit, place, items)
    lanes = emit.lanes
    per_line = LINE_BYTES // emit.item
    whole = lines & -lanes
    blocks = lines & -per_line

    def move(index: Value, cell: Value, lanes: int | None) -> None:
        if storing:
            array.write(emit.load(cell, _kind(emit.item, lanes)), index)
        else:
            emit.store(array.read(index, lanes), cell)

    for point in emit.loop(0, points):
        first = offset + point * stride
        cell = LoopVariable(panel + point * VECTOR_BYTES)
        for line in emit.loop(0, blocks, per_line):
            array.prefetch(first + stride * _ROWS_AHEAD + line)
            for part in range(0, per_line, lanes):
                move(first + line + part, cell.value, lanes)
                cell.value += column
        array.prefetch(first + stride * _ROWS_AHEAD + lines - 1)
        for line in emit.loop(blocks, whole, lanes):
            move(first + line, cell.value, lanes)
            cell.value += column
        with emit.when(whole < lines):
            if not storing:  # What was left in the spare lanes must not sway the guard.
                emit.store(Value(emit.builder, emit.vector(None)), cell.value)
            for line in emit.loop(whole, lines):
                move(first + line, cell.value + (line - whole) * emit.item, None)


def move_columns(
    emit: Emitter,
    place: Value,
    offset: Value,
    stride: Value,
    panel: Value,
    column: Value,
    points: Value,
    lines: Value,
    cells: Value,
    *,
    items: tuple[int, ...],
    storing: bool,
) -> None:
    """Move contiguous rows that are `stride` apart, by transposing. The last fills spare lanes.

    A row may interleave several lines, so the table `cells` says where each number goes.
    """
    array = _Array(emit, place, items)
    lanes = emit.lanes
    whole = points & -emit.lanes
    top = LoopVariable(panel)
    for line in emit.loop(0, lines, lanes):
        rows = [array.moved(offset + (line + k).at_most(lines - 1) * stride) for k in range(lanes)]
        for point in emit.loop(0, whole, lanes):
            at = point.opaque()
            places = (top.value + emit.entry(cells + at * 8, k) for k in range(lanes))
            if storing:
                square = emit.transposed([emit.load(cell) for cell in places])
                for row, vector in zip(rows, square, strict=True):
                    row.write(vector, at)
            else:
                square = emit.transposed([row.read(at, lanes) for row in rows])
                for cell, vector in zip(places, square, strict=True):
                    emit.store(vector, cell)
        for point in emit.loop(whole, points):
            for lane in emit.loop(0, emit.integer(lanes)):
                index = offset + (line + lane).at_most(lines - 1) * stride + point
                cell = top.value + emit.entry(cells, point) + lane * emit.item
                if storing:
                    array.write(emit.load(cell, emit.scalar), index)
                else:
                    emit.store(array.read(index, None), cell)
        top.value += column


def continue_rows(
    emit: Emitter, table: Value, count: Value, panel: Value, column: Value, size: Value
) -> None:
    """Fill the rows beyond the ends of the lines, in the columns of `size` bytes of a panel.

    An entry of the table is a row to fill, then three pairs of a row and its whole weight.
    """
    for entry in emit.loop(table, table + count * 56, 56):
        filled = panel + emit.entry(entry, 0) * VECTOR_BYTES
        for term in 1, 3, 5:
            row = panel + emit.entry(entry, term) * VECTOR_BYTES
            weight = emit.entry(entry, term + 1)
            factor = emit.splat(Value(emit.builder, emit.builder.sitofp(weight.raw, emit.scalar)))
            used = weight * weight > 0  # A NaN under a zero weight must not spread.
            for at in emit.loop(0, size if term == 1 else used.choose(size, 0), column):
                part = factor * emit.load(row + at)
                total = used.choose(part, 0.0) if term == 1 else part + emit.load(filled + at)
                emit.store(total, filled + at)
