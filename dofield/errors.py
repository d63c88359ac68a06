"""Refusals and warnings. A message gives the cause on one line and the remedy on the next."""

import contextlib
import difflib
import importlib
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

_IS_MUTED = ContextVar("is_muted", default=False)


class DofieldError(Exception):
    """Every refusal by dofield."""


class InfeasibleDesign(DofieldError):
    """No stencil meets the request. The message names the conflict and what would work."""


class DofieldWarning(UserWarning):
    """The result is what was asked for, but perhaps not what was meant."""


class ArgumentError(DofieldError, ValueError):
    """An argument that cannot be used."""


def warn(message: str) -> None:
    """Issue a `DofieldWarning` that points at the first caller outside the package."""
    if _IS_MUTED.get():
        return
    inside = f"{Path(__file__).parent}{os.sep}", contextlib.__file__
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        level += 1
        frame = frame.f_back
    warnings.warn(message, DofieldWarning, stacklevel=level)


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """Drop this thread's `DofieldWarning`s. `warnings.catch_warnings` would act on all threads."""
    token = _IS_MUTED.set(True)
    try:
        yield
    finally:
        _IS_MUTED.reset(token)


def unknown(what: str, name: object, known: Iterable[str]) -> ArgumentError:
    """The refusal of a misspelt name, with the nearest right one."""
    names = list(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    guess = f"Did you mean {lowered[nearest[0]]!r}? " if nearest else ""
    listed = ", ".join(names[:16]) + (", …" if len(names) > 16 else "")
    return ArgumentError(f"Unknown {what} {name!r}.\n{guess}Choose from: {listed or '(none)'}.")


class Unsaid(str):
    """A default that can be told from the same word given on purpose."""


def choice(what: str, value: object, known: Iterable[str]) -> str:
    """`value` as one of the `known` names, whatever its case."""
    names = list(known)
    name = value.strip().lower() if isinstance(value, str) else None
    if name is None or name not in names:
        raise unknown(what, value, names)
    return name


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """`value` as an int from `least` to `most`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number <= most:
            return number
    span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise ArgumentError(f"{name} is {value!r}.\nGive a whole number {span}.")


def real_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, ends: str = "()"
) -> float:
    """`value` as a float between `low` and `high`; `ends` is "()", "[)", "(]" or "[]"."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        is_at_closed_end = (number == low and ends[0] == "[") or (number == high and ends[1] == "]")
        if low < number < high or is_at_closed_end:
            return number
    raise ArgumentError(
        f"{name} is {value!r}.\nGive a number in {ends[0]}{low:g}, {high:g}{ends[1]}."
    )


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in "1 field" and "3 fields"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def axis_or_axes(count: int) -> str:
    """The word for so many axes."""
    return "axis" if count == 1 else "axes"


def one_of(words: Iterable[str]) -> str:
    """Two or more alternatives, as in "a, b or c"."""
    *others, last = words
    return f"{', '.join(others)} or {last}"


def all_of(words: Sequence[str]) -> str:
    """Any number of words, as in "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def first_few(names: Sequence[str]) -> str:
    """Up to four names, for a warning."""
    return ", ".join(names[:4]) + (", …" if len(names) > 4 else "")


def first_ten(names: Sequence[str]) -> str:
    """Up to ten names, and how many more there are."""
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")


def optional_module(name: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise DofieldError(
            f"This needs the package {name.partition('.')[0]}, which is not installed.\n"
            f'In the dofield checkout, run: pip install ".[{extra}]"'
        ) from error


def check_version(what: str, found: object, known: int) -> None:
    """Refuse a format version that this release does not know."""
    if not isinstance(found, numbers.Integral) or not 1 <= int(found) <= known:
        raise DofieldError(
            f"{what} has format version {found}, and this dofield reads up to version {known}.\n"
            "Upgrade dofield to the release that wrote it, or a newer one."
        )
