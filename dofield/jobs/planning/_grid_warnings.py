"""Signs in the data that a boundary or an axis was not the one meant."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from dofield.axis_filters import Filters
from dofield.errors import axis_or_axes, first_few, warn
from dofield.grid import Boundary, Place, lone_field_doubts
from dofield.io import Source, View
from dofield.jobs.planning._axis_choice import axis_label
from dofield.jobs.planning._byte_order import wrong_byte_order
from dofield.jobs.planning._ends import (
    ODD_ABOUT_FACE,
    end_gap,
    end_planes_in,
    ghost_rules,
    overlap,
    overlap_flags,
    seam,
    walls,
)
from dofield.jobs.planning._geometry import Doubts, Geometry

_CLEAR_GAP = 0.3  # End planes differ if they do so by this share of a step.
_WALLS = {
    (True, True): ("at both ends", "wall"),
    (True, False): ("at the low end", "wall/mirror"),
    (False, True): ("at the high end", "mirror/wall"),
}


class _Doubt(NamedTuple):
    axis: int
    cause: str
    remedy: str


def _of_periodicity(view: View, axis: int, place: Place, is_image: bool) -> Iterator[_Doubt]:
    if not is_image and (copies := overlap(view, axis)):
        cause = (
            f"the first {copies} planes are stored again as the last, as periodic ghost cells are"
        )
        yield _Doubt(axis, cause, f"Pass {overlap_flags(copies)}.")
        return
    look = seam(view, axis)
    if look == "not periodic":
        cause = "the data do not look periodic, so the two ends get mixed"
        remedy = (
            "Pass --boundary mirror, or one boundary per axis; if ghost cells are stored, pass "
            "--ghost."
        )
    elif look == "repeated" and not is_image:
        cause = "the first and last planes are equal"
        remedy = (
            "If the periodic end point is stored twice, pass --endpoint; between walls, pass "
            "--boundary wall for a velocity and mirror for a pressure."
        )
    else:
        return
    if not is_image and (pinned := _WALLS.get(walls(view, axis))):
        cause += f", and the values are pinned {pinned[0]}, as at a wall"
        remedy = f"Pass --boundary {pinned[1]} for that axis, with one boundary per filtered axis."
        if look == "repeated" and place != Place.BOTH:
            remedy += " If it is periodic with its end point stored twice, pass --endpoint instead."
    yield _Doubt(axis, cause, remedy)


def _of_endpoint(view: View, axis: int) -> Iterator[_Doubt]:
    shape = tuple(length + (number == axis) for number, length in enumerate(view.shape))
    if end_gap(replace(view, shape=shape), axis) > _CLEAR_GAP:
        yield _Doubt(
            axis,
            "the last plane differs from the first, but is dropped as its copy",
            "Leave out --endpoint. The last of N + 1 periodic faces needs no flag.",
        )


def _of_ghost_cells(view: View, axis: int, ghost: int, boundary: Boundary) -> Iterator[_Doubt]:
    chosen = boundary.low, boundary.high
    found = ghost_rules(view, axis, ghost, chosen)
    if found == chosen:
        return
    stored = "/".join(dict.fromkeys(found))
    nearest = "/".join(dict.fromkeys(stored.replace(ODD_ABOUT_FACE, "wall").split("/")))
    how = f"follow the rule {stored}"
    if stored != nearest:
        how = f"are odd about the last face, which the rule {nearest} comes nearest to"
    if nearest != boundary:
        yield _Doubt(
            axis,
            f"the stored ghost cells contradict the boundary {boundary}: they {how}",
            f"Pass --boundary {nearest} for that axis, with one boundary per filtered axis. Filter "
            "fields that need different rules apart, with --dataset.",
        )


def _of_volumes(geometry: Geometry, index: int) -> Iterator[_Doubt]:
    axis = geometry.field.axes[index]
    if axis.fault == "curvilinear" or (axis.stretch > 1 and axis.coordinates is None):
        yield _Doubt(
            index,
            "the cells differ, but their sizes are not known, so a block mean counts them alike",
            "For a mean by volume, attach coordinates to each axis, or give the cells' volumes "
            "as --density.",
        )


def _of_coordinates(geometry: Geometry, physical: bool, means: Collection[int]) -> Iterator[_Doubt]:
    for index in geometry.axes:
        axis = geometry.field.axes[index]
        if axis.fault == "not monotonic":
            yield _Doubt(
                index,
                "the coordinates are not monotonic, so neighbours in the file may lie apart",
                "Sort the file along that axis, or leave it out with --axes.",
            )
        elif index in means:
            yield from _of_volumes(geometry, index)
        elif axis.fault == "curvilinear" and not physical:
            yield _Doubt(
                index,
                "the grid is curvilinear, so the filter's width is in cells, not a length",
                "For a width that is a length, interpolate to a rectilinear grid first.",
            )
        elif axis.stretch > 1 and not physical:
            yield _Doubt(
                index,
                "the grid is stretched, so the filter's width is in cells there, not a length",
                "Give the width as a length with --units physical, or leave that axis out with "
                "--axes.",
            )


def _of_pages(geometry: Geometry) -> Iterator[_Doubt]:
    for index, axis in enumerate(geometry.field.axes):
        if axis.name == "page" and axis.length > 1 and index not in geometry.axes:
            yield _Doubt(
                index,
                "the pages are not labelled, so each is filtered on its own",
                "If they are slices of a volume, include that axis in --axes.",
            )


def grid_doubts(
    geometry: Geometry, view: View, is_image: bool, physical: bool = False, filters: Filters = ()
) -> Doubts:
    """Signs that the choices do not suit the data: each cause, with its remedy.

    `physical` says that the filter's width is a length, not a number of cells. A block mean
    among the `filters` reads nothing beyond the ends, so the rules there do not matter.
    """
    if swapped := wrong_byte_order(view):
        return dict([swapped])  # No other sign means anything then.
    found: list[_Doubt] = []
    means = [axis_filter.axis for axis_filter in filters if axis_filter.blocks]
    for number, axis in geometry.grid.filtered_axes.items():
        of_axis: list[_Doubt] = []
        if not any(axis.symmetric) and number not in means:
            of_axis += _of_ghost_cells(view, number, axis.ghost, axis.boundary)
        if axis.boundary == "periodic" and not of_axis and number not in means:
            of_axis += _of_periodicity(view, number, axis.place, is_image)
        if axis.repeats and not of_axis:
            of_axis += _of_endpoint(view, number)
        found += of_axis
    found += _of_coordinates(geometry, physical, means)
    if is_image:
        found += _of_pages(geometry)
    worded = {}
    for cause, remedy in {doubt.cause: doubt.remedy for doubt in found}.items():
        labels = [axis_label(geometry.field, doubt.axis) for doubt in found if doubt.cause == cause]
        worded[f"along {axis_or_axes(len(labels))} {', '.join(labels)} {cause}"] = remedy
    return worded


def sign_doubts(geometry: Geometry, view: View) -> Doubts:
    """Doubts for a job that takes each field alone, and so as even about a plane of symmetry."""
    return lone_field_doubts(geometry.grid, end_planes_in(view))


def side_doubts(geometry: Geometry) -> Doubts:
    """Doubts for a job that must know on which face of its cell each value lies."""
    found = {}
    for axis in geometry.field.axes:
        if axis.place == Place.LOWER and axis.coordinates is None:
            cause = (
                f"the file does not say which faces {axis.name} has, so value i is taken to be on "
                "the lower face of cell i"
            )
            found[cause] = (
                f"If that is wrong, give {axis.name} and {axis.centred_name} coordinates."
            )
    return found


def turn_doubts(source: Source, has_direction: bool) -> Doubts:
    """Doubts for a blur with a direction, on a picture that viewers show turned."""
    if not (source.is_shown_turned and has_direction):
        return {}
    cause = "the picture is shown turned or mirrored, but the blur applies to its pixels as stored"
    return {cause: "Turn the blur to match, or save the picture upright first."}


def warn_of_doubts(doubted: dict[str, Doubts]) -> None:
    """Warn once of each doubt, naming the fields that it concerns."""
    remedies = {cause: remedy for found in doubted.values() for cause, remedy in found.items()}
    for cause, remedy in remedies.items():
        names = [name for name, found in doubted.items() if cause in found]
        warn(f"In {first_few(names)}, {cause}.\n{remedy}")
