"""What drivers can do beyond numba's Python: call a routine, and work on raw addresses.

numba optimises a function again inside every caller, and once per combination of types. A call
by address has neither cost, so one compiled driver serves every precision and every source.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from dofield.apply.kernels.native._emitter import INT64, Emitter, Value

# Every routine has this type, and ignores the arguments that it has no use for.
ROUTINE = ir.FunctionType(INT64, [INT64] * 10)
Writer = Callable[..., Value | None]
# What numba asks of an intrinsic: its signature, and the function that writes its code.
_Typed = tuple[Signature, Callable[..., ir.Value]]


@intrinsic
def invoke(_: object, routine: types.Type, arguments: types.BaseTuple) -> _Typed:
    """Call the routine at an address with a tuple of integers."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        given = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        unused = [INT64(ir.Undefined)] * (len(ROUTINE.args) - len(given))
        return builder.call(builder.inttoptr(values[0], ROUTINE.as_pointer()), given + unused)

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), generate


def _array_at(item: types.Type) -> Any:
    """An operation that takes an address and a count to the array of such items there."""
    kind = types.Array(item, 1, "C")

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        array = context.make_array(kind)(context, builder)
        itemsize = INT64(item.bitwidth // 8)
        data = builder.inttoptr(values[0], array.data.type)
        context.populate_array(
            array, data=data, shape=[values[1]], strides=[itemsize], itemsize=itemsize, meminfo=None
        )
        return array._getvalue()

    def typed(_: object, address: types.Type, count: types.Type) -> _Typed:
        return kind(types.int64, types.int64), generate

    return intrinsic(typed)


doubles_at = _array_at(types.float64)
singles_at = _array_at(types.float32)
integers_at = _array_at(types.int64)


def _inline(writer: Writer) -> Any:
    """`writer(emit, *integers)` as an operation for code that numba compiles."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        result = writer(Emitter(builder), *(Value(builder, raw) for raw in values))
        return INT64(0) if result is None else result.raw

    @functools.wraps(writer)
    def typed(_: object, *given: types.Type) -> _Typed:
        return types.int64(*[types.int64] * len(given)), generate

    return intrinsic(typed)


@_inline
def peek(emit: Emitter, table: Value, index: Value) -> Value:
    """Read one entry of a table of integers."""
    return emit.entry(table, index)


@_inline
def poke(emit: Emitter, table: Value, index: Value, value: Value) -> None:
    """Set one entry."""
    emit.store(value, table + index * 8)


@_inline
def move(emit: Emitter, target: Value, source: Value) -> None:
    """Copy one vector."""
    emit.store(emit.load(source), target)


@_inline
def prefetch(emit: Emitter, address: Value) -> None:
    """Ask for a cache line early."""
    emit.prefetch(address)


@_inline
def claim(emit: Emitter, counter: Value) -> Value:
    """Take the next number from a counter that threads share, after all earlier stores land."""
    emit.builder.fence("seq_cst")
    taken = emit.builder.atomic_rmw("add", emit.pointer(counter, INT64), INT64(1), "seq_cst")
    return Value(emit.builder, taken)
