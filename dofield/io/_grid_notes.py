"""Attributes and single numbers that state a grid's spacing or size, and their thinned values."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dofield._regions import Array
from dofield.errors import ArgumentError, warn
from dofield.grid import KeptPoints, Place, place_by_length
from dofield.io._source import Source, as_text

_SPACING = re.compile(r"(?:d|delta_?)([xyz])|(?:grid_)?spacing", re.IGNORECASE)
_COUNT = re.compile(r"n_?([xyz])", re.IGNORECASE)
_WRF_COUNT = re.compile(r"(WEST-EAST|SOUTH-NORTH|BOTTOM-TOP)_(GRID_DIMENSION|PATCH_END_\w+)")
_ORIGIN = re.compile(r"origin|[xyz]_?(0|min)|(geotransform)", re.IGNORECASE)

Restated = dict[str, dict[str, object]]


@dataclass(frozen=True)
class KeptAxis:
    """An axis of a field, and the points of it that remain."""

    length: int
    kept: KeptPoints
    dim: str | None
    scale: str | None
    direction: str | None
    role: str

    @property
    def is_space(self) -> bool:
        """Whether it is space, or is thinned as if it were."""
        return self.role in ("space", "unclear") or not self.kept.is_whole(self.length)

    @property
    def is_staggered(self) -> bool:
        """Whether it keeps its place in whole coarse cells."""
        return self.kept.place != Place.POINTS

    @property
    def cells(self) -> int:
        """The number of fine cells."""
        return self.length - self.kept.place.extra

    def like(self, length: int, nodes: bool = False) -> KeptPoints:
        """What a like axis keeps that has `length` points, which may be the `nodes` round these."""
        place = place_by_length(length - self.cells)
        if place and (nodes or self.is_staggered):
            return self.kept.at(place)
        own = self.kept.points
        stop = min(own.stop, self.length) + length - self.length
        return KeptPoints(range(own.start, stop, own.step))

    def count(self, stated: int) -> int:
        """The new value of a number that counts the cells, the nodes round them, or the steps."""
        if self.is_staggered:  # One less than the cells leaves out a repeated end.
            stated = max(stated, self.cells)
        return len(self.like(stated, nodes=stated > self.cells).points)


def _ancestors(name: str) -> Iterator[str]:
    while name:
        name = posixpath.dirname(name)
        yield name


def _is_note(key: str) -> bool:
    return any(pattern.fullmatch(key) for pattern in (_SPACING, _COUNT, _WRF_COUNT, _ORIGIN))


class GridNotes:
    """Finds the notes that apply to a field: its own, its groups', and those of gridless groups."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.numbers: dict[str, Array] = {}  # New values of variables such as dx.
        self._left: dict[str, None] = {}
        self._given: dict[str, Array] = {}
        self._variables: dict[str, list[str]] = defaultdict(list)
        gridded: set[str] = set()
        for name, variable in source.variables.items():
            if _is_note(posixpath.basename(name)):
                self._variables[posixpath.dirname(name)].append(name)
            elif sum(length > 3 for length in variable.shape) > 1:
                gridded.update(_ancestors(name))
        groups = {*source.group_attrs, *self._variables}
        self._shared = sorted(g for g in groups - gridded if posixpath.dirname(g) in gridded & {""})

    def _value(self, where: str, value: object, grid: Sequence[KeptAxis]) -> Array | None:
        """The new value of the note at `where`, if it changes."""
        key, old = posixpath.basename(where), np.asarray(value)
        space = [axis for axis in grid if axis.is_space]
        if origin := _ORIGIN.fullmatch(key):
            if origin[2] or any(axis.kept.first for axis in space):
                self._left[where] = None
            return None
        found = _SPACING.fullmatch(key) or _COUNT.fullmatch(key) or _WRF_COUNT.fullmatch(key)
        if not found or old.dtype.kind not in "iuf":
            return None
        letter = {"W": "x", "S": "y", "B": "z"}.get((found[1] or " ")[0], (found[1] or "").lower())
        axes = [axis for axis in space if axis.direction == letter] or [
            axis for axis in space if not (letter and axis.direction)
        ]
        if found.re is _SPACING:
            # Of a plane without names, nothing says whether z lies in it.
            if old.size > 3 or (
                letter == "z" and len(space) < 3 and axes and not axes[0].direction
            ):
                self._left[where] = None
                return None
            options = [old * axis.kept.points.step for axis in axes]
        else:
            fitting = [axis for axis in axes if old.size == 1 and abs(old - axis.cells) <= 1]
            options = [np.full_like(old, axis.count(int(old.item()))) for axis in fitting]
            if not fitting and any(axis.kept.points.step > 1 for axis in axes):
                self._left[where] = None  # It may count the cells without their ghosts.
        if any(
            not np.array_equal(option, self._given.setdefault(where, option)) for option in options
        ):
            raise ArgumentError(
                f"{where} cannot be kept true: it may describe axes that keep different points.\n"
                "Filter all fields along all their space axes, or name the output .npy."
            )
        return np.asarray(options[0]) if options and (options[0] != old).any() else None

    def of_mesh(self, name: str, grid: Sequence[KeptAxis]) -> Restated:
        """openPMD's attributes, which put point i at offset + (i + position) × spacing."""
        group, own = posixpath.dirname(name), self._source.variables[name].attrs
        owner = name if "gridSpacing" in own else group
        attrs = own if owner == name else self._source.group_attrs.get(group, {})
        spacing = np.asarray(attrs.get("gridSpacing", []))
        if spacing.dtype.kind not in "iuf" or not 0 < spacing.size <= len(grid):
            return {}
        way = -1 if as_text(attrs.get("dataOrder", "C")) == "F" else 1
        kept = [axis.kept for axis in grid[-spacing.size :]][::way]
        steps = np.array([own.step for own in kept])
        # A block begins where its first cell does, and its mean lies further in.
        inward = np.array([(own.step - 1) / 2 * own.is_mean for own in kept])
        starts = np.array([own.first for own in kept]) - inward
        found: Restated = defaultdict(dict)
        found[owner]["gridSpacing"] = (spacing * steps).astype(spacing.dtype)
        if (offset := np.asarray(attrs.get("gridGlobalOffset", []))).size == spacing.size:
            found[owner]["gridGlobalOffset"] = (offset + starts * spacing).astype(offset.dtype)
        # A component that is the same everywhere is a group that states its shape.
        constant = {
            other: stated
            for other, stated in self._source.group_attrs.items()
            if posixpath.dirname(other) == owner and {"shape", "value"} <= set(stated)
        }
        for other, stated in {name: own, **constant}.items():
            if (position := np.asarray(stated.get("position", []))).size == spacing.size:
                found[other]["position"] = ((position + inward) / steps).astype(position.dtype)
            if other in constant:
                shape = np.asarray(stated["shape"])
                lengths = [
                    len(axis.like(int(n)).points) for axis, n in zip(grid, shape, strict=False)
                ]
                found[other]["shape"] = np.array(lengths, shape.dtype)
        return dict(found)

    def restated(self, name: str, grid: Sequence[KeptAxis]) -> Restated:
        """The attributes that change with a field. Variables that do are added to `numbers`."""
        source, found = self._source, self.of_mesh(name, grid)
        for owner in name, *_ancestors(name), *self._shared:
            attrs = source.variables[name].attrs if owner == name else source.group_attrs.get(owner)
            for key, value in (attrs or {}).items():
                if (new := self._value(posixpath.join(owner, key), value, grid)) is not None:
                    found.setdefault(owner, {})[key] = new[()]
            for other in self._variables.get(owner, ()):
                if source.variables[other].size > 3:
                    self._left |= dict.fromkeys([other] * bool(_SPACING.fullmatch(other)))
                elif (new := self._value(other, source.read(other), grid)) is not None:
                    self.numbers[other] = new
        return found

    def warn_of_the_rest(self) -> None:
        """Name the notes that could not be interpreted."""
        if self._left:
            warn(
                f"{', '.join(list(self._left)[:8])} may describe the grid before thinning.\n"
                "Correct that in the output if you rely on it."
            )
