"""How the files of one input name one another."""

import os
from pathlib import Path, PurePath

BLASTNET_INFO = "info.json"


def name_from(folder: PurePath, file: PurePath) -> str:
    """`file` as seen from `folder`, with forward slashes. On another drive it has its full name."""
    try:
        name = os.path.relpath(file, folder)
    except ValueError:
        name = os.path.abspath(file)
    return name.replace(os.sep, "/")


def blastnet_folder(path: Path) -> Path | None:
    """The BLASTNet folder that `path` is, or whose description it is."""
    folder = path.parent if path.name == BLASTNET_INFO else path
    return folder if (folder / BLASTNET_INFO).is_file() else None
