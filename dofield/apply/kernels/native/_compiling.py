"""The ways in which functions are handed to numba, and the notice that they are compiling."""

import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event

from dofield.apply.kernels._machine import REGISTERS, VECTOR_BYTES

# numba's disk cache watches only a function's own file and its closure, so this goes in there.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
FINGERPRINT = int(hashlib.sha256(_SOURCES + bytes([VECTOR_BYTES, REGISTERS])).hexdigest()[:12], 16)

# A step of a kernel borrows its arrays: counting references would cost more than a short row.
_STEP: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
step: Any = njit(**_STEP)
inlined_step: Any = njit(forceinline=True, **_STEP)


def cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """`function` under one of numba's decorators, cached on disk where that is possible."""
    try:
        return decorator(cache=True)(function)
    except RuntimeError:
        return decorator()(function)


def compiled(function: Callable[..., Any], **options: object) -> Any:
    """`function` compiled to run without the GIL."""
    return cached(functools.partial(njit, nogil=True, error_model="numpy", **options), function)


def reordering(function: Callable[..., Any]) -> Any:
    """As `compiled`, for sums that may be taken in any order, so that they vectorise."""
    return compiled(function, fastmath={"reassoc", "contract"})


@functools.cache
def announce() -> None:
    """Say, once in a process, that the wait is for the compiler."""
    logging.getLogger("dofield.compiling").info(
        "Compiling kernels for this processor, which takes some seconds the first time."
    )


class _CacheMisses(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if (started.data["dispatcher"].py_func.__module__ or "").startswith("dofield."):
            announce()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CacheMisses())
