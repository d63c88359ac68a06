"""The part of an XDMF description that speaks of one binary or HDF5 file."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element

from dofield.errors import DofieldError
from dofield.io.formats._arrays import same_axes
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._xdmf._description import Description
from dofield.io.formats._xdmf._document import data_items
from dofield.io.formats._xdmf._grids import (
    GridArray,
    GridFit,
    GridGeometry,
    fitted,
    is_structured,
    members_of,
)
from dofield.io.formats._xdmf._items import kind_of

Fields = Mapping[str, DiskArray]  # The variables of a binary file.


class OwnPart:
    """The items of a description whose values lie in one file, and that file's variables."""

    def __init__(self, description: Description, path: Path, fields: Fields) -> None:
        self.description = description
        self.path = path
        self.fields = fields
        self._by_extent = {(field.offset, field.nbytes): name for name, field in fields.items()}
        self.document = description.document
        self.items = description.items
        self._grids = description.grids
        self.snapshots = {
            index: members_of(grids) for index, grids in description.snapshots.items()
        }
        self.members = [member for members in self.snapshots.values() for member in members]
        self._holder = {
            item: member for member in self.members for item in member.item.iter("DataItem")
        }

    def items_here(self, within: Element | None = None) -> list[Element]:
        """The items whose values lie in this file."""
        items = self.document.items() if within is None else data_items([within])
        found = ((item, self.items.location(item)) for item in items)
        return [item for item, location in found if location and location[0] == self.path]

    def binary(self, item: Element) -> DiskArray:
        """Where the values of a binary item lie in this file."""
        return self.items.binary(item, self.path)

    def name_of(self, item: Element) -> str:
        """The variable that holds exactly the values of one of this file's items, or ""."""
        if kind_of(item) == "hdf":
            return self.items.dataset_name(item)
        array = self.binary(item)
        return self._by_extent.get((array.offset, array.nbytes), "")

    def _geometry(self, grid: Element) -> GridGeometry | None:
        if is_structured(grid):
            for read in (self._grids.geometry, self._grids.bare):
                with contextlib.suppress(DofieldError, OSError, EOFError):
                    return read(grid)
        return None

    def fitted(self, member: GridArray, shape: tuple[int, ...]) -> GridFit | None:
        """How an array of this shape lies on its member's grid, if that is known."""
        geometry = self._geometry(member.grid) if member.is_on_grid else None
        return fitted(member, geometry, shape) if geometry else None

    def described_axes(self, item: Element, array: DiskArray) -> dict[int, int]:
        """For a field's axes, which the user may have given, their numbers in the description."""
        shape = self.binary(item).shape
        fit = self.fitted(self._holder[item], shape) if item in self._holder else None
        return same_axes(array.shape, fit.shape if fit else shape, array.fortran)
