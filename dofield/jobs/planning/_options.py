"""The options that whole-file jobs share."""

import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from dofield.errors import ArgumentError, unknown, whole_number
from dofield.io import RawLayout

_UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
_LEAST_MEMORY = 1 << 12


def parse_memory(value: int | str) -> int:
    """Bytes, from a number or from text such as 512M or 2GiB."""
    found = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt]?)i?b?", str(value).strip().lower())
    if not found or float(found[1]) * _UNITS[found[2]] < _LEAST_MEMORY:
        raise ArgumentError(
            f"{value!r} is not a usable amount of memory.\nGive it with a unit, such as 512M or 4G."
        )
    return int(float(found[1]) * _UNITS[found[2]])


@dataclass(frozen=True)
class FileOptions:
    """Keywords of `filter_file`, which documents them."""

    datasets: Sequence[str] | str | None = None
    axes: Sequence[int | str] | int | str | None = None
    boundary: Sequence[str] | str | None = None
    ghost: Sequence[int] | int | None = None
    endpoint: bool | None = None
    mask_nan: bool = False
    units: str = "cells"
    spacing: Sequence[float] | float | None = None
    memory: int | str = "1G"
    overwrite: bool = False
    skip_existing: bool = False
    dtype: Any = None
    shape: Sequence[int] | None = None
    offset: int | None = None
    fortran_order: bool = False
    threads: int | None = None
    scheduler: str | None = None
    workers: int | None = None
    verbose: bool = False

    @classmethod
    def of(cls, keywords: dict[str, Any], without: Iterable[str] = ()) -> Self:
        """Checked options; those in `without` do not apply to this job."""
        known = [field.name for field in fields(cls) if field.name not in without]
        for name in set(keywords) - set(known):
            raise unknown("option", name, known)
        options = cls(**keywords)
        parse_memory(options.memory)
        if options.workers is not None:
            whole_number("workers", options.workers, 1, 1024)
            if options.scheduler is not None:
                raise ArgumentError(
                    "Both a scheduler and local workers were asked for.\nGive one of them."
                )
        return options

    @property
    def raw(self) -> RawLayout:
        """How to read the input if it is raw binary."""
        return RawLayout(self.shape, self.dtype, self.offset, self.fortran_order)

    def say(self, text: str) -> None:
        """Print a choice or a result, if asked to."""
        if self.verbose:
            print(text, flush=True)

    def progress(self, blocks: int, label: str) -> Any:
        """A bar on standard error, if that is a terminal."""
        from tqdm import tqdm

        quiet = None if self.verbose else True
        return tqdm(
            desc=label, total=blocks, unit="block", disable=quiet, leave=False, file=sys.stderr
        )
