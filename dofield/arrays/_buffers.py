"""Memory that one block leaves to the next, since fresh pages cost as much as reading a file."""

import functools
import math
import threading

import numpy as np

from dofield.arrays._types import Array

_ALIGNMENT = 64  # A cache line.


class Buffers:
    """Hands out arrays, and takes them all back at once."""

    def __init__(self) -> None:
        self._idle: list[Array] = []
        self._taken: list[Array] = []
        self._lock = threading.Lock()

    def take(self, shape: tuple[int, ...], dtype: np.dtype[np.generic], fortran: bool) -> Array:
        """An array of any values, which is the caller's until `reclaim`."""
        size = math.prod(shape) * dtype.itemsize
        with self._lock:
            buffer = self._smallest_idle(size + _ALIGNMENT)
            self._taken.append(buffer)
        start = -buffer.ctypes.data % _ALIGNMENT
        values = buffer[start : start + size].view(dtype)
        return values.reshape(shape, order="F" if fortran else "C")

    def _smallest_idle(self, size: int) -> Array:
        """The smallest buffer of at least `size` bytes, or else a new one in place of another."""
        for index, buffer in enumerate(self._idle):
            if buffer.size >= size:
                return self._idle.pop(index)
        del self._idle[-1:]
        return np.empty(size, np.uint8)

    def drop(self, size: int) -> None:
        """Let go of an idle buffer of at least `size` bytes, whose place other memory takes."""
        with self._lock:
            fitting = [index for index, buffer in enumerate(self._idle) if buffer.size >= size]
            if fitting:
                del self._idle[fitting[0]]

    @functools.cached_property
    def for_reading(self) -> "Buffers":
        """Buffers for what is read, which are reclaimed with these."""
        return Buffers()

    def reclaim(self) -> None:
        """Take back every array."""
        self._idle = sorted(self._idle + self._taken, key=len)
        self._taken = []
        if "for_reading" in vars(self):
            self.for_reading.reclaim()
