"""Reading what people type: text in any common encoding, numbers with π, and rows of cells."""

import codecs
import csv
import math
import re

from dofield.errors import ArgumentError, DofieldError
from dofield.io._commit import existing
from dofield.io._paths import PathLike

_LARGEST_TEXT = 16 << 20
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(rf"([+-]?)({_DECIMAL})?(?:\s*\*?\s*(pi))?(?:\s*/\s*({_DECIMAL}))?", re.ASCII)
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
)
# What a spreadsheet writes in a cell that has no value, in several languages.
_CELL_ERROR = re.compile(r"#(?:N/?[ABDV]|NULL|[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0.]+[!?])(?=[\s,;|\"]|$)")
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_DECIMAL_COMMAS = re.compile(r"[^\s,]+(?:,\d[^\s,]*)?(?: +[^\s,]+(?:,\d[^\s,]*)?)+")


def read_text(path: PathLike) -> str:
    """The text of a file, whatever its byte-order mark and line ends."""
    try:
        with existing(path).open("rb") as file:
            data = file.read(_LARGEST_TEXT + 1)
    except OSError as error:
        raise DofieldError(
            f"Cannot read {path}: {error.strerror}.\nName a readable file."
        ) from error
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(b"\0"), "utf-8")
    # A legacy code page can only spoil comments: a replaced byte never parses as a number.
    text = data.decode(encoding, errors="replace")
    if len(data) > _LARGEST_TEXT or "\0" in text:
        raise DofieldError(
            f"{path} is not a small text file.\n"
            "Name a design, a specification, a table or a coefficient file."
        )
    if not text.strip():
        raise DofieldError(f"{path} is empty.\nCheck that it was saved.")
    text = re.sub(r"\r+\n?", "\n", text.translate(_LOOKALIKES))
    return re.sub(r"(?m)^```\w* *$", "", text)  # The fence of a block copied from a manual.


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
    for at, letter in enumerate(line):
        if letter in marks and not _CELL_ERROR.match(line, at):
            return line[:at]
    return line


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    # With another delimiter, a comma can only be a decimal one.
    return [cell.strip().rstrip(",").replace(",", ".") for cell in cells]


def is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except ArgumentError:
        return False
    return True


def _delimiter(lines: list[str]) -> str:
    """What separates the cells of some rows."""
    bare = [_QUOTED.sub("0", line).strip() for line in lines]
    middle = bare[len(bare) // 2] if bare else ""
    mark = next((mark for mark in ";\t|," if mark in middle), " ")
    return " " if mark == "," and _SPACED_DECIMAL_COMMAS.fullmatch(middle) else mark


def rows_in(text: str) -> list[tuple[int, str, list[str]]]:
    """Each line that holds something: its number, its text and its cells."""
    numbered = enumerate(text.split("\n"), 1)
    lines = [(at, without_comment(line).strip(" ")) for at, line in numbered]
    lines = [(at, line) for at, line in lines if line.strip(' ,;|\t"')]
    # Titles may outnumber the rows, but they seldom start with a number.
    numeric = [line for _, line in lines if re.match(r'[\s",;|]*[-+.]*\d', line)]
    delimiter = _delimiter(numeric or [line for _, line in lines])
    return [(at, line, _cells(line, delimiter)) for at, line in lines]
