"""Fit bodies to an array: the tiles, the scratch, and the call of the lines kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dofield.apply.kernels._bodies import Body, StageValues, regular_run
from dofield.apply.kernels._layout import odd_lines, round_up
from dofield.apply.kernels._loading import Driver, address
from dofield.apply.kernels._machine import CACHE_BYTES, LINE_BYTES, VECTOR_BYTES
from dofield.apply.kernels._pieces import scratch_budget
from dofield.apply.kernels._product import Product
from dofield.apply.kernels._records import (
    ALONG,
    BANDED,
    DIRECT,
    MOST_FACTORS,
    PLACE,
    STAGE,
    TRANSFORM,
)
from dofield.apply.kernels._threads import COST_PER_THREAD, share_tiles
from dofield.apply.kernels._unrolling import BAND_BYTES, BAND_VECTORS, COLUMN_BLOCK
from dofield.apply.kernels._workspace import Workspace
from dofield.arrays import Array, ceil_div

Shape = tuple[int, ...]
_SOURCE, _TARGET, _SPARE = range(3)  # Places. Stages hand over through two spares in turn.
_PANEL_BYTES = CACHE_BYTES // 4
_ITEM_BYTES = 1 << 20
# Of a row of an array, in one tile. Memory serves long runs best.
_SHORTEST_RUN_BYTES = 256
_RUN_BYTES = 2048
_DIRECT_RUN_BYTES = 16384
# So few rows stay in the cache wherever they lie, and need no panel.
_MOST_DIRECT_REACH = 4


class SourceAccess(NamedTuple):
    """How the first stage finds its source."""

    items: tuple[int, ...]  # Bytes in a number of each factor.
    plain: bool  # Whether it is one unshifted array, in the target's precision, and not the target.
    strides: tuple[int, int] | None = None  # Outer and along the axis, unless C-ordered.


class AxisView(NamedTuple):
    """An array seen along one axis."""

    outer: int
    length: int
    inner: int

    @classmethod
    def of(cls, shape: Shape, axis: int) -> "AxisView":
        """The view along `axis`."""
        return cls(math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]))

    def columns(self, form: int, item: int) -> tuple[float, bool]:
        """How many vectors of lines a body works on, and whether they are found by transposing."""
        lanes = VECTOR_BYTES // item
        block = BAND_BYTES // item if form == BANDED else lanes
        straight = self.outer * round_up(self.inner, block) / lanes
        transposed = self.inner * round_up(self.outer, block) / lanes
        if self.inner == 1 or (self.inner < block and 1.3 * transposed < straight):
            return transposed, True
        return straight, False


def _place(addresses: Sequence[int], shifts: Sequence[float] = (0.0,)) -> bytes:
    """One entry of the table of places."""
    unused = [0] * (MOST_FACTORS - len(addresses))
    return PLACE.pack(*addresses, *unused, *shifts, *unused)


@dataclass(frozen=True)
class Lines:
    """One call of the lines kernel on each thread."""

    bodies: tuple[Body, ...]
    driver: Driver
    tables: list[Array]  # That the driver reads by their addresses.
    panel_bytes: int
    spare_bytes: int
    most_threads: int

    def __call__(self, source: Product, target: Array, threads: int) -> None:
        """Run the stages."""
        factors = [factor.ctypes.data for factor in source.factors]
        shared = _place(factors, source.shifts) + _place([target.ctypes.data])
        spares = min(len(self.bodies) - 1, 2)

        def kernel(scratch: Workspace, counter: int) -> None:
            spare = scratch.address + self.panel_bytes
            places = shared + _place([spare]) + _place([spare + self.spare_bytes])
            self.driver(places, scratch.address, counter)

        scratch_bytes = self.panel_bytes + spares * self.spare_bytes
        share_tiles(kernel, scratch_bytes, min(threads, self.most_threads))


class _Stage(NamedTuple):
    """A body on the part of an array that one item, or the whole call, works on."""

    body: Body
    view: AxisView
    item: int
    transposed: bool
    reading: SourceAccess

    @classmethod
    def of(cls, body: Body, view: AxisView, item: int, reading: SourceAccess) -> "_Stage":
        contiguous = reading.strides is None or reading.strides[1] == view.inner
        narrow = body.form == BANDED and body.operator.reach <= _MOST_DIRECT_REACH
        along = view.inner == 1 and narrow and bool(regular_run(body.operator, item))
        if narrow and reading.plain and (along or view.inner * item >= BAND_BYTES):
            whole = len(body.operator.kept)
            body = replace(body, form=ALONG if along else DIRECT, size=view.length, results=whole)
        return cls(body, view, item, contiguous and view.columns(body.form, item)[1], reading)

    @property
    def vectors(self) -> int:
        """How many vectors of lines go in a tile."""
        body = self.body
        row_bytes = self.view.inner * self.item
        banded = body.form in (BANDED, DIRECT, ALONG)
        if self.transposed:
            return BAND_VECTORS if banded else 1
        rows = body.size + body.results if banded else body.size
        least = _SHORTEST_RUN_BYTES if rows * _SHORTEST_RUN_BYTES < 4 * CACHE_BYTES else 1
        most = min(max(_PANEL_BYTES // rows, least), _RUN_BYTES)
        if banded:
            block = BAND_BYTES
        elif rows > _PANEL_BYTES:
            block = VECTOR_BYTES
        else:
            block = LINE_BYTES
        tiles = ceil_div(
            row_bytes, round_up(_DIRECT_RUN_BYTES if body.form == DIRECT else most, block)
        )
        return round_up(ceil_div(row_bytes, tiles), block) // VECTOR_BYTES

    def fill(self, record: Array, batch: int, fused: bool) -> tuple[StageValues, int]:
        """Fill a STAGE record but for its places. Returns its tables, and the panel's bytes."""
        body = self.body
        view = self.view
        item = self.item
        vectors = self.vectors
        outer = 1 if self.transposed else view.outer
        lines = view.outer if self.transposed else view.inner
        depth = view.inner if self.transposed else 1
        of_body = body.stage_values(np.dtype(f"f{item}"))
        width = vectors * VECTOR_BYTES // item
        rows = max(body.size, body.results)
        column = odd_lines((rows + COLUMN_BLOCK) * VECTOR_BYTES)
        panel = 0 if body.form in (DIRECT, ALONG) else depth * vectors * column
        all_tiles = batch * outer * ceil_div(lines, width) * body.pieces
        run = min(_ITEM_BYTES // (rows * depth * vectors * VECTOR_BYTES), all_tiles // 32)
        values = of_body.values | {
            "item": item,
            "transposed": self.transposed,
            "depth": depth,
            "outer": outer,
            "lines": lines,
            "length": view.length,
            "width": width,
            "pieces": body.pieces,
            "tiles": all_tiles // batch if fused else max(run, 1),
            "all_tiles": all_tiles,
            "column": column,
            "spare": panel,
        }
        for name, value in values.items():
            record[name] = value

        # Where in the panel each number of a contiguous row goes, if rows are transposed.
        numbers = np.arange(rows * depth if self.transposed and panel else 0, dtype=np.int64)
        cells = of_body.address_of(
            numbers % depth * vectors * column + numbers // depth * VECTOR_BYTES
        )
        made = view._replace(length=len(body.operator.kept))
        sides = ("source", view, self.reading), ("target", made, SourceAccess((item,), plain=True))
        for name, seen, (items, _, strides) in sides:
            side = record[name]
            across, point = strides or (seen.length * seen.inner, seen.inner)
            side["batch"] = seen.outer * across
            side["point"] = point
            side["cells"] = cells
            side["outer"] = 0 if self.transposed else across
            side["line"] = across if self.transposed else 1
            if panel:
                mover = "panels.move_columns" if self.transposed else "panels.move_rows"
                side["routine"] = address(mover, item, items=items, storing=name == "target")
        spare = 0
        if body.form == TRANSFORM:  # For the direct sum that may stand in.
            spare = odd_lines((body.size + 2 * values["half"] + COLUMN_BLOCK) * VECTOR_BYTES)
        elif body.form == BANDED:  # For its results.
            spare = panel
        return of_body, panel + spare

    def fetch(self, record: Array, place: int, lead: int, item_bytes: int) -> None:
        """Have the body fetch the share of a place that belongs to the item `lead` further on."""
        calls = self.vectors // (BAND_VECTORS if self.body.form in (BANDED, DIRECT) else 1)
        steps = max(record["steps"] * record["tiles"] * record["depth"] * calls, 1)
        record["ahead"] = place
        record["lead"] = lead
        record["item_bytes"] = item_bytes
        record["pace"] = min(ceil_div(item_bytes, steps), LINE_BYTES)


def make_lines(
    bodies: Sequence[Body], shape: Shape, dtype: np.dtype[np.floating], reading: SourceAccess
) -> Lines:
    """The call that runs `bodies` in turn. Several run on one plane, or such, at a time."""
    item = dtype.itemsize
    fused = len(bodies) > 1
    last = len(bodies) - 1
    leading = min(body.operator.axis for body in bodies) if fused else 0
    batch = math.prod(shape[:leading])
    part = list(shape[leading:])
    read_item = reading.items[0]
    records: Array = np.zeros(len(bodies), STAGE)
    pieces: list[Array] = []
    stages = []
    tables = []
    sizes = [math.prod(part)]
    panel_bytes = 0
    cost = 0.0
    for index, (body, record) in enumerate(zip(bodies, records, strict=True)):
        axis = body.operator.axis - leading
        stage = _Stage.of(body, AxisView.of(tuple(part), axis), item, reading)
        stages.append(stage)
        of_body, needed = stage.fill(record, batch, fused)
        record["first_piece"] = sum(map(len, pieces))
        record["source"]["place"] = _SPARE + (index - 1) % 2 if index else _SOURCE
        record["target"]["place"] = _TARGET if index == last else _SPARE + index % 2
        # A spare holds one item at a time.
        if index > 0:
            record["source"]["batch"] = 0
        if index < last:
            record["target"]["batch"] = 0
        pieces.append(of_body.pieces)
        tables += of_body.tables
        part[axis] = len(body.operator.kept)
        sizes.append(math.prod(part))
        panel_bytes = max(panel_bytes, needed)
        reading = SourceAccess((item,), plain=True)
        cost += batch * stage.view.columns(body.form, item)[0] * body.cost

    first = records[0]
    if fused:
        stages[0].fetch(first, _TARGET, 0, sizes[-1] * item)
        stages[-1].fetch(records[-1], _SOURCE, 1, sizes[0] * read_item)
    elif stages[0].transposed and bodies[0].pieces == 1:
        numbers = first["tiles"] * first["width"] * first["source"]["line"]
        stages[0].fetch(first, _SOURCE, 1, numbers * read_item)
    spare_bytes = odd_lines(max(sizes[1:-1]) * item) if fused else 0
    room = scratch_budget(math.prod(shape) * item) // 2 // max(panel_bytes + 2 * spare_bytes, 1)
    most = max(min(ceil_div(first["all_tiles"], first["tiles"]), room, cost // COST_PER_THREAD), 1)
    driver = Driver("lines.run_stages", records, np.concatenate(pieces))
    return Lines(
        bodies=tuple(bodies),
        driver=driver,
        tables=tables,
        panel_bytes=panel_bytes,
        spare_bytes=spare_bytes,
        most_threads=int(most),
    )
