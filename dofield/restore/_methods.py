"""The names of the methods, and the options that each of them takes."""

from collections.abc import Sequence

import numpy as np

from dofield._filters import Boundaries
from dofield.errors import ArgumentError, choice

FITTED_METHODS = ("wiener", "adaptive")
# An open axis stands on a grid as this rule, which the fitted methods also take to be open.
STAND_IN = "nearest"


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


def on_grid(boundary: Boundaries, method: str) -> Boundaries:
    """A user's boundaries as rules that a grid knows. Only the fitted methods take "open"."""
    if not isinstance(boundary, str):
        several = isinstance(boundary, Sequence | np.ndarray)
        return [on_grid(one, method) for one in boundary] if several else boundary  # type: ignore[misc]
    ends = [end.strip().lower() for end in boundary.split("/")]
    if "open" in ends and method not in FITTED_METHODS:
        raise ArgumentError(
            f"The {method} method needs to know how the field continues, so it cannot be open.\n"
            "Use --method wiener or adaptive, or a boundary such as reflect."
        )
    return "/".join(STAND_IN if end == "open" else end for end in ends)
