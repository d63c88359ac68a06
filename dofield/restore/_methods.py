"""The names of the methods, and the options that each of them takes."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from dofield._filters import Boundaries
from dofield.errors import ArgumentError, choice
from dofield.grid import Boundary

FITTED_METHODS = ("wiener", "adaptive")


def method_name(method: object, others: Sequence[str]) -> str:
    """`method` as one of `others`, or of the fitted methods."""
    return choice("method", str(method).replace("_", "-"), (*others, *FITTED_METHODS))


def refuse_unused(method: str, **given: bool) -> None:
    """Refuse the options, true among `given`, that the method has no use for."""
    if name := next((name for name, is_given in given.items() if is_given), None):
        raise ArgumentError(
            f"The {method} method has no use for {name.replace('_', '-')}.\n"
            "Leave it out, or choose another method."
        )


def boundaries_for(method: str, boundary: Boundaries) -> Boundaries:
    """A user's boundaries, with leave to be open if the method is a fitted one."""
    if method not in FITTED_METHODS:
        return boundary
    if isinstance(boundary, str):
        return Boundary(boundary, may_be_open=True) if "open" in boundary.lower() else boundary
    if isinstance(boundary, Sequence | np.ndarray):
        return [cast(str, boundaries_for(method, one)) for one in boundary]
    return boundary
