"""What commands share when they run: checks of names, and batches of inputs."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dofield.errors import ArgumentError, DofieldError


def check_outputs(
    outputs: list[str | None], overwrite: bool, inputs: list[str], plot: str | None = None
) -> None:
    """Refuse bad output names before any work is done."""
    from dofield.io import check_figure_name, check_output

    names = [name for name in (*outputs, plot) if name]
    for index, name in enumerate(names):
        check_output(name, overwrite, inputs)
        if Path(name).resolve() in (Path(other).resolve() for other in names[:index]):
            raise ArgumentError(f"{name} is named for two outputs.\nGive each its own name.")
    if plot:
        check_figure_name(plot)


def job_options(options: dict[str, Any]) -> dict[str, Any]:
    from dofield.design import parse_number

    if "spacing" in options:
        options["spacing"] = [parse_number(word, "--spacing: ") for word in options["spacing"]]
    return options | {"verbose": True}


def each_file(
    job: Callable[..., Any], inputs: list[str], output: str, options: dict[str, Any]
) -> int:
    """Run a job on each input. One bad file does not stop the others."""
    from dofield.io import check_output, is_zarr

    options = job_options(options)
    filters = options.get("filter") or []
    if (
        len(inputs) == 1
        and not output.endswith(("/", os.sep))
        and (not Path(output).is_dir() or is_zarr(output))
    ):
        check_output(output, True, filters)
        job(inputs[0], output, **options)
        return 0
    if Path(output).is_file() or is_zarr(output):
        raise ArgumentError(
            f"{output} is a file, but several inputs need a folder.\n"
            "End the command with a folder's name."
        )
    names = [Path(name).name for name in inputs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ArgumentError(
            f"Two inputs are both named {twice[0]}.\nSend them to different folders."
        )
    Path(output).mkdir(parents=True, exist_ok=True)
    failures = 0
    for source, name in zip(inputs, names, strict=True):
        try:
            check_output(Path(output) / name, True, [*inputs, *filters])
            job(source, Path(output) / name, **options)
        except DofieldError as error:
            failures += 1
            print(f"dofield: {source}: {error}", file=sys.stderr)
    return int(failures > 0)
