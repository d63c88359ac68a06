"""How near to zero a built-in term can be told from it. Nearer than that, its sign is chance."""

from collections.abc import Mapping

from dofield.grid import Grid

# Of a term's largest possible size. A filter by transforms spreads its round-off along a line.
_SHARE = 2e-15


def round_off_of(term: str, extremes: Mapping[str, tuple[float, float]], grid: Grid) -> float:
    """The round-off of a term and of its models, from the extremes of the fields by their keys.

    It is 0 for a user's term, whose small values may all be true.
    """
    # Covariances are formed about a typical value, so a mean adds nothing.
    ranges = {key: max(most - least, 0.0) for key, (least, most) in extremes.items()}
    speed = max((own for key, own in ranges.items() if key.startswith("velocity/")), default=0.0)
    kind, _, name = term.partition("/")
    if kind in ("stress", "energy"):
        size = speed * speed
    elif kind == "energy_flux":
        finest = min(float(axis.cell_sizes().min()) for axis in grid.axes.values())
        size = speed * speed * speed / finest
    elif kind == "scalar_flux":
        size = speed * ranges.get(f"scalars/{name.rpartition('/')[0]}", 0.0)
    elif kind == "variance":
        size = ranges.get(f"scalars/{name}", 0.0) ** 2
    else:
        return 0.0
    _, density = extremes.get("density", (1.0, 1.0))
    return _SHARE * max(density, 0.0) * size
