"""Getting a new file or folder onto the disk before it is given its name."""

import collections
import contextlib
import errno
import os
import stat
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# The disk must not wait while a file grows. While it does not, the pauses between looks double.
_SHORTEST_PAUSE = 0.001
_LONGEST_PAUSE = 0.016


def sync(path: Path) -> None:
    """Wait until a file or a folder's list is on the disk. A late write fails here."""
    if path.is_dir() and not (os.name == "posix" and os.access(path, os.R_OK)):
        return
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # A file system that cannot.
            raise
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def syncing() -> Iterator[Callable[[Path], None]]:
    """Sync a file while the block writes it, so that the last sync has little to wait for.

    Yields the function that says which file is being written now.
    """
    finished = threading.Event()
    current: collections.deque[Path] = collections.deque(maxlen=1)

    def follow() -> None:
        pause = _SHORTEST_PAUSE
        synced = None
        while os.name == "posix" and not finished.wait(pause):
            pause = min(2 * pause, _LONGEST_PAUSE)
            with contextlib.suppress(FileNotFoundError, IndexError):
                path = current[0]
                status = path.stat()
                if stat.S_ISREG(status.st_mode) and (path, status.st_mtime_ns) != synced:
                    sync(path)
                    pause = _SHORTEST_PAUSE
                    synced = (path, status.st_mtime_ns)

    with ThreadPoolExecutor(1, "dofield-sync") as pool:
        try:
            following = pool.submit(follow)
            yield current.append
        finally:
            finished.set()
    following.result()  # The system reports a failed write to one caller only.
