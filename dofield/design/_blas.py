"""Linear algebra on one thread while a stencil is designed.

numpy and scipy each bring a pool of threads. On matrices of this size the pools mostly wait for
each other, and a design takes up to twice as long.
"""

import contextlib
import functools
import importlib
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # The controller sees only what is loaded.
    return ThreadpoolController()


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and then put its own number back."""
    # The limit is the whole process's. Two threads would each put back what the other had set.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with _libraries().limit(limits=1, user_api="blas"):
        yield
