"""What is slow to make, kept on disk between processes: machine code and designs.

An entry is one file. It starts with a checksum of its key and its content, so a damaged or
misplaced file counts as absent. Entries hold code that will run, so they are read only where no
stranger can have written them. Whatever goes wrong here, the content is made again.
"""

import contextlib
import hashlib
import importlib.util
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from dofield import __version__

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32
_MOST_ENTRIES = 4096
_SUFFIX = ".entry"


def cached(label: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, from the disk if an earlier process made it for the same `key`.

    The key must name everything that the content depends on. The label starts the file's name.
    """
    key_digest = hashlib.sha256(f"{__version__}\n{label}\n{key}".encode()).digest()
    name = f"{label}-{key_digest.hex()[:32]}{_SUFFIX}"
    for folder in _folders():
        content = _read(folder / name, key_digest)
        if content is not None:
            return content
        if _can_write(folder):
            content = make()
            _write(folder / name, _checksum(key_digest, content) + content)
            return content
    return make()


def source_digest(paths: Iterable[Path]) -> str:
    """A digest of some of dofield's own source files, for a key."""
    digest = hashlib.sha256()
    for path in sorted(paths):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def version_stamp(package: str, version_file: str) -> str:
    """Text that differs between the versions of a package, found without importing it."""
    spec = importlib.util.find_spec(package)
    if spec is not None and spec.origin is not None:
        with contextlib.suppress(OSError):
            return Path(spec.origin).with_name(version_file).read_text("utf-8")
    return str(importlib.import_module(package).__version__)


def _folders() -> Iterator[Path]:
    """Where entries may be, in the order in which numba looks for a cache of its own."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "dofield")
    yield _PACKAGE / "__pycache__" / "dofield"

    import platformdirs  # Most installations never come this far.

    # A user may have no home.
    with contextlib.suppress(KeyError, RuntimeError, OSError):
        personal = Path(platformdirs.user_cache_dir("dofield", appauthor=False))
        if personal.is_absolute():
            yield personal


def _is_trusted(status: os.stat_result) -> bool:
    """Whether only this user, the installation's owner or root can change a file or a folder."""
    if not hasattr(os, "geteuid"):  # Windows keeps its permissions elsewhere.
        return True
    owners = os.geteuid(), _PACKAGE.stat().st_uid, 0
    return status.st_uid in owners and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(key_digest: bytes, content: bytes) -> bytes:
    return hashlib.sha256(key_digest + content).digest()


def _read(path: Path, key_digest: bytes) -> bytes | None:
    try:
        if not _is_trusted(path.parent.stat()):
            return None
        with path.open("rb") as file:
            if not _is_trusted(os.fstat(file.fileno())):
                return None
            checksum = file.read(_CHECKSUM_BYTES)
            content = file.read()
    except OSError:
        return None
    return content if checksum == _checksum(key_digest, content) else None


def _can_write(folder: Path) -> bool:
    """Make the folder if need be, and say whether entries written there would be read again."""
    try:
        folder.mkdir(0o755, parents=True, exist_ok=True)
        return _is_trusted(folder.stat()) and os.access(folder, os.W_OK | os.X_OK)
    except OSError:
        return False


def _write(path: Path, data: bytes) -> None:
    """Put a whole file in place at once, so that other processes see all of it or nothing."""
    aside = path.with_name(f"{os.urandom(8).hex()}{_SUFFIX}")
    try:
        with contextlib.suppress(OSError):
            with open(aside, "xb", opener=lambda name, flags: os.open(name, flags, 0o644)) as file:
                file.write(data)
            aside.replace(path)
            _remove_oldest(path.parent)
    finally:
        with contextlib.suppress(OSError):
            aside.unlink()


def _remove_oldest(folder: Path) -> None:
    """Keep a folder from growing without end, as versions and filters come and go."""
    entries = [entry for entry in os.scandir(folder) if entry.name.endswith(_SUFFIX)]
    if len(entries) > _MOST_ENTRIES:
        entries.sort(key=lambda entry: entry.stat().st_mtime)
        for entry in entries[: len(entries) // 2]:
            os.unlink(entry)
