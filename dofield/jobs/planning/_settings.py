"""Checking a job's options, and what follows from them."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import TypeVar

from dofield.errors import ArgumentError, choice, whole_number
from dofield.io import PathLike, ReadHints, Source, open_source
from dofield.jobs.planning._options import FileOptions
from dofield.options import with_defaults
from dofield.system import available_memory

_Options = TypeVar("_Options", bound=FileOptions)
_BYTES_IN = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
_LIBRARY_BYTES = 400 << 20
_LEAST_MEMORY = 1 << 12
_MOST_WORKERS = 1024


def parse_memory(value: int | str) -> int:
    """Bytes, from a number or from text such as 512M or 2GiB."""
    found = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt]?)i?b?", str(value).strip().lower())
    size = float(found[1]) * _BYTES_IN[found[2]] if found else 0
    if size < _LEAST_MEMORY:
        raise ArgumentError(
            f"{value!r} is not a usable amount of memory.\nGive it with a unit, such as 512M or 4G."
        )
    return int(size)


def _resolve_dtype(options: FileOptions) -> None:
    """`dtype` describes a raw input if it comes with a shape, and else the output."""
    if options["shape"] is None:
        flag = "--output-dtype"
        other = options["output_dtype"]
        options["output_dtype"] = options["dtype"]
    else:
        flag = "--input-dtype"
        other = options["input_dtype"]
        options["input_dtype"] = options["dtype"]
    if other is not None:
        raise ArgumentError(f"Here --dtype means {flag}, and both were given.\nLeave out --dtype.")
    options["dtype"] = None


def checked_options(given: Mapping[str, object], kind: type[_Options]) -> _Options:
    """Every option of `kind`, with defaults for those that are not `given`."""
    options = with_defaults(given, kind)
    if options["dtype"] is not None:
        _resolve_dtype(options)
    parse_memory(options["memory"])
    if options["workers"] is not None:
        whole_number("workers", options["workers"], 1, _MOST_WORKERS)
        if options["scheduler"] is not None:
            raise ArgumentError(
                "Both a scheduler and local workers were asked for.\nGive one of them."
            )
    return options


def read_hints(options: FileOptions) -> ReadHints:
    """What the options say of the input that its file may not."""
    return ReadHints(
        shape=options["shape"],
        dtype=options["input_dtype"],
        offset=options["offset"],
        fortran=options["fortran_order"],
        snapshot=options["snapshot"],
        mask_zeros=options["mask_zeros"],
    )


def is_physical(options: FileOptions) -> bool:
    """Whether widths are lengths, and not numbers of cells."""
    return choice("units", options["units"], ("cells", "physical")) == "physical"


def memory_budget(options: FileOptions) -> int:
    """The bytes for blocks and scratch. The rest is for the interpreter and its libraries."""
    memory = min(parse_memory(options["memory"]), available_memory())
    return max(memory - _LIBRARY_BYTES, memory // 2)


def say(options: FileOptions, text: str) -> None:
    """Print a choice or a result, if the job is verbose."""
    if options["verbose"]:
        print(text, flush=True)


@contextlib.contextmanager
def open_input(input: PathLike, options: FileOptions) -> Iterator[Source]:
    """Open the input as the options describe it, and say which format it has."""
    with open_source(input, read_hints(options)) as source:
        source.threads = options["threads"]
        say(options, f"{input} ({source.format})")
        yield source
