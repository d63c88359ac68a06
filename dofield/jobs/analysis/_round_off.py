"""How far below zero round-off can take a term that is a mean square.

Such a term is negative only where a filter or a model is not realisable, which a study reports.
Other terms get no allowance: a quiet region's true values can be smaller than any that would do.
"""

from collections.abc import Mapping

# Of a term's largest possible size. A filter by transforms spreads its round-off along a line.
_SHARE = 2e-15
_OF_VELOCITY = "energy", "stress/xx", "stress/yy", "stress/zz"


def round_off_of(term: str, extremes: Mapping[str, tuple[float, float]]) -> float:
    """The allowance for a built-in term, from the extremes of the fields by their keys."""
    # Covariances are formed about a typical value, so a mean adds nothing.
    ranges = {key: max(most - least, 0.0) for key, (least, most) in extremes.items()}
    kind, _, name = term.partition("/")
    if term in _OF_VELOCITY:
        spread = max(width for key, width in ranges.items() if key.startswith("velocity/"))
    elif kind == "variance":
        spread = ranges.get(f"scalars/{name}", 0.0)
    else:
        return 0.0
    _, density = extremes.get("density", (1.0, 1.0))
    return _SHARE * max(density, 0.0) * spread * spread
