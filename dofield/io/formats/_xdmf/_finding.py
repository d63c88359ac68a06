"""Finding the XDMF file that describes another file. Where there is none, no parser is loaded."""

import contextlib
import html
import os
import re
from collections.abc import Iterator
from pathlib import Path

from dofield.errors import DofieldError, warn
from dofield.io._file_cache import FileCache
from dofield.io.formats import _xdmf

_MOST_SIBLINGS = 2000
_ENDING = re.compile(r".*\.x.*mf", re.IGNORECASE | re.DOTALL)


def is_namesake(sidecar: Path, path: Path) -> bool:
    """Whether a description is named after a file."""
    return sidecar.stem in (path.stem, path.name)


def _named_after(path: Path) -> Iterator[Path]:
    for stem in dict.fromkeys([path.name, path.stem]):
        for suffix in ".xdmf", ".xmf", ".XDMF", ".XMF":
            if (sidecar := path.with_name(stem + suffix)).is_file():
                yield sidecar


def namesakes(path: Path) -> Iterator[Path]:
    """The descriptions that are named after a file, and name it."""
    for sidecar in _named_after(path):
        with contextlib.suppress(DofieldError, OSError):
            if path.resolve() in _xdmf.series_in(sidecar).items_in:
                yield sidecar


def _read_texts(folder: Path) -> dict[Path, str]:
    """The text of each description in a folder. Searching those is quicker than parsing them."""
    texts = {}
    with contextlib.suppress(OSError):
        for name in sorted(filter(_ENDING.fullmatch, os.listdir(folder)))[:_MOST_SIBLINGS]:
            texts[folder / name] = ""
            if (folder / name).is_file():
                with contextlib.suppress(DofieldError, OSError):
                    texts[folder / name] = _xdmf.text_of(folder / name)
    return {
        file: text + html.unescape(text) if "&" in text else text for file, text in texts.items()
    }


_texts_in = FileCache(_read_texts, lambda texts: texts)


def _candidates(path: Path, shared: bool) -> Iterator[Path]:
    """The descriptions that may name a file, its namesakes first."""
    named_after = list(_named_after(path))
    yield from named_after
    folders = [path.parent]
    if shared:
        folders.append(Path(os.path.abspath(path)).parent.parent)
    others = [
        sidecar
        for folder in folders
        for sidecar, text in _texts_in(folder).items()
        if path.name in text and sidecar not in named_after
    ]
    yield from sorted(others, key=lambda sidecar: not is_namesake(sidecar, path))


def find(path: Path, shared: bool = False) -> Path | None:
    """The sidecar that describes `path`: one of the same name, or one that names no other file.

    If `shared`, any will do that names it, in its folder or the one above.
    """
    for sidecar in _candidates(path, shared):
        try:
            named = _xdmf.series_in(sidecar).items_in
        except (DofieldError, OSError) as error:
            is_own = is_namesake(sidecar, path) and sidecar.parent == path.parent
            text = _texts_in(path.parent).get(sidecar) if is_own else None
            if is_own and (not text or path.name in text):
                cause = str(error).partition("\n")[0]
                warn(f"{cause}\nCorrect it; until then it is neither used nor carried over.")
            continue
        if path.resolve() in named and (shared or len(named) == 1 or is_namesake(sidecar, path)):
            return sidecar
    return None
