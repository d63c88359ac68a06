"""Signs in the data that a boundary or an axis was not the one meant."""

import math

import numpy as np

from dofield._regions import Array, slab_shape
from dofield.errors import warn
from dofield.io import View
from dofield.jobs.planning._axis_choice import axis_label
from dofield.jobs.planning._geometry import Geometry

_SEAM_POINTS, _SEAM_DEPTH = 4096, 4


def _is_kinked(planes: Array) -> bool:
    """Whether the slope turns round in the middle, as it does between two walls of equal value."""
    lines = planes.reshape(len(planes), -1)
    lines = lines[:, np.isfinite(lines).all(axis=0)]
    if lines.shape[1] < 16:
        return False
    bends = np.abs(np.diff(lines, 2, axis=0)).mean(axis=1)
    middle = [len(bends) // 2 - 1, len(bends) // 2]
    return bool(bends[middle].min() > 2.2 * np.delete(bends, middle).max())


def seam(view: View, axis: int) -> str:
    """Whether an axis looks "periodic", "not periodic", or "repeated" (equal ends); else ""."""
    length = view.shape[axis]
    if length < 2 * _SEAM_DEPTH or 0 in view.shape:
        return ""
    others = [other for other in range(len(view.shape)) if other != axis]
    side = round(_SEAM_POINTS ** (1 / max(min(sum(view.shape[o] > 4 for o in others), 2), 1)))
    block = slab_shape(
        [1 if a == axis else min(n, side) for a, n in enumerate(view.shape)], 4 * _SEAM_POINTS
    )
    region = [slice((n - b) // 2, (n - b) // 2 + b) for n, b in zip(view.shape, block, strict=True)]
    depth = _SEAM_DEPTH if math.prod(block) >= 16 else min(32, length // 2)
    ends = []
    for start in 0, length - depth:
        region[axis] = slice(start, start + depth)
        ends.append(np.moveaxis(view.values(tuple(region)), axis, 0) * np.float64(1))
    with np.errstate(invalid="ignore", over="ignore"):
        steps, jumps = (
            np.abs(d[np.isfinite(d)])
            for d in (np.diff(ends, axis=1), np.ravel(ends[0][0] - ends[1][-1]))
        )
        if not jumps.size or not steps.size or not (steps.any() or jumps.any()):
            return ""
        step, jump = np.sqrt(np.mean(steps**2)), np.sqrt(np.mean(jumps**2))
    if jump <= 1e-4 * step:
        return "repeated"
    if _is_kinked(np.concatenate(ends[::-1])):
        return "not periodic"
    return "not periodic" if jump > (2.2 if jumps.size >= 16 else 5) * step else "periodic"


def doubts(geometry: Geometry, view: View, is_image: bool) -> dict[str, str]:
    """Signs that the choices do not suit the data: each cause, with its remedy."""
    field, found = geometry.field, {}
    periodic = [
        axis
        for axis, edge in zip(geometry.axes, geometry.boundaries, strict=True)
        if edge == "periodic"
    ]
    seams = {axis: seam(view, axis) for axis in periodic}

    def note(axes: list[int], cause: str, remedy: str) -> None:
        if axes:
            found[
                f"along ax{'e' if axes[1:] else 'i'}s "
                f"{', '.join(axis_label(field, a) for a in axes)} {cause}"
            ] = remedy

    note(
        [axis for axis in periodic if seams[axis] == "not periodic"],
        "the data do not look periodic, so the two ends get mixed",
        "Pass --boundary mirror, or one boundary per axis; if ghost cells are stored, pass "
        "--ghost.",
    )
    note(
        [axis for axis in periodic if seams[axis] == "repeated" and not is_image],
        "the first and last planes are equal",
        "If the periodic end point is stored twice, pass --endpoint; between walls, pass "
        "--boundary mirror.",
    )
    note(
        [axis for axis in geometry.axes if field.axes[axis].stretch > 1],
        "the grid is stretched, so the filter's width is in cells there, not a length",
        "Leave it out with --axes to filter only the uniform directions.",
    )
    note(
        [
            i
            for i, axis in enumerate(field.axes)
            if axis.name == "page" and axis.length > 1 and i not in geometry.axes and is_image
        ],
        "the pages are not labelled, so each is filtered on its own",
        "If they are slices of a volume, include that axis in --axes.",
    )
    return found


def warn_of(doubted: dict[str, dict[str, str]]) -> None:
    """Warn once of each doubt, naming the fields that it concerns."""
    for cause, remedy in {
        cause: remedy for found in doubted.values() for cause, remedy in found.items()
    }.items():
        names = [name for name, found in doubted.items() if cause in found]
        warn(f"In {', '.join(names[:4])}{', …' if names[4:] else ''}, {cause}.\n{remedy}")
