"""Finding the XDMF file that describes another file. Where there is none, no parser is loaded."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

from dofield.errors import DofieldError, warn
from dofield.io.formats import _xdmf

_MOST_SIBLINGS = 2000


def is_namesake(sidecar: Path, path: Path) -> bool:
    """Whether a description is named after a file."""
    return sidecar.stem in (path.stem, path.name)


def namesakes(path: Path) -> Iterator[Path]:
    """The descriptions that are named after a file, and name it."""
    for stem, suffix in itertools.product({path.stem, path.name}, (".xmf", ".xdmf")):
        sidecar = path.with_name(stem + suffix)
        with contextlib.suppress(DofieldError, OSError):
            if sidecar.is_file() and path.resolve() in _xdmf.files_named(sidecar):
                yield sidecar


def find(path: Path, shared: bool = False) -> Path | None:
    """The sidecar that describes `path`: one of the same name, or one that names no other file.

    If `shared`, any will do that names it, in its folder or the one above.
    """
    folders = [path.parent]
    if shared:
        folders.append(Path(os.path.abspath(path)).parent.parent)
    siblings = [each for folder in folders for each in sorted(folder.glob("*.[xX]*[mM][fF]"))]
    siblings.sort(key=lambda each: (each.stem != path.name, not is_namesake(each, path)))
    for sidecar in filter(Path.is_file, siblings[:_MOST_SIBLINGS]):
        try:
            if not _xdmf.mentions(sidecar, path.name):
                continue
            named = _xdmf.files_named(sidecar)
        except (DofieldError, OSError) as error:
            if is_namesake(sidecar, path) and sidecar.parent == path.parent:
                cause = str(error).partition("\n")[0]
                warn(f"{cause}\nCorrect it; until then it is neither used nor carried over.")
            continue
        if path.resolve() in named and (shared or len(named) == 1 or is_namesake(sidecar, path)):
            return sidecar
    return None
