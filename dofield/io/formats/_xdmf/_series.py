"""A description as a series of snapshots. It is parsed once, and each job copies its part."""

import collections
import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from dofield.errors import DofieldError, warn
from dofield.io._file_cache import FileCache
from dofield.io._paths import FileSet
from dofield.io.formats._arrays import Stored, read_whole
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._xdmf._document import TEMPLATES, Document, data_items, stated
from dofield.io.formats._xdmf._items import Items, kind_of

# The way to a grid that holds values: on each level, the number of a Domain or Grid among those.
Place = tuple[int, ...]
_Tree = dict[int, "_Tree"]
_NESTED = ("Domain", "Grid")


@dataclass(frozen=True)
class _Level:
    """The children of a collection or a domain, each with its position among them all."""

    nested: list[tuple[int, Element]]
    templates: dict[Element, int]  # A domain's meshes, which its grids may refer to.
    others: list[tuple[int, Element]]
    time: Element | None
    is_temporal: bool

    @classmethod
    def of(cls, node: Element) -> "_Level":
        nested = []
        templates = {}
        others = []
        for position, child in enumerate(node):
            if child.tag in _NESTED:
                nested.append((position, child))
            elif node.tag == "Domain" and child.tag in TEMPLATES:
                templates[child] = position
            elif node.tag == "Domain" and child.tag in ("DataItem", "Attribute"):
                continue  # They stand in the grids that refer to them.
            elif isinstance(child.tag, str) or not nested:  # Later comments speak of other steps.
                others.append((position, child))
        grids = node.findall("Grid")
        times = {time.get("Value") for grid in grids for time in grid.findall("Time")}
        is_temporal = stated(node, "CollectionType").lower() == "temporal"
        is_temporal = is_temporal or len(times) == len(grids) > 1
        return cls(nested, templates, others, node.find("Time"), is_temporal)


@dataclass(frozen=True)
class Binary:
    """What a description says of one binary file, in all its snapshots."""

    arrays: list[DiskArray]  # In the order in which they lie.
    doubt: str | None  # If the file is longer than they explain.


@dataclass(frozen=True)
class Excerpt:
    """A copy of some grids of a series, which a job may change."""

    document: Document
    grids: dict[Place, Element]


class Series:
    """A parsed description. Nothing may change it, since `series_in` gives it to every job."""

    def __init__(self, path: Path) -> None:
        self._document = Document.parse(path)
        self._items = Items(path)
        self._level = functools.cache(_Level.of)
        self._times = functools.cache(self._items.array)
        self.path = path
        self.descriptions = self._document.files
        self.modified = max(file.stat().st_mtime for file in self.descriptions)
        self.snapshots = self._snapshots(self._document.root, ())
        # By data file, its items, and the snapshots that have one of those.
        self.items_in: dict[Path, list[Element]] = collections.defaultdict(list)
        self.snapshots_in: dict[Path, list[int]] = collections.defaultdict(list)
        for item in self._document.items():
            if location := self._items.location(item):
                self.items_in[location[0]].append(item)
        for index, places in enumerate(self.snapshots):
            for file in {file for place in places for file in self.files_of(place)}:
                self.snapshots_in[file].append(index)
        self.items_in = dict(self.items_in)
        self.snapshots_in = dict(self.snapshots_in)
        self.binary = FileCache(self._binary, limit=256)

    @functools.cached_property
    def files(self) -> FileSet:
        """The description, those that it includes, and every file that it names."""
        return FileSet([*self.descriptions, *self.items_in])

    def _snapshots(self, node: Element, place: Place) -> list[list[Place]]:
        """For each moment, the grids within `node` that hold values."""
        if node.tag == "Grid" and node.find("Grid") is None:
            return [[place]]
        level = self._level(node)
        inner = [
            self._snapshots(child, (*place, number))
            for number, (_, child) in enumerate(level.nested)
        ]
        if level.is_temporal:
            return [places for series in inner for places in series]
        # Grids side by side. One that does not change belongs to every snapshot.
        merged: list[list[Place]] = [[] for _ in range(max(map(len, inner), default=0))]
        for series in inner:
            repeated = series * len(merged) if len(series) == 1 else series
            for places, added in zip(merged, repeated, strict=False):
                places += added
        return merged

    def _way_to(self, place: Place) -> Iterator[tuple[_Level, int, Element]]:
        """From the root down, each level with the number and the element that lead on."""
        node = self._document.root
        for number in place:
            level = self._level(node)
            node = level.nested[number][1]
            yield level, number, node

    def files_of(self, place: Place) -> set[Path]:
        """The files that hold the values of one grid."""
        *_, (_, _, grid) = self._way_to(place)
        return {found[0] for item in data_items([grid]) if (found := self._items.location(item))}

    def _binary(self, file: Path) -> Binary:
        items = (item for item in self.items_in[file] if kind_of(item) == "binary")
        arrays = sorted(
            {self._items.binary(item, file) for item in items}, key=lambda array: array.end
        )
        return Binary(arrays, self._items.check_size(file, arrays))

    def _stated_time(self, time: Element | None, number: int) -> float | None:
        """The entry `number` of a Time element, wherever its values are kept."""
        if time is None:
            return None
        item = time.find("DataItem")
        try:
            if item is None:
                return float(stated(time, "Value"))
            array: Stored = self._times(item)
            values = read_whole(array).ravel()
            if stated(time, "TimeType", "Type").lower() == "hyperslab":
                return float(values[0] + number * values[1])
            return float(values[number])
        except (DofieldError, ValueError, IndexError):
            return None

    def time_of(self, snapshot: int) -> float | None:
        """The moment of a snapshot: its grid's own, or that which a collection gives it."""
        for place in self.snapshots[snapshot]:
            for level, number, node in reversed(list(self._way_to(place))):
                inner = self._level(node)
                time = None if inner.is_temporal else self._stated_time(inner.time, 0)
                if time is None and level.is_temporal:
                    time = self._stated_time(level.time, number)
                if time is not None:
                    return time
        return None

    def excerpt(self, places: Iterable[Place]) -> Excerpt:
        """A copy with these grids and no others. Those that lose a list of times get their own."""
        tree: _Tree = {}
        for place in places:
            branch = tree
            for number in place:
                branch = branch.setdefault(number, {})
        copies: dict[Element, Element] = {}
        grids: dict[Place, Element] = {}

        def copy(element: Element) -> Element:
            if element not in copies:
                copies[element] = _childless(element)
                copies[element].extend([copy(child) for child in element])
            return copies[element]

        def pruned(node: Element, place: Place, chosen: _Tree) -> Element:
            if place and not chosen:
                grids[place] = copy(node)
                return grids[place]
            level = self._level(node)
            children = {}
            is_cut = (
                level.is_temporal and level.time is not None and len(chosen) < len(level.nested)
            )
            for number, branch in chosen.items():
                position, child = level.nested[number]
                children[position] = pruned(child, (*place, number), branch)
                if is_cut and child.find("Time") is None:
                    self._give_time(children[position], level.time, number)
            for position, child in level.others:
                if not (is_cut and child is level.time):
                    children[position] = copy(child)
            if level.templates:
                used = [element for element in copies if element in level.templates]
                children |= {level.templates[element]: copies[element] for element in used}
            new = _childless(node)
            new.extend([children[position] for position in sorted(children)])
            return new

        root = pruned(self._document.root, (), tree)
        return Excerpt(Document(self.path, self._document.prolog, root, self.descriptions), grids)

    def _give_time(self, grid: Element, times: Element | None, number: int) -> None:
        time = self._stated_time(times, number)
        if time is None:
            warn(
                f"The time of step {number} in {self.path} cannot be read, so an output will lack "
                "it.\nCheck the Time element, and any file that it names."
            )
        else:
            grid.insert(0, Element("Time", Value=repr(time)))


def _childless(element: Element) -> Element:
    new = Element(element.tag, element.attrib)
    new.text = element.text
    new.tail = element.tail
    return new


series_in = FileCache(Series, lambda series: series.descriptions)
