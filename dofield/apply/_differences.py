"""Derivatives, and faces to centres: a polynomial through the nearest points of any grid."""

import functools
from dataclasses import replace

import numpy as np

from dofield.apply._operation import Operation
from dofield.apply._operators import Banded
from dofield.arrays import Floats, Ints
from dofield.grid import GridAxis, polynomial_weights

DERIVATIVE_REACH = 2


def _rows(axis: int, grid: GridAxis, first: Ints, count: int, at: Floats, order: int) -> Banded:
    """The derivative of that `order` at `at`, from `count` points. A wall makes them one-sided."""
    if "wall" in grid.boundary:
        count = min(count, max(grid.length, 1))
        first = np.maximum(first, 0) if grid.boundary.low == "wall" else first
        first = np.minimum(first, grid.length - count) if grid.boundary.high == "wall" else first
    distance = grid.positions(first[:, None] + np.arange(count)) - at[:, None]
    return Banded.of(axis, grid.boundary, first, polynomial_weights(distance, order))


@functools.lru_cache(maxsize=64)
def derivative_operator(axis: int, grid: GridAxis) -> Banded:
    """d/dx to fourth order."""
    points = np.arange(grid.length)
    count = 2 * DERIVATIVE_REACH + 1
    return _rows(
        axis=axis,
        grid=grid,
        first=points - DERIVATIVE_REACH,
        count=count,
        at=grid.positions(points),
        order=1,
    )


@functools.lru_cache(maxsize=16)
def differentiated(operation: Operation, axis: int, grid: GridAxis) -> Operation:
    """A separable operation and then d/dx along an axis, as one."""
    slope = derivative_operator(axis, grid)
    others = []
    for operator in operation.operators:
        if operator.axis == axis:
            both = slope.matrix() @ operator.matrix()
            slope = Banded.of_matrix(axis, grid.boundary, both.toarray())
        else:
            others.append(operator)
    return Operation((*others, slope))


def _lower_faces(grid: GridAxis, faces: str) -> Ints:
    """For each cell, the index of its lower face among the "lower", "upper" or "both" faces."""
    cells = np.arange(grid.length)
    return cells - 1 if faces == "upper" else cells


def cell_centres(grid: GridAxis, faces: str) -> Floats:
    """The positions of the cells' centres, if `grid` holds such faces."""
    below = _lower_faces(grid, faces)
    return (grid.positions(below) + grid.positions(below + 1)) / 2


def centring_operator(axis: int, grid: GridAxis, faces: str) -> Banded:
    """From such faces to those centres, by the cubic through two faces on each side."""
    operator = _rows(axis, grid, _lower_faces(grid, faces) - 1, 4, cell_centres(grid, faces), 0)
    cells = max(grid.length - 1, 0) if faces == "both" else grid.length
    return replace(operator, kept=range(cells))
