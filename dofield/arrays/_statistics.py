"""Quick and robust figures for the values of a large array."""

import numpy as np

from dofield.arrays._types import Array

_RMS_PER_MEDIAN = 1.4826  # Of the size of normal noise.


def some_of(values: Array, count: int) -> Array:
    """Up to `count` values from all over an array. Arrays of one size give the same places."""
    step = values.size // count * 2 + 1  # Odd, so that it seldom stays in a few columns.
    return values.flat[::step]


def robust_rms(deviations: Array) -> float:
    """The rms of normal noise with these deviations, whatever a few outliers among them are."""
    return _RMS_PER_MEDIAN * float(np.median(np.abs(deviations)))
