"""Opening a file by its content, whatever its name, and listing the snapshots that it holds."""

import os
from dataclasses import dataclass
from pathlib import Path

from dofield.errors import ArgumentError, whole_number
from dofield.io._commit import existing
from dofield.io._paths import PathLike
from dofield.io._read_checks import reading
from dofield.io._registry import candidates
from dofield.io._source import ReadHints, Source, snapshot_label
from dofield.io.formats._foreign import refusal


@dataclass(frozen=True)
class Snapshot:
    """One moment of an input, which a job takes as `snapshot=index`."""

    index: int | None  # None if the input is no series.
    name: str  # Fit to name a file or folder of the input's kind.


def _series_at(path: Path) -> tuple[Path, int]:
    """The file or folder that is the input, and how many snapshots it holds."""
    for format in candidates(path):
        input = format.folder_of(path) or path
        return input, format.source_class().count_snapshots(input)
    return path, 1


def snapshots(path: PathLike) -> list[Snapshot]:
    """The snapshots of an input. An ordinary file is one, with its own name."""
    with reading(path):
        input, count = _series_at(existing(path))
    input = Path(os.path.abspath(input))
    if count <= 1:
        return [Snapshot(None, input.name)]
    stem, suffix = (input.name, "") if input.is_dir() else (input.stem, input.suffix)
    return [Snapshot(k, f"{stem}-{snapshot_label(k, count)}{suffix}") for k in range(count)]


def _not_raw(path: Path) -> ArgumentError:
    return ArgumentError(
        "--shape, --input-dtype, --offset and --fortran-order describe raw files.\n"
        f"Leave them out if {path} is not raw; otherwise give --shape and --input-dtype."
    )


def open_source(path: PathLike, hints: ReadHints | None = None) -> Source:
    """Open a file of fields. A series has the variables of every snapshot, unless one is chosen."""
    path = existing(path)
    hints = hints or ReadHints()
    with reading(path):
        if hints.snapshot is not None:
            whole_number(f"The snapshot of {path}", hints.snapshot, 0, _series_at(path)[1] - 1)
        for format in candidates(path):
            source_class = format.source_class()
            if hints.is_given and not source_class.is_raw:
                raise _not_raw(path)
            if source := source_class.open(format.folder_of(path) or path, hints):
                source.suffixes = source.suffixes or format.suffixes
                if hints.mask_zeros and not source.can_mask_zeros:
                    source.close()
                    raise ArgumentError(
                        f"--mask-zeros is for tables of vectors, and {path} is {source.format}.\n"
                        "Give the field a _FillValue of 0, or NaN in those cells."
                    )
                return source
        raise _not_raw(path) if hints.is_given else refusal(path)
