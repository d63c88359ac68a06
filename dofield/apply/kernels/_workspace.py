"""Scratch memory that is kept between calls, since fresh pages cost more than a filter."""

import contextlib
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from dofield._regions import Array
from dofield.apply.kernels._machine import LINE_BYTES

_KEPT_BYTES = 64 << 20
# Each operation on a deque is atomic, so no lock is held when a process forks.
_idle: deque[Array] = deque()


def _take(size: int) -> Array:
    for _ in range(len(_idle)):
        with contextlib.suppress(IndexError):
            buffer = _idle.popleft()
            if size <= buffer.size <= 4 * size:
                return buffer
            _idle.append(buffer)
    # Rounded up, so that slabs of nearly one size share a buffer.
    grain = max(1 << size.bit_length() >> 4, 1 << 16)
    return np.zeros(size + -size % grain, np.uint8)


@contextlib.contextmanager
def borrowed(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Iterator[Array]:
    """An array of any values that starts on a cache line."""
    size = math.prod(shape) * dtype.itemsize
    buffer = _take(max(size + LINE_BYTES, 1 << 16))
    start = -buffer.ctypes.data % LINE_BYTES
    yield buffer[start : start + size].view(dtype).reshape(shape)
    # Not reached after an interrupt, when another thread may still be writing to it.
    if buffer.size <= _KEPT_BYTES:
        _idle.append(buffer)
    with contextlib.suppress(IndexError):
        while sum(idle.size for idle in _idle.copy()) > _KEPT_BYTES:
            _idle.popleft()
