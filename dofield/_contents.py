"""Loading a package's names on first use, so that a command pays only for what it runs."""

import ast
from collections.abc import Callable
from pathlib import Path

import lazy_loader


def on_demand(package: str, file: str) -> Callable[[str], object]:
    """A `__getattr__` for the names that a package's `__init__.py` imports for type checkers."""
    listed = {
        node.module.removeprefix(f"{package}."): [alias.name for alias in node.names]
        for node in ast.walk(ast.parse(Path(file).read_text("utf-8")))
        if isinstance(node, ast.ImportFrom)
        and node.module
        and node.module.startswith(f"{package}.")
    }
    getter: Callable[[str], object] = lazy_loader.attach(package, submod_attrs=listed)[0]
    return getter
