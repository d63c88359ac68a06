"""What every kind of table gives: titled columns of cells, which it can write again."""

import abc
import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dofield.arrays import Floats
from dofield.errors import DofieldError, counted
from dofield.io._text import is_missing, parse_number

_WORDS = {"true": 1.0, "false": 0.0}
_SAMPLE = 100
_HUNDREDS = re.compile(r"-?[1-9]\d\d")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")


def refusal(path: Path, line: int, cause: str, remedy: str) -> DofieldError:
    """The refusal of a table. `cause` may quote any text from it."""
    return DofieldError(f"{path}, line {line}: {' '.join(cause.split())[:300]}.\n{remedy}")


def ragged(path: Path, line: int, found: int, expected: int) -> DofieldError:
    """The refusal of a row with too many or too few cells."""
    cause = f"the row has {counted(found, 'value')}, but there are {expected} columns"
    return refusal(
        path, line, cause, "Correct that row, or copy the file again if it is cut short."
    )


def number_in(cell: str) -> float | None:
    """A cell's number, with either decimal mark. NaN if it has no value, and None for text."""
    cell = cell.strip().replace(",", ".")
    if is_missing(cell):
        return math.nan
    with contextlib.suppress(ValueError):
        return float(cell)
    with contextlib.suppress(DofieldError):
        return parse_number(cell)
    return _WORDS.get(cell.lower())


def evenly(entries: Sequence[str]) -> Sequence[str]:
    """About a hundred entries, from all over a list."""
    return entries[:: max(len(entries) // _SAMPLE, 1)]


@dataclass(frozen=True)
class NewCells:
    """What an output holds in place of a table's own cells."""

    columns: list[list[str]]
    changed: set[int]  # The columns that have new values.
    counts: Mapping[str, tuple[int, int]]  # By axis, the fastest first: its points and its stride.
    restated: Mapping[str, object]  # The new values of some attributes.


class Table(abc.ABC):
    """A table's columns as text, and what its kind knows of them."""

    kind = ""
    suffixes: tuple[str, ...] = ()  # The endings that suit it.
    marks_invalid_by_zero = False  # Whether its writer gives an invalid vector as zeros.

    def __init__(self, path: Path, titles: list[str] | None, columns: list[list[str]]) -> None:
        self.path = path
        self.columns = columns
        self.titles = titles  # None if the file has no header.
        self.attrs: dict[str, object] = {}
        self.integers: set[int] = set()  # The columns that it declares to hold whole numbers.
        self._marks: dict[str, tuple[int, int]] = {}  # Each decimal mark, and a cell that has it.

    @abc.abstractmethod
    def line_of(self, row: int, column: int = 0) -> int:
        """The number of the line that holds a cell."""

    @abc.abstractmethod
    def lines(self, new: NewCells) -> list[str]:
        """The lines of a table of this kind with other cells."""

    @property
    def decimal_mark(self) -> str:
        """A comma if the numbers that have been read use one, and else a point."""
        return "," if "," in self._marks else "."

    def numbers(self, column: int) -> Floats | None:
        """The values of a column, with NaN where it has none. None if it is text or empty."""
        cells = self.columns[column]
        text = "\n".join(cells)
        try:
            words = text.replace(",", ".").split("\n") if "," in text else cells
            values = np.fromiter(map(float, words), float, len(cells))
        except ValueError:
            sample = [number_in(cell) for cell in evenly([c for c in cells if c.strip()])]
            if 2 * sample.count(None) >= len(sample):
                return None
            values = self._odd_numbers(column)
        for mark in ".,":
            if mark in text:
                self._marks.setdefault(mark, (text.count("\n", 0, text.index(mark)), column))
        self._check_marks()
        self._check_thousands(column)
        return values

    def _odd_numbers(self, column: int) -> Floats:
        """A column with empty cells, Fortran's exponents or a fault."""
        values = list(map(number_in, self.columns[column]))
        if None in values:
            row = values.index(None)
            cause = f"{self.columns[column][row].strip()[:40]!r} is not a number"
            remedy = "Correct it, or write NaN if it has no value."
            raise refusal(self.path, self.line_of(row, column), cause, remedy)
        return np.array(values, float)

    def _check_thousands(self, column: int) -> None:
        """Refuse a column such as 987 and 1,158, in which only the thousands have a mark."""
        sample = [cell.strip() for cell in evenly(self.columns[column])]
        grouped = [cell for cell in sample if _THOUSANDS.fullmatch(cell)]
        hundreds = [cell for cell in sample if _HUNDREDS.fullmatch(cell)]
        marked = [cell for cell in sample if "," in cell or "." in cell]
        if grouped and hundreds and len(grouped) == len(marked):
            row = [cell.strip() for cell in self.columns[column]].index(grouped[0])
            cause = f"beside {hundreds[0]}, the mark in {grouped[0]} may stand for thousands"
            raise refusal(
                self.path, self.line_of(row, column), cause, "Save it without such marks."
            )

    def _check_marks(self) -> None:
        """Beside decimal points, the comma of 1,250 may mark thousands, and the other way round."""
        if len(self._marks) > 1:
            first, second = sorted(self._marks.values())
            old, new = (self.columns[column][row].strip() for row, column in (first, second))
            cause = f"{new} has another decimal mark than {old} on line {self.line_of(*first)}"
            remedy = "Use one mark throughout, and none for thousands."
            raise refusal(self.path, self.line_of(*second), cause, remedy)
