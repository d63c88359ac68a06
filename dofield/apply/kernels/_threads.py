"""Threads for kernels that release the GIL.

numba's own `parallel=True` aborts under concurrent callers or dies after a fork, depending on
its threading layer. A plain pool, made anew in a forked child, does neither.
"""

import ctypes
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from dofield.apply.kernels._workspace import Workspace, give_back, take
from dofield.errors import whole_number
from dofield.system import available_cores

_Item = TypeVar("_Item")
COST_PER_THREAD = 1_500_000  # Fewer cycles than this do not repay waking a thread.
_MOST_THREADS = 1024
_pool = ThreadPoolExecutor(_MOST_THREADS, "dofield")


def _forget_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MOST_THREADS, "dofield")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def thread_count(threads: int | None) -> int:
    """`threads`, or else the cores that this process may use, capped by NUMBA_NUM_THREADS."""
    if threads is not None:
        return whole_number("threads", threads, 1, _MOST_THREADS)
    return max(1, min(available_cores(), _numba_limit()))


def _numba_limit() -> int:
    """numba's own setting if numba is in use, since a program may have changed it there."""
    if settings := sys.modules.get("numba.core.config"):
        return int(getattr(settings, "NUMBA_NUM_THREADS", _MOST_THREADS))
    try:
        return int(os.environ.get("NUMBA_NUM_THREADS", _MOST_THREADS))
    except ValueError:
        return _MOST_THREADS


def on_threads(work: Callable[[], object], count: int) -> None:
    """Call `work` on `count` threads, this one among them."""
    if count <= 1:
        work()
        return
    futures = [_pool.submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        wait(futures)
    for future in futures:
        future.result()


def share_tiles(kernel: Callable[[Workspace, int], None], scratch_bytes: int, count: int) -> None:
    """Call a kernel on `count` threads.

    Each gets its own scratch, and the address of the one counter from which all claim tiles.
    """
    counter = ctypes.c_int64()

    def work() -> None:
        scratch = take(scratch_bytes)
        kernel(scratch, ctypes.addressof(counter))
        give_back(scratch)

    on_threads(work, count)


def for_each(work: Callable[[_Item], object], items: Iterable[_Item], threads: int) -> None:
    """Call `work` on each item, on up to `threads` threads."""
    waiting = deque(items)

    def drain() -> None:
        while True:
            try:
                item = waiting.popleft()
            except IndexError:
                return
            work(item)

    on_threads(drain, min(threads, len(waiting)))
