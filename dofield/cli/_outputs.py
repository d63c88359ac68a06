"""Checking the names of a command's outputs."""

from pathlib import Path

from dofield.io import FileSet, check_distinct, check_figure_name, check_output


def check_outputs(
    outputs: list[str | None], overwrite: bool, inputs: list[str], plot: str | None = None
) -> None:
    """Refuse bad output names before any work is done."""
    seen = FileSet()
    for name in filter(None, (*outputs, plot)):
        check_output(name, overwrite, inputs)
        check_distinct(name, seen)
        seen.add(Path(name))
    if plot:
        check_figure_name(plot)
