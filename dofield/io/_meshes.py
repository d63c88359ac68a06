"""Coordinates that are given at every point: telling them from fields, and reducing them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dofield.arrays import Floats, Region, whole_region
from dofield.io._source import Variable

LONGEST_LINE = 1 << 24
_WHOLE_MESH = 1 << 16  # A larger mesh is judged from a few lines through it,
_SHARES = (0, 0.23, 0.41, 0.67, 1)  # which pass through these points of its diagonal.

Read = Callable[[Variable, Region], Floats]


def is_monotonic(values: Floats) -> bool:
    """Whether a line rises all the way, or falls all the way."""
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


@dataclass(frozen=True)
class Mesh:
    """A variable that is named like x, y or z. Axes of length 1 are left out."""

    letter: str
    shape: tuple[int, ...]
    dims: tuple[str | None, ...]
    varies: frozenset[int]  # Along one axis if the grid is rectilinear; along none if constant.
    ordered: frozenset[int]  # The axes along which most of its lines are monotonic.
    values: Floats  # One line along the axis on which it varies most.
    unit: str = ""

    @property
    def is_bent(self) -> bool:
        """Whether its grid is curvilinear."""
        return len(self.varies) > 1


def _lines_through(variable: Variable, axis: int, read: Read) -> Floats:
    rows = []
    for share in _SHARES:
        point = [int(share * (length - 1)) for length in variable.shape]
        region = [slice(index, index + 1) for index in point]
        region[axis] = slice(0, variable.shape[axis])
        rows.append(read(variable, tuple(region)).ravel())
    return np.array(rows)


def read_mesh(variable: Variable, letter: str, read: Read) -> Mesh | None:
    """How a variable of two or three axes varies, or None if it cannot be a mesh."""
    axes = [axis for axis, length in enumerate(variable.shape) if length > 1]
    shape = tuple(variable.shape[axis] for axis in axes)
    if variable.dtype.kind not in "iuf" or not variable.size:
        return None
    if not 2 <= len(axes) <= 3 or max(shape) > LONGEST_LINE:
        return None
    if variable.size <= _WHOLE_MESH:
        whole = read(variable, whole_region(variable.shape))
        rows = [np.moveaxis(whole, axis, -1).reshape(-1, variable.shape[axis]) for axis in axes]
    else:
        rows = [_lines_through(variable, axis, read) for axis in axes]
    if not all((np.abs(lines) < 1e100).all() for lines in rows):
        return None
    spans = np.array([np.ptp(lines, axis=1).max() for lines in rows])
    # Meshes are often float32, or printed to a few digits.
    noise = 1e-3 * (spans / shape).max() + 3e-7 * max(np.abs(lines).max() for lines in rows)
    longest = rows[int(spans.argmax())]
    varies = np.flatnonzero(spans > noise).tolist()
    if len(varies) == 1 and np.ptp(longest, axis=0).max() > noise:
        varies = list(range(len(axes)))
    steps = {index: np.diff(rows[index]) for index in varies}
    ordered = [
        index
        for index, step in steps.items()
        if ((step > 0).all(axis=1) | (step < 0).all(axis=1)).mean() > 0.5
    ]
    dims = tuple(variable.dims[axis] for axis in axes)
    return Mesh(
        letter=letter,
        shape=shape,
        dims=dims,
        varies=frozenset(varies),
        ordered=frozenset(ordered),
        values=longest[0].copy(),
    )


def is_in_grid(mesh: Mesh, neighbours: Sequence[Mesh]) -> bool:
    """Whether a mesh makes a grid with those beside it. Y and Z can also be mass fractions."""
    others = [
        neighbour
        for neighbour in neighbours
        if neighbour.shape == mesh.shape and neighbour.letter != mesh.letter
    ]
    others = [other for other in others if other.ordered]
    if not mesh.varies:  # The third coordinate of a plane.
        return len(others) > 1
    straight = {axis for other in others if not other.is_bent for axis in other.ordered}
    if not mesh.is_bent:
        return bool(mesh.ordered) and any(other.varies != mesh.varies for other in others)
    has_x = any(one.letter == "x" for one in (mesh, *others))
    return has_x and bool(others) and bool(mesh.ordered - straight)
