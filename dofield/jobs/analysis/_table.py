"""A study's sums over snapshots, and the table that they give."""

import csv
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from dofield._cosines import Floats
from dofield.errors import DofieldError
from dofield.io import PathLike, replacing
from dofield.jobs.analysis._terms import EXACT
from dofield.les import Statistics


class StudyRow(TypedDict):
    """One value of a study. `by` and `at` are empty for the whole domain."""

    filter: str
    width: float
    term: str
    model: str
    statistic: str
    by: str
    at: float | None
    value: float


class Case(NamedTuple):
    """One filter at one width, on one LES grid."""

    filter: str
    width: float
    stride: int


# Sums, by case and then by model, term and grouping; and where each grouping's bins lie.
Pool = dict[tuple[Case, str, str, str], tuple[Floats, Floats]]


def pooled(pool: Pool, more: Pool) -> Pool:
    """The sums of both."""
    for key in pool:
        at, other = pool[key][1], more[key][1] if key in more else np.empty(0)
        if at.shape != other.shape or not np.allclose(at, other, 1e-6, 0, equal_nan=True):
            raise DofieldError(
                "Its grid or its fields differ from those of the first snapshot.\nStudy it apart."
            )
    return {key: (sums + pool.get(key, (0,))[0], at) for key, (sums, at) in more.items()}


def rows_of(pool: Pool) -> Iterator[StudyRow]:
    """Every statistic. Empty bins give none."""
    for (case, model, term, by), (sums, places) in pool.items():
        for row, at in zip(sums, places.tolist(), strict=True):
            found = Statistics.of(row)._asdict() if row[0] > 0 or not by else {}
            for statistic, value in list(found.items())[: 3 if model == EXACT else None]:
                yield StudyRow(
                    filter=case.filter,
                    width=case.width,
                    term=term,
                    model=model,
                    statistic=statistic,
                    by=by,
                    at=at if by else None,
                    value=value,
                )


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def write_table(rows: Sequence[StudyRow], path: PathLike, overwrite: bool) -> None:
    """Write the rows as CSV."""
    with replacing(path, overwrite) as aside, aside.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(StudyRow.__annotations__)
        table.writerows(map(_as_text, row.values()) for row in rows)
