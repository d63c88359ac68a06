"""The tables that the planner writes and the machine code reads."""

import enum
import struct
from typing import NamedTuple

import numpy as np

from dofield.apply.kernels._machine import VECTOR_BYTES

ENTRY = "dofield_entry"  # The function of an object file that is called from outside.
BLOCK_LANES = 128  # Blocks whose coefficients are shrunk side by side.
READABLE = np.dtype(np.float32), np.dtype(np.float64)  # What a kernel reads without a copy.

# DIRECT and ALONG are BANDED without a panel, across rows and along them.
BANDED, DIRECT, ALONG, SYMMETRIC, TRANSFORM = range(5)

# The pointwise kernel takes a strip of so many points through all of its instructions.
STRIP = 256
# How the values of one of its arrays lie: one after another, at strides, or as one number.
FLAT, STRIDED, UNIFORM = range(3)
ABSENT = -1  # For an operand that an instruction does without.
TALLY_COLUMNS = 8


class Code(enum.IntEnum):
    """What an instruction of the pointwise kernel does. Most are named as in numpy."""

    LOAD = enum.auto()
    STORE = enum.auto()
    TALLY = enum.auto()
    EXTREMES = enum.auto()
    ADD = enum.auto()
    SUBTRACT = enum.auto()
    MULTIPLY = enum.auto()
    DIVIDE = enum.auto()
    NEGATIVE = enum.auto()
    ABSOLUTE = enum.auto()
    SQRT = enum.auto()
    MINIMUM = enum.auto()
    MAXIMUM = enum.auto()
    LESS = enum.auto()
    LESS_EQUAL = enum.auto()
    EQUAL = enum.auto()
    NOT_EQUAL = enum.auto()
    WHERE = enum.auto()


def _record(**fields: object) -> np.dtype[np.void]:
    return np.dtype([(name, np.int64 if kind is int else kind) for name, kind in fields.items()])


# A place is one of the arrays: the address of each of its factors, and then the shift of each.
MOST_FACTORS = 3
PLACE = struct.Struct(f"{MOST_FACTORS}q{MOST_FACTORS}d")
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
    spare=int,  # Offset of the results of a banded body, or of a direct sum that stands in.
    head=int,  # The row of the first result, and
    step=int,  # the rows from one to the next, in a convolution.
    steps=int,  # That the body takes in one call.
    ahead=int,  # The place that it meanwhile fetches from:
    lead=int,  # the share of the item so many further on,
    item_bytes=int,  # where each has so many bytes,
    pace=int,  # and so many bytes at each step.
    sums=int,  # The routine for direct sums,
    rows=int,  # and its table if banded.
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


# The case of a transform's pass is KINDS × its radix + its kind.
# The first and the last have no twiddle factors.
KINDS = 5
FIRST, FORWARD, MIDDLE, BACKWARD, LAST = range(KINDS)
POINT_BYTES = 2 * VECTOR_BYTES


class AxisAddresses(NamedTuple):
    """The addresses of what filters one axis. With no `routine`, the axis is passed over."""

    routine: int
    taps: int
    half: int
    halo: int  # The source points of the M places before the axis and the M after, or -1 for zero.


class Movers(NamedTuple):
    """The addresses of routines in `native/_rows.py`."""

    copy: int
    write: int  # The copy to the output.
    to_column: int
    from_column: int
