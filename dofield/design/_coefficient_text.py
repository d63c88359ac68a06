"""Coefficients as plain text, in the layout that pyDOF's files also have."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dofield.errors import ArgumentError, check_version, warn
from dofield.io import parse_number, without_comment
from dofield.stencil import Stencil, describe, designed, looks_whole

_VERSION = 1
_STAMP = "! dofield coefficients, format version"
_SECTION = re.compile(r"[!\s]*#\s*(forward|inverse)\s+filter", re.IGNORECASE)
_STATED_SIZE = re.compile(r"\s*!\s*stencil size\s*=\s*(\d{1,6})\b", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[ed][+-]?\d+)?", re.IGNORECASE)
_NUMERAL = re.compile(r"[-+.,\d]+(?:[ed][+-]?\d+)?", re.IGNORECASE)


@dataclass
class _Section:
    """The lines under one heading: each one's number and words."""

    name: str
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    points: int | None = None  # 2M + 1, if a comment states it as pyDOF's do.
    has_heading: bool = True


def format_coefficients(stencils: Mapping[str, Stencil]) -> str:
    """The text that `parse_coefficients` reads back exactly."""
    lines = [
        f"{_STAMP} {_VERSION}",
        "! Each section: the count M+1, then g0 ... gM from the centre outwards.",
    ]
    for name, stencil in stencils.items():
        lines += [
            f"#{name.capitalize()} filter",
            f"! {describe(stencil).replace('#', ' ')}",
            str(stencil.half_width + 1),
        ]
        lines += [f"{value: .17e}" for value in stencil.coefficients]
    return "\n".join(lines) + "\n"


def _words(line: str) -> list[str]:
    """The cells of a line. A comma between digits is a decimal one if the word has no point."""
    words: list[str] = []
    for word in re.split(r"[\s;\"]+", without_comment(line, "!#")):
        word = word.rstrip(",")
        words += [word] if _DECIMAL_COMMA.fullmatch(word) else word.split(",")
    return [word for word in words if word]


def _values(section: _Section, source: str) -> tuple[list[float], int]:
    """The numbers of a section, and the index of the first."""
    rows = section.rows
    before_commas = [words[0].partition(",")[0] for _, words in rows]
    if len(rows) > 1 and before_commas == [str(index) for index in range(len(rows))]:
        # These commas follow an index, as in 0,4E-1 and then 1,25E-2.
        rows = [(line_number, [*words[0].split(","), *words[1:]]) for line_number, words in rows]
    columns = min(len(rows[0][1]), 2)
    first = 0
    values = []
    if columns == 2 and rows[0][1][0] in ("1", str(-(len(rows) // 2))):
        first = int(rows[0][1][0])
    for index, (at, words) in enumerate(rows, first):
        numbers = [
            parse_number(word.replace(",", "."), f"{source}, line {at}: ") for word in words[:2]
        ]
        if len(words) != columns or (columns == 2 and numbers[0] != index):
            raise ArgumentError(
                f"{source}, line {at}: {' '.join(words)[:60]!r} is not the next coefficient.\n"
                "Give one a line, all alone or all after their index, in order."
            )
        values.append(numbers[-1])
    return values, first


def _stencil(section: _Section, source: str, is_exact: bool) -> Stencil:
    """`is_exact` says that the numbers are g0…gM, whatever they look like."""
    rows = section.rows
    count = None
    if rows and len(rows[0][1]) == 1 and re.fullmatch(r"[1-9]\d{0,8}", rows[0][1][0]):
        count = int(rows.pop(0)[1][0])
    elif section.points:
        count = section.points if section.points == len(rows) else section.points // 2 + 1
    if not rows or count not in (None, len(rows)):
        raise ArgumentError(
            f"{source}: the {section.name} section announces {count or 'no'} coefficients and "
            f"holds {len(rows)}.\nGive their count and then g0…gM, one a line, and check that the "
            "file is complete."
        )
    values, first = _values(section, source)
    is_even_list = len(values) % 2 == 0 and np.allclose(values, values[::-1])
    is_whole = is_even_list and abs(sum(values) - 1) < 1e-3 and count is None and not is_exact
    if is_whole and not section.has_heading:
        raise ArgumentError(
            f"{source} lists {len(values)} weights, and an even number has no centre, so they "
            f"would shift the field by half a cell.\nGive an odd number; tophat:{len(values)} is "
            f"the centred mean of {len(values)} cells."
        )
    if first < 0 or (not is_exact and looks_whole(np.array(values))):
        stencil = Stencil.from_weights(values)
    else:
        stencil = designed(values, {}, None)
    total = sum(stencil.weights.tolist())
    if count is None and not min(abs(total), abs(total - 1)) < 1e-3:
        cause = (
            f"{source} gives no count, and its {section.name} weights sum to {total:.4g}, not 1."
        )
        if not section.has_heading:
            raise ArgumentError(
                f"{cause}\nPut #Forward filter and the count above coefficients, or kh beside "
                "responses."
            )
        warn(f"{cause}\nCheck that it is complete, and put the count on the section's first line.")
    return stencil


def _headless(text: str) -> _Section | None:
    """A file that is nothing but one column or one row of numbers, as a forward section."""
    rows = [
        (line_number, words)
        for line_number, line in enumerate(text.split("\n"), 1)
        if (words := _words(line))
    ]
    if len(rows) == 1:
        rows = [(rows[0][0], [word]) for word in rows[0][1]]
    is_list = all(len(words) == 1 and _NUMERAL.fullmatch(words[0]) for _, words in rows)
    return _Section("forward", rows, has_heading=False) if len(rows) > 1 and is_list else None


def parse_coefficients(text: str, source: str) -> tuple[Stencil | None, Stencil | None]:
    """The forward and the inverse stencil of a coefficient file."""
    if stamp := re.search(rf"{_STAMP} (\d{{1,9}})", text):
        check_version(source, int(stamp[1]), _VERSION)
    sections: dict[str, _Section] = {}
    section = _Section("")  # Whatever comes before the first heading is a title.
    for line_number, line in enumerate(text.split("\n"), 1):
        if heading := _SECTION.match(line):
            name = heading[1].lower()
            if name in sections:
                raise ArgumentError(
                    f"{source}, line {line_number}: a second {name} section.\nKeep only one."
                )
            section = _Section(name)
            sections[name] = section
        elif stated := _STATED_SIZE.match(line):
            section.points = int(stated[1])
        elif words := _words(line):
            section.rows.append((line_number, words))
    if not sections and (column := _headless(text)):
        sections = {"forward": column}
    if not sections:
        raise ArgumentError(
            f"{source} is neither an HDF5 design nor a coefficient file.\n"
            "Coefficients follow a line that reads #Forward filter or #Inverse filter."
        )
    found = {name: _stencil(section, source, bool(stamp)) for name, section in sections.items()}
    return found.get("forward"), found.get("inverse")


def has_coefficients(text: str) -> bool:
    """Whether `text` has a section of coefficients."""
    return any(_SECTION.match(line) for line in text.split("\n"))


def is_column(text: str) -> bool:
    """Whether `text` is a bare list of numbers, which a filter's file may be."""
    return _headless(text) is not None
