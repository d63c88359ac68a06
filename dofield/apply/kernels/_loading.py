"""The one way to machine code: from the cache if it is there, and else from the compiler.

The source in `native/` needs numba, which takes most of a second to import. So a function there
is asked for by name, such as "sums.banded" for `banded` in `native/_sums.py`, and its module is
imported only if it must be compiled.
"""

import ctypes
import functools
import logging
import os
import struct
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import llvmlite
import numpy as np
from llvmlite import binding

from dofield.apply.kernels._machine import REGISTERS, VECTOR_BYTES
from dofield.apply.kernels._records import ENTRY
from dofield.arrays import Array
from dofield.system import cached, processor, source_digest, version_stamp

Argument: TypeAlias = "int | float | Array | tuple[Argument, ...]"
# These settings of numba's cannot change the code that it makes.
_IDLE_SETTINGS = (
    "NUMBA_CACHE_DIR",
    "NUMBA_DISABLE_JIT",
    "NUMBA_NUM_THREADS",
    "NUMBA_THREADING_LAYER",
)

_addresses: dict[str, int] = {}
_engines: list[binding.ExecutionEngine] = []  # They own the memory that the code lies in.
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # A child must not inherit a compiler in mid-step.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def address(name: str, item: int, **variant: int | tuple[int, ...]) -> int:
    """Where the code is that the routine `name` emits for floats of `item` bytes."""

    def compile() -> bytes:
        from dofield.apply.kernels.native import compile_routine

        return compile_routine(name, item, variant)

    return _load(name, f"{item} {variant}", compile)


class Driver:
    """A function that numba compiles, with its first arguments bound, as in `functools.partial`.

    Those may be numbers, C-ordered arrays, and tuples of them. Each combination of their types
    is compiled once. The other arguments are addresses. A call runs without the GIL.
    """

    def __init__(self, name: str, *arguments: Argument) -> None:
        self._name = name
        self._arguments = arguments  # The table holds the addresses of these arrays.
        self._table = _packed(arguments)
        self._address = _load(name, _type_of(arguments), self._compile)

    def _compile(self) -> bytes:
        from dofield.apply.kernels.native import compile_driver

        return compile_driver(self._name, self._arguments)

    def __call__(self, *addresses: int | bytes) -> None:
        """Run it. Bytes stand for the address of their content."""
        if _function_at(self._address, len(addresses))(self._table, *addresses):
            raise RuntimeError(f"The kernel {self._name} failed.")


@functools.cache
def _function_at(start: int, count: int) -> Callable[..., int]:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * (1 + count))(start)


def _type_of(argument: Argument) -> str:
    """All that the compiler needs to know of an argument, as text."""
    if isinstance(argument, tuple):
        return f"{type(argument).__name__}({', '.join(map(_type_of, argument))})"
    if isinstance(argument, np.ndarray):
        return f"{argument.dtype.str}[{argument.ndim}]"
    return "float" if isinstance(argument, float) else "int"


def _packed(argument: Argument) -> bytes:
    """An argument as 8-byte words. An array is its address, and then its shape."""
    if isinstance(argument, tuple):
        return b"".join(map(_packed, argument))
    if isinstance(argument, np.ndarray):
        flags = argument.flags
        if not (flags.c_contiguous and flags.aligned and argument.dtype.isnative):
            raise ValueError("A kernel takes only aligned, C-ordered arrays in native byte order.")
        return struct.pack(f"{1 + argument.ndim}q", argument.ctypes.data, *argument.shape)
    return struct.pack("d" if isinstance(argument, float) else "q", argument)


def _load(name: str, variant: str, compile: Callable[[], bytes]) -> int:
    """The address of one variant of a function."""
    key = f"{name} {variant}"

    def announced() -> bytes:
        _announce()
        return compile()

    with _lock:
        if key not in _addresses:
            _addresses[key] = _link(cached(name, f"{_toolchain()}\n{key}", announced))
    return _addresses[key]


@functools.cache
def _toolchain() -> str:
    """All that decides the machine code of a function, apart from its name and variant."""
    settings = {
        name: value
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and name not in _IDLE_SETTINGS
    }
    settings_file = Path(".numba_config.yaml")  # numba reads it from the current folder.
    parts = (
        source_digest(Path(__file__).parent.rglob("*.py")),
        version_stamp("numba", "_version.py"),
        llvmlite.__version__,
        binding.llvm_version_info,
        processor(),
        VECTOR_BYTES,
        REGISTERS,
        settings,
        settings_file.read_bytes() if os.path.isfile(settings_file) else None,
    )
    return repr(parts)


def _link(code: bytes) -> int:
    """Put an object file into memory, and return the address of its entry."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(processor().triple).create_target_machine(jit=True)
    # An engine for each, since objects from different processes may give two functions one name.
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))


@functools.cache
def _announce() -> None:
    """Say, once in a process, that the wait is for the compiler."""
    logging.getLogger("dofield.compiling").info(
        "Compiling kernels for this processor, which takes some seconds the first time."
    )
