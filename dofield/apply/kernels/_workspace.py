"""Scratch memory that is kept between calls, since fresh pages cost more than a filter."""

import contextlib
import math
from collections import deque
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from dofield.apply.kernels._machine import LINE_BYTES
from dofield.arrays import Array

_KEPT_BYTES = 64 << 20
_LEAST_BYTES = 1 << 16


class Workspace:
    """Bytes of any value that start on a cache line."""

    def __init__(self, size: int) -> None:
        # Rounded up, so that slabs of nearly one size can use the same memory.
        grain = max(2 ** size.bit_length() // 16, _LEAST_BYTES)
        self.size = size + -size % grain
        memory = np.zeros(self.size + LINE_BYTES, np.uint8)
        self.bytes: Array = memory[-memory.ctypes.data % LINE_BYTES :]
        self.address: int = self.bytes.ctypes.data


# Each operation on a deque is atomic, so no lock is held when a process forks.
_idle: deque[Workspace] = deque()
_size_of = attrgetter("size")


def take(size: int) -> Workspace:
    """A workspace of at least `size` bytes, which is the caller's alone."""
    size = max(size, _LEAST_BYTES)
    for _ in range(len(_idle)):
        try:
            workspace = _idle.popleft()
        except IndexError:  # Another thread took it.
            break
        if size <= workspace.size <= 4 * size:
            return workspace
        _idle.append(workspace)
    return Workspace(size)


def give_back(workspace: Workspace) -> None:
    """Keep a workspace for later. Never after an interrupt, when a thread may still write to it."""
    if workspace.size <= _KEPT_BYTES:
        _idle.append(workspace)
    while sum(map(_size_of, _idle.copy())) > _KEPT_BYTES:
        with contextlib.suppress(IndexError):
            _idle.popleft()


@contextlib.contextmanager
def borrowed(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Iterator[Array]:
    """An array of any values that starts on a cache line."""
    size = math.prod(shape) * dtype.itemsize
    workspace = take(size)
    yield workspace.bytes[:size].view(dtype).reshape(shape)
    give_back(workspace)
