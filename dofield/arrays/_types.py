"""The names of array types, and of arguments that take one value or several."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def listed(values: Any) -> list[Any]:
    """One value or several as a list."""
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]
