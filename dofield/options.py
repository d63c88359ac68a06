"""Declaring an option once, for Python, the command line and the reference.

A job's options are the keys of a `TypedDict`. Each key has a type and an `Option`:

    class FilterOptions(TypedDict, total=False):
        start: Annotated[int, Option("The first point that is kept.", 0, value="N", parse=int)]

The job takes `**options: Unpack[FilterOptions]`, so that editors check its calls.
"""

import functools
import inspect
import re
import textwrap
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Required, TypeVar

from dofield.errors import unknown

_Value = TypeVar("_Value")
_Job = TypeVar("_Job", bound=Callable[..., object])
_Options = TypeVar("_Options", bound=Mapping[str, object])


@dataclass(frozen=True)
class Option:
    """All that there is to say of an option, beside its name and its type.

    Attributes:
        help: Whole sentences. Another option's name in backticks becomes its flag in `--help`.
        default: What a job takes if the option is not given.
        value: How `--help` shows the flag's value, such as "N". A switch has none.
        parse: Turns the flag's text into the option's value.
        join: If the flag may be repeated, makes one value of the parsed ones.
        flags: The flag's spellings. By default `mask_nan` has `--mask-nan`, and () is for none.
        in_python: More help, on forms that only Python can give.
        as_flag: More help, on forms that only the command line takes.
        is_required: Whether it has no default.
    """

    help: str
    default: object = None
    value: str | None = None
    parse: Callable[[str], object] = str
    join: Callable[..., object] | None = None
    flags: tuple[str, ...] | None = None
    in_python: str = ""
    as_flag: str = ""
    is_required: bool = False

    @property
    def states_default(self) -> bool:
        """Whether the default is worth showing. If it is not, `help` says what happens."""
        is_plain = isinstance(self.default, str | int | float | tuple)
        return is_plain and self.default != () and not isinstance(self.default, bool)


@functools.cache
def options_of(kind: type) -> Mapping[str, Option]:
    """The options that a `TypedDict` declares, by name. Those of its bases come first."""
    options = {}
    for name, hint in typing.get_type_hints(kind, include_extras=True).items():
        if typing.get_origin(hint) is Required:
            [annotated] = typing.get_args(hint)
            _, option = typing.get_args(annotated)
            options[name] = replace(option, is_required=True)
        else:
            _, options[name] = typing.get_args(hint)
    return options


def check_names(given: Mapping[str, object], kind: type) -> None:
    """Refuse an option that `kind` does not declare, and the lack of one that it requires."""
    declared = options_of(kind)
    for name in given:
        if name not in declared:
            raise unknown("option", name, declared)
    for name, option in declared.items():
        if option.is_required and name not in given:
            raise TypeError(f"The keyword argument {name!r} is required.")


def with_defaults(given: Mapping[str, object], kind: type[_Options]) -> _Options:
    """Every option of `kind`: as it is `given`, or else at its default."""
    check_names(given, kind)
    defaults = {name: option.default for name, option in options_of(kind).items()}
    return typing.cast(_Options, {**defaults, **given})


def documenting(kind: type) -> Callable[[_Job], _Job]:
    """A decorator that ends a job's docstring with the options of `kind`."""
    entries = []
    for name, option in options_of(kind).items():
        sentences = [f"{name}:", option.help, option.in_python]
        if option.is_required:
            sentences.append("Required.")
        elif option.states_default or option.default is True:
            sentences.append(f"Default: {option.default!r}.")
        entries.append(" ".join(filter(None, sentences)))

    def decorate(job: _Job) -> _Job:
        wrapper = textwrap.TextWrapper(96, "    ", "        ", break_on_hyphens=False)
        lines = [inspect.cleandoc(job.__doc__ or ""), "", "Keyword Args:"]
        job.__doc__ = "\n".join([*lines, *map(wrapper.fill, entries)])
        return job

    return decorate


def number_or_name(text: str) -> int | str | None:
    """Parse a whole number or a name. The word "none" gives None."""
    text = text.strip()
    if re.fullmatch(r"[+-]?\d+", text):
        return int(text)
    return None if text.lower() == "none" else text


def number_or_none(text: str) -> float | None:
    """Parse a number. The word "none" gives None."""
    return None if text.lower() == "none" else float(text)


def list_of(parse: Callable[[str], _Value], separators: str = ",") -> Callable[[str], list[_Value]]:
    """A parser for values between separators, such as "4,8" or "(4, 8)"."""

    def parse_list(text: str) -> list[_Value]:
        parts = re.split(f"[{separators}]", text.strip("()[] "))
        return [parse(part.strip()) for part in parts if part.strip()]

    return parse_list


def chained(lists: Iterable[Iterable[_Value]]) -> list[_Value]:
    """Join the lists of a repeated flag into one."""
    return [value for values in lists for value in values]
