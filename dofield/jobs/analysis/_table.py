"""A study's sums over snapshots, and the table that they give."""

import csv
import enum
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from dofield.arrays import Floats
from dofield.errors import DofieldError
from dofield.io import PathLike, replacing
from dofield.les import Statistics

EXACT = "exact"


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


class TallyKind(enum.Enum):
    """What a tally is for."""

    WHOLE = enum.auto()
    PROFILE = enum.auto()
    CONDITION = enum.auto()
    PDF = enum.auto()
    # The powers of a term about zero, and about the exact term's mean. One of them cancels less.
    POWERS = enum.auto()
    CENTRED_POWERS = enum.auto()


class TallyKey(NamedTuple):
    """Names one tally of a study."""

    case: Case
    model: str
    term: str
    kind: TallyKind
    by: str = ""


class Tallied(NamedTuple):
    """A tally's sums, where its bins lie, and for a PDF how wide they are."""

    sums: Floats
    at: Floats
    widths: Floats | None = None


Pool = dict[TallyKey, Tallied]
# A statistic's name, the place of its bin, and its value.
_Value = tuple[str, float | None, float]


def pooled(pool: Pool, more: Pool) -> Pool:
    """The sums of two pools, which must have the same bins."""
    for key, tallied in pool.items():
        other = more[key].at if key in more else np.empty(0)
        is_alike = tallied.at.shape == other.shape
        if not is_alike or not np.allclose(tallied.at, other, 1e-6, 0, equal_nan=True):
            raise DofieldError(
                "This snapshot's grid or fields differ from those of the first snapshot.\n"
                "Run a separate study for it."
            )
    return {
        key: entry._replace(sums=entry.sums + pool[key].sums) if key in pool else entry
        for key, entry in more.items()
    }


def _statistics(key: TallyKey, tallied: Tallied) -> Iterator[_Value]:
    """The statistics of each bin that is not empty."""
    for row, at in zip(tallied.sums, tallied.at.tolist(), strict=True):
        if key.by and not row[0] > 0:
            continue
        found = list(Statistics.of(row)._asdict().items())
        for statistic, value in found[:3] if key.model == EXACT else found:
            yield statistic, at if key.by else None, value


def _densities(tallied: Tallied, total: float) -> Iterator[_Value]:
    """The PDF, from the first bin that is not empty to the last."""
    assert tallied.widths is not None
    filled = np.flatnonzero(tallied.sums[:, 0])
    if not filled.size:
        return
    for index in range(filled[0], filled[-1] + 1):
        at = float(tallied.at[index])
        width = float(tallied.widths[index])
        yield "pdf", at, float(tallied.sums[index, 0]) / total / width
        yield "bin_width", at, width


def _shape(*tallies: Floats) -> Iterator[_Value]:
    """Skewness and flatness, from tallies of z² against z, where z is the term less a number."""
    total, second, first, fourth, _, third = min(tallies, key=lambda row: abs(row[2]))[:6].tolist()
    skewness = flatness = math.nan
    if total > 0:
        mean, second, third, fourth = (power / total for power in (first, second, third, fourth))
        variance = second - mean**2
        if variance > 1e-7 * second:
            skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
            flatness = (
                fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
            ) / variance**2
    yield "skewness", None, skewness
    yield "flatness", None, flatness


def _values(pool: Pool, key: TallyKey) -> Iterator[_Value]:
    def powers(kind: TallyKind) -> Floats:
        return np.asarray(pool[key._replace(kind=kind, by="")].sums[0])

    if key.kind == TallyKind.PDF:
        yield from _densities(pool[key], float(powers(TallyKind.POWERS)[0]))
    elif key.kind == TallyKind.POWERS:
        yield from _shape(powers(TallyKind.POWERS), powers(TallyKind.CENTRED_POWERS))
    elif key.kind != TallyKind.CENTRED_POWERS:
        yield from _statistics(key, pool[key])


def rows_of(pool: Pool) -> Iterator[StudyRow]:
    """A row for every statistic of a pool."""
    for key in pool:
        for statistic, at, value in _values(pool, key):
            yield StudyRow(
                filter=key.case.filter,
                width=key.case.width,
                term=key.term,
                model=key.model,
                statistic=statistic,
                by=key.by,
                at=at,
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
