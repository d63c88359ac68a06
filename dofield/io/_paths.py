"""Paths: how one file names another, and whether two are the same or hold each other."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePath
from typing import TypeVar

PathLike = str | os.PathLike[str]
_Named = TypeVar("_Named", bound=PathLike)
_SIDECAR = re.compile(r"(.+)\.dofield(?:-\w+)?\.json")


def name_from(folder: PurePath, file: PurePath) -> str:
    """`file` as seen from `folder`, with forward slashes. On another drive it has its full name."""
    try:
        name = os.path.relpath(file, folder)
    except ValueError:
        name = os.path.abspath(file)
    return name.replace(os.sep, "/")


class FileSet:
    """Files and folders, which tell in constant time whether a path touches one of them."""

    def __init__(self, paths: Iterable[PathLike] = ()) -> None:
        self._places: dict[Path, Path] = {}  # By its real path, each member as it was named.
        self._holders: dict[Path, Path] = {}  # By each folder above a member, the first one.
        self._inodes: dict[tuple[int, int], Path] = {}
        for path in paths:
            self.add(Path(path))

    @classmethod
    def of(cls, paths: Iterable[PathLike]) -> "FileSet":
        """`paths`, as a set if it is none yet."""
        return paths if isinstance(paths, FileSet) else cls(paths)

    def __iter__(self) -> Iterator[Path]:
        return iter(self._places.values())

    def add(self, path: Path) -> None:
        """Add a member."""
        place = Path(os.path.realpath(path))
        self._places.setdefault(place, path)
        for folder in place.parents:
            if folder in self._holders:
                break
            self._holders[folder] = path
        with contextlib.suppress(OSError):
            status = path.stat()
            self._inodes.setdefault((status.st_dev, status.st_ino), path)

    def overlapped(self, path: Path) -> Path | None:
        """A member that is `path` under any name, lies inside it, or holds it."""
        if not self._places:
            return None
        place = Path(os.path.realpath(path))
        for folder in place, *place.parents:
            if folder in self._places:
                return self._places[folder]
        with contextlib.suppress(OSError, KeyError):
            status = path.stat()
            twin = self._inodes[status.st_dev, status.st_ino]
            if twin.samefile(path):  # A deleted file's inode may have gone to another.
                return twin
        return self._holders.get(place)


def without_sidecars(paths: Sequence[_Named]) -> list[_Named]:
    """Some inputs, less the records beside them that a pattern such as out/* has matched."""
    names = set(map(str, paths))
    owners = (_SIDECAR.fullmatch(str(path)) for path in paths)
    return [
        path for path, owner in zip(paths, owners, strict=True) if not (owner and owner[1] in names)
    ]
