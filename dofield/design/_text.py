"""Filters as people type them: names with numbers, tables of a response, arrays of weights."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dofield.arrays import Floats
from dofield.errors import ArgumentError, unknown
from dofield.grid import BlockMean
from dofield.io import PathLike, is_number, parse_number, read_text, rows_in
from dofield.point_spread import PointSpread, disc, motion
from dofield.stencil import Target
from dofield.targets import TARGETS, Cutoff, Sharp, Tabulated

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
_BLURS: dict[str, Callable[..., PointSpread]] = {"disc": disc, "disk": disc, "motion": motion}


def _without_numbering(rows: list[list[float]]) -> list[list[float]]:
    """A data frame is saved with its columns' numbers above it, and perhaps its rows' beside it."""
    header, *body = rows
    if not body or header != list(range(len(header))):
        return rows
    is_indexed = all(row[0] == at and len(row) > len(header) for at, row in enumerate(body))
    return [row[1:] for row in body] if is_indexed else body


def read_matrix(text: str, path: PathLike) -> Floats | None:
    """The rows of three or more numbers under any titles, or None if it is no such array."""
    text = re.sub(r"(?m)(?:^|(?<=[ \t]))[%!].*", "", text)  # MATLAB's and Fortran's comments.
    lines = [(at, list(filter(None, cells))) for at, _, cells in rows_in(text)]
    start = next((n for n, (_, cells) in enumerate(lines) if all(map(is_number, cells))), None)
    if start is None or len(lines[start][1]) < 3:
        return None
    # A row with a spoilt cell is no title.
    while start and 2 * sum(map(is_number, lines[start - 1][1])) > len(lines[start][1]):
        start -= 1
    if {"kh", "response"} <= {cell.lower() for _, cells in lines[:start] for cell in cells}:
        return None
    rows = [
        [parse_number(cell, f"{path}, line {at}: ") for cell in row] for at, row in lines[start:]
    ]
    rows = _without_numbering(rows)
    for (at, _), row in zip(lines[-len(rows) :], rows, strict=True):
        if len(row) != len(rows[0]):
            raise ArgumentError(
                f"{path}, line {at}: there are {len(row)} numbers, and {len(rows[0])} above.\n"
                "Give a point-spread function as rows of equal length, or a table as two columns."
            )
    values = np.array(rows)
    is_numbered = np.array_equal(values[:, 0] - values[0, 0], range(len(rows)))
    if start and is_numbered and len(lines[start - 1][1]) == values.shape[1] - 1 > 2:
        return values[:, 1:]  # The header has no name for the rows' numbers, as in ImageJ.
    is_table = start > 0 and len(rows) > 3 and bool((np.diff(values[:, 0]) > 0).all())
    return None if is_table else values


def read_table(path: PathLike) -> Tabulated:
    """A response from a CSV file of kh and response. Titles and a header may come first."""
    rows: list[tuple[float, float]] = []
    columns = None
    width = 0
    for at, line, cells in rows_in(read_text(path)):
        filled = [cell for cell in cells if cell]
        names = [cell.lower() for cell in cells]
        if not rows and not any(is_number(cell) or "#" in cell for cell in filled[:2]):
            if "kh" in names and "response" in names:
                columns = (names.index("kh"), names.index("response"))
                width = len(cells)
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


def _arguments(
    text: str, name: str, words: list[str], maker: Callable[..., object]
) -> dict[str, float]:
    """The numbers after a filter's name, by the names of the parameters of its `maker`."""
    expected = list(inspect.signature(maker).parameters)
    given = {}
    for default, word in zip(expected, words, strict=False):
        key, _, number = word.rpartition("=")
        given[key.strip().lower() or default] = parse_number(number)
    if len(words) != len(expected) or set(given) != set(expected):
        raise ArgumentError(
            f"{text!r} does not give the right numbers.\n"
            f"Write {name}:{','.join(expected).upper()}, with a point for decimals."
        )
    return given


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
    if name in _BLURS:
        raise ArgumentError(
            f"{text!r} is a point-spread function of two axes, and needs no design.\n"
            "Give it to dofield filter, reconstruct or compare."
        )
    if name not in FILTER_NAMES:
        if is_path(text, folder):
            return read_table(folder / text.strip())
        raise unknown("filter", text.partition(":")[0].strip(), [*FILTER_NAMES, "mean", *_BLURS])
    if name == "sharp" or name in _SHARP:
        passes_zero, count = _SHARP.get(name, (True, 1))
        if not words or len(words) % count or (name.endswith("pass") and count == 1 < len(words)):
            example = "pi/4,pi/2" if count == 2 else "pi/2"
            raise ArgumentError(
                f"{text!r} has the wrong number of edges.\nWrite it like {name}:{example}."
            )
        return Sharp([parse_number(word) * spacing for word in words], passes_zero)
    given = _arguments(text, name, words, _NUMERIC[name])
    if name == "implicit" and spacing != 1:
        raise ArgumentError("The implicit filter's alpha has no physical unit.\nUse --units cells.")
    factors = {"width": 1 / spacing, "length": 1 / spacing, "cutoff": spacing}
    return _NUMERIC[name](**{key: value * factors.get(key, 1) for key, value in given.items()})


def parse_blur(text: str) -> PointSpread | None:
    """A point-spread function from disc:R or motion:LENGTH,DEGREES. None for any other name."""
    name, words = _name_and_words(text)
    if name not in _BLURS:
        return None
    return _BLURS[name](**_arguments(text, name, words, _BLURS[name]))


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
