"""Reading what people type: text in any common encoding, numbers with π, tables, filter names."""

import codecs
import csv
import inspect
import math
import re
from collections.abc import Callable
from pathlib import Path

from dofield.errors import ArgumentError, DofieldError, unknown
from dofield.grid import BlockMean
from dofield.io import PathLike, existing
from dofield.stencil import Target
from dofield.targets import TARGETS, Cutoff, Sharp, Tabulated

_LARGEST_TEXT = 16 << 20
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(rf"([+-]?)({_DECIMAL})?(?:\s*\*?\s*(pi))?(?:\s*/\s*({_DECIMAL}))?", re.ASCII)
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
)
# What a spreadsheet writes in a cell that has no value, in several languages.
_CELL_ERROR = re.compile(r"#(?:N/?[ABDV]|NULL|[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0.]+[!?])(?=[\s,;|\"]|$)")
# Names for Sharp: whether it passes kh = 0, and how many edges it takes.
_SHARP = {
    "lowpass": (True, 1),
    "highpass": (False, 1),
    "bandpass": (False, 2),
    "bandstop": (True, 2),
}
_NUMERIC: dict[str, Callable[..., Target]] = {
    **{name: kind for name, kind in TARGETS.items() if name not in ("tabulated", "inverse")},
    "cutoff": lambda width: Cutoff(width),
    "sphere": lambda width: Cutoff(width, radial=True),
}
FILTER_NAMES = [*_NUMERIC, *_SHARP]
_BLOCK_MEAN = "mean", "blockmean"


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
    return [cell.strip().replace(",", ".") for cell in cells]


def _is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except ArgumentError:
        return False
    return True


def read_table(path: PathLike) -> Tabulated:
    """A response from a CSV file of kh and response. Titles and a header may come first."""
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(at, without_comment(line).strip(" ")) for at, line in numbered]
    lines = [(at, line) for at, line in lines if line.strip(' ,;|\t"')]
    middle = lines[len(lines) // 2][1].strip() if lines else ""
    delimiter = next((mark for mark in ";\t|," if mark in middle), " ")
    rows: list[tuple[float, float]] = []
    columns, width = None, 0
    for at, line in lines:
        cells = _cells(line, delimiter)
        filled, names = [cell for cell in cells if cell], [cell.lower() for cell in cells]
        if not rows and not any(_is_number(cell) or "#" in cell for cell in filled[:2]):
            if "kh" in names and "response" in names:
                columns, width = (names.index("kh"), names.index("response")), len(cells)
            continue
        if columns and (len(cells) <= max(columns) or any(cells[width:])):
            filled = []
        elif columns:
            filled = [cells[column] for column in columns]
        if len(filled) != 2:
            raise ArgumentError(
                f"{path}, line {at}: {line.strip()[:60]!r} is not a row of the table.\n"
                "Give two columns, or a header that names kh and response; a list of weights may "
                "hold nothing but numbers."
            )
        kh, response = (parse_number(cell, f"{path}, line {at}: ") for cell in filled)
        rows.append((kh, response))
    if not rows:
        raise ArgumentError(f"{path} has no row of numbers.\nGive kh and the response on each row.")
    rows = sorted(set(rows))
    try:
        return Tabulated([row[0] for row in rows], [row[1] for row in rows])
    except ArgumentError as error:
        raise ArgumentError(f"{path}: {error}") from None


def _name_and_words(text: str) -> tuple[str, list[str]]:
    """A filter's name in its plain spelling, and the words after its colon."""
    name, _, rest = text.partition(":")
    words = [word for word in re.split(r"[,:;]", rest) if word.strip()]
    return re.sub(r"[\s_-]", "", name.lower()), words


def parse_target(text: str, spacing: float = 1.0, folder: Path = Path()) -> Target:
    """A target from `name:numbers`, such as gaussian:4, or from the name of a CSV file.

    Its lengths and wavenumbers are in units in which a cell is `spacing` long.
    """
    name, words = _name_and_words(text)
    if name in _BLOCK_MEAN:
        raise ArgumentError(
            "A block mean keeps one value a block, so it has no response and needs no design.\n"
            "Use tophat:WIDTH here, or give the mean to dofield filter, les or study."
        )
    if name not in FILTER_NAMES:
        if is_path(text, folder):
            return read_table(folder / text.strip())
        raise unknown("filter", text.partition(":")[0].strip(), [*FILTER_NAMES, "mean"])
    if name == "sharp" or name in _SHARP:
        passes_zero, count = _SHARP.get(name, (True, 1))
        if not words or len(words) % count or (name.endswith("pass") and count == 1 < len(words)):
            example = "pi/4,pi/2" if count == 2 else "pi/2"
            raise ArgumentError(
                f"{text!r} has the wrong number of edges.\nWrite it like {name}:{example}."
            )
        return Sharp([parse_number(word) * spacing for word in words], passes_zero)
    expected = list(inspect.signature(_NUMERIC[name]).parameters)
    given = {}
    for default, word in zip(expected, words, strict=False):
        key, _, number = word.rpartition("=")
        given[key.strip().lower() or default] = parse_number(number)
    if len(words) != len(expected) or set(given) != set(expected):
        raise ArgumentError(
            f"{text!r} does not give the right numbers.\n"
            f"Write {name}:{','.join(expected).upper()}, with a point for decimals."
        )
    if name == "implicit" and spacing != 1:
        raise ArgumentError("The implicit filter's alpha has no physical unit.\nUse --units cells.")
    factors = {"width": 1 / spacing, "length": 1 / spacing, "cutoff": spacing}
    return _NUMERIC[name](**{key: value * factors.get(key, 1) for key, value in given.items()})


def parse_block_mean(text: str) -> BlockMean | None:
    """A block mean from mean:4, or from mean:4,lower for faces. None for any other name."""
    name, given = _name_and_words(text)
    if name not in _BLOCK_MEAN:
        return None
    words = [word.rpartition("=")[2].strip() for word in given]
    has_faces = len(words) == 2 and words[1].isalpha()
    if len(words) != 1 + has_faces or not (factor := parse_number(words[0])).is_integer():
        raise ArgumentError(
            f"{text!r} does not give one whole factor.\n"
            "Write mean:4, say. For a factor per axis, repeat --filter."
        )
    return BlockMean(int(factor), words[1].lower() if has_faces else None)


def is_path(text: str, folder: Path = Path()) -> bool:
    """Whether `text` is meant as a file's name rather than a filter's."""
    try:
        if (folder / text.strip()).is_file():
            return True
    except OSError:
        return False
    return ":" not in text[2:] and bool(re.search(r"[/\\]|\.[a-zA-Z]\w*$", text))
