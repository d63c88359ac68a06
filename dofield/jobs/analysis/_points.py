"""The points of an analysis: an LES grid that keeps the ends, and what `--trim` leaves."""

from collections.abc import Collection, Mapping

from dofield.arrays import Points, kept_within
from dofield.axis_filters import Filters
from dofield.errors import ArgumentError
from dofield.grid import Grid, GridAxis
from dofield.jobs.planning import FileFlow

_FIXED_ENDS = "wall", "slip", "slip-cell"
_CENTRING_REACH = 2  # A centre is interpolated from two faces on each side.


def _keeps_ends(axis: GridAxis, kept: range) -> bool:
    """Whether each wall or plane of symmetry lies to the `kept` points as it does to all."""
    ends = zip(axis.end_names, axis.keeps_ends(kept), strict=True)
    return all(is_kept for name, is_kept in ends if name in _FIXED_ENDS)


def check_les_grid(flow: FileFlow, kept: Points, except_axes: Collection[int]) -> None:
    """Refuse an LES grid on which the models would find a wall or a plane somewhere else."""
    for number, axis in flow.geometry.grid.filtered_axes.items():
        if number in except_axes or axis.length < 2 or _keeps_ends(axis, kept[number]):
            continue
        fitting = [
            f"{stride} with --start {start}" if start else str(stride)
            for stride in range(2, axis.length)
            for start in (0, stride // 2)
            if _keeps_ends(axis, range(start, axis.length, stride))
        ]
        raise ArgumentError(
            f"On the LES grid the boundary {axis.boundary_name} of axis "
            f"{flow.numbers[number]} would not lie where it does.\n"
            f"Use the stride {', '.join(fitting[:6]) or 1} along it, or leave out --coarse."
        )


def staggering_reach(flow: FileFlow) -> dict[int, int]:
    """By axis, how many cells from an edge the move from faces to centres spoils."""
    return {axis: _CENTRING_REACH for member in flow.members.values() for axis in member.centring}


def trimmed(points: Points, grid: Grid, reach: Mapping[int, int], filters: Filters) -> Points:
    """The `points` that no cut edge reaches. Periodic ends and walls are not cut."""
    kept = list(points)
    for number, axis in grid.axes.items():
        low, high = (
            0 if rule in ("periodic", "wall") or axis.length < 2 else reach.get(number, 0)
            for rule in (axis.boundary.low, axis.boundary.high)
        )
        unspoilt = slice(low, max(axis.length - high, 0))
        kept[number] = points[number][kept_within(points[number], unspoilt)]
        if points[number] and not kept[number]:
            under = "".join(
                f" under {axis_filter.label}"
                for axis_filter in filters
                if axis_filter.axis == number
            )
            raise ArgumentError(
                f"A cut edge reaches {max(low, high)} cells{under}, which leaves "
                f"nothing of an axis of {axis.length}.\n"
                "Use fewer --models, or a filter that reaches less far, such as a top-hat."
            )
    return tuple(kept)
