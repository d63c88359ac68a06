"""The reference as Markdown, from the docstrings and the commands. `make docs` calls `write`."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

import dofield
from dofield.cli._commands import SUMMARIES, Command, command_named

# By the package or module that defines the names. One that is not listed gets its own name.
TITLES = {
    "targets": "Targets",
    "stencil": "Stencils",
    "design": "Designs",
    "apply": "Filtering arrays",
    "restore": "Reconstructing",
    "les": "Sub-grid terms and models",
    "jobs": "Whole files",
    "errors": "Errors and warnings",
}
_SECTION = re.compile(r"^([A-Z][A-Za-z ]+):\n((?: {4}.*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^(\*{0,2}\w+(?:, \w+)*): ", re.MULTILINE)
_HEADINGS = {"Args": "Arguments", "Keyword Args": "Options"}


def _prose(text: str) -> str:
    """Text as it was typed: only backticks are markup, and a public name in them is a link."""
    pieces = re.split(r"(`[^`]+`)", " ".join(text.split()))
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            pieces[index] = re.sub(r"([\\*_<>\[\]|&])", r"\\\1", piece)
        elif piece[1:-1] in dofield.__all__:
            name = piece[1:-1]
            pieces[index] = f"[{piece}]({_home(name)}.md#{name.lower()})"
    return "".join(pieces)


def _home(name: str) -> str:
    return getattr(dofield, name).__module__.split(".")[1]


def _described(thing: object) -> Iterator[str]:
    """A docstring's paragraphs, with sections such as Args as lists."""
    for paragraph in (inspect.getdoc(thing) or "").split("\n\n"):
        if section := _SECTION.fullmatch(paragraph):
            lead, *entries = _ENTRY.split(textwrap.dedent(section[2]))
            yield f"**{_HEADINGS.get(section[1], section[1])}** {_prose(lead)}".rstrip()
            pairs = zip(entries[::2], entries[1::2], strict=True)
            yield "\n".join(f"- `{name}`: {_prose(meaning)}" for name, meaning in pairs)
        elif paragraph.startswith(("    ", ">>>")):
            yield f"```python\n{textwrap.dedent(paragraph)}\n```"
        else:
            yield _prose(paragraph)


def _call(name: str, function: Callable[..., object]) -> str:
    """How to call it. Annotations are left to editors: spelled out, they would bury the names."""
    signature = inspect.signature(function)
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name != "self"
    ]
    call = re.sub(r"<class '(.*?)'>", r"\1", f"{name}{inspect.Signature(bare)}")
    wrapped = textwrap.fill(call, 80, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{wrapped}\n```"


def _members(kind: type) -> Iterator[str]:
    """The methods and properties that dofield gives a class."""
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name, member in inspect.getmembers(kind):
        function = member.fget if isinstance(member, property) else member
        is_ours = str(getattr(function, "__module__", "")).startswith("dofield")
        if is_ours and not name.startswith("_") and name not in fields:
            yield f"### {kind.__name__}.{name}"
            if function is member:
                yield _call(name, function)
            yield from _described(member)


def _entry(name: str) -> Iterator[str]:
    thing = getattr(dofield, name)
    yield f"## {name}"
    if inspect.isclass(thing) and issubclass(thing, Exception):
        bases = ", ".join(base.__name__ for base in thing.__bases__)
        yield f"```python\nclass dofield.{name}({bases})\n```"
    else:
        yield _call(f"dofield.{name}", thing)
    yield from _described(thing)
    if inspect.isclass(thing):
        yield from _members(thing)


def _arguments(command: Command) -> Iterator[str]:
    """A list of the positional arguments, and one for each section of flags."""
    yield "**Arguments**"
    yield "\n".join(f"- `{each.value}`: {_prose(each.help)}" for each in command.positionals)
    for title, flags in command.flags_by_section().items():
        items = []
        for flag in flags:
            required = " (required)" if flag.option.is_required else ""
            items.append(f"- `{flag.usage}`{required}: {_prose(flag.help)}")
        yield f"**{title.capitalize()}**"
        yield "\n".join(items)


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield "`dofield COMMAND --help` prints the same, and `dofield --version` the version."
    for name, summary in SUMMARIES.items():
        command = command_named(name)
        examples = [f"dofield {name} {example}".rstrip() for example in command.examples]
        yield f"## dofield {name}"
        yield _prose(summary)
        yield "\n".join(["```sh", *examples, "```"])
        yield from _arguments(command)


def pages() -> dict[str, str]:
    """Each page's text, by its file's name, in the order of the navigation."""
    blocks = {"commands": list(_commands())}
    blocks |= {home: [f"# {title}"] for home, title in TITLES.items()}
    for name in sorted(dofield.__all__, key=str.lower):
        blocks.setdefault(_home(name), [f"# {_home(name)}"]).extend(_entry(name))
    return {f"{home}.md": "\n\n".join(filter(None, page)) + "\n" for home, page in blocks.items()}


def write(folder: Path) -> list[Path]:
    """Write the pages into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    texts = {folder / name: text for name, text in pages().items()}
    for path, text in texts.items():
        path.write_text(text, "utf-8")
    return list(texts)
