"""The shape of one sweep, and the map of the scratch memory that a thread needs for it."""

from typing import NamedTuple

from dofield.apply.kernels._machine import (
    BLOCK,
    LINE_BYTES,
    MOST_SHIFTED_STRIDE,
    MOST_SHIFTS,
    VECTOR_BYTES,
)
from dofield.arrays import ceil_div


class TileLayout(NamedTuple):
    """A field seen as (batch, z, y, x, inner), its tiles, and byte offsets into scratch."""

    batch: int
    nz: int
    ny: int
    nx: int
    inner: int
    item: int  # Bytes in a number.
    tile_z: int
    tile_y: int
    tile_x: int
    streaming: int
    shifting: int  # Whether x is filtered by shifting, not by transposing.
    skirt: int  # Rows read above and below a tile. With none, the sheet holds the whole axis.
    band: int  # Rows read at a time.
    sheet_rows: int
    pitch: int  # Between rows in scratch.
    ring_pitch: int  # Between planes of the ring.
    ring_planes: int
    # Offset 0 holds zeros, for the constant boundary.
    stage: int  # Rows on their way to the output.
    columns: int  # A band of rows, transposed.
    chunk: int  # Filtered columns, before they are transposed back.
    sheet: int  # A tile's latest rows, filtered along x.
    ring: int  # A tile's latest planes, filtered along x and y.
    x_table: int
    y_table: int
    z_table: int
    band_table: int
    run_table: int
    size: int


def round_up(value: int, step: int) -> int:
    """The least multiple of `step` that is at least `value`."""
    return ceil_div(value, step) * step


def odd_lines(size: int) -> int:
    """At least `size` bytes, as an odd number of cache lines: such rows use all cache sets."""
    return round_up(size, LINE_BYTES) | LINE_BYTES


def lay_out(
    shape: tuple[int, int, int, int, int],
    halves: tuple[int | None, int | None, int | None],
    tile: tuple[int, int, int],
    item: int,
    *,
    streaming: bool,
    whole_y: bool,
) -> TileLayout:
    """Map the scratch for half-widths and a tile given as (z, y, x); None skips an axis.

    `whole_y` keeps all of y in the sheet.
    """
    inner = shape[4]
    mz, my, mx = (half or 0 for half in halves)
    _, tile_y, tile_x = tile
    lanes = VECTOR_BYTES // item
    group = max(lanes, BLOCK)
    points = round_up(tile_x, group)
    pitch = odd_lines(points * inner * item)
    ring_pitch = odd_lines(round_up(tile_y, BLOCK) * pitch)
    ring_planes = 0 if halves[0] is None else 2 * mz + BLOCK
    along = halves[2] is not None
    shifting = inner <= MOST_SHIFTED_STRIDE and 0 < mx <= min(lanes // inner, MOST_SHIFTS)
    band = lanes if along and not shifting else BLOCK
    sheet_rows = round_up(tile_y if whole_y else 2 * my + BLOCK + band, band)
    sizes = {
        "zeros": pitch + (2 * mx * item + VECTOR_BYTES) * inner,
        "stage": BLOCK * pitch,
        "columns": ((tile_x + 4 * mx) * inner + 3 * group) * VECTOR_BYTES if along else 0,
        "chunk": points * inner * VECTOR_BYTES if along else 0,
        "sheet": sheet_rows * pitch,
        "ring": ring_planes * ring_pitch,
        "x_table": 8 * (points + 2 * mx + BLOCK) if along else 0,
        "y_table": 8 * (tile_y + 2 * my + BLOCK),
        "z_table": 8 * ring_planes,
        "band_table": 8 * group,
        "run_table": 8 * 9,
    }
    offsets = {}
    end = 0
    for name, size in sizes.items():
        offsets[name] = end
        end += round_up(size, LINE_BYTES)
    del offsets["zeros"]
    return TileLayout(
        *shape,
        item,
        *tile,
        streaming=int(streaming),
        shifting=int(shifting),
        skirt=0 if whole_y else my,
        band=band,
        sheet_rows=sheet_rows,
        pitch=pitch,
        ring_pitch=ring_pitch,
        ring_planes=ring_planes,
        size=end,
        **offsets,
    )
