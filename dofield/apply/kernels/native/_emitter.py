"""Arithmetic, loops and memory for writing LLVM code in Python.

Running a function that is written with these does not compute: it emits the code that will. So
plain Python loops unroll and plain conditions vanish, while `emit.loop` and `emit.when` remain.
LLVM lowers the vectors to whatever the processor has, so installing needs no compiler.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import TypeAlias

from llvmlite import ir
from numba.core import cgutils

from dofield.apply.kernels._machine import VECTOR_BYTES

INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
FLOATS = {4: ir.FloatType(), 8: ir.DoubleType()}
Operand: TypeAlias = "Value | float"


class Value:
    """An integer, an address, a float or a vector, as it will be when the code runs."""

    def __init__(self, builder: ir.IRBuilder, raw: ir.Value) -> None:
        self.builder = builder
        self.raw = raw

    def like(self, other: Operand) -> ir.Value:
        """The LLVM value of `other`, where a Python number takes this value's type."""
        if isinstance(other, Value):
            return other.raw
        kind = self.raw.type
        return kind([other] * kind.count if isinstance(kind, ir.VectorType) else other)

    def _apply(self, name: str, other: Operand) -> "Value":
        kind = getattr(self.raw.type, "element", self.raw.type)
        if isinstance(kind, ir.IntType):
            return Value(self.builder, getattr(self.builder, name)(self.raw, self.like(other)))
        return Value(self.builder, getattr(self.builder, f"f{name}")(self.raw, self.like(other)))

    def __add__(self, other: Operand) -> "Value":
        return self._apply("add", other)

    def __sub__(self, other: Operand) -> "Value":
        return self._apply("sub", other)

    def __mul__(self, other: Operand) -> "Value":
        return self._apply("mul", other)

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.raw))

    def __and__(self, other: Operand) -> "Value":
        return self._apply("and_", other)

    def __or__(self, other: Operand) -> "Value":
        return self._apply("or_", other)

    def __lt__(self, other: Operand) -> "Value":
        return Value(self.builder, self.builder.icmp_signed("<", self.raw, self.like(other)))

    def __gt__(self, other: Operand) -> "Value":
        return Value(self.builder, self.builder.icmp_signed(">", self.raw, self.like(other)))

    def choose(self, chosen: "Value", otherwise: Operand) -> "Value":
        """`chosen` where this condition holds."""
        return Value(
            self.builder, self.builder.select(self.raw, chosen.raw, chosen.like(otherwise))
        )

    def at_most(self, other: "Value") -> "Value":
        """The smaller of two integers."""
        return (self < other).choose(self, other)

    def at_least(self, other: "Value") -> "Value":
        """The larger of two integers."""
        return (self > other).choose(self, other)

    def opaque(self) -> "Value":
        """The same integer, in a register whose past LLVM cannot see.

        Otherwise it gives each address in a loop a counter of its own, and runs out of registers.
        """
        kind = ir.FunctionType(INT64, [INT64])
        return Value(
            self.builder, self.builder.asm(kind, "", "=r,0", [self.raw], side_effect=False)
        )

    def plus_product(self, first: "Value", second: Operand) -> "Value":
        """This + first · second, fused where the processor can."""
        kind = self.raw.type
        is_vector = isinstance(kind, ir.VectorType)
        name = "llvm.fmuladd." + (
            f"v{kind.count}{kind.element.intrinsic_name}" if is_vector else kind.intrinsic_name
        )
        return call(self.builder, name, kind, first.raw, first.like(second), self.raw)


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> Value:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return Value(builder, builder.call(function, values))


class LoopVariable:
    """A value that changes in a loop. It ends up in a register."""

    def __init__(self, start: Value) -> None:
        self.builder = start.builder
        self.slot = cgutils.alloca_once_value(self.builder, start.raw)

    @property
    def value(self) -> Value:
        """What it holds at this point of the code."""
        return Value(self.builder, self.builder.load(self.slot))

    @value.setter
    def value(self, new: Value) -> None:
        self.builder.store(new.raw, self.slot)


class Emitter:
    """Emits code for vectors of floats of `item` bytes. Addresses are integers, and unchecked."""

    def __init__(self, builder: ir.IRBuilder, item: int = 4) -> None:
        self.builder = builder
        self.item = item
        self.lanes = VECTOR_BYTES // item
        self.scalar = FLOATS[item]
        self.vector = ir.VectorType(self.scalar, self.lanes)

    def integer(self, value: "Value | int") -> Value:
        """A Python integer as a value."""
        return value if isinstance(value, Value) else Value(self.builder, INT64(value))

    def pointer(self, address: Value, kind: ir.Type) -> ir.Value:
        """An address as LLVM's pointer."""
        return self.builder.inttoptr(address.raw, kind.as_pointer())

    def load(self, address: Value, kind: ir.Type | None = None) -> Value:
        """The vector at `address`, or a value of another kind."""
        pointer = self.pointer(address, kind or self.vector)
        return Value(self.builder, self.builder.load(pointer, align=1))

    def store(self, value: Value, address: Value, align: int = 1) -> ir.Instruction:
        """Write any value."""
        return self.builder.store(value.raw, self.pointer(address, value.raw.type), align=align)

    def prefetch(self, address: Value) -> None:
        """Ask for a cache line early. Any address is safe."""
        pointer = self.pointer(address, ir.IntType(8))
        call(self.builder, "llvm.prefetch.p0", ir.VoidType(), pointer, INT32(0), INT32(2), INT32(1))

    def entry(self, table: Value, index: "Value | int") -> Value:
        """One of a table of 64-bit integers."""
        return self.load(table + index * 8, INT64)

    def shuffle(self, first: Value, second: Value, picks: Sequence[int]) -> Value:
        """Lanes picked from two vectors laid end to end."""
        mask = ir.VectorType(INT32, len(picks))(list(picks))
        return Value(self.builder, self.builder.shuffle_vector(first.raw, second.raw, mask))

    def splat(self, value: Value) -> Value:
        """A number in every lane."""
        empty = ir.VectorType(value.raw.type, self.lanes)(ir.Undefined)
        first = Value(self.builder, self.builder.insert_element(empty, value.raw, INT32(0)))
        return self.shuffle(first, first, [0] * self.lanes)

    def weight(self, table: Value, index: "Value | int") -> Value:
        """One of a table of floats, in every lane."""
        return self.splat(self.load(table + index * self.item, self.scalar))

    def transposed(self, square: Sequence[Value]) -> list[Value]:
        """The columns of a square of one vector a side."""
        rows = list(square)
        lanes = self.lanes
        short = 16 // self.item
        # Processors interleave fastest within 16 bytes, so transpose such small squares first.
        low = [j - j % short + j % short // 2 + j % 2 * lanes for j in range(lanes)]
        high = [pick + short // 2 for pick in low]
        for _ in range(short.bit_length() - 1):
            uppers = [r - r % short + r % short // 2 for r in range(lanes)]
            rows = [
                self.shuffle(rows[upper], rows[upper + short // 2], high if r % 2 else low)
                for r, upper in enumerate(uppers)
            ]
        # Then swap the off-diagonal quarters of ever larger blocks.
        for bit in (short << power for power in range((lanes // short).bit_length() - 1)):
            low = [j + lanes - bit if j & bit else j for j in range(lanes)]
            for r in range(lanes):
                if not r & bit:
                    pair = rows[r], rows[r + bit]
                    rows[r] = self.shuffle(*pair, low)
                    rows[r + bit] = self.shuffle(*pair, [pick + bit for pick in low])
        return rows

    def loop(self, start: "Value | int", stop: Value, step: "Value | int" = 1) -> Iterator[Value]:
        """A loop that remains in the code: the body of the `for` is emitted once."""
        limits = (self.integer(limit).raw for limit in (start, stop, step))
        with cgutils.for_range_slice(self.builder, *limits) as (index, _):
            yield Value(self.builder, index)

    def when(self, condition: Value) -> AbstractContextManager[object]:
        """A condition that remains in the code."""
        return self.builder.if_then(condition.raw)

    def switch(self, selector: Value, cases: Sequence[int]) -> Iterator[int]:
        """Emit the body of the `for` once per case. The code runs the one that is selected."""
        done = self.builder.append_basic_block("switched")
        switch = self.builder.switch(selector.raw, done)
        for case in cases:
            self.builder.position_at_end(self.builder.append_basic_block("case"))
            switch.add_case(INT64(case), self.builder.block)
            yield case
            self.builder.branch(done)
        self.builder.position_at_end(done)


class Fetch:
    """Walks through memory that will soon be needed, `pace` bytes at each step of a computation."""

    def __init__(self, emit: Emitter, start: Value, pace: Value) -> None:
        self.emit = emit
        self.address = LoopVariable(start)
        self.pace = pace

    def step(self) -> None:
        """Ask for one cache line, and move on."""
        self.emit.prefetch(self.address.value)
        self.address.value += self.pace

    @property
    def reached(self) -> Value:
        """Where the next walk starts."""
        return self.address.value
