"""Small emitted routines, each compiled only when a plan needs it, and called by its address.

numba optimises a function again inside every caller, and once per combination of types. A call
by address has neither cost, so one compiled driver serves every precision and every source.
"""

import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import cfunc, types
from numba.extending import intrinsic

from dofield.apply.kernels.native._compiling import FINGERPRINT, announce, cached
from dofield.apply.kernels.native._emitter import INT64, Emitter, Value

_ARGUMENTS = 10
_SIGNATURE = types.int64(*[types.int64] * _ARGUMENTS)
Writer = Callable[..., Value | None]
_writers: dict[str, tuple[Writer, int]] = {}
_lock = threading.Lock()


@intrinsic(prefer_literal=True)
def _written(_: Any, name: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        announce()
        writer, item = _writers[name.literal_value]
        # The loops are shaped by hand. Unrolling them further would only slow compiling.
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")
        parameters = inspect.signature(writer).parameters.values()
        count = sum(parameter.kind != parameter.KEYWORD_ONLY for parameter in parameters) - 1
        integers = [Value(builder, builder.extract_value(values[1], k)) for k in range(count)]
        result = writer(Emitter(builder, item), *integers)
        return INT64(0) if result is None else result.raw

    return types.int64(name, arguments), generate


@functools.cache
def _compiled(name: str) -> Any:
    def routine(
        a: int, b: int, c: int, d: int, e: int, f: int, g: int, h: int, i: int, j: int
    ) -> int:
        return _written(name, (a, b, c, d, e, f, g, h, i, j))

    # Each needs a symbol and a cache file of its own.
    routine.__qualname__ = name.partition(":")[0]
    return cached(functools.partial(cfunc, _SIGNATURE), routine)


def address(writer: Writer, item: int, **variant: int | tuple[int, ...]) -> int:
    """Where the code is that `writer(emit, *integers, **variant)` emits for `item`-byte floats."""
    words = "".join(
        c if c.isalnum() else "_"
        for c in str([item, *(tuple(v) if isinstance(v, tuple) else v for v in variant.values())])
    )
    name = f"{writer.__name__}{words}:{FINGERPRINT}"
    with _lock:
        _writers[name] = functools.partial(writer, **variant), item
        return int(_compiled(name).address)


@intrinsic
def invoke(_: Any, routine: Any, arguments: Any) -> Any:
    """Call the routine at an address with a tuple of integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(INT64, [INT64] * _ARGUMENTS)
        unused = [INT64(ir.Undefined)] * (_ARGUMENTS - len(given))
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), given + unused)

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), generate


def _inline(writer: Writer) -> Any:
    """`writer(emit, *integers)` as an operation for code that numba compiles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = writer(Emitter(builder), *(Value(builder, raw) for raw in values))
        return INT64(0) if result is None else result.raw

    @functools.wraps(writer)
    def typed(_: Any, *given: Any) -> Any:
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
