"""What commands share when they run: checks of names, and batches of inputs."""

import collections
import contextlib
import itertools
import os
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from dofield.errors import ArgumentError, DofieldError
from dofield.io import FileSet

_Result = TypeVar("_Result")
_SUFFIX = re.compile(r"\.[A-Za-z]\w*$")  # Not the number that ends u.001 or Re1.5.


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
    from dofield.io import parse_number

    if "spacing" in options:
        options["spacing"] = [parse_number(word, "--spacing: ") for word in options["spacing"]]
    return options | {"verbose": True}


@dataclass(frozen=True)
class _BatchJob:
    """One job of a batch."""

    input: str
    snapshot: int | None
    name: str

    def __str__(self) -> str:
        return self.input if self.snapshot is None else f"{self.input}, snapshot {self.snapshot}"


def _entries(input: str, chosen: int | None) -> list[_BatchJob]:
    from dofield.io import snapshots

    found = []
    with contextlib.suppress(DofieldError):  # Its job then says what is wrong.
        found = [each for each in snapshots(input) if chosen in (None, each.index)]
    entries = [_BatchJob(input, each.index, each.name) for each in found]
    return entries or [_BatchJob(input, chosen, Path(input).name)]


def _output_names(entries: list[_BatchJob], suffix: str | None) -> list[str]:
    names = [entry.name for entry in entries]
    if suffix:
        stems = [_SUFFIX.sub("", name) for name in names]
        names = [stem + suffix for stem in (stems if len(set(stems)) == len(stems) else names)]
    if twice := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ArgumentError(
            f"Two inputs are both named {twice[0]}.\nSend them to different folders."
        )
    return names


def _parts_in(folder: Path, inputs: list[str]) -> FileSet:
    """Files in `folder` that inputs are made of, which the job of another input might replace."""
    from dofield.io import RawLayout, open_source

    if len(inputs) == 1 or not any(folder.iterdir()):
        return FileSet()
    parts: list[Path] = []
    series: set[FileSet] = set()
    for input in inputs:
        with (
            contextlib.suppress(DofieldError),
            warnings.catch_warnings(action="ignore"),
            open_source(input, RawLayout(snapshot=0)) as source,
        ):
            parts += source.files()
            series.add(source.relatives)
    files = itertools.chain(parts, *series)
    return FileSet(file for file in files if file.resolve().is_relative_to(folder.resolve()))


def each_file(
    job: Callable[..., _Result],
    inputs: list[str],
    output: str,
    options: dict[str, Any],
    suffix: str | None = None,
    report: Callable[[_Result], object] | None = None,
) -> int:
    """Run a job on each input, or each snapshot of a series. A bad one does not stop the others.

    Results in a folder are named after their inputs, and end in `suffix` if that is given.
    `report` is given each job's result.
    """
    from dofield.io import check_output, is_store, together, without_sidecars

    options = job_options(options)
    others = [*(options.get("filter") or []), *filter(None, [options.get("mask")])]
    chosen = options.get("snapshot")
    entries = [entry for input in without_sidecars(inputs) for entry in _entries(input, chosen)]

    def run(entry: _BatchJob, final: str | Path) -> None:
        choice = {} if entry.snapshot is None else {"snapshot": entry.snapshot}
        result = job(entry.input, final, **options | choice)
        if report:
            report(result)

    is_one = is_store(output)
    is_folder = output.endswith(("/", os.sep)) or (Path(output).is_dir() and not is_one)
    if len(inputs) == 1 and not is_folder and (len(entries) == 1 or _SUFFIX.search(output)):
        if len(entries) > 1 and suffix:
            raise ArgumentError(
                f"{inputs[0]} holds {len(entries)} snapshots, and {output} takes one.\n"
                "End the command with a folder's name, or choose one with --snapshot."
            )
        check_output(output, True, others)
        # A series that is sent to one file stays a series.
        run(entries[0] if len(entries) == 1 else replace(entries[0], snapshot=None), output)
        return 0
    if Path(output).is_file() or is_one:
        raise ArgumentError(
            f"{output} is a file, but several inputs need a folder.\n"
            "End the command with a folder's name."
        )
    names = _output_names(entries, suffix)
    Path(output).mkdir(parents=True, exist_ok=True)
    may_replace = options.get("overwrite") or options.get("skip_existing")
    parts = _parts_in(Path(output), inputs) if may_replace else FileSet()
    failures, given = 0, FileSet([*inputs, *others])
    for entry, name in zip(entries, names, strict=True):
        try:
            check_output(Path(output) / name, True, given)
            with together(parts) if any(parts) else contextlib.nullcontext():
                run(entry, Path(output) / name)
        except DofieldError as error:
            failures += 1
            print(f"dofield: {entry}: {error}", file=sys.stderr)
    return int(failures > 0)
