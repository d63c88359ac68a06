"""Reading what people type: text in any common encoding, numbers with π, and rows of cells."""

import codecs
import contextlib
import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from dofield.errors import ArgumentError, DofieldError
from dofield.io._commit import existing
from dofield.io._paths import PathLike

_LARGEST_TEXT = 16 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # Before UTF-16's, with which it starts.
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(rf"([+-]?)({_DECIMAL})?(?:\s*\*?\s*(pi))?(?:\s*/\s*({_DECIMAL}))?", re.ASCII)
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
)
_LOOKALIKE = re.compile(f"[{re.escape(''.join(map(chr, _LOOKALIKES)))}]")
_NO_VALUE = ("", "-", "--", "na", "n/a", "nan", "null", "none", "nan(ind)", "-nan(ind)")
# What a spreadsheet writes in a cell that has no value, in several languages.
_CELL_ERROR = re.compile(r"#(?:N/?[ABDV]|NULL|[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0.]+[!?])(?=[\s,;|\"]|$)")
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_DECIMAL_COMMAS = re.compile(r"[^\s,]+(?:,\d[^\s,]*)?(?: +[^\s,]+(?:,\d[^\s,]*)?)+")


@dataclass(frozen=True)
class Encoding:
    """How a text is stored, so that another can be stored alike."""

    name: str
    mark: bytes
    line_end: str

    def encoded(self, text: str) -> bytes:
        """The bytes of a text whose lines end in newlines."""
        return self.mark + text.replace("\n", self.line_end).encode(self.name, "replace")


def _encodings(data: bytes) -> tuple[bytes, list[str]]:
    """A text's byte-order mark, and the encodings that it may have."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return mark, [name]
    if wide := {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(b"\0", 0, 2)):
        return b"", [wide]
    return b"", ["utf-8", "cp1252", "latin-1"]


def decoded(data: bytes) -> tuple[str, Encoding]:
    """A text with newlines at its lines' ends, whatever its encoding, and how it was stored."""
    mark, (*likely, name) = _encodings(data)
    for candidate in likely:
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode(candidate)
            name = candidate
            break
    else:
        text = data[len(mark) :].decode(name, errors="replace")
    if "\r" not in text:
        return text, Encoding(name, mark, "\n")
    return re.sub(r"\r+\n?", "\n", text), Encoding(name, mark, "\r\n" if "\n" in text else "\r")


def plain(text: str) -> str:
    """A text without what copying adds: letters that only look like ASCII, and a code fence."""
    if not text.isascii() or "\x1a" in text:
        text = _LOOKALIKE.sub(lambda found: found[0].translate(_LOOKALIKES), text)
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text


def read_text(path: PathLike) -> str:
    """The text of a file, whatever its byte-order mark and line ends."""
    try:
        with existing(path).open("rb") as file:
            data = file.read(_LARGEST_TEXT + 1)
    except OSError as error:
        raise DofieldError(
            f"Cannot read {path}: {error.strerror}.\nName a readable file."
        ) from error
    text, _ = decoded(data)
    if len(data) > _LARGEST_TEXT or "\0" in text:
        raise DofieldError(
            f"{path} is not a small text file.\n"
            "Name a design, a specification, a table or a coefficient file."
        )
    if not text.strip():
        raise DofieldError(f"{path} is empty.\nCheck that it was saved.")
    return plain(text)


def parse_number(value: object, where: str = "") -> float:
    """A number, perhaps written as pi/2, 0.5pi, 3*pi/16 or 1.5D-3."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    found = _NUMBER.fullmatch(str(value).translate(_LOOKALIKES).strip().lower().replace("π", "pi"))
    if found and (found[2] or found[3]):
        factor, divisor = (float((found[group] or "1").replace("d", "e")) for group in (2, 4))
        if divisor:
            return (-factor if found[1] == "-" else factor) * (math.pi if found[3] else 1) / divisor
    raise ArgumentError(
        f"{where}{value!r} is not a number.\nWrite it like 0.25, 1e-3, pi/2 or 0.5pi."
    )


def without_comment(line: str, marks: str = "#") -> str:
    """A line up to its comment. A spreadsheet's #N/A is a cell, and starts none."""
    for index, letter in enumerate(line):
        if letter in marks and not _CELL_ERROR.match(line, index):
            return line[:index]
    return line


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    # With another delimiter, a comma can only be a decimal one.
    return [cell.strip().rstrip(",").replace(",", ".") for cell in cells]


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value."""
    return cell.lower() in _NO_VALUE or _CELL_ERROR.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether `parse_number` takes a cell."""
    try:
        parse_number(cell)
    except ArgumentError:
        return False
    return True


def delimiter_of(lines: list[str]) -> str:
    """What separates the cells of some rows."""
    bare = [_QUOTED.sub("0", line).strip() for line in lines]
    middle = bare[len(bare) // 2] if bare else ""
    mark = next((mark for mark in ";\t|," if mark in middle), " ")
    return " " if mark == "," and _SPACED_DECIMAL_COMMAS.fullmatch(middle) else mark


def filled_lines(lines: Sequence[str], start: int = 0) -> dict[int, str]:
    """From `start` on, by its number, the text of each line that holds more than a comment."""
    texts = [without_comment(line) if "#" in line else line for line in lines[start:]]
    numbered = enumerate(texts, start + 1)
    return {number: line.strip(" ") for number, line in numbered if line.strip(' ,;|\t"')}


def rows_in(text: str) -> list[tuple[int, str, list[str]]]:
    """Each line that holds something: its number, its text and its cells."""
    lines = filled_lines(text.split("\n")).items()
    # Titles may outnumber the rows, but they seldom start with a number.
    numeric = [line for _, line in lines if re.match(r'[\s",;|]*[-+.]*\d', line)]
    delimiter = delimiter_of(numeric or [line for _, line in lines])
    return [(number, line, _cells(line, delimiter)) for number, line in lines]
