"""From the words of a command line to a command and its keywords."""

import argparse
import difflib
import re
from collections.abc import Collection, Sequence
from typing import NoReturn

from dofield import __version__
from dofield.cli._arguments import Flag
from dofield.cli._commands import SUMMARIES, Command, command_named
from dofield.errors import DofieldError, unknown

_MISUSE = 2  # The exit status for a command line that cannot be read.


class _Parser(argparse.ArgumentParser):
    """Refuses in two lines, as the rest of dofield does."""

    def error(self, message: str) -> NoReturn:
        self.refuse(f"{message}.\nSee {self.prog} --help.")

    def refuse(self, message: str) -> NoReturn:
        self.exit(_MISUSE, f"dofield: {message}\n")


def _add_arguments(parser: argparse.ArgumentParser, command: Command) -> None:
    """Values stay text here. A flag that is not given is left to its option's default."""
    for positional in command.positionals:
        parser.add_argument(
            positional.name, metavar=positional.value, help=positional.help, nargs=positional.count
        )
    for title, flags in command.flags_by_section().items():
        group = parser if title == "options" else parser.add_argument_group(title)
        for flag in flags:
            option = flag.option
            help = flag.help.replace("%", "%%")
            if option.value is None:
                action = "store_false" if option.default else "store_true"
                group.add_argument(*flag.spellings, dest=flag.name, action=action, help=help)
            else:
                group.add_argument(
                    *flag.spellings,
                    dest=flag.name,
                    action="append" if option.join else "store",
                    required=option.is_required,
                    metavar=option.value,
                    help=help,
                )


def build_parser(names: Collection[str] = SUMMARIES) -> _Parser:
    """The parser, with the arguments of the commands in `names`."""
    # Abbreviations would turn each new flag into a break for someone's script.
    parser = _Parser(
        prog="dofield",
        description="Design discrete filters and their inverses, and apply them to fields and "
        "images.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"dofield {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in SUMMARIES.items():
        subparser = subparsers.add_parser(
            name,
            help=summary,
            description=summary,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if name in names:
            command = command_named(name)
            examples = [f"  dofield {name} {example}".rstrip() for example in command.examples]
            subparser.epilog = "\n".join(["examples:", *examples])
            _add_arguments(subparser, command)
    return parser


def _check_flags(parser: _Parser, name: str, words: Sequence[str], flags: Sequence[Flag]) -> None:
    """Refuse a flag that the command does not have, and suggest the nearest."""
    known = ["--help", *(spelling for flag in flags for spelling in flag.spellings)]
    for word in words:
        spelling = word.partition("=")[0]
        if spelling.startswith("--") and spelling not in ("--", *known):
            nearest = difflib.get_close_matches(spelling, known, n=1)
            guess = f"Did you mean {nearest[0]}? " if nearest else ""
            parser.refuse(f"Unknown flag {spelling}.\n{guess}See dofield {name} --help.")


def _with_negative_values_marked(words: Sequence[str], flags: Sequence[Flag]) -> list[str]:
    """Keep argparse from taking a word such as "-2,-1" for a flag.

    After a flag, it becomes "--axes=-2,-1". Anywhere else it is a file's name, and gets "./".
    """
    with_values = {spelling for flag in flags if flag.option.value for spelling in flag.spellings}
    marked: list[str] = []
    for word in words:
        if marked and marked[-1] in with_values and re.match(r"-(\.?\d|inf\b)", word):
            marked[-1] += f"={word}"
        elif marked and re.match(r"-\d", word):
            marked.append(f"./{word}")
        else:
            marked.append(word)
    return marked


def _value_of(parser: _Parser, flag: Flag, text: str) -> object:
    try:
        return flag.option.parse(text)
    except DofieldError:
        raise
    except ValueError:
        spelling = flag.spellings[-1]
        form = flag.option.value or ""
        if re.search(r"\bN\b", form):
            form += ", where N is a whole number"
        parser.refuse(f"{spelling} cannot be {text!r}.\nWrite {spelling} {form}.")


def parse(words: Sequence[str]) -> tuple[Command, dict[str, object]]:
    """The command that `words` name, and the arguments that they give it, by keyword."""
    name = next((word for word in words if not word.startswith("-")), "")
    parser = build_parser([name])
    if name not in SUMMARIES:
        if name and name == words[0]:
            parser.refuse(str(unknown("command", name, SUMMARIES)))
        parser.parse_args(words)  # It prints the help, the version or a refusal, and exits.
    command = command_named(name)
    flags = command.flags
    _check_flags(parser, name, words[words.index(name) :], flags)
    arguments = vars(parser.parse_args(_with_negative_values_marked(words, flags)))
    del arguments["command"]
    for flag in flags:
        given = arguments.get(flag.name)
        option = flag.option
        if given is None or option.value is None:
            continue
        if option.join:
            arguments[flag.name] = option.join([_value_of(parser, flag, text) for text in given])
        else:
            arguments[flag.name] = _value_of(parser, flag, given)
    return command, arguments
