"""A product of shifted fields that is formed only as a kernel loads it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from numpy.typing import DTypeLike

from dofield.arrays import Array

_shape_of = attrgetter("shape")


@dataclass(slots=True)
class Product:
    """Π (factor − shift), for one to three arrays of one shape."""

    factors: tuple[Array, ...]
    shifts: tuple[float, ...]

    def __post_init__(self) -> None:
        # The kernels read raw addresses.
        shapes = set(map(_shape_of, self.factors))
        if len(shapes) != 1 or not len(self.factors) == len(self.shifts) <= 3:
            raise ValueError("A product takes one to three arrays of one shape, and their shifts.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each factor."""
        return self.factors[0].shape

    @property
    def is_array(self) -> bool:
        """Whether it is just its one factor."""
        return len(self.factors) == 1 and not self.shifts[0]

    def overlaps(self, array: Array) -> bool:
        """Whether a factor may share memory with an array."""
        return any(np.may_share_memory(factor, array) for factor in self.factors)

    def viewed(self, view: Callable[[Array], Array]) -> "Product":
        """The product of the same view of each factor."""
        return Product(tuple(map(view, self.factors)), self.shifts)

    def __getitem__(self, index: slice | tuple[slice | int, ...]) -> "Product":
        return self.viewed(lambda factor: factor[index])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        pairs = zip(self.factors, self.shifts, strict=True)
        first, *rest = (factor - np.float64(shift) for factor, shift in pairs)
        return np.asarray(math.prod(rest, start=first), dtype)

    def form(self, target: Array) -> None:
        """Write it into an array, which it may overlap."""
        values = self.factors[0] if self.is_array else np.asarray(self)
        if values.flags.c_contiguous and target.flags.c_contiguous:
            # numpy shifts overlapping one-dimensional arrays without a temporary.
            values = values.reshape(-1)
            target = target.reshape(-1)
        np.copyto(target, values)
