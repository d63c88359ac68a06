"""Writing a file so that its name never holds a partial result."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from dofield.errors import ArgumentError, DofieldError

PathLike = str | os.PathLike[str]


def existing(path: PathLike) -> Path:
    """`path`, if something is there."""
    if not Path(path).exists():
        raise DofieldError(f"{path} does not exist.\nCheck the name and the current folder.")
    return Path(path)


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot be written, or that would destroy something."""
    path = Path(path)
    if not path.parent.is_dir():
        raise DofieldError(f"The folder {path.parent} does not exist.\nCreate it first.")
    for source in (Path(name).resolve() for name in inputs):
        nested = source in path.resolve().parents or path.resolve() in source.parents
        if nested or (path.exists() and source.exists() and path.samefile(source)):
            raise ArgumentError(
                f"The output {path} is, or overlaps, the input.\nChoose another output name."
            )
    if path.is_dir() and not is_zarr(path):
        raise DofieldError(f"{path} is a folder.\nName a file in it.")
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise DofieldError(f"{path} is a device or a pipe.\nName an ordinary file.")
    if os.path.lexists(path) and not overwrite:
        raise DofieldError(
            f"{path} already exists.\nPass --overwrite (overwrite=True) to replace it."
        )


def check_space(path: PathLike, size: int) -> None:
    """Refuse at once if the disk that holds `path` has less than `size` bytes free."""
    free = shutil.disk_usage(Path(path).resolve().parent).free
    if size > free:
        raise DofieldError(
            f"{path} needs about {size / 2**20:,.0f} MiB, and its disk has {free / 2**20:,.0f} MiB "
            "free.\nFree some space, or write to another disk."
        )


def remove(path: Path) -> None:
    """Delete a file or a folder of ours, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()


def temporary_beside(path: Path) -> Path:
    """An unused hidden name on the same disk as `path`."""
    return path.with_name(f".dofield-{secrets.token_hex(6)}.partial")


def _is_disk_full(error: BaseException) -> bool:
    # HDF5 reports the cause only in words, and sometimes from a second failure on closing.
    codes = errno.ENOSPC, errno.EFBIG, errno.EDQUOT
    link: BaseException | None = error
    while link is not None:
        if any(
            getattr(link, "errno", 0) == code or os.strerror(code) in str(link) for code in codes
        ):
            return True
        link = link.__context__
    return False


@contextlib.contextmanager
def replacing(path: PathLike, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary name, and rename it to `path` if the block ends without an error."""
    path = Path(path)
    check_output(path, overwrite)
    temporary, old = temporary_beside(path), temporary_beside(path)
    try:
        yield temporary
        check_output(path, overwrite)
        if path.exists() and (path.is_dir() or temporary.is_dir()):
            path.rename(old)  # A folder cannot be replaced in one step.
        os.replace(temporary, path)
        remove(old)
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
    finally:
        remove(temporary)


def check_figure_name(path: PathLike) -> str:
    """The format that a figure's suffix names."""
    kind = Path(path).suffix[1:].lower() or "png"
    if kind not in ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff"):
        raise ArgumentError(
            f"A plot cannot be saved as .{kind}.\nEnd its name in .png, .pdf or .svg."
        )
    return kind


def save_figure(figure: Any, path: PathLike) -> None:
    """Save a matplotlib figure."""
    kind = check_figure_name(path)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=100)


def copy_bytes(reader: BinaryIO, writer: BinaryIO, count: int) -> None:
    """Copy `count` bytes from one open file to another."""
    while count > 0 and (data := reader.read(min(count, 8 << 20))):
        count -= writer.write(data)


def is_zarr(path: PathLike) -> bool:
    """Whether `path` is a Zarr store, the one kind of folder that counts as a file."""
    return any((Path(path) / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))
