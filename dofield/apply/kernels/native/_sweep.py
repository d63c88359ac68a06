"""The sweep: filter up to three neighbouring axes in one trip through memory.

A thread claims a tile and, plane by plane, filters its rows along x into a sheet, the sheet
across y into a ring of planes, and the ring across z into the output. Every point is summed in
the same order whatever the tile, so results do not depend on tiles or threads.

`base` is the address of a thread's scratch, which `TileLayout` maps.
"""

from dofield.apply.kernels._layout import TileLayout
from dofield.apply.kernels._machine import BLOCK, VECTOR_BYTES
from dofield.apply.kernels._records import AxisAddresses, Movers
from dofield.apply.kernels._unrolling import BLOCK_FETCHES
from dofield.apply.kernels.native._compiling import driver, inlined_step, step
from dofield.apply.kernels.native._routines import claim, invoke, peek, poke, prefetch


@inlined_step
def _fold(index: int, length: int, axis: AxisAddresses) -> int:
    """The point that stands at `index` on an axis with its halo, or -1 for a zero."""
    if index < 0:
        return peek(axis.halo, index + axis.half)
    return index if index < length else peek(axis.halo, index - length + axis.half)


@step
def _map_columns(layout: TileLayout, base: int, x: AxisAddresses, x0: int, width: int) -> None:
    """Fill the x table for a tile, and the table of the three runs of points that it refers to.

    They are the tile with its halo, and the row's head and tail where the halo wraps round.
    """
    half = x.half
    nx = layout.nx
    table = base + layout.x_table
    if layout.shifting:
        poke(table, 0, x0 * layout.inner * layout.item)
        for j in range(2 * half):
            beyond = x0 + j - half if j < half else x0 + width + j - half
            place = _fold(beyond, nx, x)
            poke(table, j + 1, place * layout.inner * layout.item)
        return
    left = max(x0 - half, 0)
    right = min(x0 + width + half, nx)
    point = layout.inner * VECTOR_BYTES
    main = base + layout.columns
    head_at = main + (right - left) * point
    tail_at = head_at + half * point
    head = 0
    tail = 0
    for j in range(width + 2 * half + BLOCK):
        place = _fold(x0 + j - half, nx, x) if j < width + 2 * half else -1
        if place < 0:
            address = base
        elif left <= place < right:
            address = main + (place - left) * point
        elif place < left:
            address = head_at + place * point
            head = half
        else:
            address = tail_at + (place - nx + half) * point
            tail = half
        poke(table, j, address)
    runs = left, right - left, main, base - base, head, head_at, nx - half, tail, tail_at
    for j in range(9):
        poke(base + layout.run_table, j, runs[j])


@inlined_step
def _by_transposing(
    layout: TileLayout,
    base: int,
    x: AxisAddresses,
    movers: Movers,
    width: int,
    target: int,
    coming: int,
) -> None:
    """Filter the band along x into `target` as a column, and fetch the band at `coming`."""
    inner = layout.inner
    runs = base + layout.run_table
    chunk = base + layout.chunk
    for j in range(0, 9, 3):
        offset = peek(runs, j) * inner * layout.item
        count = peek(runs, j + 1) * inner
        if count:
            invoke(
                movers.to_column, (base + layout.band_table, offset, count, peek(runs, j + 2), base)
            )
    # One call of the filter for each row that is to be fetched.
    point = inner * VECTOR_BYTES
    share = (width + layout.band * BLOCK - 1) // (layout.band * BLOCK) * BLOCK
    coming += peek(runs, 0) * inner * layout.item
    pace = peek(runs, 1) * layout.item * BLOCK // (share * BLOCK_FETCHES) + 1
    for first in range(0, width, share):
        ahead = coming
        table = base + layout.x_table + 8 * first
        count = min(share, width - first)
        for part in range(0, point, VECTOR_BYTES):
            into = chunk + first * point + part
            ahead = invoke(
                x.routine, (x.taps, x.half, table, part, into, point, count, ahead, pace)
            )
        coming += layout.nx * inner * layout.item
    invoke(movers.from_column, (chunk, width * inner, target, layout.pitch))


@inlined_step
def _finish(
    layout: TileLayout,
    base: int,
    axis: AxisAddresses,
    write: int,
    rows: tuple[int, int, int],
    out: tuple[int, int, int],
    coming: int,
) -> None:
    """Filter across `rows` (table, offset, bytes) into `out` (address, pitch, count of rows).

    Meanwhile fetch as many source rows from `coming` on, if the routine does so.
    """
    table, offset, size = rows
    target, pitch, count = out
    into = target
    apart = pitch
    if layout.streaming or count < BLOCK or size % VECTOR_BYTES:
        into = base + layout.stage
        apart = layout.pitch
        for r in range(count):
            # A row's ends share cache lines with its neighbours, so they cannot be streamed.
            prefetch(target + r * pitch)
            prefetch(target + r * pitch + size - 1)
    invoke(axis.routine, (axis.taps, axis.half, table, offset, into, apart, size, coming, pitch))
    if into != target:
        invoke(write, (target, pitch, into, apart, size, count))


@step
def _sweep_tile(
    layout: TileLayout,
    base: int,
    source: int,
    target: int,
    corner: tuple[int, int, int],
    axes: tuple[AxisAddresses, AxisAddresses, AxisAddresses],
    movers: Movers,
) -> None:
    z0, y0, x0 = corner
    z, y, x = axes
    nz = layout.nz
    ny = layout.ny
    pitch = layout.pitch
    skirt = layout.skirt
    mz = z.half
    my = y.half
    point = layout.inner * layout.item
    nothing = base - base  # A literal 0 has a type of its own, for which numba would compile again.
    depth = min(layout.tile_z, nz - z0)
    height = min(layout.tile_y, ny - y0)
    width = min(layout.tile_x, layout.nx - x0)
    size = width * point
    row_bytes = layout.nx * point
    plane_bytes = ny * row_bytes
    rows = height + 2 * skirt
    target += z0 * plane_bytes + y0 * row_bytes + x0 * point
    sheet = base + layout.sheet
    ring = base + layout.ring
    band = base + layout.band_table
    y_table = base + layout.y_table
    z_table = base + layout.z_table

    if x.routine:
        _map_columns(layout, base, x, x0, width)
    if y.routine:
        for j in range(height + 2 * my + BLOCK):
            row = _fold(y0 + j - my, ny, y) if j < height + 2 * my else -1
            held = sheet + (j if skirt else row - y0) % layout.sheet_rows * pitch
            poke(y_table, j, base if row < 0 else held)
    # Without a skirt the first rows need the last, so they are finished last.
    blocks = (height + BLOCK - 1) // BLOCK
    first = 0 if skirt else (my + BLOCK - 1) // BLOCK

    done = 0
    for k in range(depth + 2 * mz):
        level = _fold(z0 + k - mz, nz, z)
        plane = source + level * plane_bytes
        finished = 0
        for j in range(0, rows, layout.band):
            count = min(layout.band, rows - j)
            for r in range(layout.band):
                row = _fold(y0 + j + r - skirt, ny, y) if r < count and level >= 0 else -1
                poke(band, r, plane + row * row_bytes if row >= 0 else 0)
            into = sheet + j % layout.sheet_rows * pitch
            last = j + count == rows
            turning = last and k + 1 < depth + 2 * mz
            to_next = plane_bytes - j * row_bytes if turning else count * row_bytes
            coming = plane + (y0 - skirt + j) * row_bytes + to_next
            if layout.shifting:
                given = band, count, base + layout.x_table, size, base + layout.columns
                invoke(x.routine, (x.taps, *given, into, pitch, to_next, base))
            elif x.routine:
                _by_transposing(layout, base, x, movers, width, into, coming)
            else:
                for r in range(count):
                    row = peek(band, r)
                    read = row + x0 * point if row else base
                    invoke(movers.copy, (into + r * pitch, 0, read, 0, size, 1))
            if not y.routine:
                written = target + k * plane_bytes + j * row_bytes
                invoke(movers.write, (written, row_bytes, into, pitch, size, count))
                continue

            # Filter across y as soon as the rows are in, so that reading overlaps with it.
            while finished < blocks and (
                last or (first + finished + 1) * BLOCK + my + skirt <= j + count
            ):
                i = (first + finished) % blocks * BLOCK
                finished += 1
                if z.routine:
                    held = ring + k % layout.ring_planes * layout.ring_pitch + i * pitch
                    invoke(y.routine, (y.taps, my, y_table + 8 * i, 0, held, pitch, size, 0, 0))
                else:
                    out = (
                        target + k * plane_bytes + i * row_bytes,
                        row_bytes,
                        min(BLOCK, height - i),
                    )
                    ahead = coming + x0 * point
                    _finish(
                        layout, base, y, movers.write, (y_table + 8 * i, nothing, size), out, ahead
                    )

        ready = k + 1 - 2 * mz - done
        if z.routine and (ready == BLOCK or done + ready == depth):
            for j in range(layout.ring_planes):
                poke(z_table, j, ring + (done + j) % layout.ring_planes * layout.ring_pitch)
            for j in range(height):
                out = target + done * plane_bytes + j * row_bytes, plane_bytes, ready
                _finish(layout, base, z, movers.write, (z_table, j * pitch, size), out, nothing)
            done += ready


@driver
def sweep(
    layout: TileLayout,
    axes: tuple[AxisAddresses, AxisAddresses, AxisAddresses],
    movers: Movers,
    base: int,
    source: int,
    target: int,
    counter: int,
) -> None:
    """Filter the tiles that this thread claims from the counter at an address."""
    count_z = -(-layout.nz // layout.tile_z)
    count_y = -(-layout.ny // layout.tile_y)
    count_x = -(-layout.nx // layout.tile_x)
    volume = layout.nz * layout.ny * layout.nx * layout.inner * layout.item
    while True:
        tile = claim(counter)
        if tile >= layout.batch * count_z * count_y * count_x:
            return
        x = tile % count_x
        tile //= count_x
        y = tile % count_y
        tile //= count_y
        start = tile // count_z * volume
        z = tile % count_z
        corner = z * layout.tile_z, y * layout.tile_y, x * layout.tile_x
        _sweep_tile(layout, base, source + start, target + start, corner, axes, movers)
