"""The ways in which functions are handed to numba."""

from collections.abc import Callable
from typing import Any

from numba import njit

# A step of a kernel borrows its arrays: counting references would cost more than a short row.
_STEP: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
step: Any = njit(**_STEP)
inlined_step: Any = njit(forceinline=True, **_STEP)


def reordering(function: Callable[..., Any]) -> Any:
    """As `compiled`, for sums that may be taken in any order, so that they vectorise."""
    return compiled(function, fastmath={"reassoc", "contract"})


def compiled(function: Callable[..., Any], **options: object) -> Any:
    """`function` compiled to run without the GIL, and cached on disk where that is possible."""
    try:
        return njit(function, cache=True, nogil=True, error_model="numpy", **options)
    except RuntimeError:
        return njit(function, nogil=True, error_model="numpy", **options)
