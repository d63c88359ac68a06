"""The one compiled kernel: filter up to three neighbouring axes in one trip through memory.

A thread claims a tile and, plane by plane, filters its rows along x into a sheet, the sheet
across y into a ring of planes, and the ring across z into the output. An axis with no taps is
passed over. Every point is summed in the same order whatever the tile, so results do not
depend on tiles or threads.
"""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from dofield.apply.kernels._across_rows import copy, filter_across, finish, fold, write
from dofield.apply.kernels._along_rows import by_shifting, by_transposing, map_columns
from dofield.apply.kernels._compiling import compiled, step
from dofield.apply.kernels._layout import Layout
from dofield.apply.kernels._machine import BLOCK, LINE_BYTES, VECTOR_BYTES
from dofield.apply.kernels._split_lines import filter_halves
from dofield.apply.kernels._vector import claim, peek, poke


@step
def _sweep_tile(
    layout: Layout, base: int, source: int, target: int, corner: Any, taps: Any, halos: Any
) -> None:
    (z0, y0, x0), (gz, gy, gx, split_y, split_x), (hz, hy, hx) = corner, taps, halos
    nz, ny, pitch, skirt = layout.nz, layout.ny, layout.pitch, layout.skirt
    mz, my, point = hz.size // 2, hy.size // 2, layout.inner * gx.itemsize
    depth, height = min(layout.tile_z, nz - z0), min(layout.tile_y, ny - y0)
    width = min(layout.tile_x, layout.nx - layout.trim - x0)
    size, row_bytes = width * point, (layout.nx - 2 * layout.trim) * point
    plane_bytes, rows = ny * row_bytes, height + 2 * skirt
    target += z0 * plane_bytes + y0 * row_bytes + x0 * point
    sheet, ring, band = base + layout.sheet, base + layout.ring, base + layout.band_table
    y_table, z_table = base + layout.y_table, base + layout.z_table

    runs = ((x0, width, 0), (0, 0, 0), (0, 0, 0))
    if gx.size and not layout.shifting:
        runs = map_columns(layout, base, gx, hx, x0, width)
    for j in range(height + 2 * my + BLOCK if gy.size else 0):
        y = fold(y0 + j - my, ny, hy) if j < height + 2 * my else -1
        poke(
            y_table,
            j,
            base if y < 0 else sheet + (j if skirt else y - y0) % layout.sheet_rows * pitch,
        )
    # Without a skirt the first rows need the last, so they are finished last.
    blocks = (height + BLOCK - 1) // BLOCK
    first = 0 if skirt else (my + BLOCK - 1) // BLOCK

    done = 0
    for k in range(depth + 2 * mz):
        z = fold(z0 + k - mz, nz, hz)
        plane, finished = source + z * plane_bytes, 0
        for j in range(0, rows, layout.band):
            count = min(layout.band, rows - j)
            for r in range(layout.band):
                y = fold(y0 + j + r - skirt, ny, hy) if r < count and z >= 0 else -1
                poke(band, r, plane + y * row_bytes if y >= 0 else 0)
            into, last = sheet + j % layout.sheet_rows * pitch, j + count == rows
            coming = (
                plane
                + (y0 - skirt) * row_bytes
                + (plane_bytes if last and k + 1 < depth + 2 * mz else (j + count) * row_bytes)
            )
            if layout.shifting:
                by_shifting(layout, base, gx, hx, (x0, width, count), into, coming)
            elif gx.size:
                by_transposing(layout, base, gx, split_x, runs, width, into, coming)
            for r in range(count):
                if not gx.size:
                    row = peek(band, r)
                    copy(into + r * pitch, row + x0 * point if row else base, size)
                elif not gy.size:
                    write(
                        layout,
                        target + k * plane_bytes + (j + r) * row_bytes,
                        into + r * pitch,
                        size,
                    )
            if not gy.size or (split_y.size and not last):
                continue
            for at in range(0, size if split_y.size else 0, VECTOR_BYTES):
                filter_halves(split_y, base + layout.halves, sheet + at, pitch, ny)

            # Filter across y as soon as the rows are in, so that reading overlaps with it.
            while finished < blocks and (
                last or (first + finished + 1) * BLOCK + my + skirt <= j + count
            ):
                i = (first + finished) % blocks * BLOCK
                finished += 1
                if gz.size:
                    held = ring + k % layout.ring_planes * layout.ring_pitch + i * pitch
                    filter_across(gy, y_table + 8 * i, 0, held, pitch, size)
                else:
                    out = (
                        target + k * plane_bytes + i * row_bytes,
                        row_bytes,
                        min(BLOCK, height - i),
                    )
                    ahead = 0 if gx.size or last else coming + x0 * point
                    finish(layout, base, gy, y_table + 8 * i, 0, size, out, ahead)

        ready = k + 1 - 2 * mz - done
        if gz.size and (ready == BLOCK or done + ready == depth):
            for j in range(layout.ring_planes):
                poke(z_table, j, ring + (done + j) % layout.ring_planes * layout.ring_pitch)
            for j in range(height):
                out = target + done * plane_bytes + j * row_bytes, plane_bytes, ready
                finish(layout, base, gz, z_table, j * pitch, size, out, 0)
            done += ready


def _compile(fingerprint: int) -> Any:
    def sweep(layout: Layout, source: int, target: int, counter: Any, taps: Any, halos: Any) -> int:
        """Filter the tiles that this thread claims from `counter`."""
        scratch = np.zeros(layout.size + LINE_BYTES, np.uint8)
        base = (np.int64(scratch.ctypes.data) + LINE_BYTES - 1) & -LINE_BYTES
        span = layout.nx - 2 * layout.trim
        count_z, count_y = -(-layout.nz // layout.tile_z), -(-layout.ny // layout.tile_y)
        count_x = -(-span // layout.tile_x)
        volume = layout.nz * layout.ny * span * layout.inner * taps[0].itemsize
        while True:
            tile = claim(np.int64(counter.ctypes.data))
            if tile >= layout.batch * count_z * count_y * count_x:
                break
            tile, x = divmod(tile, count_x)
            tile, y = divmod(tile, count_y)
            batch, z = divmod(tile, count_z)
            corner = z * layout.tile_z, y * layout.tile_y, x * layout.tile_x + layout.trim
            start = batch * volume
            _sweep_tile(layout, base, source + start, target + start, corner, taps, halos)
        # Using the scratch here keeps it alive while only its address is in use.
        return scratch[0] + fingerprint

    return compiled(sweep)


def _fingerprint() -> int:
    """numba's disk cache watches only this file and the closure, so the rest goes in there."""
    text = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return int(hashlib.sha256(text).hexdigest()[:12], 16)


sweep = _compile(_fingerprint())
