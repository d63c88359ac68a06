"""Staggering that shows only in the shapes of a file's arrays, as (33, 32) does beside (32, 33).

One array that is a point longer than another may be chance. So it takes two that lie on faces
along different axes, or a velocity component with a field of the cells' shape beside it.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from dofield.grid import (
    UNSTATED,
    Divergence,
    GridAxis,
    Place,
    VelocityLayout,
    central_patch,
    component_direction,
    is_component,
    place_by_length,
    placed_direction,
)
from dofield.io._source import Source, Variable, own_name

Shape = tuple[int, ...]
_FEWEST_CELLS = 4  # A shorter axis is likelier to count components.
_CLEARLY_LESS = 0.5
_AT_NODES = re.compile(r"psi|stream|vort|omega|zeta|curl|node|corner", re.IGNORECASE)


class _Cells(NamedTuple):
    """A shape that cells may have, and the shapes that would lie on their faces, by axis."""

    shape: Shape
    faces: dict[int, Shape]


def _changed(shape: Shape, axis: int, by: int) -> Shape:
    return (*shape[:axis], shape[axis] + by, *shape[axis + 1 :])


def _quantity(variable: Variable) -> str:
    """A variable's name without the numbers that count blocks."""
    group, short = own_name(variable.name)
    return re.sub(r"\d+", "", group) + "/" + ("" if short.isdigit() else short)


def _holds_a_velocity(variables: list[Variable]) -> bool:
    """Whether arrays of one shape point in different directions, as those on faces cannot."""
    directions = {component_direction(own_name(variable.name)[1]) for variable in variables}
    return len(directions - {None}) > 1


def _is_centred(variable: Variable) -> bool:
    """Whether nothing in a variable's name speaks against the centres of cells."""
    short = own_name(variable.name)[1]
    return not (is_component(short) or placed_direction(short) or _AT_NODES.search(short))


class StaggeredShapes:
    """The places that the shapes of a file's arrays give to their axes.

    `centre_counts` are the lengths of the coordinates that are named for the centres of cells.
    """

    def __init__(self, source: Source, centre_counts: Collection[int]) -> None:
        self._source = source
        self._centre_counts = centre_counts
        self._arrays: dict[Shape, list[Variable]] = defaultdict(list)
        for variable in source.variables.values():
            long_axes = sum(length >= _FEWEST_CELLS for length in variable.shape)
            is_real = variable.dtype.kind in "fc" or "scale_factor" in variable.attrs
            if long_axes > 1 and is_real:
                self._arrays[variable.shape].append(variable)
        self._grids: list[_Cells] = []
        candidates = [cells for cells in self._candidates() if self._is_likely(cells)]
        while candidates:
            first = max(candidates, key=lambda cells: len(cells.faces))
            rivals = [
                rival
                for rival in candidates
                if set(rival.faces.values()) & set(first.faces.values())
            ]
            candidates = [cells for cells in candidates if cells not in rivals]
            self._grids.append(
                self._best([rival for rival in rivals if len(rival.faces) == len(first.faces)])
            )

    def _candidates(self) -> Iterator[_Cells]:
        """Cells with all their faces, and then cells with their inner faces."""
        for extra in 1, -1:
            found: dict[Shape, dict[int, Shape]] = defaultdict(dict)
            for shape in self._arrays:
                for axis, length in enumerate(shape):
                    if length >= _FEWEST_CELLS:
                        found[_changed(shape, axis, -extra)][axis] = shape
            yield from (_Cells(*pair) for pair in found.items())

    def _is_likely(self, cells: _Cells) -> bool:
        inside = self._arrays.get(cells.shape, [])
        if not inside and len(cells.faces) == 1:
            return False
        on_faces = [variable for shape in cells.faces.values() for variable in self._arrays[shape]]
        if set(map(_quantity, inside)) & set(map(_quantity, on_faces)):
            return False  # They are blocks of unequal size.
        if any(_holds_a_velocity(self._arrays[shape]) for shape in cells.faces.values()):
            return False
        names = [
            {own_name(variable.name)[1] for variable in self._arrays[shape]}
            for shape in cells.faces.values()
        ]
        shared = set.intersection(*names) - {"data"}
        if len(names) > 1 and any(not name.isdigit() for name in shared):
            return False  # One field cannot lie on two kinds of faces, so these are two grids.
        groups = {posixpath.dirname(variable.name) for variable in inside}
        paths = (own_name(variable.name) for variable in on_faces)
        return len(cells.faces) > 1 or any(
            is_component(short) and group in groups for group, short in paths
        )

    def _divergence(self, cells: _Cells) -> float:
        """How far the first arrays on the faces are from being a solenoidal velocity."""
        shapes = list(cells.faces.values())
        region = central_patch(np.min(shapes, axis=0).tolist(), list(cells.faces))
        variables = [self._arrays[shape][0] for shape in shapes]
        patches = [self._source.read(variable.name, region).real for variable in variables]
        axes = {axis: GridAxis(cells.shape[axis], UNSTATED) for axis in cells.faces}
        side = Place.LOWER if sum(shapes[0]) > sum(cells.shape) else Place.UPPER
        return Divergence(patches, region, axes).measure(VelocityLayout(tuple(cells.faces), side))

    def _best(self, rivals: list[_Cells]) -> _Cells:
        """In a plane, the same shapes are all faces of some cells, and inner faces of others."""
        first = rivals[0]
        last = rivals[-1]
        if first is last:
            return first
        named = [
            rival
            for rival in rivals
            if all(rival.shape[axis] in self._centre_counts for axis in rival.faces)
        ]
        if len(named) == 1:
            return named[0]
        if len(first.faces) > 1:
            of_first = self._divergence(first)
            of_last = self._divergence(last)
            if min(of_first, of_last) < _CLEARLY_LESS * max(of_first, of_last):
                return first if of_first < of_last else last
        with_scalars = [
            rival for rival in rivals if any(map(_is_centred, self._arrays.get(rival.shape, ())))
        ]
        return with_scalars[0] if with_scalars else first

    def has_inner_faces(self, count: int) -> bool:
        """Whether so many cells along some axis have only the faces between them."""
        return any(
            (cells.shape[axis], shape[axis]) == (count, count - 1)
            for cells in self._grids
            for axis, shape in cells.faces.items()
        )

    def places(self, shape: Shape, space: Collection[int]) -> list[Place]:
        """The place along each axis of an array whose axes of `space` are known.

        An array of another rank, such as a surface, is placed if its lengths leave no doubt.
        """
        options: list[set[Place]] = [set() for _ in shape]
        for cells in self._grids:
            if len(shape) == len(cells.shape):
                found = [_place(cells, axis, length) for axis, length in enumerate(shape)]
                if np.abs(np.subtract(shape, cells.shape)).max() <= 1:
                    return [place or Place.POINTS for place in found]
                continue
            for possible, length in zip(options, shape, strict=True):
                found = [_place(cells, axis, length) for axis in range(len(cells.shape))]
                possible.update(filter(None, found))
        is_on_grid = all(options[axis] for axis in space)
        return [min(each) if is_on_grid and len(each) == 1 else Place.POINTS for each in options]


def _place(cells: _Cells, axis: int, length: int) -> Place | None:
    """Where so many values lie along one axis of the cells, if they fit it."""
    extra = length - cells.shape[axis]
    if axis in cells.faces:
        return place_by_length(extra)
    return None if extra else Place.POINTS
