"""The three bodies of the lines kernel: what each costs for an operator, and the tables it reads.

Costs are cycles for one vector of lines, fitted on an AVX2 processor. Only their ratios matter.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dofield.apply._operators import Convolution, Operator, Response
from dofield.apply.kernels import _fourier
from dofield.apply.kernels._loading import address
from dofield.apply.kernels._machine import PAIR_COST, VECTOR_BYTES
from dofield.apply.kernels._records import ALONG, BANDED, DIRECT, PIECE, SYMMETRIC, TRANSFORM
from dofield.apply.kernels._unrolling import COLUMN_BLOCK, COLUMN_FETCHES, Unrolling
from dofield.arrays import Array, Floats, Ints, ceil_div

_MOVE_COST = 3.0
_BANDED_COST = 0.7
_GUARD_COST = 0.8
# Long lines are cut into overlapping pieces, so that a panel stays in the cache. But a line in
# pieces cannot be filtered in place, so one that keeps all its points stays whole for longer.
_PIECE_POINTS = 512
_LONGEST_WHOLE = 16384


class StageValues(NamedTuple):
    """Values for a STAGE record, its pieces, and the arrays whose addresses are among them."""

    values: dict[str, int]
    pieces: Array
    tables: list[Array]

    def address_of(self, table: Array) -> int:
        """The address of a table, which then lives as long as the plan."""
        self.tables.append(np.ascontiguousarray(table))
        return self.tables[-1].ctypes.data


@dataclass(frozen=True)
class Body:
    """One way to apply an operator in a panel of `size` rows, `results` points at a time."""

    operator: Operator
    form: int
    size: int
    results: int
    cost: float
    ring: bool = False  # Whether the panel holds one whole period of the line.

    @property
    def pieces(self) -> int:
        """Into how many pieces a line is cut. With one, a stage can work in place."""
        return ceil_div(len(self.operator.kept), self.results)

    def stage_values(self, dtype: np.dtype[np.floating]) -> StageValues:
        """What the kernel needs to run this body on numbers of a type."""
        pieces = np.zeros(self.pieces, PIECE)
        pieces["first_result"] = np.arange(self.pieces) * self.results
        left = len(self.operator.kept) - pieces["first_result"]
        pieces["results"] = np.minimum(left, self.results)
        stage = StageValues({"form": self.form, "size": self.size}, pieces, [])
        if self.form in (BANDED, DIRECT, ALONG):
            _add_rows(stage, self, dtype)
        else:
            _add_convolution(stage, self, dtype)
        return stage


def fitted_taps(operator: Convolution) -> Floats:
    """The taps g0…gM, folded so that they reach no further than the line is long."""
    return operator.boundary.fitted(operator.coefficients, operator.length)


def period(operator: Operator) -> int:
    """After how many points a line repeats, or 0. Between two walls it has a trend."""
    boundary = operator.boundary
    repeats = boundary.has_modes and boundary != "wall" and operator.length > 1
    return boundary.period(operator.length) if repeats else 0


def _span(operator: Operator, reach: int) -> int:
    """How many points, from the first result to the last, one piece covers."""
    kept = operator.kept
    piece = max(_PIECE_POINTS, 6 * reach)
    whole = (len(kept) - 1) * kept.step + 1
    longest = 2 * piece
    if len(kept) == operator.length:
        longest = max(longest, _LONGEST_WHOLE)
    return whole if whole <= longest else piece


def _banded(operator: Operator) -> Body:
    kept = operator.kept
    length = operator.length
    if isinstance(operator, Convolution):
        reach = fitted_taps(operator).size - 1
        weights = float(min(2 * reach + 1, length + 1))
    else:
        reach = operator.reach
        weights = float(operator.rows().count.mean())
    results = (_span(operator, reach) - 1) // kept.step + 1
    size = min((results - 1) * kept.step + 1 + 2 * reach, length)
    cost = _MOVE_COST * (size / results + 1) + _BANDED_COST * (weights + 2)
    return Body(operator, BANDED, size, results, cost * len(kept))


def bodies(operator: Operator) -> list[Body]:
    """The ways to apply an operator."""
    if not isinstance(operator, Convolution):
        return [_banded(operator)]
    kept = operator.kept
    length = operator.length
    half = fitted_taps(operator).size - 1
    ways = [_banded(operator)]

    def add(form: int, size: int, results: int, ring: bool = False) -> None:
        work = PAIR_COST * (half + 3) * results * kept.step
        if form == TRANSFORM:
            work = _fourier.cost(size)
            if not isinstance(operator, Response):
                work += _GUARD_COST * size
        cost = ceil_div(len(kept), results) * (work + _MOVE_COST * (size + results))
        ways.append(Body(operator, form, size, results, cost, ring))

    padded = _span(operator, half) + 2 * half
    for form, size in (SYMMETRIC, padded), (TRANSFORM, _fourier.fast_size(padded)):
        add(form, size, min((size - 2 * half - 1) // kept.step + 1, len(kept)))
    if period(operator) and length <= max(_LONGEST_WHOLE, 12 * half):
        add(TRANSFORM, period(operator), len(kept), ring=True)
    # A stride wastes most symmetric sums.
    if kept.step != 1:
        ways = [way for way in ways if way.form != SYMMETRIC]
    return [way for way in ways if way.cost < math.inf]


def _add_rows(stage: StageValues, body: Body, dtype: np.dtype[np.floating]) -> None:
    """Add the tables of a banded body: each result's first point, count and weights."""
    operator = body.operator
    pieces = stage.pieces
    length = body.operator.length
    first, count, offset, weights = operator.rows()
    if body.size < length:
        if operator.boundary == "periodic":  # Count places from each point, not round the ends.
            points = np.arange(operator.kept.start, operator.kept.stop, operator.kept.step)
            first = points + (first - points + length // 2) % length - length // 2
        starts = np.minimum.reduceat(first, pieces["first_result"])
        pieces["points"] = np.maximum.reduceat(first + count, pieces["first_result"]) - starts
        pieces["start"] = starts % length
        first = first - np.repeat(starts, pieces["results"])
    else:
        pieces["points"] = length
    addresses = stage.address_of(weights.astype(dtype)) + offset * dtype.itemsize
    rows = stage.address_of(np.stack([first, count, addresses], axis=1).astype(np.int64))
    if body.form == ALONG:
        run = regular_run(operator, dtype.itemsize)
        terms = int(count[run.start])
        by_term = weights[offset[run.start : run.stop] + np.arange(terms)[:, None]].astype(dtype)
        table = np.array(
            [rows, run.start, run.stop, first[run.start], stage.address_of(by_term)], np.int64
        )
        routine = address("sums.banded_along", dtype.itemsize, terms=terms)
        rows = stage.address_of(table)
    else:
        routine = address("sums.banded", dtype.itemsize, direct=body.form == DIRECT)
    stage.values.update(sums=routine, rows=rows, steps=int((count.mean() - 1) * body.results))


def regular_run(operator: Operator, item: int) -> range:
    """Results whose rows are alike and start one point apart, if they are most of them."""
    first, count, *_ = operator.rows()
    inside = first + count <= operator.length
    follows = (np.diff(first) == 1) & (np.diff(count) == 0) & inside[1:]
    ends = np.r_[0, np.flatnonzero(~follows) + 1, first.size]
    longest = np.diff(ends).argmax()
    run = range(ends[longest], ends[longest + 1])
    return run if len(run) >= max(VECTOR_BYTES // item, 0.75 * first.size) else range(0)


def _beyond(operator: Operator, rows: Ints, origin: int, wanted: int) -> Ints:
    """The table of `continue_rows`, where row 0 is place `origin`. Zeros follow `wanted` rows."""
    length = operator.length
    used = rows < wanted
    point, sign, low, high = operator.boundary.continued(origin + rows * used, length)
    if operator.boundary == "periodic":
        point = origin + rows % length
    lowest = np.full_like(rows, -origin)
    highest = np.full_like(rows, length - 1 - origin)
    columns = rows, point - origin, sign * used, lowest, low * used, highest, high * used
    return np.stack(columns, axis=1).astype(np.int64)


def _add_convolution(stage: StageValues, body: Body, dtype: np.dtype[np.floating]) -> None:
    """Add the tables of a symmetric sum or a transform, and those that continue the line."""
    operator = body.operator
    pieces = stage.pieces
    item = dtype.itemsize
    assert isinstance(operator, Convolution)
    kept = operator.kept
    length = operator.length
    taps = fitted_taps(operator)
    half = taps.size - 1
    span = (body.results - 1) * kept.step + 1
    head = kept.start if body.ring else half
    origins = kept.start + pieces["first_result"] * kept.step - head
    wanted = (pieces["results"] - 1) * kept.step + 1 + 2 * half
    if body.ring:
        wanted[:] = body.size
    if operator.boundary == "periodic":
        pieces["start"] = origins % length
        pieces["points"] = np.minimum(wanted, length)
    else:
        pieces["start"] = np.maximum(origins, 0)
        pieces["points"] = np.minimum(origins + wanted, length) - pieces["start"]
        pieces["row"] = pieces["start"] - origins
    for index in np.flatnonzero(pieces["points"] < body.size):
        piece = pieces[index]
        rows = np.r_[: piece["row"], piece["row"] + piece["points"] : body.size]
        table = _beyond(operator, rows, origins[index], wanted[index])
        piece["beyond"] = stage.address_of(table)
        piece["beyond_count"] = len(table)
        stage.values["continue_rows"] = address("panels.continue_rows", item)

    stage.values.update(
        head=head,
        step=kept.step,
        half=half,
        steps=span * COLUMN_FETCHES // COLUMN_BLOCK,
    )
    guarded = not isinstance(operator, Response)
    if body.form == SYMMETRIC or guarded:
        way = Unrolling.of(half, COLUMN_BLOCK)
        stage.values.update(
            sums=address("sums.symmetric_column", item, way=way),
            taps=stage.address_of(taps.astype(dtype)),
        )
    if body.form == TRANSFORM:
        program = []
        for case, blocks, factors, spacing in _fourier.program(taps, body.size):
            if not isinstance(spacing, int):
                spacing = stage.address_of(spacing)
            program.append((case, blocks, stage.address_of(factors.astype(dtype)), spacing))
        stage.values.update(
            transform=address("butterflies.transform", item),
            program=stage.address_of(np.array(program, np.int64)),
            steps=_fourier.steps(body.size),
            passes=len(program),
            guard=address("guard.is_even", item) if guarded else 0,
        )
