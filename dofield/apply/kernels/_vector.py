"""All of dofield's explicit vector code, as numba intrinsics that emit LLVM vector types.

LLVM lowers them to whatever the processor has, so installing needs no compiler. They work on
raw addresses (int64) and check nothing: `_rows` and `_kernel` own the buffers and the padding.

The main convolution, `across`, is register-blocked. It keeps BLOCK sums in
registers, with a window of BLOCK rows above them and another below. Moving to the next pair of
taps shifts each window by one row, so it costs two loads for BLOCK additions and BLOCK
multiply-adds. Unrolling BLOCK times turns the shift into a renaming of registers. The
half-width stays a run-time value, and no tap is padded with zeros, so a NaN never leaves its
stencil. The contiguous axis reaches the same loop through `transpose`, or for a short stencil
uses `along`, which adds the same terms in the same order.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dofield.apply.kernels._machine import BLOCK, MOST_SHIFTED_STRIDE, MOST_SHIFTS, VECTOR_BYTES

_I32, _I64 = ir.IntType(32), ir.IntType(64)


class _Emitter:
    """Shorthand over an LLVM builder, for vectors of floats of `size` bytes."""

    def __init__(self, builder: Any, size: int = 4) -> None:
        self.builder, self.size, self.lanes = builder, size, VECTOR_BYTES // size
        self.scalar = ir.DoubleType() if size == 8 else ir.FloatType()
        self.vector = ir.VectorType(self.scalar, self.lanes)

    def at(self, base: Any, index: Any, scale: Any) -> Any:
        index, scale = (_I64(v) if isinstance(v, int) else v for v in (index, scale))
        return self.builder.add(base, self.builder.mul(index, scale))

    def pointer(self, address: Any, kind: Any) -> Any:
        return self.builder.inttoptr(address, kind.as_pointer())

    def load(self, address: Any, kind: Any = None) -> Any:
        return self.builder.load(self.pointer(address, kind or self.vector), align=1)

    def row(self, table: Any, index: Any, offset: Any) -> Any:
        """The vector at `offset` in the row whose address is `table[index]`."""
        return self.load(self.builder.add(self.load(self.at(table, index, 8), _I64), offset))

    def store(self, value: Any, address: Any, align: int = 1) -> Any:
        return self.builder.store(value, self.pointer(address, value.type), align=align)

    def call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, values)

    def shuffle(self, first: Any, second: Any, picks: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(_I32, self.lanes)(picks))

    def splat(self, value: Any) -> Any:
        empty = ir.VectorType(value.type, self.lanes)(ir.Undefined)
        first = self.builder.insert_element(empty, value, _I32(0))
        return self.shuffle(first, empty, [0] * self.lanes)

    def tap(self, taps: Any, index: Any) -> Any:
        return self.splat(self.load(self.at(taps, index, self.size), self.scalar))

    def add_pair(self, total: Any, tap: Any, upper: Any, lower: Any) -> None:
        """total += tap · (upper + lower), fused where the processor can."""
        terms = tap, self.builder.fadd(upper, lower), self.builder.load(total)
        name = f"llvm.fmuladd.v{self.lanes}f{8 * self.size}"
        self.builder.store(self.call(name, self.vector, *terms), total)

    def leave_unless_less(self, lag: Any, half: Any, done: Any) -> None:
        onward = self.builder.append_basic_block("onward")
        self.builder.cbranch(self.builder.icmp_signed("<", lag, half), onward, done)
        self.builder.position_at_end(onward)


def _open_taps(
    context: Any, builder: Any, signature: Any, values: Any
) -> tuple[_Emitter, Any, Any]:
    """For a first argument g0…gM: an emitter in its precision, its address, and M."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    emit = _Emitter(builder, signature.args[0].dtype.bitwidth // 8)
    return emit, builder.ptrtoint(array.data, _I64), builder.sub(array.nitems, _I64(1))


@intrinsic
def along(_: Any, taps: Any, stride: Any, before: Any, here: Any, after: Any, target: Any) -> Any:
    """Apply a short g0…gM along one vector, by shifting its two neighbours in.

    Points are `stride` lanes apart. Shifts must be constants, so each stride has its own code.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit, taps, half = _open_taps(context, builder, signature, values)
        before, here, after = map(emit.load, values[2:5])
        total = cgutils.alloca_once_value(builder, builder.fmul(emit.tap(taps, 0), here))
        done, lanes = builder.append_basic_block("done"), emit.lanes
        switch = builder.switch(values[1], done)
        for stride in range(1, MOST_SHIFTED_STRIDE + 1):
            builder.position_at_end(builder.append_basic_block("stride"))
            switch.add_case(_I64(stride), builder.block)
            for lag in range(1, min(lanes // stride, MOST_SHIFTS) + 1):
                emit.leave_unless_less(_I64(lag - 1), half, done)
                by = lag * stride
                upper = emit.shuffle(here, after, list(range(by, lanes + by)))
                lower = emit.shuffle(before, here, list(range(lanes - by, 2 * lanes - by)))
                emit.add_pair(total, emit.tap(taps, lag), upper, lower)
            builder.branch(done)
        builder.position_at_end(done)
        emit.store(builder.load(total), values[5])

    return types.void(taps, *[types.int64] * 5), generate


@intrinsic
def butterfly(_: Any, like: Any, first: Any, second: Any, total: Any, difference: Any) -> Any:
    """Store the sum and the difference of two vectors, in the precision of the array `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit = _open_taps(context, builder, signature, values)[0]
        first, second = map(emit.load, values[1:3])
        emit.store(builder.fadd(first, second), values[3])
        emit.store(builder.fsub(first, second), values[4])

    return types.void(like, *[types.int64] * 4), generate


@intrinsic
def move_one(_: Any, like: Any, target: Any, source: Any) -> Any:
    """Copy one number, in the precision of the array `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit = _open_taps(context, builder, signature, values)[0]
        emit.store(emit.load(values[2], emit.scalar), values[1])

    return types.void(like, types.int64, types.int64), generate


@intrinsic
def across(_: Any, taps: Any, rows: Any, offset: Any, target: Any, pitch: Any) -> Any:
    """Apply g0…gM across rows: one vector in each of BLOCK output rows, `pitch` bytes apart.

    `rows` is a table of 2M + BLOCK addresses, which is why rings and boundaries cost no copy.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit, taps, half = _open_taps(context, builder, signature, values)
        rows, offset, target, pitch = values[1:]
        middle = emit.at(rows, half, 8)

        centres, tap = [emit.row(middle, r, offset) for r in range(BLOCK)], emit.tap(taps, 0)
        sums = [cgutils.alloca_once_value(builder, builder.fmul(tap, row)) for row in centres]
        state = [cgutils.alloca_once_value(builder, v) for v in (_I64(0), *centres, *centres)]
        loop, done = builder.append_basic_block("slide"), builder.append_basic_block("slid")
        builder.branch(loop)
        builder.position_at_end(loop)
        lag, *window = (builder.load(slot) for slot in state)
        above, below = window[:BLOCK], window[BLOCK:]
        for _ in range(BLOCK):
            emit.leave_unless_less(lag, half, done)
            lag = builder.add(lag, _I64(1))
            tap = emit.tap(taps, lag)
            above = [*above[1:], emit.row(emit.at(middle, BLOCK - 1, 8), lag, offset)]
            below = [emit.row(middle, builder.neg(lag), offset), *below[:-1]]
            for total, upper, lower in zip(sums, above, below, strict=True):
                emit.add_pair(total, tap, upper, lower)
        for slot, value in zip(state, (lag, *above, *below), strict=True):
            builder.store(value, slot)
        builder.branch(loop)
        builder.position_at_end(done)
        for r, total in enumerate(sums):
            emit.store(builder.load(total), emit.at(target, r, pitch))

    return types.void(taps, *[types.int64] * 4), generate


@intrinsic
def transpose(_: Any, like: Any, rows: Any, offset: Any, target: Any, pitch: Any) -> Any:
    """Transpose a square of one vector a side, in the precision of the array `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit = _open_taps(context, builder, signature, values)[0]
        rows, offset, target, pitch = values[1:]
        lanes = emit.lanes
        square = [emit.row(rows, r, offset) for r in range(lanes)]
        # Swap the off-diagonal quarters of ever larger blocks.
        for bit in (1 << power for power in range(lanes.bit_length() - 1)):
            low = [j + lanes - bit if j & bit else j for j in range(lanes)]
            for r in (r for r in range(lanes) if not r & bit):
                pair = square[r], square[r + bit]
                square[r] = emit.shuffle(*pair, low)
                square[r + bit] = emit.shuffle(*pair, [pick + bit for pick in low])
        for r, vector in enumerate(square):
            emit.store(vector, emit.at(target, r, pitch))

    return types.void(like, *[types.int64] * 4), generate


def _on_addresses(count: int, body: Callable[..., Any], result: Any = types.void) -> Any:
    """The signature and generator of an intrinsic that takes `count` integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = body(_Emitter(builder), *values)
        return None if result is types.void else value

    return result(*[types.int64] * count), generate


@intrinsic
def move(_: Any, target: Any, source: Any) -> Any:
    """Copy one vector."""
    return _on_addresses(2, lambda emit, target, source: emit.store(emit.load(source), target))


@intrinsic
def move_part(_: Any, target: Any, source: Any, start: Any, stop: Any) -> Any:
    """Copy bytes `start` to `stop` of a vector, in multiples of four, and touch no others."""

    def body(emit: _Emitter, target: Any, source: Any, *limits: Any) -> None:
        builder, kind = emit.builder, ir.VectorType(_I32, emit.lanes)
        start, stop = (emit.splat(builder.trunc(limit, _I32)) for limit in limits)
        places = kind(list(range(0, VECTOR_BYTES, 4)))
        inside = builder.icmp_signed(">=", places, start), builder.icmp_signed("<", places, stop)
        mask = builder.and_(*inside)
        name = f"llvm.masked.{{}}.v{emit.lanes}i32.p0"
        source, target = emit.pointer(source, kind), emit.pointer(target, kind)
        value = emit.call(name.format("load"), kind, source, _I32(1), mask, kind(None))
        emit.call(name.format("store"), ir.VoidType(), value, target, _I32(1), mask)

    return _on_addresses(4, body)


@intrinsic
def stream(_: Any, target: Any, source: Any) -> Any:
    """Copy one vector to an aligned address past the cache, which saves reading it first."""

    def body(emit: _Emitter, target: Any, source: Any) -> None:
        store = emit.store(emit.load(source), target, VECTOR_BYTES)
        store.set_metadata("nontemporal", emit.builder.module.add_metadata([_I32(1)]))

    return _on_addresses(2, body)


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Ask for a cache line early. Any address is safe."""

    def body(emit: _Emitter, address: Any) -> None:
        pointer = emit.pointer(address, ir.IntType(8))
        emit.call("llvm.prefetch.p0", ir.VoidType(), pointer, _I32(0), _I32(2), _I32(1))

    return _on_addresses(1, body)


@intrinsic
def poke(_: Any, table: Any, index: Any, address: Any) -> Any:
    """Set one entry in a table of addresses."""
    return _on_addresses(3, lambda emit, table, at, value: emit.store(value, emit.at(table, at, 8)))


@intrinsic
def peek(_: Any, table: Any, index: Any) -> Any:
    """Read one entry of a table of addresses."""
    return _on_addresses(
        2, lambda emit, base, at: emit.load(emit.at(base, at, 8), _I64), types.int64
    )


@intrinsic
def claim(_: Any, counter: Any) -> Any:
    """Take the next number from a counter that threads share, after all earlier stores land."""

    def body(emit: _Emitter, counter: Any) -> Any:
        emit.builder.fence("seq_cst")
        return emit.builder.atomic_rmw("add", emit.pointer(counter, _I64), _I64(1), "seq_cst")

    return _on_addresses(1, body, types.int64)
