"""The one commit step: a job's files are written aside and synced, then all appear or none does."""

import contextlib
import contextvars
import errno
import io
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from dofield.errors import ArgumentError, DofieldError
from dofield.io._paths import FileSet, PathLike
from dofield.io._registry import ZARR
from dofield.io._syncing import sync, syncing
from dofield.system import raise_if_interrupted, remembering_interrupts, shielded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOCK = ".dofield-lock"
_LOCK_SECONDS = 20.0


def existing(path: PathLike) -> Path:
    """`path`, if something is there."""
    if not Path(path).exists():
        raise DofieldError(f"{path} does not exist.\nCheck the name and the current folder.")
    return Path(path)


def _check_apart(path: Path, inputs: FileSet) -> None:
    if overlapped := inputs.overlapped(path):
        raise ArgumentError(
            f"The output {path} is, or overlaps, the input {overlapped}.\n"
            "Choose another output name."
        )


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot be written, or that would destroy something."""
    path = Path(path)
    if not path.parent.is_dir():
        raise DofieldError(f"The folder {path.parent} does not exist.\nCreate it first.")
    _check_apart(path, FileSet.of(inputs))
    if path.is_dir() and not is_store(path):
        raise DofieldError(f"{path} is a folder.\nName a file in it.")
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise DofieldError(f"{path} is a device or a pipe.\nName an ordinary file.")
    if os.path.lexists(path) and not overwrite:
        raise DofieldError(
            f"{path} already exists.\nPass --overwrite (overwrite=True) to replace it."
        )


def check_distinct(path: PathLike, outputs: FileSet) -> None:
    """Refuse an output that would be, or lie within, one of the other `outputs`."""
    if outputs.overlapped(Path(path)):
        raise ArgumentError(f"{path} is named for two outputs.\nGive each its own name.")


def check_space(path: PathLike, size: int) -> None:
    """Refuse at once if the disk that holds `path` has less than `size` bytes free."""
    free = shutil.disk_usage(Path(path).resolve().parent).free
    if size > free:
        raise DofieldError(
            f"{path} needs about {size / 2**20:,.0f} MiB, and its disk has {free / 2**20:,.0f} MiB "
            "free.\nFree some space, or write to another disk."
        )


@shielded
def remove(path: Path) -> None:
    """Delete a file or a folder of ours, if it is there."""
    if path.is_dir() and not path.is_symlink():
        # It leaves its name at once, so that a cluster's worker that still writes there can tell.
        with contextlib.suppress(OSError):
            path = path.rename(temporary_beside(path))
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()


def temporary_beside(path: Path) -> Path:
    """An unused hidden name on the same disk as `path`."""
    return path.parent.joinpath(f".dofield-{os.urandom(6).hex()}.partial")


def _is_disk_full(error: BaseException) -> bool:
    # HDF5 reports the cause only in words, and sometimes from a second failure on closing.
    codes = errno.ENOSPC, errno.EFBIG, errno.EDQUOT
    link: BaseException | None = error
    while link is not None:
        is_named = any(os.strerror(code) in str(link) for code in codes)
        if is_named or getattr(link, "errno", 0) in codes:
            return True
        link = link.__context__
    return False


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a refusal."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if _is_disk_full(error):
            raise DofieldError(
                f"Could not write {path}: the disk is full.\n"
                "Free some space, or write to another disk."
            ) from error
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise DofieldError(
            f"Could not write {path}: {reason}.\nCheck that its folder is writeable and has room."
        ) from error


def files_in(path: Path) -> list[Path]:
    """`path`, and if it is a folder everything in it, through links too."""
    found = [path]
    seen = set()
    for entry in found:
        if entry.is_dir() and entry.resolve() not in seen:
            seen.add(entry.resolve())
            found += entry.iterdir()
    return found


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other jobs from moving files into `folder`. Not flock, which clusters often lack."""
    lock = folder / _LOCK
    holder = None
    since = 0.0
    while True:
        with contextlib.suppress(FileExistsError):
            lock.touch(exist_ok=False)
            break
        with contextlib.suppress(FileNotFoundError):
            if holder != (made := lock.lstat().st_mtime_ns):
                holder = made
                since = time.monotonic()
            elif time.monotonic() - since > _LOCK_SECONDS:
                lock.unlink()  # It is held only for a few renames, so its job was killed.
        time.sleep(0.01)
    try:
        yield
    finally:
        remove(lock)


@dataclass(frozen=True)
class _Member:
    final: Path
    aside: Path
    overwrite: bool
    is_withdrawn: bool = False  # The old file leaves, and no new one comes.


class Commit:
    """The files that one job writes, and those that it must leave alone."""

    def __init__(self) -> None:
        self._inputs: dict[FileSet, None] = {}
        self._open: list[_Member] = []
        self._written: list[_Member] = []
        self._finals = FileSet()

    def protect(self, *inputs: Iterable[PathLike]) -> None:
        """Refuse any output, begun already or still to come, that would touch these files."""
        for files in map(FileSet.of, inputs):
            self._inputs[files] = None
            for final in self.names():
                _check_apart(final, files)

    def names(self) -> list[Path]:
        """The outputs that are begun or finished."""
        return [member.final for member in (*self._open, *self._written)]

    def check(self, path: PathLike, overwrite: bool) -> None:
        """Refuse `path` now if it could not join this set."""
        for files in self._inputs:
            _check_apart(Path(path), files)
        check_output(path, overwrite)
        check_distinct(path, self._finals)

    def _member(self, path: Path, overwrite: bool, is_withdrawn: bool = False) -> _Member:
        self.check(path, overwrite)
        self._finals.add(path)
        return _Member(path, temporary_beside(path), overwrite, is_withdrawn)

    def withdraw(self, path: Path, overwrite: bool) -> None:
        """Have an earlier job's file leave when this set appears."""
        self._written.append(self._member(path, overwrite, is_withdrawn=True))

    def staged(self, path: PathLike) -> Path:
        """Where to read `path` before the set is in place."""
        return next((m.aside for m in self._written if m.final == Path(path)), Path(path))

    def part(self, path: Path) -> Path:
        """Where to write `path`, a part of the output now being written, under its `overwrite`."""
        self._written.append(self._member(path, self._open[-1].overwrite))
        return self._written[-1].aside

    @contextlib.contextmanager
    def _adding(self, path: Path, overwrite: bool) -> Iterator[Path]:
        member = self._member(path, overwrite)
        self._open.append(member)
        try:
            with writing(path), syncing() as follow:
                follow(member.aside)
                yield member.aside
        finally:
            self._written.append(member)  # After an error, `together` discards it.
            self._open.remove(member)

    @shielded
    def _discard(self, kept: int) -> None:
        if len(self._written) > kept:
            for member in self._written[kept:]:
                remove(member.aside)
            del self._written[kept:]
            self._finals = FileSet(self.names())

    @shielded
    def _move(self) -> None:
        """Old files leave before new ones come, so that not even a power cut mixes them."""
        members = self._written
        taken = [member.final for member in reversed(members) if os.path.lexists(member.final)]
        if len(members) == 1 and not (members[0].final.is_dir() or members[0].aside.is_dir()):
            taken = []  # One file replaces another in one step.
        leaving = [(final, temporary_beside(final)) for final in taken]
        coming = [(member.aside, member.final) for member in members if not member.is_withdrawn]
        done = []
        try:
            for old, new in *leaving, *coming:
                os.replace(old, new)
                done.append((old, new))
        except BaseException:
            for old, new in reversed(done):
                os.replace(new, old)
            raise
        self._written = [_Member(final, aside, True) for final, aside in leaving]

    def _finish(self) -> None:
        for member in self._written:
            if not member.is_withdrawn:
                with writing(member.final):
                    for path in files_in(member.aside):
                        sync(path)
                raise_if_interrupted()
        parents = {member.final.parent for member in self._written}
        folders = sorted({parent.resolve() for parent in parents})
        with writing(self._written[-1].final), contextlib.ExitStack() as locks:
            for folder in folders:
                locks.enter_context(_locked(folder))
            for member in reversed(self._written):  # Another job may have finished first.
                check_output(member.final, member.overwrite)
            raise_if_interrupted()
            self._move()
        for folder in folders:
            with contextlib.suppress(OSError):  # The files are whole and in place by now.
                sync(folder)


_CURRENT = contextvars.ContextVar[Commit | None]("dofield_commit", default=None)


@contextlib.contextmanager
def together(*inputs: Iterable[PathLike]) -> Iterator[Commit]:
    """Make one set of every `replacing` in this block, of which none may touch `inputs`.

    The files appear, in the order in which they were finished, when the outermost such block
    ends without an error. Otherwise none does, and nothing is left behind.
    """
    outer = _CURRENT.get()
    commit = outer or Commit()
    before = len(commit._written)
    with remembering_interrupts():
        try:
            _CURRENT.set(commit)
            commit.protect(*inputs)
            yield commit
            if outer:
                before = len(commit._written)
            elif commit._written:
                commit._finish()
        finally:
            _CURRENT.set(outer)
            commit._discard(before)


@contextlib.contextmanager
def replacing(path: PathLike, overwrite: bool = True) -> Iterator[Path]:
    """Yield a name aside, for a file or a folder that becomes `path` if all goes well."""
    with together() as commit, commit._adding(Path(path), overwrite) as aside:
        yield aside


def check_figure_name(path: PathLike) -> str:
    """The format that a figure's suffix names."""
    kind = Path(path).suffix[1:].lower() or "png"
    if kind not in ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff"):
        raise ArgumentError(
            f"A plot cannot be saved as .{kind}.\nEnd its name in .png, .pdf or .svg."
        )
    return kind


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Save a matplotlib figure."""
    encoded = io.BytesIO()  # Pillow takes a short write to a file for a whole one.
    figure.savefig(encoded, format=check_figure_name(path), dpi="figure")
    with replacing(path) as temporary:
        temporary.write_bytes(encoded.getbuffer())


def copy_bytes(reader: BinaryIO, writer: BinaryIO, count: int) -> None:
    """Copy `count` bytes from one open file to another."""
    while count > 0 and (data := reader.read(min(count, 8 << 20))):
        count -= writer.write(data)


def is_store(path: PathLike) -> bool:
    """Whether a folder is one output, and so may be replaced: Zarr, or one that dofield wrote."""
    return any((Path(path) / name).is_file() for name in (*ZARR.marks, "dofield.json"))
