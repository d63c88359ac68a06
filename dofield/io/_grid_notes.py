"""Attributes and single numbers that state a grid's spacing or size, and their thinned values.

Such a note describes the fields of the innermost group above it that holds any.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import cast

import numpy as np

from dofield.arrays import Array
from dofield.errors import ArgumentError, first_ten, warn
from dofield.io._kept_axes import KeptGrid
from dofield.io._names import groups_above
from dofield.io._source import Restated, Source, as_text

_SPACING = re.compile(r"(?:d|delta_?)([xyz])|(?:grid_)?spacing", re.IGNORECASE)
_COUNT = re.compile(r"n_?([xyz])", re.IGNORECASE)
_WRF_COUNT = re.compile(r"(WEST-EAST|SOUTH-NORTH|BOTTOM-TOP)_(GRID_DIMENSION|PATCH_END_\w+)")
_WRF_LETTERS = {"WEST-EAST": "x", "SOUTH-NORTH": "y", "BOTTOM-TOP": "z"}
_ORIGIN = re.compile(r"origin|[xyz]_?(0|min)|(geotransform)", re.IGNORECASE)
_SIZES = re.compile(r"n|nxyz|grid(?:_?size)?|dims|dimensions|resolution", re.IGNORECASE)
_MOST_NUMBERS = 3
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?", re.IGNORECASE)
# Such as 0.1, "0.1 m" or "(1, 1, 2)".
_NUMBERS_WITH_UNIT = re.compile(
    rf"[\s\[(]*{_NUMBER.pattern}(?:(?:\s+|,\s+|\s*x\s*){_NUMBER.pattern}){{0,2}}[\s\])]*[^\W\d]*\s*",
    re.IGNORECASE,
)
# In a longer text, such as a namelist or JSON.
_ASSIGNED = re.compile(r"\b([dn]_?[xyz]|spacing)[\"']?\s*[=:][\s\"'\[(]*[\d.]", re.IGNORECASE)


def _match(key: str) -> re.Match[str] | None:
    """How a name reads as a note, if it is one."""
    patterns = _SPACING, _COUNT, _WRF_COUNT, _ORIGIN
    return next((found for pattern in patterns if (found := pattern.fullmatch(key))), None)


def _letter(note: re.Match[str]) -> str:
    """The direction that a note of spacing or size is named for, or ""."""
    return _WRF_LETTERS.get(note[1]) or (note[1] or "").lower()


def _is_text(value: object) -> bool:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return isinstance(value, str | bytes)


def _numbers_in(value: object) -> Array | None:
    """The numbers that a note holds, as such or as text."""
    if _is_text(value):
        if not _NUMBERS_WITH_UNIT.fullmatch(text := as_text(value)):
            return None
        words = [word.lower().replace("d", "e") for word in _NUMBER.findall(text)]
        return np.array(words, float)
    if isinstance(value, list | tuple) and not all(isinstance(item, int | float) for item in value):
        return None
    numbers = np.asarray(value)
    return numbers if numbers.dtype.kind in "iuf" else None


def _lists_lengths(value: object, grids: Collection[KeptGrid]) -> bool:
    """Whether a value holds the old length of a thinned axis."""
    numbers = _numbers_in(value)
    lengths = [axis.length for grid in grids for axis in grid if len(axis.kept) != axis.length]
    return numbers is not None and bool(np.isin(numbers, lengths).any())


def _in_form_of(old: object, numbers: Array) -> object:
    """New numbers for a note, as text if the old ones were."""
    if not _is_text(old):
        return numbers[()]
    remaining = iter(numbers.tolist())

    def written(word: re.Match[str]) -> str:
        number = float(f"{next(remaining):.15g}")
        return str(int(number)) if word[0].isdigit() else repr(number)

    text = _NUMBER.sub(written, as_text(old))
    if isinstance(old, np.ndarray):
        return np.full(old.shape, text.encode() if old.dtype.kind == "S" else text, object)
    return type(old)(text.encode()) if isinstance(old, bytes) else text


def _new_values(note: re.Match[str], old: Array, grid: KeptGrid) -> list[Array] | None:
    """A note's new value for each axis that it may describe. None if that cannot be told."""
    letter = _letter(note)
    space = [axis for axis in grid if axis.is_space]
    axes = [axis for axis in space if axis.direction == letter] or [
        axis for axis in space if not (letter and axis.direction)
    ]
    if note.re is _SPACING:
        # Of a plane without names, nothing says whether z lies in it.
        may_be_normal = letter == "z" and len(space) < 3 and axes and not axes[0].direction
        if old.size > max(len(space), 1) or may_be_normal:
            return None
        return [old * axis.kept.points.step for axis in axes]
    fitting = [axis for axis in axes if old.size == 1 and abs(old.item() - axis.cells) <= 1]
    if not fitting and any(axis.kept.points.step > 1 for axis in axes):
        return None  # It may count the cells without their ghosts.
    return [np.full_like(old, axis.count(int(old.item()))) for axis in fitting]


class GridNotes:
    """Finds every note of a file, at any depth, and its value after a stride.

    Args:
        source: The file.
        outputs: The grid of each field that the job writes.
        followers: The grid of each other variable that is thinned.
        reasons: Why each variable that is no field is none.
    """

    def __init__(
        self,
        source: Source,
        outputs: Mapping[str, KeptGrid],
        followers: Mapping[str, KeptGrid],
        reasons: Mapping[str, str],
    ) -> None:
        self.restated: Restated = defaultdict(dict)
        self.numbers: dict[str, Array] = {}  # New values of variables such as dx.
        self._source = source
        self._reasons = reasons
        self._thinned = {**followers, **outputs}
        self._left: list[str] = []
        self._fields = {*outputs, *source.variables.keys() - reasons.keys()}
        # By each group that holds fields, the grids of those that are thinned.
        self._grids: dict[str, set[KeptGrid]] = {
            group: set() for name in self._fields for group in groups_above(name)
        }
        for name, grid in outputs.items():
            for group in groups_above(name):
                self._grids[group].add(grid)
        with_outputs = {group for group, grids in self._grids.items() if grids}
        for name in self._fields & followers.keys():
            for group in set(groups_above(name)) - with_outputs:
                self._grids[group].add(followers[name])
        self._visit()

    def _described_from(self, group: str) -> set[KeptGrid]:
        """The grids that the notes in a group describe."""
        holders = (outer for outer in (group, *groups_above(group)) if outer in self._grids)
        return self._grids[next(holders, "")]

    def _described_by(self, name: str, key: str) -> set[KeptGrid]:
        """The grids that an attribute of a variable describes."""
        note = _match(key)
        is_for_own_axes = note is not None and note.re is _SPACING and not _letter(note)
        has_axes = self._source.variables[name].size > _MOST_NUMBERS
        if name in self._fields or (is_for_own_axes and has_axes):
            return {self._thinned[name]} if name in self._thinned else set()
        return self._described_from(posixpath.dirname(name))

    def _visit(self) -> None:
        source = self._source
        for group, attrs in source.group_attrs.items():
            for key, value in attrs.items():
                self._restate(group, key, value, self._described_from(group))
        for name, variable in source.variables.items():
            for key, value in variable.attrs.items():
                self._restate(name, key, value, self._described_by(name, key))
            group, key = posixpath.split(name)
            note = _match(key)
            if note is None or name in self._thinned or name in self._fields:
                continue
            if variable.size <= _MOST_NUMBERS:
                grids = self._described_from(group)
                new = self._new_numbers(name, note, source.read(name), grids, group in self._grids)
                if new is not None:
                    self.numbers[name] = new
            elif note.re is _SPACING:
                self._leave(name, note, self._described_from(group))
        for name in source.unread_names():
            group, key = posixpath.split(name)
            self._leave(name, _match(key), self._described_from(group))

    def _restate(self, owner: str, key: str, value: object, grids: Collection[KeptGrid]) -> None:
        where = posixpath.join(owner, key)
        new = self._new_value(where, value, grids, owner in self._grids or owner in self._fields)
        if new is None:
            return
        variable = self._source.variables.get(owner)
        is_on_grid = owner in self._thinned or self._reasons.get(owner) == "coordinate"
        if variable is not None and variable.size > _MOST_NUMBERS and not is_on_grid:
            self._left.append(where)  # It may describe that variable's own axes.
        else:
            self.restated[owner][key] = new

    def _new_value(
        self, where: str, value: object, grids: Collection[KeptGrid], is_own: bool
    ) -> object | None:
        """The new value of an attribute, if it is a note or holds one, and changes."""
        if isinstance(value, dict) or (isinstance(value, np.void) and value.dtype.names):
            keys = value if isinstance(value, dict) else value.dtype.names or ()
            new = {key: self._new_value(f"{where}/{key}", value[key], grids, False) for key in keys}
            changed = {key: entry for key, entry in new.items() if entry is not None}
            whole = value.copy()
            for key, entry in changed.items():
                whole[key] = cast(Array, entry)
            return whole if changed else None
        note = _match(key := posixpath.basename(where))
        if _SIZES.fullmatch(key) and _lists_lengths(value, grids):
            self._left.append(where)
        if note is None:
            assigned = _is_text(value) and key != "history" and _ASSIGNED.search(as_text(value))
            if assigned:
                self._leave(f"{assigned[1]} in {where}", _match(assigned[1]), grids)
            return None
        old = _numbers_in(value)
        if old is None:
            if any(map(str.isdigit, str(value))):
                self._leave(where, note, grids)
            return None
        numbers = self._new_numbers(where, note, old, grids, is_own and not _is_text(value))
        return None if numbers is None else _in_form_of(value, numbers)

    def _leave(self, where: str, note: re.Match[str] | None, grids: Collection[KeptGrid]) -> None:
        """Have the warning name a note that stays as it is, if the stride may make it untrue."""
        axes = [axis for grid in grids for axis in grid if axis.is_space]
        if note is None or not axes:
            return
        is_start = note.re is _ORIGIN and not note[2]
        if not is_start or any(axis.kept.first for axis in axes):
            self._left.append(where)

    def _new_numbers(
        self,
        where: str,
        note: re.Match[str],
        old: Array,
        grids: Collection[KeptGrid],
        is_own: bool,
    ) -> Array | None:
        """The new numbers of a note, if they change. `is_own` says that it lies with its fields."""
        if note.re is _ORIGIN or old.dtype.kind not in "iuf":
            self._leave(where, note, grids)
            return None
        by_grid = [_new_values(note, old, grid) for grid in grids]
        if any(options is None for options in by_grid):
            self._left.append(where)
        options = [option for found in by_grid for option in found or ()]
        if all(np.array_equal(option, options[0], equal_nan=True) for option in options):
            return np.asarray(options[0]) if options and (options[0] != old).any() else None
        if is_own:
            raise ArgumentError(
                f"{where} cannot be kept true: it may describe axes that keep different points.\n"
                "Filter all fields along all their space axes, at one stride,"
                " or name the output .npy."
            )
        self._left.append(where)
        return None

    def warn_of_the_rest(self) -> None:
        """Name the notes that could not be interpreted."""
        if left := list(dict.fromkeys(self._left)):
            warn(
                f"{first_ten(left)} may describe the grid before thinning.\n"
                "Correct that in the output if you rely on it."
            )
