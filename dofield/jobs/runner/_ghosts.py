"""Filling a result's ghost cells and repeated end points, by the rule of its boundary."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dofield.arrays import Array, Region, index_along
from dofield.grid import Boundary
from dofield.io import View


class _Planes(NamedTuple):
    """Some planes of the stored field along one axis, and how a block gives them."""

    stored: slice
    # The index in the block and the factor of each plane to add up. None is the block itself.
    shares: list[tuple[int, int]] | None = None


def _planes_from(part: slice, start: int, length: int, stored: int, rule: str) -> list[_Planes]:
    """What a `part` of the interior gives along one axis.

    The interior has `length` of the `stored` points, from `start` on.
    """
    planes = [_Planes(slice(part.start + start, part.stop + start))]
    ghosts = np.r_[:start, start + length : stored].astype(int)
    continued = Boundary(rule, may_be_open=True).continued(ghosts - start, length)
    for ghost, point, sign, of_first, of_last in zip(ghosts, *continued, strict=True):
        if part.start <= point < part.stop:
            factors = [(point, sign), (0, of_first), (length - 1, of_last)]
            shares = [(index - part.start, factor) for index, factor in factors if factor]
            planes.append(_Planes(slice(ghost, ghost + 1), shares))
    return planes


def _plane_of(block: Array, axis: int, shares: list[tuple[int, int]]) -> Array:
    plane = np.zeros_like(block[index_along(axis, [0])])
    for index, factor in shares:
        plane = plane + block[index_along(axis, [index])] * float(factor)
    return plane


def with_ghosts(
    view: View, shape: tuple[int, ...], rules: Mapping[int, str], region: Region, block: Array
) -> Iterator[tuple[Region, Array]]:
    """A block of a view, and the cells outside the view that follow from it.

    Each comes with its place in the stored field, which has `shape`. `rules` has the boundary of
    each filtered axis.
    """
    by_axis = [
        _planes_from(
            part, view.start[axis], view.shape[axis], shape[axis], rules.get(axis, "nearest")
        )
        for axis, part in enumerate(region)
    ]
    for chosen in itertools.product(*by_axis):
        piece = block
        for axis, planes in enumerate(chosen):
            if planes.shares is not None:
                piece = _plane_of(piece, axis, planes.shares)
        yield tuple(planes.stored for planes in chosen), piece
