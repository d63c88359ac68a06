"""The arguments of a command, and those that several commands share."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from dofield.io import formats_in_words
from dofield.options import Option

FILTER_NAMES = (
    "gaussian:WIDTH, tophat:WIDTH, cutoff:WIDTH, sphere:WIDTH, box:WIDTH, helmholtz:LENGTH, "
    "implicit:ALPHA, butterworth:ORDER,CUTOFF, or a design, TOML, CSV or coefficient file"
)


@dataclass(frozen=True)
class Positional:
    """An argument without a flag. `count` is argparse's `nargs`."""

    name: str
    value: str
    help: str
    count: str | None = None


@dataclass(frozen=True)
class Flag:
    """An option as the command line shows it. `name` is its keyword."""

    name: str
    spellings: tuple[str, ...]
    help: str
    option: Option

    @property
    def usage(self) -> str:
        """Such as "-o, --output FILE"."""
        return f"{', '.join(self.spellings)} {self.option.value or ''}".rstrip()


def _spellings(name: str, option: Option) -> tuple[str, ...]:
    if option.flags is None:
        return (f"--{name.replace('_', '-')}",)
    return option.flags


def _default_as_typed(default: object) -> str:
    if isinstance(default, tuple):
        return ",".join(map(_default_as_typed, default))
    return f"{default:g}" if isinstance(default, float) else str(default)


def _help(option: Option, options: Mapping[str, Option]) -> str:
    def spelled(quoted: re.Match[str]) -> str:
        name = quoted[1]
        return _spellings(name, options[name])[-1] if name in options else name

    text = re.sub(r"`(\w+)`", spelled, f"{option.help} {option.as_flag}".strip())
    if option.join:
        text += " May be repeated."
    if option.states_default:
        text += f" Default: {_default_as_typed(option.default)}."
    return text


def flags_of(options: Mapping[str, Option]) -> list[Flag]:
    """The flag of each option that has one."""
    return [
        Flag(name, spellings, _help(option, options), option)
        for name, option in options.items()
        if (spellings := _spellings(name, option))
    ]


INPUTS = Positional("inputs", "IN", f"The formats are {formats_in_words()}.", count="+")
OUTPUT = Positional("output", "OUT", "The file to write, or a folder for several inputs.")
FILTER = Option(
    f"{FILTER_NAMES}; mean:N for blocks of N cells; disc:RADIUS, motion:LENGTH,DEGREES, or a "
    "point-spread function as TIFF, PNG, .npy or text. Give one, or one per axis.",
    value="FILTER",
    join=list,
    is_required=True,
)
OVERWRITE = Option("Replace existing outputs.")
