"""Staggering that shows only in the shapes of a file's arrays, as (33, 32) does beside (32, 32)."""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from dofield.grid import Place, is_component, place_by_length
from dofield.io._source import MAX_RANK, Variable, own_name

Shape = tuple[int, ...]
_FEWEST_CELLS = 4  # A shorter axis is likelier to count components.


def _quantity(name: str) -> str:
    """A variable's name without the numbers that count blocks or snapshots."""
    group, short = own_name(name)
    return re.sub(r"\d+", "", group) + "/" + ("" if short.isdigit() else short)


def _families(shapes: Collection[Shape]) -> list[set[Shape]]:
    """The shapes in groups, in which each is within one point of another on every axis."""
    families, left = [], set(shapes)
    while left:
        unvisited = [left.pop()]
        family = set(unvisited)
        while unvisited and left:
            lengths = [(n - 1, n, n + 1) if n >= _FEWEST_CELLS else (n,) for n in unvisited.pop()]
            near = left.intersection(itertools.product(*lengths))
            left -= near
            family |= near
            unvisited += near
        families.append(family)
    return families


def _cells_of(family: dict[Shape, set[str]]) -> Shape | None:
    """The shape of the cells, if these arrays lie on their faces. Each shape has its names."""
    shapes = np.array(list(family))
    least, most = shapes.min(axis=0), shapes.max(axis=0)
    quantities = [each for names in family.values() for each in set(map(_quantity, names))]
    are_blocks = len(set(quantities)) < len(quantities)  # One quantity has two of the shapes.
    if (most - least).max() != 1 or are_blocks:
        return None

    def misfit(cells: Shape) -> tuple[int, bool]:
        has_scalar = any(not is_component(own_name(name)[1]) for name in family.get(cells, ()))
        return int((shapes != cells).sum()), not has_scalar

    cells: Shape = min(tuple(least.tolist()), tuple(most.tolist()), key=misfit)
    # Nodes differ from cells along every axis, and faces along one.
    return cells if 1 in (shapes != cells).sum(axis=1) else None


class StaggeredShapes:
    """The places that the shapes of some variables give to their axes."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        names: dict[Shape, set[str]] = defaultdict(set)
        for variable in variables:
            long_axes = sum(length >= _FEWEST_CELLS for length in variable.shape)
            if long_axes > 1 and len(variable.shape) <= MAX_RANK:
                names[variable.shape].add(variable.name)
        self._places: dict[Shape, list[Place]] = {}
        self._by_length: dict[int, set[Place]] = defaultdict(set)
        for family in _families(names):
            if len(family) > 1 and (cells := _cells_of({own: names[own] for own in family})):
                self._add(family, cells)

    def _add(self, family: set[Shape], cells: Shape) -> None:
        for shape in family:
            self._places[shape] = []
            for axis, length in enumerate(shape):
                has_faces = any(other[axis] != cells[axis] for other in family)
                place = place_by_length(length - cells[axis]) if has_faces else None
                self._places[shape].append(place or Place.POINTS)
                self._by_length[length].add(place or Place.POINTS)

    def places(self, shape: Shape, space: Collection[int]) -> list[Place]:
        """The place along each axis of an array whose axes of `space` are known.

        An array of another rank, such as a surface, is placed if its lengths leave no doubt.
        """
        if shape in self._places:
            return self._places[shape]
        is_on_grid = all(shape[axis] in self._by_length for axis in space)
        options = [self._by_length.get(length, set()) for length in shape]
        return [min(each) if is_on_grid and len(each) == 1 else Place.POINTS for each in options]
