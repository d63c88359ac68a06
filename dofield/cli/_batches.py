"""Running a job on each of several inputs, or on each snapshot of a series."""

import collections
import contextlib
import itertools
import os
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from dofield.arrays import listed
from dofield.errors import ArgumentError, DofieldError
from dofield.io import (
    FileSet,
    ReadHints,
    check_output,
    is_store,
    open_source,
    snapshots,
    together,
    without_sidecars,
)

_Result = TypeVar("_Result")
_SUFFIX = re.compile(r"\.[A-Za-z]\w*$")  # Not the number that ends u.001 or Re1.5.


@dataclass(frozen=True)
class _BatchJob:
    """One job of a batch."""

    input: str
    snapshot: int | None
    name: str  # For its output in a folder.

    def __str__(self) -> str:
        return self.input if self.snapshot is None else f"{self.input}, snapshot {self.snapshot}"


def _jobs_for(input: str, chosen: int | None) -> list[_BatchJob]:
    """A job for each snapshot of an input, or for the `chosen` one."""
    found = []
    with contextlib.suppress(DofieldError):  # Its job then says what is wrong.
        found = [snapshot for snapshot in snapshots(input) if chosen in (None, snapshot.index)]
    jobs = [_BatchJob(input, snapshot.index, snapshot.name) for snapshot in found]
    return jobs or [_BatchJob(input, chosen, Path(input).name)]


def _output_names(jobs: list[_BatchJob], suffix: str | None) -> list[str]:
    """A `suffix` replaces that of each input, unless two would then have one name."""
    names = [job.name for job in jobs]
    if suffix:
        stems = [_SUFFIX.sub("", name) for name in names]
        are_distinct = len(set(stems)) == len(stems)
        names = [stem + suffix for stem in (stems if are_distinct else names)]
    if twice := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ArgumentError(
            f"Two inputs are both named {twice[0]}.\nSend them to different folders."
        )
    return names


def _parts_in(folder: Path, inputs: list[str]) -> FileSet:
    """Files in `folder` that inputs are made of, which the job of another input might replace."""
    if len(inputs) == 1 or not any(folder.iterdir()):
        return FileSet()
    parts: list[Path] = []
    series: set[FileSet] = set()
    for input in inputs:
        with (
            contextlib.suppress(DofieldError),
            warnings.catch_warnings(action="ignore"),
            open_source(input, ReadHints(snapshot=0)) as source,
        ):
            parts += source.files()
            series.add(source.relatives)
    files = itertools.chain(parts, *series)
    return FileSet(file for file in files if file.resolve().is_relative_to(folder.resolve()))


def each_file(
    function: Callable[..., _Result],
    inputs: list[str],
    output: str,
    options: Mapping[str, object],
    suffix: str | None = None,
    report: Callable[[_Result], object] | None = None,
) -> int:
    """Call `function(input, output, **options)` for each job, and return the exit status.

    A job that fails does not stop the others. Results in a folder are named after their inputs,
    and end in `suffix` if that is given. `report` is given each job's result.
    """
    # The files that options name are inputs too, which no output may replace.
    named = [*listed(options.get("filter")), options.get("mask")]
    other_inputs = [name for name in named if isinstance(name, str) and name]
    chosen = options.get("snapshot")
    assert chosen is None or isinstance(chosen, int)
    jobs = [job for input in without_sidecars(inputs) for job in _jobs_for(input, chosen)]

    def run(job: _BatchJob, path: str | Path) -> None:
        keywords = {**options, "snapshot": job.snapshot, "verbose": True}
        result = function(job.input, path, **keywords)
        if report:
            report(result)

    is_folder = output.endswith(("/", os.sep)) or (Path(output).is_dir() and not is_store(output))
    if len(inputs) == 1 and not is_folder and (len(jobs) == 1 or _SUFFIX.search(output)):
        if len(jobs) > 1 and suffix:
            raise ArgumentError(
                f"{inputs[0]} holds {len(jobs)} snapshots, and {output} takes one.\n"
                "End the command with a folder's name, or choose one with --snapshot."
            )
        check_output(output, True, other_inputs)
        # A series that is sent to one file stays a series.
        run(jobs[0] if len(jobs) == 1 else replace(jobs[0], snapshot=None), output)
        return 0

    folder = Path(output)
    if folder.is_file() or is_store(output):
        raise ArgumentError(
            f"{output} is a file, but several inputs need a folder.\n"
            "End the command with a folder's name."
        )
    names = _output_names(jobs, suffix)
    folder.mkdir(parents=True, exist_ok=True)
    may_replace = options.get("overwrite") or options.get("skip_existing")
    parts = _parts_in(folder, inputs) if may_replace else FileSet()
    all_inputs = FileSet([*inputs, *other_inputs])
    status = 0
    for job, name in zip(jobs, names, strict=True):
        try:
            check_output(folder / name, True, all_inputs)
            with together(parts) if any(parts) else contextlib.nullcontext():
                run(job, folder / name)
        except DofieldError as error:
            status = 1
            print(f"dofield: {job}: {error}", file=sys.stderr)
    return status
