"""The options that whole-file jobs share."""

from __future__ import annotations

import contextlib
import inspect
import re
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypedDict, TypeVar

from numpy.typing import DTypeLike

from dofield.errors import ArgumentError, choice, unknown, whole_number
from dofield.io import PathLike, RawLayout, Source, open_source
from dofield.system import available_memory

_UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
_Job = TypeVar("_Job", bound=Callable[..., object])
_Item = TypeVar("_Item")
_QUIET_SECONDS = 0.3
_LIBRARY_BYTES = 400 << 20
_LEAST_MEMORY = 1 << 12


def parse_memory(value: int | str) -> int:
    """Bytes, from a number or from text such as 512M or 2GiB."""
    found = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt]?)i?b?", str(value).strip().lower())
    if not found or float(found[1]) * _UNITS[found[2]] < _LEAST_MEMORY:
        raise ArgumentError(
            f"{value!r} is not a usable amount of memory.\nGive it with a unit, such as 512M or 4G."
        )
    return int(float(found[1]) * _UNITS[found[2]])


class FileKeywords(TypedDict, total=False):
    """The same keywords as `FileOptions`, for editors and type checkers."""

    datasets: Sequence[str] | str | None
    axes: Sequence[int | str] | int | str | None
    boundary: Sequence[str] | str | None
    ghost: Sequence[int] | int | None
    endpoint: bool | None
    mask_nan: bool
    mask_zeros: bool
    exact: bool
    units: str
    spacing: Sequence[float] | float | None
    memory: int | str
    overwrite: bool
    skip_existing: bool
    dtype: DTypeLike | None
    input_dtype: DTypeLike | None
    output_dtype: DTypeLike | None
    shape: Sequence[int] | None
    offset: int | None
    fortran_order: bool
    snapshot: int | None
    threads: int | None
    scheduler: str | None
    workers: int | None
    verbose: bool


@dataclass(frozen=True)
class FileOptions:
    """Keywords of `filter_file`, which documents them."""

    datasets: Sequence[str] | str | None = None
    axes: Sequence[int | str] | int | str | None = None
    boundary: Sequence[str] | str | None = None
    ghost: Sequence[int] | int | None = None
    endpoint: bool | None = None
    mask_nan: bool = False
    exact: bool = False
    units: str = "cells"
    spacing: Sequence[float] | float | None = None
    memory: int | str = "1G"
    overwrite: bool = False
    skip_existing: bool = False
    dtype: DTypeLike | None = None
    input_dtype: DTypeLike | None = None
    output_dtype: DTypeLike | None = None
    shape: Sequence[int] | None = None
    offset: int | None = None
    fortran_order: bool = False
    snapshot: int | None = None
    threads: int | None = None
    scheduler: str | None = None
    workers: int | None = None
    verbose: bool = False
    mask_zeros: bool = False

    @classmethod
    def of(cls, keywords: Mapping[str, Any], without: Iterable[str] = ()) -> Self:
        """Checked options; those in `without` do not apply to this job."""
        known = [field.name for field in fields(cls) if field.name not in without]
        for name in set(keywords) - set(known):
            raise unknown("option", name, known)
        options = cls(**keywords)
        if options.dtype is not None:
            # It describes a raw input if it comes with a shape, and else the output.
            meant = "output_dtype" if options.shape is None else "input_dtype"
            if getattr(options, meant) is not None:
                raise ArgumentError(
                    f"Here --dtype means --{meant.replace('_', '-')}, and both were given.\n"
                    "Leave out --dtype."
                )
            changes: dict[str, Any] = {meant: options.dtype, "dtype": None}
            options = replace(options, **changes)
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
        return RawLayout(
            self.shape,
            self.input_dtype,
            self.offset,
            self.fortran_order,
            self.snapshot,
            self.mask_zeros,
        )

    @property
    def is_physical(self) -> bool:
        """Whether widths are lengths, and not numbers of cells."""
        return choice("units", self.units, ("cells", "physical")) == "physical"

    @property
    def budget(self) -> int:
        """The bytes for blocks and scratch. The rest is for the interpreter and its libraries."""
        memory = min(parse_memory(self.memory), available_memory())
        return max(memory - _LIBRARY_BYTES, memory // 2)

    @contextlib.contextmanager
    def opened(self, input: PathLike) -> Iterator[Source]:
        """The input, open as these options describe it."""
        with open_source(input, self.raw) as source:
            source.threads = self.threads
            self.say(f"{input} ({source.format})")
            yield source

    def say(self, text: str) -> None:
        """Print a choice or a result, if asked to."""
        if self.verbose:
            print(text, flush=True)

    def with_progress(
        self, blocks: Iterator[_Item], count: int, label: str
    ) -> Generator[_Item, None, None]:
        """The same blocks. If they take a while, a bar shows on a terminal's standard error."""
        is_watched = self.verbose and sys.stderr is not None and sys.stderr.isatty()
        start = time.monotonic()
        for done, block in enumerate(blocks, 1):
            yield block
            if is_watched and time.monotonic() - start > _QUIET_SECONDS:
                from tqdm import tqdm

                yield from tqdm(blocks, label, count, leave=False, unit="block", initial=done)


def showing_keywords(*without: str) -> Callable[[_Job], _Job]:
    """Spell out a job's `**options` for `help` and `inspect`, less those that do not apply."""

    def decorate(job: _Job) -> _Job:
        signature = inspect.signature(job)
        shared = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for name, parameter in inspect.signature(FileOptions).parameters.items()
            if name not in without and name not in signature.parameters
        ]
        own = list(signature.parameters.values())[:-1]
        vars(job)["__signature__"] = signature.replace(parameters=[*own, *shared])
        return job

    return decorate
