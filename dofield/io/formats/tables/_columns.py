"""Plain columns under any titles: CSV, OpenPIV's text, and DaVis's export."""

import csv
import io
import math
import re
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dofield.errors import warn
from dofield.io._text import delimiter_of, filled_lines, is_missing
from dofield.io.formats.tables._table import NewCells, Table, evenly, number_in, ragged, refusal
from dofield.io.formats.tables._titles import Title

_LEAST_UNTITLED = 3  # Columns: x, y and a field.
_MOST_TITLES = 2000  # Lines before the first row.
_COMMENT = re.compile(r"\s*(?:[#%!]+|//)\s*")
_WORD = re.compile(r"""[^\s,;|"]+""")
_COUNTS = re.compile(r"[\s,;]*(?:\d+[\s,;]+){0,2}\d+[\s,;]*")
_LITTLE_WORDS = frozenset(["and", "at", "for", "from", "in", "is", "of", "on", "the", "to", "with"])
_SPACED_TITLE = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?')
_DAVIS = re.compile(r'#\s*DaVis\s+\S+\s+(\S+)\s+(\d+)\s+(\d+)\s+(\d+)((?:\s+"[^"]*")*)', re.I)


def _count_numbers(words: list[str]) -> int:
    return sum(any(map(str.isdigit, word)) and number_in(word) is not None for word in words)


def _is_row(line: str) -> bool:
    """Whether a line is mostly numbers, apart from cells that say they have no value."""
    words = [word for word in _WORD.findall(line) if not is_missing(word)]
    numbers = _count_numbers(words)
    return not _COMMENT.match(line) and numbers > 0 and (2 * numbers >= len(words) or numbers > 2)


def _is_prose(titles: list[str]) -> bool:
    return not _LITTLE_WORDS.isdisjoint(titles)


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(None if delimiter == " " else delimiter)


def _delimiter(rows: list[str]) -> str:
    """What separates the cells of most rows. Tabs may stand among spaces."""
    delimiter = statistics.mode(delimiter_of([row]) for row in rows)
    cells = [cell.split() for row in rows for cell in row.split("\t")]
    has_spaced_numbers = any(
        len(words) > 1 and None not in map(number_in, words) for words in cells
    )
    if delimiter == "\t" and has_spaced_numbers:
        return " "
    return delimiter


def _readings(line: str, delimiter: str) -> Iterator[list[str]]:
    """The ways to read a line as titles, which may hold spaces and have another delimiter."""
    if comment := _COMMENT.match(line):
        line = line[comment.end() :]
    if delimiter != " ":
        yield _split(line, delimiter)
    yield [title.strip('"') for title in _SPACED_TITLE.findall(re.sub("[,;]", " ", line))]
    yield re.split(r"\s{2,}|\t", line.strip())
    yield _split(line, ",")


def _has_coordinate(titles: list[str]) -> bool:
    return any(Title.of(title).letter for title in titles)


@dataclass(frozen=True)
class RowLayout:
    """How the rows of a file are written, and what precedes them."""

    delimiter: str
    width: int
    start: int  # How many lines precede the rows.
    titles: list[str] | None

    @classmethod
    def of(cls, path: Path, lines: list[str]) -> "RowLayout | None":
        """The layout of some lines, or None if they are no table of points."""
        sample = filled_lines(evenly(list(filter(str.strip, lines))))
        rows = list(filter(_is_row, sample.values()))
        if len(rows) < 2:
            return None
        delimiter = _delimiter(rows)
        width = statistics.mode(len(_split(row, delimiter)) for row in rows)
        numbered = filled_lines(lines[:_MOST_TITLES]).items()
        starts = [number - 1 for number, line in numbered if _is_row(line)]
        full = (number - 1 for number, line in numbered if len(_split(line, delimiter)) == width)
        start = min(set(starts).intersection(full), default=None)
        if start is None:
            return None
        for index in reversed(range(start)):
            if titles := cls._titles(path, index + 1, lines[index], delimiter, width):
                # A ragged line below the header is a row too, unless it only counts the points.
                later = (row for row in starts if row > index and not _COUNTS.fullmatch(lines[row]))
                start = min(next(later, start), start)
                titles = _with_units(titles, lines[index + 1 : start], delimiter)
                return cls(delimiter, width, start, titles)
        above = lines[start - 1] if start else ""
        if width < _LEAST_UNTITLED or "kh" in _WORD.findall(above.lower()):
            return None  # It may be the table of a filter's response.
        return cls(delimiter, width, start, cls._other_titles(above, delimiter, width))

    @staticmethod
    def _titles(path: Path, number: int, line: str, delimiter: str, width: int) -> list[str] | None:
        """The titles in a line, if it names coordinates."""
        readings = list(filter(_has_coordinate, _readings(line, delimiter)))
        if _is_prose(line.split()) and delimiter == " ":
            return None
        for titles in readings:
            # Lines may end with the delimiter.
            filled = len(titles) if titles[-1].strip() else len(titles) - 1
            if width in (len(titles), filled) and not _is_prose(titles):
                return titles[:width]
        if readings:
            titles = readings[0]
            letters = [Title.of(title).letter for title in titles[:2]]
            if None not in letters and len(set(letters)) == 2:
                if len(titles) == width - 1:  # An unnamed first or last column.
                    return titles
                cause = f"the header names {len(titles)} columns, but the rows have {width}"
                raise refusal(path, number, cause, "Give each column one title.")
        return None

    @staticmethod
    def _other_titles(line: str, delimiter: str, width: int) -> list[str] | None:
        """A title for each column, though none is x, y or z. A sentence may have as many words."""
        is_set_apart = delimiter != " " and delimiter in line
        for titles in _readings(line, delimiter):
            has_symbols = any(len(title) == 1 and title.isalpha() for title in titles)
            is_listed = is_set_apart or (has_symbols and not _is_prose(titles))
            if len(titles) == width and all(map(str.strip, titles[1:])) and is_listed:
                return titles
        return None


def _with_units(titles: list[str], below: list[str], delimiter: str) -> list[str]:
    """The titles with the units of a line below them, if there is one."""
    if not below:
        return titles
    for units in _readings(below[0], delimiter):
        if len(units) in (len(titles), len(titles) + 1) and not _count_numbers(units):
            pairs = zip(titles, (unit.strip(" []()") for unit in units), strict=False)
            return [f"{title} [{unit}]" if unit else title for title, unit in pairs]
    return titles


class Columns(Table):
    """A row for each point, below any titles and a header."""

    kind = "table of points"

    def __init__(self, path: Path, raw: list[str], lines: list[str], layout: RowLayout) -> None:
        self._head = raw[: layout.start]
        self._delimiter = layout.delimiter
        numbered = filled_lines(lines, layout.start)
        self._numbers = np.fromiter(numbered, int)
        rows = list(numbered.values())
        self._tail = [line for line in raw[self._numbers[-1] :] if _COMMENT.match(line)]
        self._is_quoted = any('"' in row for row in rows)
        self._is_spaced = self._delimiter in ",;" and f"{self._delimiter} " in rows[len(rows) // 2]
        self.path = path
        cells = self._cells(rows, layout.width)
        width = layout.width
        super().__init__(path, layout.titles, [cells[number::width] for number in range(width)])
        if self.titles and len(self.titles) < width:
            self.titles = self._with_unnamed(self.titles)
        self.suffixes = {",": (".csv",), ";": (".csv",), "\t": (".tsv",)}.get(self._delimiter, ())
        if title := "\n".join(self._head[: -1 if self.titles else None]).strip():
            self.attrs["title"] = title

    def _cells(self, rows: list[str], width: int) -> list[str]:
        """The cells of all the rows, which must each have `width`."""
        delimiter = self._delimiter
        if self._is_quoted:
            split = [_split(row, delimiter) for row in rows]
            counts = list(map(len, split))
            cells = [cell for row in split for cell in row]
        elif delimiter == " ":
            counts = [len(row.split()) for row in rows]
            cells = " ".join(rows).split()
        else:
            counts = [row.count(delimiter) + 1 for row in rows]
            cells = delimiter.join(rows).split(delimiter)
        for row, count in enumerate(counts):
            if count != width:
                raise ragged(self.path, self.line_of(row), count, width)
        return cells

    def _with_unnamed(self, titles: list[str]) -> list[str]:
        """The header lacks a title for an empty last column, or for the rows' numbers."""
        if not any(map(str.strip, self.columns[-1])):
            return [*titles, ""]
        first = [number_in(cell) for cell in self.columns[0][:100]]
        if any(first == list(range(start, start + len(first))) for start in (0, 1)):
            return ["", *titles]
        cause = f"the rows have {len(self.columns)} values, but the header names {len(titles)}"
        raise refusal(self.path, self.line_of(0), cause, "Give each column one title.")

    def line_of(self, row: int, column: int = 0) -> int:
        return int(self._numbers[row])

    def _rows(self, columns: list[list[str]]) -> list[str]:
        rows = zip(*(map(str.strip, cells) for cells in columns), strict=True)
        if not self._is_quoted:
            separator = f"{self._delimiter} " if self._is_spaced else self._delimiter
            return list(map(separator.join, rows))
        text = io.StringIO()
        csv.writer(text, delimiter=self._delimiter, lineterminator="\n").writerows(rows)
        return text.getvalue().split("\n")[:-1]

    def lines(self, new: NewCells) -> list[str]:
        if len(new.columns[0]) < len(self.columns[0]):
            self._warn_of_counts()
        return [*self._head, *self._rows(new.columns), *self._tail]

    def _warn_of_counts(self) -> None:
        """Name a line above the rows that seems to count the old points."""
        for line in str(self.attrs.get("title", "")).split("\n"):
            numbers = [int(word) for word in re.findall(r"(?<![\w.])\d{1,9}(?![\d.])", line)]
            if len(self.columns[0]) in (*numbers, math.prod(numbers)):
                warn(
                    f"The line {line.strip()[:60]!r} may count the points before thinning.\n"
                    "Correct that in the output if you rely on it."
                )


class DaVis(Columns):
    """LaVision's export. Its header has the vectors' spacing in pixels, rows, columns and units."""

    kind = "DaVis"
    marks_invalid_by_zero = True

    def __init__(self, path: Path, raw: list[str], lines: list[str], layout: RowLayout) -> None:
        super().__init__(path, raw, lines, layout)
        found = davis_header(self._head)
        assert found is not None
        self._header_line, header = found
        self.attrs.pop("title", None)
        points = int(header[3]) * int(header[4])
        if len(self.columns[0]) % max(points, 1):
            cause = f"the header declares {points:,} points, but {len(self.columns[0]):,} follow"
            remedy = "Copy the file again if it is cut short, or correct its header."
            raise refusal(path, self.line_of(-1), cause, remedy)
        names = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}.get(len(self.columns))
        if not self.titles and names and "vector" in header[1].lower():
            units = re.findall(r'"([^"]*)"', header[5])[1::2] or [""]
            self.titles = [f"{name} [{units[0] if name in 'xyz' else units[-1]}]" for name in names]

    def lines(self, new: NewCells) -> list[str]:
        lines = super().lines(new)
        header = _DAVIS.search(lines[self._header_line])
        assert header is not None
        if len(new.columns[0]) < len(self.columns[0]):
            rows, _ = new.counts.get("y", (1, 1))
            across, stride = new.counts.get("x", (1, 1))
            before = header.string[: header.start(2)]
            after = header.string[header.end(4) :]
            lines[self._header_line] = f"{before}{int(header[2]) * stride} {rows} {across}{after}"
        return lines


def davis_header(lines: list[str]) -> tuple[int, re.Match[str]] | None:
    """DaVis's header with its index, if it is among these lines."""
    for index, line in enumerate(lines):
        if found := _DAVIS.search(line):
            return index, found
    return None


def read_columns(path: Path, raw: list[str], lines: list[str]) -> Iterator[Table]:
    """The table in a file's lines, if they hold one. `raw` has them as they were written."""
    if layout := RowLayout.of(path, lines):
        kind = DaVis if davis_header(raw[: layout.start]) else Columns
        yield kind(path, raw, lines, layout)
