"""Whether an output already holds the result of a job, for `--skip-existing`."""

import collections
import contextlib
import os
import re
import zlib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from dofield.errors import DofieldError
from dofield.io import Origin, Source, name_from, open_source
from dofield.jobs.planning import FileOptions

_SAMPLE_POINTS = 4096


class Provenance(NamedTuple):
    """A part of a result: how it was computed, and from what."""

    recipe: str
    origin: Origin | None


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode(errors="surrogateescape"))


def _values_checksum(source: Source, name: str, options: FileOptions) -> int:
    """Tells an input from an older file that was moved into its place, or one read otherwise."""
    shape = source.variables[name].shape
    dtype = source.variables[name].dtype
    side = round(_SAMPLE_POINTS ** (1 / max(len(shape), 1)))
    box = tuple(slice(length // 2, min(length // 2 + side, length)) for length in shape)
    reading = _checksum(f"{shape} {dtype.str} {bool(options['mask_zeros'])}")
    return zlib.crc32(source.read(name, box).tobytes(), reading)


def origins(
    source: Source, datasets: Collection[str], output: Path, options: FileOptions
) -> dict[str, Origin]:
    """The origin of what a job makes from each of its datasets."""
    input = Path(os.path.realpath(source.path))
    path = _checksum(name_from(output.parent.resolve(), input))
    names = _checksum("\n".join(sorted(datasets)))
    snapshot = options["snapshot"]
    if snapshot is not None and source.count_snapshots(source.path) == 1:
        snapshot = None
    return {
        name: Origin(
            input=input.name,
            snapshot=None if snapshot is None else int(snapshot),
            dataset=name,
            path_crc32=path,
            datasets_crc32=names,
            values_crc32=_values_checksum(source, name, options),
        )
        for name in datasets
    }


def _is_named_for(output: Path, origin: Origin | None) -> bool:
    """Whether an output's name tells its snapshot, as that of a batch does."""
    if origin is None or origin.snapshot is None:
        return True
    return re.search(rf"-0*{origin.snapshot}(\.\w+)?$", output.name) is not None


def _holds(output: Path, wanted: list[Provenance], found: list[Provenance]) -> bool:
    if not any(provenance.origin for provenance in found):  # It is from a release before 0.3.
        if not all(_is_named_for(output, provenance.origin) for provenance in wanted):
            return False
        recipes = {provenance.recipe for provenance in found}
        return all(provenance.recipe in recipes for provenance in wanted)
    return collections.Counter(wanted) <= collections.Counter(found)


def is_done(
    source: Source,
    output: Path,
    options: FileOptions,
    wanted: Iterable[Provenance],
    provenances_in: Callable[[Source], Iterable[Provenance]],
) -> bool:
    """Whether a job is to be skipped: `output` has the `wanted` parts, and is newer than its input.

    An output that holds anything else is refused, unless it may be overwritten.
    """
    if not (options["skip_existing"] and output.exists()):
        return False
    if output.stat().st_mtime >= source.modified():
        with contextlib.suppress(DofieldError), open_source(output) as old:
            if _holds(output, list(wanted), list(provenances_in(old))):
                return True
    if not options["overwrite"]:
        raise DofieldError(
            f"{output} exists, but is not the result of this job, or is older than its input.\n"
            "Pass --overwrite to replace it."
        )
    return False
