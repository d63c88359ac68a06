"""The ways in which functions are handed to numba.

The machine code must run in a process without numba. So it neither allocates arrays nor counts
references to them, and no wrapper connects it to Python.
"""

from typing import Any

from numba import njit

_OPTIONS: dict[str, object] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
# Python calls a driver, and a driver calls steps.
driver: Any = njit(**_OPTIONS)
step: Any = driver
inlined_step: Any = njit(forceinline=True, **_OPTIONS)
# Only what numba inlines itself may return a view of an array.
view: Any = njit(inline="always", **_OPTIONS)
# For sums that may be taken in any order, so that they vectorise.
reordering_step: Any = njit(fastmath={"reassoc", "contract"}, **_OPTIONS)
