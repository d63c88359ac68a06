"""The list of commands. Each has a module, which is imported only if that command is run."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from dofield.cli._arguments import Flag, Positional, flags_of
from dofield.options import Option

# The command NAME is `COMMAND` in the module _NAME.py.
SUMMARIES = {
    "demo": "Design, filter and reconstruct a sample snapshot.",
    "info": "Describe a file of fields, or a design.",
    "design": "Design a stencil and its inverse.",
    "export": "Write a design's coefficients as text, C or Fortran.",
    "filter": "Filter the fields of a file, or a picture.",
    "reconstruct": "Undo a filter.",
    "compare": "Filter an original, then compare the methods that undo it.",
    "les": "Compute sub-grid terms and score their models.",
    "study": "Tabulate and plot sub-grid statistics over snapshots, filters and widths.",
}


@dataclass(frozen=True)
class Command:
    """What a command takes and does.

    Attributes:
        run: Takes the arguments that were given, as keywords. It may return an exit status.
        examples: What follows "dofield NAME".
        sections: Options to list under a title of their own. The others are listed first.
    """

    run: Callable[..., int | None]
    positionals: Sequence[Positional]
    options: Mapping[str, Option]
    examples: Sequence[str]
    sections: Mapping[str, Mapping[str, Option]] | None = None

    @property
    def flags(self) -> list[Flag]:
        """All its flags."""
        return flags_of(self.options)

    def flags_by_section(self) -> dict[str, list[Flag]]:
        """Its flags under their titles, in the order of the help."""
        sections = self.sections or {}
        listed: dict[str, list[Flag]] = {title: [] for title in ["options", *sections]}
        for flag in self.flags:
            title = next((title for title in sections if flag.name in sections[title]), "options")
            listed[title].append(flag)
        return {title: flags for title, flags in listed.items() if flags}


def command_named(name: str) -> Command:
    """Import a command."""
    command: Command = importlib.import_module(f"dofield.cli._{name}").COMMAND
    return command
