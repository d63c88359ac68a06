"""Writing HDF5 so that a full disk is an error and not a crash.

When a write fails while HDF5 closes a dataset, it is left in a state that ends the process with
a segmentation fault. So HDF5 writes through a file object that never fails, and the error is
raised from outside it.
"""

import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from dofield.system import raise_if_interrupted, shielded

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer


class _Deferring(io.FileIO):
    """Keeps the first error, and drops every write after it."""

    error: BaseException | None = None

    @shielded
    def write(self, data: "ReadableBuffer", /) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except (OSError, KeyboardInterrupt) as error:
            self.error = error.with_traceback(None)
        return size

    @shielded
    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    @shielded
    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        # HDF5 expects zeros beyond the end, and one read gives at most 2 GiB.
        rest = memoryview(buffer).cast("B")
        size = len(rest)
        while rest and (count := super().readinto(rest)):
            rest = rest[count:]
        rest[:] = bytes(len(rest))
        return size

    def check(self) -> None:
        """Raise the error, if there was one."""
        raise_if_interrupted()
        if self.error is not None:
            raise self.error


@contextlib.contextmanager
def writing_hdf5(
    path: Path, existing: bool = False, like: h5py.File | None = None
) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Yield an open HDF5 file, and a function that raises if a write has failed so far.

    A new file takes its user block, and whether it keeps its members in order, from `like`.
    """
    # The format of HDF5 1.8 is the first that takes attributes of any size.
    options: dict[str, object] = {} if existing else {"libver": ("v108", "latest")}
    with _Deferring(path, "r+" if existing else "w+") as raw:
        if like is not None:
            ordered = like["/"].id.get_create_plist().get_link_creation_order()
            options |= {"userblock_size": like.userblock_size, "track_order": bool(ordered)}
        try:
            with h5py.File(raw, "r+" if existing else "w", **options) as file:
                yield file, raw.check
            if like is not None:
                raw.seek(0)
                with Path(like.filename).open("rb") as old:
                    raw.write(old.read(like.userblock_size))
        finally:
            raw.check()
