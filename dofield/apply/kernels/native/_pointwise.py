"""The pointwise kernel: any list of instructions, on one strip of points at a time.

The strips stay in the cache, so a whole formula costs one pass over memory. The instructions are
data, so a new formula needs no compiling. `places` has the address of each register's strip.
"""

import math

import numpy as np

from dofield.apply.kernels._records import ABSENT, FLAT, STRIP, TALLY_COLUMNS, UNIFORM, Code
from dofield.apply.kernels.native._compiling import (
    driver,
    inlined_step,
    reordering_step,
    step,
    view,
)
from dofield.apply.kernels.native._routines import doubles_at, integers_at, prefetch, singles_at
from dofield.arrays import Floats, Ints

_LEAST_RUN = 16
_LINES = 8 * STRIP // 64  # Cache lines in a strip.


@step
def _gather(strip: Floats, array: Ints, shape: Ints, start: int) -> None:
    """Copy the points from `start` on, in C order, of an array with any strides."""
    item = array[1]
    last = shape.size - 1
    done = 0
    while done < strip.size:
        address = array[0]
        rest = start + done
        count = min(shape[last] - rest % shape[last], strip.size - done)
        for axis in range(last, -1, -1):
            address += rest % shape[axis] * array[3 + axis]
            rest //= shape[axis]
        stride = array[3 + last]
        run = strip[done : done + count]
        if item == 4 and stride == 4:
            values = singles_at(address, count)
            for i in range(count):
                run[i] = values[i]
        elif item == 4:
            for i in range(count):
                run[i] = singles_at(address + i * stride, 1)[0]
        elif stride == 8:
            values = doubles_at(address, count)
            for i in range(count):
                run[i] = values[i]
        else:
            for i in range(count):
                run[i] = doubles_at(address + i * stride, 1)[0]
        done += count


@step
def _store(values: Floats, array: Ints, start: int) -> None:
    if array[1] == 4:
        singles = singles_at(array[0] + 4 * start, values.size)
        for i in range(values.size):
            singles[i] = values[i]
    else:
        doubles = doubles_at(array[0] + 8 * start, values.size)
        for i in range(values.size):
            doubles[i] = values[i]


@reordering_step
def _add_run(row: Floats, model: Floats, exact: Floats, weights: Floats, zero: float) -> bool:
    """Add points that share a bin, in vectors, unless some are not finite."""
    ones = ms = es = mm = ee = me = misses = negative = 0.0
    if weights.size:
        for i in range(model.size):
            m = model[i]
            e = exact[i]
            w = weights[i]
            ones += w
            ms += w * m
            es += w * e
            mm += w * m * m
            ee += w * e * e
            me += w * m * e
            misses += w * (m - e) * (m - e)
            negative += w if m < -zero else 0.0
    else:
        ones = model.size
        for i in range(model.size):
            m = model[i]
            e = exact[i]
            ms += m
            es += e
            mm += m * m
            ee += e * e
            me += m * e
            misses += (m - e) * (m - e)
            negative += 1.0 if m < -zero else 0.0
    if not math.isfinite(misses):
        return False
    for column, total in enumerate((ones, ms, es, mm, ee, me, misses, negative)):
        row[column] += total
    return True


@step
def _tally(
    sums: Floats, model: Floats, exact: Floats, weights: Floats, bins: Floats, zero: float
) -> None:
    """Add Σ w · (1, m, e, m², e², m e, (m − e)², m < −zero) at finite points to their bins.

    Empty weights are all 1, and empty bins all 0. A point whose bin has no row is left out.
    """
    stop = 0
    while stop < model.size:
        start = stop
        stop = start + 1 if bins.size else model.size
        while stop < model.size and bins[stop] == bins[start]:
            stop += 1
        place = bins[start] if bins.size else 0.0
        if not 0 <= place < sums.size // TALLY_COLUMNS:
            continue
        row = sums[int(place) * TALLY_COLUMNS :]
        if stop - start >= _LEAST_RUN and _add_run(
            row, model[start:stop], exact[start:stop], weights[start:stop], zero
        ):
            continue
        for i in range(start, stop):
            m = model[i]
            e = exact[i]
            w = weights[i] if weights.size else 1.0
            if math.isfinite(m + e):
                row[0] += w
                row[1] += w * m
                row[2] += w * e
                row[3] += w * m * m
                row[4] += w * e * e
                row[5] += w * m * e
                row[6] += w * (m - e) * (m - e)
                row[7] += w if m < -zero else 0.0


@step
def _widen(extremes: Floats, values: Floats) -> None:
    """Widen the least and the largest value to take in those that are finite."""
    low = extremes[0]
    high = extremes[1]
    outside = 0
    for i in range(values.size):
        outside += (values[i] < low) | (values[i] > high)
    if not outside:
        return
    for value in values:
        if math.isfinite(value):
            low = min(low, value)
            high = max(high, value)
    extremes[0] = low
    extremes[1] = high


@inlined_step
def _compute(code: int, out: Floats, a: Floats, b: Floats, c: Floats) -> None:
    points = range(out.size)
    if code == Code.MULTIPLY:
        for i in points:
            out[i] = a[i] * b[i]
    elif code == Code.ADD:
        for i in points:
            out[i] = a[i] + b[i]
    elif code == Code.SUBTRACT:
        for i in points:
            out[i] = a[i] - b[i]
    elif code == Code.DIVIDE:
        for i in points:
            out[i] = a[i] / b[i]
    elif code == Code.NEGATIVE:
        for i in points:
            out[i] = -a[i]
    elif code == Code.ABSOLUTE:
        for i in points:
            out[i] = abs(a[i])
    elif code == Code.SQRT:
        for i in points:
            out[i] = np.sqrt(a[i])
    elif code == Code.MINIMUM:  # As in numpy, either NaN wins.
        for i in points:
            out[i] = a[i] if (a[i] < b[i]) | (a[i] != a[i]) else b[i]
    elif code == Code.MAXIMUM:
        for i in points:
            out[i] = a[i] if (a[i] > b[i]) | (a[i] != a[i]) else b[i]
    elif code == Code.LESS:
        for i in points:
            out[i] = a[i] < b[i]
    elif code == Code.LESS_EQUAL:
        for i in points:
            out[i] = a[i] <= b[i]
    elif code == Code.EQUAL:
        for i in points:
            out[i] = a[i] == b[i]
    elif code == Code.NOT_EQUAL:
        for i in points:
            out[i] = a[i] != b[i]
    elif code == Code.WHERE:
        for i in points:
            if_true = b[i]
            if_false = c[i]
            out[i] = if_true if a[i] != 0 else if_false


@view
def _operand(places: Ints, register: int, count: int) -> Floats:
    """A register's strip, which is empty if the operand is absent."""
    length = 0 if register == ABSENT else count
    strip: Floats = doubles_at(places[max(register, 0)], length)
    return strip


@driver
def run(
    instructions: Ints,
    arrays: Ints,
    shape: Ints,
    streams: Ints,
    register_count: int,
    scratch: int,
    totals: int,
    first: int,
    stop: int,
) -> None:
    """Run the instructions on the points from `first` to `stop`.

    A row of `arrays` is an address, the bytes of a number, a layout, and the strides. `streams`
    are the addresses of the flat inputs, and `totals` is that of the tallies and extremes.
    """
    places = integers_at(scratch + 8 * STRIP * register_count, register_count)
    for register in range(register_count):
        places[register] = scratch + 8 * STRIP * register
    pace = streams.size * _LINES // max(instructions.shape[0], 1) + 1
    for start in range(first, stop, STRIP):
        count = min(STRIP, stop - start)
        fetched = 0
        for index in range(instructions.shape[0]):
            # The next strip comes from memory bit by bit, while this one is worked on.
            for _ in range(min(pace, streams.size * _LINES - fetched)):
                prefetch(streams[fetched // _LINES] + 8 * (start + STRIP) + fetched % _LINES * 64)
                fetched += 1
            code = instructions[index, 0]
            target = instructions[index, 1]
            if code == Code.LOAD:
                array = arrays[target]
                if array[2] == FLAT:
                    places[target] = array[0] + 8 * start
                elif array[2] != UNIFORM or start == first:
                    _gather(doubles_at(places[target], count), array, shape, start)
                continue
            a = doubles_at(places[instructions[index, 2]], count)
            b = _operand(places, instructions[index, 3], count)
            c = _operand(places, instructions[index, 4], count)
            if code == Code.STORE:
                _store(a, arrays[target], start)
            elif code == Code.TALLY:
                sums = doubles_at(totals + 8 * target, instructions[index, 7] * TALLY_COLUMNS)
                bins = _operand(places, instructions[index, 5], count)
                round_off = _operand(places, instructions[index, 6], count)
                _tally(sums, a, b, c, bins, round_off[0] if round_off.size else 0.0)
            elif code == Code.EXTREMES:
                _widen(doubles_at(totals + 8 * target, 2), a)
            else:
                _compute(code, doubles_at(places[target], count), a, b, c)
