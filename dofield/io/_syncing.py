"""Getting a new file or folder onto the disk before it is given its name."""

import contextlib
import errno
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_PAUSE_SECONDS = 0.02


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
def syncing(path: Path) -> Iterator[None]:
    """Sync a file while the block writes it, so that the last sync has little to wait for."""
    finished = threading.Event()

    def follow() -> None:
        while os.name == "posix" and not finished.wait(_PAUSE_SECONDS):
            with contextlib.suppress(FileNotFoundError):
                if path.is_file():
                    sync(path)

    with ThreadPoolExecutor(1, "dofield-sync") as pool:
        try:
            following = pool.submit(follow)
            yield
        finally:
            finished.set()
    following.result()  # The system reports a failed write to one caller only.
