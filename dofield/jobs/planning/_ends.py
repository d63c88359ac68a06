"""What the values at the two ends of an axis say about its boundary."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dofield.arrays import Array, central_region, slab_shape
from dofield.grid import EndPlanes, is_odd
from dofield.io import View

_SEAM_POINTS = 4096
_SEAM_DEPTH = 4
_MOST_OVERLAP = 16
_EQUAL = 1e-4  # Planes are equal if they differ by this share of a step from one to the next.
# Ghost cells that are odd about the last face. No rule is, and wall comes nearest.
ODD_ABOUT_FACE = "odd about the face"


def _patch(view: View, axis: int) -> list[int]:
    """The shape of a patch of one plane across `axis` that is quick to read."""
    long_axes = sum(length > 4 for other, length in enumerate(view.shape) if other != axis)
    side = round(math.sqrt(_SEAM_POINTS)) if long_axes > 1 else _SEAM_POINTS
    shape = [1 if other == axis else min(length, side) for other, length in enumerate(view.shape)]
    return slab_shape(shape, 4 * _SEAM_POINTS)


def _end_planes(view: View, axis: int, depth: int, side: int = _SEAM_POINTS) -> list[Array]:
    """The first planes and the last, each in stored order, with a patch's values as a row."""
    patch = [min(size, side) for size in _patch(view, axis)]
    region = list(central_region(view.shape, patch))
    ends = []
    for start in 0, view.shape[axis] - depth:
        region[axis] = slice(start, start + depth)
        planes = np.moveaxis(view.values(tuple(region)), axis, 0)
        ends.append(planes.reshape(depth, -1) * np.float64(1))
    return ends


def _rms(values: Array) -> float:
    """The rms of the finite values, or zero if there are none. It does not overflow."""
    sizes = np.abs(values[np.isfinite(values)])
    largest = sizes.max(initial=0)
    return float(largest * np.sqrt(np.mean((sizes / largest) ** 2))) if largest else 0.0


@np.errstate(all="ignore")
def _is_kinked(lines: Array) -> bool:
    """Whether the slope turns round in the middle, as it does between two walls of equal value."""
    lines = lines[:, np.isfinite(lines).all(axis=0)]
    if lines.shape[1] < 16:
        return False
    bends = np.abs(np.diff(lines, 2, axis=0)).mean(axis=1)
    middle = [len(bends) // 2 - 1, len(bends) // 2]
    return bool(bends[middle].min() > 2.2 * np.delete(bends, middle).max())


@np.errstate(all="ignore")
def end_gap(view: View, axis: int) -> float:
    """How far the last plane is from the first, over the steps beside them; NaN if unknown."""
    if view.shape[axis] < 2 or 0 in view.shape:
        return np.nan
    ends = _end_planes(view, axis, min(_SEAM_DEPTH, view.shape[axis]))
    jumps = ends[0][0] - ends[1][-1]
    if not np.isfinite(jumps).any():
        return np.nan
    if _rms(jumps) == 0:
        return 0.0
    return float(np.divide(_rms(jumps), _rms(np.diff(ends, axis=1))))


def is_repeated(view: View, axis: int) -> bool:
    """Whether the last plane is the first again."""
    return end_gap(view, axis) <= _EQUAL


@np.errstate(all="ignore")
def seam(view: View, axis: int) -> str:
    """Whether an axis looks "periodic", "not periodic", or "repeated" (equal ends); else ""."""
    length = view.shape[axis]
    if length < 2 * _SEAM_DEPTH or 0 in view.shape:
        return ""
    depth = _SEAM_DEPTH if math.prod(_patch(view, axis)) >= 16 else min(32, length // 2)
    ends = _end_planes(view, axis, depth)
    steps = np.diff(ends, axis=1)
    jumps = ends[0][0] - ends[1][-1]
    step = _rms(steps)
    jump = _rms(jumps)
    count = np.isfinite(jumps).sum()
    if not count or not np.isfinite(steps).any() or not (step or jump):
        return ""
    if jump <= _EQUAL * step:
        return "repeated"
    if _is_kinked(np.concatenate(ends[::-1])):
        return "not periodic"
    return "not periodic" if jump > (2.2 if count >= 16 else 5) * step else "periodic"


@np.errstate(all="ignore")
def overlap(view: View, axis: int) -> int:
    """How many of the first planes are stored again as the last, if that is two or more.

    Periodic ghost cells overlap by twice their number.
    """
    depth = min(2 * _MOST_OVERLAP, view.shape[axis] // 2)
    if depth < 2 or 0 in view.shape:
        return 0
    low, high = _end_planes(view, axis, depth, side=2)
    candidates = np.flatnonzero((high == low[0]).all(axis=1))
    for place in candidates[::-1]:
        count = depth - int(place)
        if not 2 <= count <= depth // 2:
            continue
        steps = np.diff(low[:count], axis=0)
        if not steps.any(axis=1).all():  # Planes of one value, as round a droplet, are all alike.
            continue
        step = _rms(steps)
        # A field whose own period is so short would go on repeating.
        goes_on = _rms(low[:count] - low[count : 2 * count]) <= 1e-4 * step
        if not goes_on and _rms(low[:count] - high[-count:]) < 1e-6 * step:
            return count
    return 0


def overlap_flags(copies: int) -> str:
    """The flags for an axis whose first planes, so many of them, are stored again as the last."""
    return f"--ghost {copies // 2}{' --endpoint' if copies % 2 else ''}"


@np.errstate(all="ignore")
def walls(view: View, axis: int) -> tuple[bool, bool]:
    """For the low end and the high, whether the values are pinned there, as at a wall."""

    def is_pinned(planes: Array) -> bool:
        planes = planes[:, np.isfinite(planes).all(axis=0)]
        if not planes.size:
            return False
        # From a wall, the values or their fluctuations grow at least in step with the distance.
        fluctuations = planes - planes.mean(axis=1, keepdims=True)
        return any(_rms(values[0]) < 0.4 * _rms(values[2]) for values in (planes, fluctuations))

    low, high = _end_planes(view, axis, 3)
    return is_pinned(low), is_pinned(high[::-1])


@np.errstate(all="ignore")
def is_between_walls(view: View, axis: int) -> bool:
    """Whether the values are zero on both end planes, and do not pass through zero as waves do."""
    if view.shape[axis] < 2 * _SEAM_DEPTH or 0 in view.shape:
        return False
    (first, second), (last_but_one, last) = _end_planes(view, axis, 2)
    inside = min(_rms(second), _rms(last_but_one))
    is_zero = max(_rms(first), _rms(last)) < _EQUAL * inside
    return is_zero and _rms(second + last_but_one) > 0.5 * _rms(second - last_but_one)


def end_planes_in(view: View) -> EndPlanes:
    """The planes of a view that show whether it is odd about an end."""

    def planes_of(axis: int) -> tuple[Array, Array]:
        low, high = _end_planes(view, axis, 3)
        return low.real, high[::-1].real

    return planes_of


def no_slip(velocity: Sequence[View], axis: int) -> tuple[bool, bool]:
    """For the low end and the high, whether the velocity is that of a wall, which may move."""

    def is_wall(components: list[Array]) -> bool:
        relative = [planes - planes[0].mean() for planes in components]
        moving = [planes for planes in relative if planes.any()]
        return bool(moving) and all(map(is_odd, moving))

    ends = [end_planes_in(view)(axis) for view in velocity]
    return is_wall([low for low, _ in ends]), is_wall([high for _, high in ends])


def _misfits(outward: Array, ghost: int) -> dict[str, float]:
    """How far each rule is from the last `ghost` of these planes, which run out of the domain."""
    inside = outward[-ghost - 1 :: -1]
    stored = outward[-ghost:]
    continued = {
        "reflect": inside[:ghost],
        "mirror": inside[1 : ghost + 1],
        "wall": 2 * inside[0] - inside[1 : ghost + 1],
        "nearest": inside[0],
        "constant": 0 * inside[0],
        ODD_ABOUT_FACE: stored[0] + inside[0] - inside[:ghost],
    }
    misfits = {rule: _rms(stored - values) for rule, values in continued.items()}
    on_face = stored[0] + inside[0]  # Twice the wall's value, if this rule holds.
    wall_value = np.nanmean(on_face) if on_face.size > 1 else 0.0
    misfits[ODD_ABOUT_FACE] += _rms(on_face - wall_value)
    return misfits


@np.errstate(all="ignore")
def ghost_rules(view: View, axis: int, ghost: int, chosen: tuple[str, str]) -> tuple[str, str]:
    """The rules that the ghost cells outside a view follow, where they contradict the `chosen`."""
    if not 0 < ghost < view.shape[axis] or 0 in view.shape:
        return chosen
    start = list(view.start)
    shape = list(view.shape)
    start[axis] = start[axis] - ghost
    shape[axis] = shape[axis] + 2 * ghost
    low, high = _end_planes(replace(view, start=(*start,), shape=(*shape,)), axis, 2 * ghost + 1)
    seen = np.isfinite(low).all(axis=0) & np.isfinite(high).all(axis=0)
    if not seen.any():
        return chosen
    ends = (low[::-1, seen], high[:, seen])
    found = []
    for end, other, rule in zip(ends, ends[::-1], chosen, strict=True):
        stored = end[-ghost:]
        wrapped = other[-ghost - 1 :: -1]
        misfits = {"periodic": _rms(stored - wrapped[:ghost])} | _misfits(end, ghost)
        if rule == "periodic":  # A repeated end point has its own warning.
            misfits[rule] = min(misfits[rule], _rms(stored - wrapped[1:]))
        best = min(misfits, key=misfits.__getitem__)
        of_chosen = misfits.get(rule, 0.0)
        is_unfilled = bool((stored == stored.flat[0]).all()) and stored.size > 1
        is_contradicted = of_chosen > max(
            5 * misfits[best], 1e-3 * _rms(end - end.mean()), 1e-6 * _rms(end)
        )
        found.append(best if is_contradicted and not is_unfilled else rule)
    if found.count("periodic") == 1:  # Periodic is a rule for both ends or for neither.
        [rule] = (name for name in found if name != "periodic")
        return (rule, rule) if chosen[0] == "periodic" else chosen
    return found[0], found[1]
