"""What the planes beside an end say about a plane of symmetry there."""

from collections.abc import Callable, Sequence

import numpy as np

from dofield.arrays import Array
from dofield.errors import warn
from dofield.grid._grid import Grid

# For an axis, a patch of the three planes at its low end and at its high end, outermost first.
EndPlanes = Callable[[int], tuple[Array, Array]]
_SYMMETRIES = "slip", "slip-cell"
_WHERE = {"slip": "on the end point", "slip-cell": "half a cell beyond the end point"}
_LEAST_POINTS = 8  # Fewer in a plane may fit a polynomial by chance.
# These sums of three planes vanish for an odd cubic, and for an even parabola, about the face.
_ODD_ABOUT_FACE = np.array([1, -0.5, 0.1])
_EVEN_ABOUT_FACE = np.array([1, -1.5, 0.5])


def _finite(planes: Array) -> Array:
    rows = np.asarray(planes, float).reshape(3, -1)
    return rows[:, np.isfinite(rows).all(axis=0)]


@np.errstate(all="ignore")
def is_odd(planes: Array) -> bool:
    """Whether three planes start at zero and rise in step with the distance, as odd fields do."""
    at_end, next_in, further = np.abs(_finite(planes)).sum(axis=1)
    # A field that is even about the end would grow fourfold.
    return bool(at_end < 1e-4 * next_in and further < 3.3 * next_in)


@np.errstate(all="ignore")
def sign_change(planes: Array) -> str | None:
    """The boundary across whose plane a field clearly changes its sign, if there is one."""
    if is_odd(planes):
        return "slip"
    rows = _finite(planes)
    if rows.shape[1] < _LEAST_POINTS:
        return None
    odd, even = (np.abs(sums @ rows).sum() for sums in (_ODD_ABOUT_FACE, _EVEN_ABOUT_FACE))
    # For an even wave of any length, that sum is at least 0.6 of the first plane.
    return "slip-cell" if odd < 0.4 * min(np.abs(rows[0]).sum(), even) else None


@np.errstate(all="ignore")
def _is_clearly_not_odd(planes: Array, rule: str) -> bool:
    rows = _finite(planes)
    sizes = np.abs(rows).sum(axis=1)
    if rule == "slip":
        return bool(sizes[0] > 0.05 * sizes[1])
    if rows.shape[1] < _LEAST_POINTS:
        return False
    # On rough planes nothing shows what lies half a cell away.
    return bool(np.abs(_EVEN_ABOUT_FACE @ rows).sum() < 0.1 * np.abs(_ODD_ABOUT_FACE @ rows).sum())


def _advice(rule: str) -> str:
    return f'Pass --boundary {rule} (boundary="{rule}")'


def _doubt(rule: str, velocity: Sequence[Array], normal: int | None) -> tuple[str, str] | None:
    """Why a velocity's planes do not suit the rule at their end, and the remedy."""
    changes = [sign_change(planes) for planes in velocity]
    odd = [index for index, change in enumerate(changes) if change]
    if rule in _SYMMETRIES:
        if normal is None or changes[normal] == rule:
            return None
        if other := changes[normal]:
            return f"the velocity across it changes its sign {_WHERE[other]}", f"{_advice(other)}."
        if len(odd) == 1 or _is_clearly_not_odd(velocity[normal], rule):
            remedy = (
                "Check the boundary, and the axis of each component (--directions, directions=)."
            )
            return f"the velocity across it is not zero {_WHERE[rule]}", remedy
        return None
    if rule == "mirror" and "slip" in changes:
        remedy = f"{_advice('slip')} for a plane of symmetry, or wall for a wall."
        return "a velocity component is zero there, and is continued evenly", remedy
    # At a wall, the components along it would vanish too.
    if len(odd) == 1 and (odd == [normal] or (normal is None and len(velocity) == 3)):
        remedy = f"{_advice(str(changes[odd[0]]))} for a plane of symmetry."
        return "a velocity component changes its sign there, and is continued evenly", remedy
    return None


def warn_of_parity(grid: Grid, velocity: Sequence[EndPlanes], labels: Sequence[int]) -> None:
    """Warn if a velocity speaks against a plane of symmetry, or for one. Axes have `labels`."""
    for number, axis in grid.filtered_axes.items():
        if axis.length < 3 or not {"mirror", "reflect"} & {axis.boundary.low, axis.boundary.high}:
            continue
        normal = grid.directions.index(number) if number in grid.directions else None
        ends = zip(*(planes_of(number) for planes_of in velocity), strict=True)
        for rule, planes in zip(axis.end_names, ends, strict=True):
            is_even_rule = rule in ("mirror", "reflect", *_SYMMETRIES)
            if is_even_rule and (found := _doubt(rule, planes, normal)):
                cause, remedy = found
                warn(f"Axis {labels[number]} has the boundary {rule}, but {cause}.\n{remedy}")
                return


def normal_components(grid: Grid, velocity: Sequence[EndPlanes]) -> dict[int, int]:
    """For each axis with a plane of symmetry, the one component that changes its sign there."""
    found = {}
    for number, axis in grid.filtered_axes.items():
        if any(axis.symmetric) and axis.length >= 3:
            end = axis.symmetric.index(True)
            odd = [i for i, planes_of in enumerate(velocity) if sign_change(planes_of(number)[end])]
            if len(odd) == 1:
                found[number] = odd[0]
    return found


def _is_odd_alone(planes: Array) -> bool:
    """Whether a field changes its sign at an end, and is not just the square of one that does."""
    change = sign_change(planes)
    rows = _finite(planes)
    if change != "slip" or rows.min() < 0:
        return change is not None
    _, next_in, further = rows.sum(axis=1)
    return bool(1.8 * next_in < further < 2.05 * next_in)


def lone_field_doubts(grid: Grid, planes_of: EndPlanes) -> dict[str, str]:
    """The cause and remedy, if a field that is filtered alone is odd about a plane of symmetry."""
    for number, axis in grid.filtered_axes.items():
        if any(axis.symmetric) and axis.length >= 3:
            ends = zip(axis.symmetric, planes_of(number), strict=True)
            if any(is_plane and _is_odd_alone(planes) for is_plane, planes in ends):
                cause = (
                    f"along axis {number} the values change their sign at a plane of symmetry, "
                    "but a lone field is continued evenly"
                )
                remedy = (
                    "Give it the boundary wall if its end point is on the plane. Else filter it "
                    "as a velocity, with dofield les or dofield.Flow."
                )
                return {cause: remedy}
    return {}


def end_planes_of(values: Array, side: int = 64) -> EndPlanes:
    """The planes of an array in memory, at most `side` points wide."""

    def planes_of(axis: int) -> tuple[Array, Array]:
        lines = np.moveaxis(values, axis, 0)
        middle = [slice(max(n - side, 0) // 2, (n + side) // 2) for n in lines.shape[1:]]
        patch = np.real(lines[(slice(None), *middle)])
        return patch[:3], patch[::-1][:3]

    return planes_of
