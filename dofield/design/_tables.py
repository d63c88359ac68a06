"""Filters in text files: a table of a response, or an array of weights."""

import re

import numpy as np

from dofield.arrays import Floats
from dofield.errors import ArgumentError
from dofield.io import PathLike, is_number, parse_number, read_text, rows_in
from dofield.targets import Tabulated


def _without_numbering(rows: list[list[float]]) -> list[list[float]]:
    """A data frame is saved with its columns' numbers above it, and perhaps its rows' beside it."""
    header, *body = rows
    if not body or header != list(range(len(header))):
        return rows
    is_indexed = all(
        row[0] == row_number and len(row) > len(header) for row_number, row in enumerate(body)
    )
    return [row[1:] for row in body] if is_indexed else body


def read_matrix(text: str, path: PathLike) -> Floats | None:
    """The rows of three or more numbers under any titles, or None if it is no such array."""
    text = re.sub(r"(?m)(?:^|(?<=[ \t]))[%!].*", "", text)  # MATLAB's and Fortran's comments.
    lines = [(line_number, list(filter(None, cells))) for line_number, _, cells in rows_in(text)]
    start = next((n for n, (_, cells) in enumerate(lines) if all(map(is_number, cells))), None)
    if start is None or len(lines[start][1]) < 3:
        return None
    # A row with a spoilt cell is no title.
    while start and 2 * sum(map(is_number, lines[start - 1][1])) > len(lines[start][1]):
        start -= 1
    if {"kh", "response"} <= {cell.lower() for _, cells in lines[:start] for cell in cells}:
        return None
    rows = [
        [parse_number(cell, f"{path}, line {line_number}: ") for cell in row]
        for line_number, row in lines[start:]
    ]
    rows = _without_numbering(rows)
    for (line_number, _), row in zip(lines[-len(rows) :], rows, strict=True):
        if len(row) != len(rows[0]):
            raise ArgumentError(
                f"{path}, line {line_number}: there are {len(row)} numbers, and {len(rows[0])} "
                "above.\n"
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
    for line_number, line, cells in rows_in(read_text(path)):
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
                f"{path}, line {line_number}: {line.strip()[:60]!r} is not a row of the table.\n"
                "Give two columns, or a header that names kh and response; a list of weights may "
                "hold nothing but numbers."
            )
        kh, response = (parse_number(cell, f"{path}, line {line_number}: ") for cell in filled)
        rows.append((kh, response))
    if not rows:
        raise ArgumentError(f"{path} has no row of numbers.\nGive kh and the response on each row.")
    rows = sorted(set(rows))
    try:
        return Tabulated([row[0] for row in rows], [row[1] for row in rows])
    except ArgumentError as error:
        raise ArgumentError(f"{path}: {error}") from None
