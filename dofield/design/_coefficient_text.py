"""Coefficients as plain text, in the layout that pyDOF's files also have."""

import re
from collections.abc import Mapping

from dofield.design._text import parse_number
from dofield.errors import ArgumentError, check_version
from dofield.stencil import Stencil, describe

_VERSION = 1
_STAMP = "! dofield coefficients, format version"
_SECTION = re.compile(r"[!\s]*#\s*(forward|inverse)\s+filter", re.IGNORECASE)
Row = tuple[int, list[str]]


def format_coefficients(stencils: Mapping[str, Stencil]) -> str:
    """The text that `parse_coefficients` reads back exactly."""
    lines = [
        f"{_STAMP} {_VERSION}",
        "! Each section: the count M+1, then g0 ... gM from the centre outwards.",
    ]
    for name, stencil in stencils.items():
        lines += [
            f"#{name.capitalize()} filter",
            f"! {describe(stencil)}",
            str(stencil.half_width + 1),
        ]
        lines += [f"{value: .17e}" for value in stencil.coefficients]
    return "\n".join(lines) + "\n"


def _stencil(name: str, rows: list[Row], source: str) -> Stencil:
    if not rows or len(rows[0][1]) != 1 or not rows[0][1][0].isdecimal():
        where = f"line {rows[0][0]}" if rows else "at its end"
        raise ArgumentError(
            f"{source}, {where}: the {name} section does not start with a count.\n"
            "Put the number of coefficients, M+1, alone on its first line."
        )
    count, rows = int(rows[0][1][0]), rows[1:]
    if count != len(rows) or not rows:
        raise ArgumentError(
            f"{source}: the {name} section announces {count} coefficients and holds {len(rows)}.\n"
            "Give g0…gM, one a line, and check that the file is complete."
        )
    columns = min(len(rows[0][1]), 2)
    first = 1 if rows[0][1][0] == "1" else 0
    values = []
    for index, (at, words) in enumerate(rows, first):
        if len(words) != columns or (
            columns == 2 and parse_number(words[0], f"{source}, line {at}: ") != index
        ):
            raise ArgumentError(
                f"{source}, line {at}: {' '.join(words)[:60]!r} is not the next coefficient.\n"
                "Give one a line, all alone or all after their index, in order."
            )
        values.append(parse_number(words[-1], f"{source}, line {at}: "))
    return Stencil(values)


def parse_coefficients(text: str, source: str) -> tuple[Stencil | None, Stencil | None]:
    """The forward and the inverse stencil of a coefficient file."""
    if stamp := re.search(rf"{_STAMP} (\d+)", text):
        check_version(source, int(stamp[1]), _VERSION)
    sections: dict[str, list[Row]] = {}
    rows: list[Row] = []
    for at, line in enumerate(text.split("\n"), 1):
        if heading := _SECTION.match(line):
            if heading[1].lower() in sections:
                raise ArgumentError(
                    f"{source}, line {at}: a second {heading[1]} section.\nKeep only one."
                )
            rows = sections[heading[1].lower()] = []
        elif words := re.split("[!#]", line)[0].split():
            rows.append((at, words))
    if not sections:
        raise ArgumentError(
            f"{source} is neither an HDF5 design nor a coefficient file.\n"
            "Coefficients follow a line that reads #Forward filter or #Inverse filter."
        )
    found = {name: _stencil(name, rows, source) for name, rows in sections.items()}
    return found.get("forward"), found.get("inverse")


def has_coefficients(text: str) -> bool:
    """Whether `text` has a section of coefficients."""
    return any(_SECTION.match(line) for line in text.split("\n"))
