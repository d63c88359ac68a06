"""Keeping what was read from a file while the file stays as it is.

Each job of a batch opens its input anew. With this, a series is parsed once for all of them.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

_Value = TypeVar("_Value")
_SECOND = 10**9
# A file's clock ticks coarsely. One that changed within a tick may change again, unseen.
_TICK = _SECOND // 50
_TICK_OF_WHOLE_SECONDS = 2 * _SECOND
# A value that rests on more files than this is trusted for so long a time per file. Otherwise
# each job of a series would look at the files of all the others.
_ALWAYS_CHECKED = 64
_TRUSTED_PER_FILE = _SECOND // 2000


class _Stamp(NamedTuple):
    inode: int
    size: int
    modified: int
    changed: int

    def is_settled(self, now: int) -> bool:
        tick = _TICK if self.modified % _SECOND else _TICK_OF_WHOLE_SECONDS
        return min(abs(now - self.modified), abs(now - self.changed)) > tick


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return _Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@dataclass
class _Entry(Generic[_Value]):
    value: _Value
    stamps: dict[Path, _Stamp | None]
    checked: int

    def is_current(self, path: Path) -> bool:
        now = time.monotonic_ns()
        count = len(self.stamps)
        if count > _ALWAYS_CHECKED and now - self.checked < count * _TRUSTED_PER_FILE:
            return _stamp(path) == self.stamps[path]
        self.checked = now
        return all(_stamp(file) == stamp for file, stamp in self.stamps.items())


class FileCache(Generic[_Value]):
    """A function of a path that remembers its last few values. They must not be changed.

    `files` gives the other files that a value was read from.
    """

    def __init__(
        self,
        read: Callable[[Path], _Value],
        files: Callable[[_Value], Iterable[Path]] = lambda _: (),
        limit: int = 4,
    ) -> None:
        self._read = read
        self._files = files
        self._limit = limit
        self._entries: dict[tuple[Path, str], _Entry[_Value]] = {}
        self._lock = threading.Lock()

    def __call__(self, path: Path) -> _Value:
        key = path, os.path.abspath(path)
        with self._lock:
            entry = self._entries.pop(key, None)
        if entry is None or not entry.is_current(path):
            began = time.time_ns()
            before = _stamp(path)
            value = self._read(path)
            stamps = {file: _stamp(file) for file in self._files(value)} | {path: before}
            if not all(stamp.is_settled(began) for stamp in stamps.values() if stamp):
                return value
            entry = _Entry(value, stamps, time.monotonic_ns())
        with self._lock:
            self._entries[key] = entry
            if len(self._entries) > self._limit:
                del self._entries[next(iter(self._entries))]
        return entry.value
