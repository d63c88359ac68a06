"""A job's copy of a description, and its rewriting, whether it is the input or a sidecar."""

import collections
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from dofield.io._source import RECORD, Outputs, snapshot_label
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._lattice import Kept, Lattice, common_cut
from dofield.io.formats._xdmf._document import content, restate, stated
from dofield.io.formats._xdmf._grids import Grids, members_of
from dofield.io.formats._xdmf._items import Dataset, Items, follow_types, plain_dataset
from dofield.io.formats._xdmf._series import Place, Series

_INFORMATION = "information"  # The group whose attributes are the Information elements.


class Moved(NamedTuple):
    """Where the values of an item lie in the output, and their record."""

    array: DiskArray | Dataset
    record: str | None


def _entry(information: Element) -> tuple[str, str]:
    return stated(information, "Name"), stated(information, "Value", default=content(information))


class Description:
    """Some snapshots of a series.

    Args:
        series: The whole description.
        snapshots: Which to take.
        dataset: Opens an array in an HDF5 file.
        is_wanted: Which of their grids to take.
    """

    def __init__(
        self,
        series: Series,
        snapshots: Iterable[int],
        dataset: Callable[[Path, str], Dataset] = plain_dataset,
        is_wanted: Callable[[Place], bool] = lambda _: True,
    ) -> None:
        wanted = {index: list(filter(is_wanted, series.snapshots[index])) for index in snapshots}
        excerpt = series.excerpt(place for places in wanted.values() for place in places)
        self.series = series
        self.document = excerpt.document
        self.items = Items(series.path, dataset)
        self.grids = Grids(self.items)
        # The grids that hold values, by the number of their snapshot.
        self.snapshots = {
            index: [excerpt.grids[place] for place in places] for index, places in wanted.items()
        }

    def group_of(self, snapshot: int) -> str:
        """How the names of a snapshot's variables start, if there are several snapshots."""
        if len(self.snapshots) == 1:
            return ""
        return f"{snapshot_label(snapshot, len(self.series.snapshots))}/"

    def all_grids(self) -> list[Element]:
        """Each grid that holds values, once."""
        return list(
            dict.fromkeys(grid for snapshot in self.snapshots.values() for grid in snapshot)
        )

    def information(self) -> dict[str, dict[str, str]]:
        """The Information elements, as the attributes of groups."""
        groups = dict.fromkeys(self.document.root.iter("Information"), _INFORMATION)
        for index, grids in self.snapshots.items():
            for grid in grids:
                for element in grid.iter("Information"):
                    groups[element] = self.group_of(index) + _INFORMATION
        found: dict[str, dict[str, str]] = {}
        repeats = collections.Counter[tuple[str, str]]()
        for element, group in groups.items():
            name, value = _entry(element)
            if not name:
                continue
            first_value = found.setdefault(group, {}).setdefault(name, value)
            if first_value != value:  # The name is used again, so it goes to a numbered group.
                repeats[group, name] += 1
                found.setdefault(f"{group}_{repeats[group, name] + 1}", {})[name] = value
        return found

    def thin(self, cuts: Mapping[Element, tuple[Lattice, Kept]]) -> list[str]:
        """Describe each grid as a stride leaves it. `cuts` has the items that lose points.

        An attribute that keeps all its points does not fit such a grid, and is removed. Returns
        the names of those.
        """
        removed: list[str] = []
        for grid in self.all_grids():
            members = [member for member in members_of([grid]) if member.is_on_grid]
            cut = common_cut(cuts[member.item] for member in members if member.item in cuts)
            if cut is None:
                continue
            whole = {member.attribute: member.name for member in members if member.item not in cuts}
            grid[:] = [child for child in grid if child not in whole]
            removed += whole.values()
            self.grids.thin(grid, *cut)
        return removed

    def rewritten(
        self,
        folder: Path,
        moved: Mapping[Element, Moved],
        information: Mapping[tuple[str, str], str],
        renamed: Mapping[Path, Path] | None = None,
    ) -> bytes:
        """The description of an output in `folder`. It uses the copy up.

        Args:
            moved: The items that have a new place, shape or type.
            information: The new values of Information elements, by name and old value.
            renamed: The files that other items are to name in place of the old ones.
        """
        for item in list(self.document.items()):
            if item in moved:
                self.items.describe(item, moved[item].array, folder)
                if isinstance(moved[item].array, DiskArray):
                    # Other readers pass over an attribute that they do not know.
                    restate(item, moved[item].record or None, RECORD)
            elif location := self.items.location(item):
                self.items.point(item, (renamed or {}).get(location[0], location[0]), folder)
        follow_types(self.document.items())
        for element in set(self.document.root.iter("Information")):
            value = information.get(_entry(element))
            if value is not None and stated(element, "Value"):
                restate(element, value, "Value")
            elif value is not None:
                element.text = value
        return self.document.encoded()


def restated_information(
    old: Mapping[str, Mapping[str, str]], outputs: Outputs
) -> dict[tuple[str, str], str]:
    """By name and old value, what a stride makes of a description's `information`."""
    return {
        (name, old[group][name]): str(value)
        for group in old.keys() & outputs.restated.keys()
        for name, value in outputs.restated[group].items()
        if name in old[group]
    }
