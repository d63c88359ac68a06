"""A preconditioner for unknown cells anywhere: each small tile of them is solved for alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dofield.arrays import Array, Floats, Ints
from dofield.restore._modes import Transform, along_each

_SIDES = {1: 64, 2: 10, 3: 4}  # Of a tile, by the number of axes.
_SIZES = (4, 16, 36, 64)  # Tiles with about as many unknown cells are solved together.


class _HoleTiles(NamedTuple):
    """Tiles with the same room for unknown cells."""

    places: Ints  # For each tile, its cells in the flattened field. -1 fills the rest.
    inverses: Array  # One matrix for each tile, or one for all.


def _couplings(modes: Transform, weights: Array, side: int) -> Floats:
    """The matrix that couples the cells of a tile, as it is far from the ends of the axes."""
    lags = np.arange(1 - side, side)
    waves = list[Array]()
    for kh, counts in zip(modes.wavenumbers[1:], modes.counts[1:], strict=True):
        wave = np.exp(1j * np.outer(lags, kh)) * counts / counts.sum()
        waves.append(wave if len(waves) + 1 in modes.periodic_axes else wave.real)
    by_lag = along_each(waves, weights[0].astype(complex if modes.periodic_axes else float)).real
    cells = np.indices([side] * len(waves)).reshape(len(waves), -1)
    matrix: Floats = by_lag[tuple(cells[:, :, None] - cells[:, None] + side - 1)]
    return matrix + 1e-12 * matrix[0, 0] * np.eye(len(matrix))


def _tiled(holes: Array, side: int, shift: int) -> Ints:
    """For each tile that has a hole, the places of its cells, with -1 for those that are known."""
    places = np.where(holes, np.arange(holes.size).reshape(holes.shape), -1)
    margins = [(0, 0), *((shift, -(length + shift) % side) for length in holes.shape[1:])]
    places = np.pad(places, margins, constant_values=-1)
    split = [size for length in places.shape[1:] for size in (length // side, side)]
    order = [0, *range(1, len(split), 2), *range(2, len(split) + 1, 2)]
    tiles = (
        places.reshape(len(places), *split).transpose(order).reshape(-1, side ** (holes.ndim - 1))
    )
    return np.asarray(tiles[tiles.max(axis=1) >= 0])


def _grouped(tiles: Ints, couplings: Floats) -> list[_HoleTiles]:
    counts = np.count_nonzero(tiles >= 0, axis=1)
    full = len(couplings)
    groups = [_HoleTiles(tiles[counts == full], np.linalg.inv(couplings))]
    least = 1
    for size in (*(size for size in _SIZES if size < full - 1), full - 1):
        chosen = tiles[(counts >= least) & (counts <= size)]
        cells = np.argsort(chosen < 0, axis=1, kind="stable")[:, :size]
        places = np.take_along_axis(chosen, cells, axis=1)
        is_used = (places >= 0)[:, :, None] & (places >= 0)[:, None]
        systems = np.where(is_used, couplings[cells[:, :, None], cells[:, None]], np.eye(size))
        groups.append(_HoleTiles(places, np.linalg.inv(systems)))
        least = size + 1
    return [group for group in groups if group.places.size]


def hole_solver(modes: Transform, weights: Array, holes: Array) -> Callable[[Array, Array], None]:
    """What adds to its second array the solutions, tile by tile, for the residual in its first.

    There are two grids of tiles, so that every cell lies well inside one.
    """
    side = _SIDES.get(holes.ndim - 1, 2)
    couplings = _couplings(modes, weights, side)
    grids = (_tiled(holes, side, shift) for shift in (0, side // 2))
    groups = [group for tiles in grids for group in _grouped(tiles, couplings)]

    def add_solutions(residual: Array, result: Array) -> None:
        for places, inverses in groups:
            is_used = places >= 0
            given = residual.ravel()[places] * is_used
            solved = (
                given @ inverses if inverses.ndim == 2 else (inverses @ given[..., None])[..., 0]
            )
            result.ravel()[places[is_used]] += solved[is_used]

    return add_solutions
