"""The commands, with their help."""

import argparse
import difflib
import re
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from dofield import __version__
from dofield.cli import _design, _filter, _info, _les, _reconstruct
from dofield.errors import unknown


class _Parser(argparse.ArgumentParser):
    """Refuses in two lines, as the rest of dofield does."""

    def __init__(self, **keywords: Any) -> None:
        # Abbreviations would turn each new flag into a break for someone's script.
        super().__init__(
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **keywords,
        )
        self._negative_number_matcher = re.compile(r"-\d")  # So that --axes -2,-1 is a value.

    def error(self, message: str) -> NoReturn:
        if found := re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message):
            self.exit(
                2, f"dofield: {unknown('command', found[1], re.findall(r'[a-z]+', found[2]))}\n"
            )
        self.exit(2, f"dofield: {message}.\nSee {self.prog} --help.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        for given in sys.argv[1:] if args is None else args:
            flag = given.partition("=")[0]
            if (
                self._subparsers is None
                and flag.startswith("--")
                and flag != "--"
                and flag not in self._option_string_actions
            ):
                nearest = difflib.get_close_matches(flag, self._option_string_actions, n=1)
                self.exit(
                    2,
                    f"dofield: Unknown flag {flag}.\n"
                    f"{f'Did you mean {nearest[0]}? ' if nearest else ''}See {self.prog} --help.\n",
                )
        return super().parse_known_args(args, namespace)


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    parser = _Parser(
        prog="dofield",
        description="Design discrete filters and their inverses, and apply them to fields and "
        "images.",
    )
    parser.add_argument("--version", action="version", version=f"dofield {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(run: Callable[..., int | None], summary: str, *examples: str) -> _Parser:
        lines = (f"  dofield {run.__name__} {example}".rstrip() for example in examples)
        added = commands.add_parser(
            run.__name__,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog="\n".join(["examples:", *lines]),
        )
        added.set_defaults(command=run)
        return added

    for module in _info, _design, _filter, _reconstruct, _les:
        module.add(command)
    return parser
