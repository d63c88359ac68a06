"""Compiling a routine or a driver to an object file that needs nothing of numba to run.

Each object has one C function, ENTRY. It is written here, because that of numba's own `cfunc`
reports errors through numba's run-time library.
"""

import importlib
import inspect
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import compiler
from numba.core.codegen import CodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from dofield.apply.kernels._records import ENTRY
from dofield.apply.kernels.native._emitter import FLOATS, INT64, Emitter, Value
from dofield.apply.kernels.native._routines import ROUTINE
from dofield.errors import DofieldError

_ALWAYS_THERE = ("llvm.", "sqrt")  # LLVM's own functions, and one of the C library's.


def compile_routine(name: str, item: int, variant: Mapping[str, object]) -> bytes:
    """The code that `routine(emit, *integers, **variant)` emits for floats of `item` bytes."""
    routine = _named(name)
    parameters = inspect.signature(routine).parameters.values()
    count = sum(parameter.kind != parameter.KEYWORD_ONLY for parameter in parameters) - 1
    with global_compiler_lock:
        library = cpu_target.target_context.codegen().create_library(name)
        builder = _begin_entry(library, ROUTINE)
        # The loops are shaped by hand. Unrolling them further would only slow compiling.
        builder.function.attributes.add("optsize")
        integers = [Value(builder, raw) for raw in builder.function.args[:count]]
        result = routine(Emitter(builder, item), *integers, **variant)
        builder.ret(INT64(0) if result is None else result.raw)
        return _finish(library, builder)


def compile_driver(name: str, bound: tuple[object, ...]) -> bytes:
    """A driver for arguments of the same types as `bound`, and then integers.

    Its entry takes the address of the packed arguments, and the integers. It returns 0 on success.
    """
    driver = _named(name)
    count = len(inspect.signature(driver.py_func).parameters) - len(bound)
    bound_types = [_type_of(argument) for argument in bound]
    all_types = (*bound_types, *[types.int64] * count)
    with global_compiler_lock:
        context = cpu_target.target_context
        library = context.codegen().create_library(name)
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, driver.targetoptions)
        flags.no_compile = True  # The library stays open for the entry.
        compiled = compiler.compile_extra(
            cpu_target.typing_context,
            context,
            driver.py_func,
            all_types,
            types.none,
            flags,
            locals={},
            library=library,
        )
        builder = _begin_entry(library, ir.FunctionType(INT64, [INT64] * (1 + count)))
        table, *integers = builder.function.args
        emit = Emitter(builder)
        words = (emit.entry(Value(builder, table), index).raw for index in itertools.count())
        unpacked = [_unpacked(builder, kind, words) for kind in bound_types]
        status, _ = context.call_conv.call_function(
            builder,
            context.declare_function(builder.module, compiled.fndesc),
            types.none,
            all_types,
            [*unpacked, *integers],
            attrs=("noinline",),
        )
        builder.ret(builder.zext(status.is_error, INT64))
        return _finish(library, builder)


def _named(name: str) -> Any:
    """The routine or numba's driver of a name such as "sums.banded"."""
    if numba.config.DISABLE_JIT:
        raise DofieldError(
            "A kernel must be compiled, and NUMBA_DISABLE_JIT forbids that.\n"
            "Run once without it. Later runs load the kernel from the cache."
        )
    module, _, function = name.partition(".")
    return getattr(importlib.import_module(f"{__package__}._{module}"), function)


def _type_of(argument: object) -> types.Type:
    if isinstance(argument, tuple):
        return types.BaseTuple.from_types(list(map(_type_of, argument)), type(argument))
    if isinstance(argument, np.ndarray):
        return types.Array(numba.from_dtype(argument.dtype), argument.ndim, "C")
    return types.float64 if isinstance(argument, float) else types.int64


def _unpacked(builder: ir.IRBuilder, kind: types.Type, words: Iterator[ir.Value]) -> ir.Value:
    """A value of numba's from the next words of the table that `_loading.py` packs."""
    context = cpu_target.target_context
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_unpacked(builder, part, words) for part in kind])
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), FLOATS[8] if kind == types.float64 else INT64)
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(kind.ndim)]
    itemsize = INT64(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [itemsize]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()


def _begin_entry(library: CodeLibrary, kind: ir.FunctionType) -> ir.IRBuilder:
    entry = ir.Function(library.create_ir_module("entry"), kind, ENTRY)
    return ir.IRBuilder(entry.append_basic_block())


def _finish(library: CodeLibrary, builder: ir.IRBuilder) -> bytes:
    """Optimise the library, and return its object file."""
    library.add_ir_module(builder.module)
    library.enable_object_caching()
    library.finalize()
    # LLVM would end the process on loading code that calls a function which is not there.
    for function in library.get_function(ENTRY).module.functions:
        if function.is_declaration and not function.name.startswith(_ALWAYS_THERE):
            raise RuntimeError(f"The kernel {library.name} needs {function.name} to run.")
    _, _, (code, _) = library.serialize_using_object_code()
    return bytes(code)
