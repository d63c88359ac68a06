"""How the files of one input name one another."""

import os
from pathlib import PurePath


def name_from(folder: PurePath, file: PurePath) -> str:
    """`file` as seen from `folder`, with forward slashes. On another drive it has its full name."""
    try:
        name = os.path.relpath(file, folder)
    except ValueError:
        name = os.path.abspath(file)
    return name.replace(os.sep, "/")
