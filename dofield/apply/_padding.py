"""Blocks with a margin of true neighbours, for functions that do their own work across points."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from dofield.apply._lazy import Values
from dofield.apply._operation import Operation
from dofield.apply._operators import Convolution, Operator
from dofield.apply.kernels import Product
from dofield.arrays import Array, Ints, index_along, laid_along
from dofield.grid import GridAxis


def _beyond(field: Values, operator: Operator, places: Ints) -> Values:
    """The values that the boundary's rule puts at some places beyond an end of an axis."""
    axis = operator.axis
    point, sign, low, high = operator.boundary.continued(places, operator.length)

    def share(factors: Ints, points: Ints | list[int]) -> Values:
        factors = laid_along(factors, axis, field.ndim)
        return np.where(factors != 0, factors * field[index_along(axis, points)], 0)

    return share(sign, point) + share(low, [0]) + share(high, [operator.length - 1])


def padded(field: Values, operator: Operator) -> Values:
    """Every point from the first that is kept to the last, and a margin on each side."""
    start = operator.kept[0] - operator.reach
    stop = operator.kept[-1] + operator.reach + 1
    pieces = [field[index_along(operator.axis, slice(max(start, 0), stop))]]
    if start < 0:
        pieces.insert(0, _beyond(field, operator, np.arange(start, 0)))
    if stop > operator.length:
        pieces.append(_beyond(field, operator, np.arange(operator.length, stop)))
    return np.concatenate(pieces, operator.axis) if len(pieces) > 1 else pieces[0]


def margin_operator(axis: int, reach: int, grid: GridAxis) -> Operator:
    """An operator that is never applied, and says only how far an operation reaches."""
    return Convolution(axis, grid.length, grid.boundary, range(grid.length), np.ones(reach + 1))


@dataclass(frozen=True)
class Padding(Operation):
    """Gives the points round those that are kept, too. The operators say only how many."""

    copies: ClassVar[int] = 4

    @classmethod
    def of(cls, margins: Iterable[tuple[int, int, GridAxis]]) -> Self:
        """From the number of each axis, the reach along it, and its grid."""
        return cls(tuple(margin_operator(*margin) for margin in margins))

    def result_shape(self, kept_shape: tuple[int, ...]) -> tuple[int, ...]:
        shape = list(kept_shape)
        for operator in self.operators:
            shape[operator.axis] = operator.kept[-1] - operator.kept[0] + 1 + 2 * operator.reach
        return tuple(shape)

    def split(self) -> None:
        return None

    def whole(self, field: Values) -> Values:
        """The result on a numpy or a Dask array."""
        for operator in self.operators:
            field = padded(field, operator)
        return field

    def into(
        self, source: Array | Product, target: Array, mask: Array | None, threads: int
    ) -> None:
        if isinstance(source, Product) and source.is_array:
            source = source.factors[0]
        target[...] = self.whole(np.asarray(source))
