"""A product of shifted fields that is formed only as a kernel loads it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from dofield._regions import Array


@dataclass(frozen=True)
class Product:
    """Π (factor − shift), for one to three arrays of one shape."""

    factors: tuple[Array, ...]
    shifts: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each factor."""
        return self.factors[0].shape

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        pairs = zip(self.factors, self.shifts, strict=True)
        first, *rest = (factor - np.float64(shift) for factor, shift in pairs)
        return np.asarray(math.prod(rest, start=first), dtype)
