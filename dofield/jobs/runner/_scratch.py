"""Whole fields between one pass and the next: in memory while they fit, and then on disk."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from dofield.arrays import Array
from dofield.io import DiskArray, check_space, remove, temporary_beside

Store = Array | DiskArray


class Scratch:
    """Hands out stores. Files go next to `beside`, and are used again once they are released."""

    def __init__(self, beside: Path, memory: int) -> None:
        self._beside = beside.resolve()
        self._memory = memory
        self._arrays: dict[int, int] = {}
        self._files: dict[Path, int] = {}  # With the bytes that each has grown to.
        self._spare: list[Path] = []
        self._sizes: dict[Path, int] = {}  # Of the files that are in use.
        self.most_held = 0  # At any one time, in memory and on disk.

    @property
    def held(self) -> int:
        """The bytes that are in memory."""
        return sum(self._arrays.values())

    @property
    def has_spilt(self) -> bool:
        """Whether anything has gone to disk."""
        return bool(self._files)

    def new(
        self, count: int, shape: tuple[int, ...], dtype: np.dtype[np.inexact], fortran: bool
    ) -> list[Store]:
        """`count` stores of one kind."""
        size = math.prod(shape) * dtype.itemsize
        self.most_held = max(self.most_held, self.held + sum(self._sizes.values()) + count * size)
        if self.held + count * size <= self._memory:
            arrays = [np.empty(shape, dtype, "F" if fortran else "C") for _ in range(count)]
            self._arrays |= {id(array): size for array in arrays}
            return list(arrays)
        paths = self._files_for(count, size)
        # Windows cannot delete a file while an array still maps it.
        layout = DiskArray(self._beside, shape, dtype, 0, fortran, may_map=os.name == "posix")
        self._sizes |= dict.fromkeys(paths, size)
        return [replace(layout, path=path) for path in paths]

    def _files_for(self, count: int, size: int) -> list[Path]:
        """The spare files nearest to `size` bytes, so that few must grow, and then new ones."""
        self._spare.sort(key=lambda path: (self._files[path] < size, abs(self._files[path] - size)))
        reused = sum(min(self._files[path], size) for path in self._spare[:count])
        check_space(self._beside, count * size - reused)
        while len(self._spare) < count:
            path = temporary_beside(self._beside)
            self._files[path] = 0
            path.touch()
            self._spare.append(path)
        paths = self._spare[:count]
        self._spare = self._spare[count:]
        self._files |= {path: max(self._files[path], size) for path in paths}
        return paths

    def release(self, store: object) -> None:
        """Take back a store. Anything else is left alone."""
        self._arrays.pop(id(store), None)
        if isinstance(store, DiskArray) and self._sizes.pop(store.path, None) is not None:
            self._spare.append(store.path)

    def clear(self) -> None:
        """Take back every store."""
        self._arrays = {}
        self._sizes = {}
        self._spare = list(self._files)

    def close(self) -> None:
        """Delete the files."""
        for path in self._files:
            remove(path)
