"""Many pointwise steps as one pass over memory. `native/_pointwise.py` has the loop."""

import collections
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dofield.apply.kernels._loading import Driver
from dofield.apply.kernels._records import (
    ABSENT,
    FLAT,
    READABLE,
    STRIDED,
    STRIP,
    TALLY_COLUMNS,
    UNIFORM,
    Code,
)
from dofield.apply.kernels._threads import for_each
from dofield.apply.kernels._workspace import give_back, take
from dofield.arrays import Array, Floats, Ints, ceil_div

_UFUNCS = "add subtract multiply divide negative absolute sqrt minimum maximum"
_COMPARISONS = "less less_equal equal not_equal"
_CODES: dict[Callable[..., object], Code] = {
    getattr(np, name): Code[name.upper()] for name in f"{_UFUNCS} {_COMPARISONS} where".split()
}
# The work is cut into parts whatever the number of threads, since the cuts change round-off.
_LEAST_PART = 1 << 15
_MOST_PARTS = 64
_MOST_TOTALS = 1 << 22


def can_fuse(function: Callable[..., object]) -> bool:
    """Whether the kernel has an instruction for a function of numpy's."""
    return function in _CODES


class _Instruction(NamedTuple):
    code: Code
    target: int  # A value; or the number of an output; or a place among the totals.
    operands: tuple[int, ...] = ()
    bin_count: int = 0


class Totals(NamedTuple):
    """What a loop adds up, in the order in which that was asked for."""

    tallies: list[Floats]  # A row for each bin: Σ w · (1, m, e, m², e², m e, (m − e)², m < 0).
    extremes: list[tuple[float, float]]  # The least and the largest finite value.


@dataclass
class Loop:
    """Instructions in float64. Each method that makes a value returns its number."""

    _instructions: list[_Instruction] = field(default_factory=list)
    _total_count: int = 0

    def _add(self, code: Code, operands: Sequence[int] = ()) -> int:
        value = len(self._instructions)
        self._instructions.append(_Instruction(code, value, tuple(operands)))
        return value

    def _all(self, code: Code) -> list[_Instruction]:
        return [instruction for instruction in self._instructions if instruction.code == code]

    def load(self) -> int:
        """The next of the inputs."""
        return self._add(Code.LOAD)

    def compute(self, function: Callable[..., object], operands: Sequence[int]) -> int:
        """A function for which `can_fuse` holds. A comparison gives 1 or 0."""
        return self._add(_CODES[function], operands)

    def store(self, value: int) -> None:
        """Put a value into the next of the outputs."""
        self._instructions.append(_Instruction(Code.STORE, len(self._all(Code.STORE)), (value,)))

    def tally(
        self,
        model: int,
        exact: int,
        weight: int | None = None,
        bins: int | None = None,
        bin_count: int = 1,
        round_off: int | None = None,
    ) -> None:
        """Sum over the points where both values are finite, and `bins` is below `bin_count`.

        `round_off` is a value that is the same everywhere. Within it of zero, none is negative.
        """
        optional = weight, bins, round_off
        operands = model, exact, *(ABSENT if value is None else value for value in optional)
        self._instructions.append(_Instruction(Code.TALLY, self._total_count, operands, bin_count))
        self._total_count += bin_count * TALLY_COLUMNS

    def watch(self, value: int) -> None:
        """Find a value's extremes."""
        self._instructions.append(_Instruction(Code.EXTREMES, self._total_count, (value,)))
        self._total_count += 2

    def _table(self) -> tuple[Ints, int]:
        """The instructions on registers, and the number of those. The inputs have the first."""
        registers = {load.target: index for index, load in enumerate(self._all(Code.LOAD))}
        input_count = len(registers)
        count = input_count
        uses = collections.Counter(
            value for instruction in self._instructions for value in instruction.operands
        )
        table = np.full((len(self._instructions), 8), ABSENT, np.int64)
        free: list[int] = []
        for row, (code, target, operands, bin_count) in zip(table, self._instructions, strict=True):
            if code == Code.LOAD:
                target = registers[target]
            elif code == Code.STORE:
                target += input_count
            elif code not in (Code.TALLY, Code.EXTREMES):
                # Not an operand's register, since the loops vectorise only for distinct arrays.
                if not free:
                    free.append(count)
                    count += 1
                registers[target] = free.pop()
                target = registers[target]
            row[0] = code
            row[1] = target
            row[7] = bin_count
            for column, value in enumerate(operands, 2):
                row[column] = registers.get(value, ABSENT)
                uses[value] -= 1
                if not uses[value] and row[column] >= input_count:
                    free.append(registers[value])
        return table, count

    def run(
        self,
        shape: tuple[int, ...],
        inputs: Sequence[Array],
        outputs: Sequence[Array],
        threads: int,
    ) -> Totals:
        """Run on inputs that broadcast to `shape`. The outputs are all in C or in Fortran order."""
        inputs = [np.broadcast_to(_readable(array), shape) for array in inputs]
        counts = len(self._all(Code.LOAD)), len(self._all(Code.STORE))
        if not all(map(np.isfortran, outputs or inputs[:1])):
            arrays = [*inputs, *outputs]
        else:
            arrays = [array.T for array in (*inputs, *outputs)]
            shape = shape[::-1]
        # The kernel writes to raw addresses, so a caller's slip must stop here.
        fit = (
            output.shape == shape and output.flags.carray and output.dtype in READABLE
            for output in arrays[counts[0] :]
        )
        if (len(inputs), len(outputs)) != counts or not all(fit):
            raise ValueError("The arrays do not suit the loop.")
        size = math.prod(shape)
        most_parts = min(_MOST_PARTS, max(_MOST_TOTALS // max(self._total_count, 1), 1))
        part = max(_LEAST_PART, ceil_div(size, most_parts * STRIP) * STRIP)
        starts = range(0, size, part)
        totals = np.zeros((max(len(starts), 1), self._total_count))
        for _, place, _, _ in self._all(Code.EXTREMES):
            totals[:, place : place + 2] = np.inf, -np.inf
        table, register_count = self._table()
        layouts, lengths = _layouts(arrays, shape)
        streams = np.array([row[0] for row in layouts[: len(inputs)] if row[2] == FLAT], np.int64)
        driver = Driver("pointwise.run", table, layouts, lengths, streams, register_count)

        def work(index: int) -> None:
            scratch = take(8 * (STRIP + 1) * register_count)
            start = starts[index]
            driver(scratch.address, totals[index].ctypes.data, start, min(start + part, size))
            give_back(scratch)

        for_each(work, range(len(starts)), threads)
        return self._merged(totals)

    def _merged(self, totals: Floats) -> Totals:
        """The totals of all parts."""
        merged = Totals([], [])
        for _, place, _, bin_count in self._all(Code.TALLY):
            sums = totals[:, place : place + bin_count * TALLY_COLUMNS].sum(axis=0)
            merged.tallies.append(sums.reshape(bin_count, TALLY_COLUMNS))
        for _, place, _, _ in self._all(Code.EXTREMES):
            merged.extremes.append((totals[:, place].min(), totals[:, place + 1].max()))
        return merged


def _readable(array: Array) -> Array:
    array = np.asarray(array)
    return array if array.dtype in READABLE and array.flags.aligned else array.astype(np.float64)


def _layouts(arrays: Sequence[Array], shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The kernel's table of arrays, and their shape without axes of one point."""
    axes = [axis for axis, length in enumerate(shape) if length != 1] or [0]
    rows = []
    for array in arrays:
        strides = [array.strides[axis] for axis in axes]
        layout = STRIDED if any(strides) else UNIFORM
        if array.flags.c_contiguous and array.itemsize == 8:
            layout = FLAT
        rows.append([array.ctypes.data, array.itemsize, layout, *strides])
    return np.array(rows, np.int64), np.array([shape[axis] for axis in axes], np.int64)


def tallied(model: Array, exact: Array) -> Floats:
    """The row of sums that `Totals` describes, for two arrays of one shape."""
    loop = Loop()
    loop.tally(loop.load(), loop.load())
    model, exact = np.atleast_1d(model, exact)
    return np.asarray(loop.run(model.shape, [model, exact], [], 1).tallies[0][0])
