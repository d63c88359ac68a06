"""The names of array types, and of arguments that take one value or several."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # The type of its values is known only when a file or a field is given.
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


_Value = TypeVar("_Value")


@overload
def listed(values: Iterable[_Value]) -> list[_Value]: ...
@overload
def listed(values: _Value | Sequence[_Value]) -> list[_Value]: ...
def listed(values: object) -> Sequence[object]:
    """One value or several as a list."""
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]
