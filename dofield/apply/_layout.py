"""The shape of one sweep, and the map of the scratch memory that a thread needs for it."""

from typing import NamedTuple

from dofield.apply._machine import BLOCK, LINE_BYTES, VECTOR_BYTES


class Layout(NamedTuple):
    """A field seen as (batch, z, y, x, inner), its tiles, and byte offsets into scratch."""

    batch: int
    nz: int
    ny: int
    nx: int
    inner: int
    tile_z: int
    tile_y: int
    tile_x: int
    trim: int  # Points at each end of a row that are read but not written.
    streaming: int
    pitch: int  # Between rows in scratch.
    ring_pitch: int  # Between planes of the ring.
    ring_planes: int
    # Offset 0 holds zeros, for the constant boundary.
    stage: int  # Rows on their way to the output.
    columns: int  # A band of rows, transposed.
    chunk: int  # Filtered columns, before they are transposed back.
    sheet: int  # A tile's rows, filtered along x.
    ring: int  # A tile's latest planes, filtered along x and y.
    x_table: int
    y_table: int
    z_table: int
    band_table: int
    chunk_table: int
    spare_table: int
    size: int


def round_up(value: int, step: int) -> int:
    """The least multiple of `step` that is at least `value`."""
    return -(-value // step) * step


def _odd_lines(size: int) -> int:
    # An odd number of cache lines spreads rows over all of the cache's sets.
    return round_up(size, LINE_BYTES) | LINE_BYTES


def lay_out(
    shape: tuple[int, int, int, int, int],
    halves: tuple[int | None, int | None, int | None],
    tile: tuple[int, int, int],
    item: int,
    *,
    streaming: bool,
    trim: int = 0,
) -> Layout:
    """Map the scratch for half-widths and a tile given as (z, y, x); None skips an axis."""
    ny, inner = shape[2], shape[4]
    mz, my, mx = (half or 0 for half in halves)
    _, tile_y, tile_x = tile
    lanes = VECTOR_BYTES // item
    group = max(lanes, BLOCK)
    points = round_up(tile_x, group)
    pitch = _odd_lines(points * inner * item)
    ring_pitch = _odd_lines(round_up(tile_y, BLOCK) * pitch)
    ring_planes = 0 if halves[0] is None else 2 * mz + BLOCK
    sheet_rows = round_up(tile_y if tile_y == ny else tile_y + 2 * my, lanes)
    along = halves[2] is not None
    sizes = [
        pitch + (2 * mx * item + VECTOR_BYTES) * inner,
        group * pitch,
        along * ((tile_x + 4 * mx) * inner + 3 * lanes) * VECTOR_BYTES,
        along * group * inner * VECTOR_BYTES,
        (lanes if halves[1] is None else sheet_rows) * pitch,
        ring_planes * ring_pitch,
        along * 8 * (points + 2 * mx),
        8 * (tile_y + 2 * my + BLOCK),
        8 * ring_planes,
        *[8 * lanes] * 3,
    ]
    ends = [0]
    for size in sizes:
        ends.append(ends[-1] + round_up(size, LINE_BYTES))
    return Layout(*shape, *tile, trim, int(streaming), pitch, ring_pitch, ring_planes, *ends[1:])
