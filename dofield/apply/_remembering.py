"""Results that are kept between calls, so that a loop over fields checks its arguments once."""

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar, TypeVarTuple

import numpy as np

from dofield.grid import BlockMean
from dofield.point_spread import PointSpread
from dofield.stencil import Stencil
from dofield.targets import TARGETS

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")
_IMMUTABLE = frozenset(
    (type(None), bool, int, float, str, Stencil, BlockMean, PointSpread, *TARGETS.values())
)
_SEQUENCES = tuple, list, range
_MOST_RESULTS = 64
_MOST_NUMBERS = 1 << 16  # In an array that is part of a key.


class _Changeable(Exception):
    """A value, such as a user's function, may mean something else at the next call."""


def _key(value: object) -> Hashable:
    """What is equal only for values that mean the same. Types count, since 1 == 1.0 == True."""
    if isinstance(value, _SEQUENCES):
        kinds = tuple(map(type, value))
        if _IMMUTABLE.issuperset(kinds):
            return kinds, tuple(value)
        return kinds, tuple([item if type(item) in _IMMUTABLE else _key(item) for item in value])
    if isinstance(value, np.dtype):
        return value
    if type(value) is np.ndarray or isinstance(value, np.generic):
        array = np.asarray(value)
        if array.dtype.kind in "fiu" and array.size <= _MOST_NUMBERS:
            return array.dtype, array.shape, array.tobytes()
    raise _Changeable


def remembered(function: Callable[[*_Arguments], _Result]) -> Callable[[*_Arguments], _Result]:
    """Like `functools.lru_cache`, but arguments may be lists, arrays, or anything else.

    The function runs every time if an argument could change without showing it.
    """

    @functools.lru_cache(_MOST_RESULTS)
    def results_for(key: Hashable) -> list[_Result]:
        return []

    @functools.wraps(function)
    def wrapper(*arguments: *_Arguments) -> _Result:
        try:
            results = results_for(_key(arguments))
        except _Changeable:
            return function(*arguments)
        if not results:
            results.append(function(*arguments))
        return results[0]

    return wrapper
