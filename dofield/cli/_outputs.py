"""Checking the names of a command's outputs."""

from pathlib import Path

from dofield.errors import ArgumentError
from dofield.io import check_figure_name, check_output


def check_outputs(
    outputs: list[str | None], overwrite: bool, inputs: list[str], plot: str | None = None
) -> None:
    """Refuse bad output names before any work is done."""
    seen: set[Path] = set()
    for name in filter(None, (*outputs, plot)):
        check_output(name, overwrite, inputs)
        if Path(name).resolve() in seen:
            raise ArgumentError(f"{name} is named for two outputs.\nGive each its own name.")
        seen.add(Path(name).resolve())
    if plot:
        check_figure_name(plot)
