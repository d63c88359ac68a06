"""An XDMF file beside the input: read for the grid, and written again beside the output."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from dofield.arrays import Floats
from dofield.errors import DofieldError, warn
from dofield.io._off_grid import BLOCKS, UNSTRUCTURED
from dofield.io._record import with_axes
from dofield.io._source import RECORD, TIME, Outputs, Source, Variable
from dofield.io.formats._arrays import Stored, same_axes, squeezed
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._lattice import Kept, Lattice, cannot_thin, cut_of
from dofield.io.formats._records import Repacked
from dofield.io.formats._xdmf._description import Description, Moved, restated_information
from dofield.io.formats._xdmf._document import data_items, stated
from dofield.io.formats._xdmf._finding import is_namesake
from dofield.io.formats._xdmf._grids import (
    GridArray,
    GridFit,
    GridGeometry,
    fitted,
    is_structured,
    members_of,
)
from dofield.io.formats._xdmf._items import Dataset, kind_of
from dofield.io.formats._xdmf._series import series_in

_NUMBERED = re.compile(r"\.(?!(h|hdf|he|nc)[45]$).*\d$", re.IGNORECASE)
Fields = Mapping[str, DiskArray]  # The variables of a binary file.
_Line = Callable[[str, Floats], str]


def _lists_lines(geometry: Element) -> bool:
    """Whether a geometry gives a line of coordinates for each axis."""
    return stated(geometry, "GeometryType", "Type")[:2].upper() == "VX"


def _reverse_axes(variable: Variable) -> None:
    """Turn what is known of each axis from XDMF's order to that of a Fortran array."""
    last = len(variable.shape) - 1
    variable.dims = variable.dims[::-1]
    variable.roles = variable.roles[::-1]
    variable.spacing = variable.spacing[::-1]
    variable.scales = variable.scales[::-1]
    variable.faces = {last - axis: faces for axis, faces in variable.faces.items()}
    variable.points = {last - axis: points for axis, points in variable.points.items()}


class _OwnPart:
    """A copy of a description, as far as it speaks of one binary or HDF5 file."""

    def __init__(self, description: Description, path: Path, fields: Fields) -> None:
        self._description = description
        self._path = path
        self._fields = fields
        self._by_extent = {(field.offset, field.nbytes): name for name, field in fields.items()}
        self._document = description.document
        self._items = description.items
        self._grids = description.grids
        self._snapshots = {
            index: members_of(grids) for index, grids in description.snapshots.items()
        }
        self._members = [member for members in self._snapshots.values() for member in members]
        self._holder = {
            item: member for member in self._members for item in member.item.iter("DataItem")
        }

    def _items_here(self, within: Element | None = None) -> list[Element]:
        """The items whose values lie in this file."""
        items = self._document.items() if within is None else data_items([within])
        found = ((item, self._items.location(item)) for item in items)
        return [item for item, location in found if location and location[0] == self._path]

    def _binary(self, item: Element) -> DiskArray:
        return self._items.binary(item, self._path)

    def _name(self, item: Element) -> str:
        """The variable that holds exactly the values of one of this file's items, or ""."""
        if kind_of(item) == "hdf":
            return self._items.dataset_name(item)
        array = self._binary(item)
        return self._by_extent.get((array.offset, array.nbytes), "")

    def _geometry(self, grid: Element) -> GridGeometry | None:
        if is_structured(grid):
            for read in (self._grids.geometry, self._grids.bare):
                with contextlib.suppress(DofieldError, OSError, EOFError):
                    return read(grid)
        return None

    def _fitted(self, member: GridArray, shape: tuple[int, ...]) -> GridFit | None:
        geometry = self._geometry(member.grid) if member.is_on_grid else None
        return fitted(member, geometry, shape) if geometry else None

    def _described_axes(self, item: Element, array: DiskArray) -> dict[int, int]:
        """For a field's axes, which the user may have given, their numbers in the description."""
        shape = self._binary(item).shape
        fit = self._fitted(self._holder[item], shape) if item in self._holder else None
        return same_axes(array.shape, fit.shape if fit else shape, array.fortran)

    def arrays(self) -> Iterator[tuple[str, DiskArray]]:
        """The arrays of a binary file, each by its name and in its grid's shape."""
        found = {
            item: self._binary(item) for item in self._items_here() if kind_of(item) == "binary"
        }
        if not found:
            raise DofieldError(
                f"{self._document.path} calls {self._path} HDF5, which it is not.\n"
                "Copy the file again, or correct the description."
            )
        if doubt := self._description.series.binary(self._path).doubt:
            warn(doubt)
        series = {
            index: [member for member in members if self._items_here(member.item)]
            for index, members in self._snapshots.items()
        }
        is_series = sum(map(bool, series.values())) > 1
        seen = set()
        for index, members in series.items():
            prefix = self._description.group_of(index) if is_series else ""
            for member in members:
                array = found.get(self._items_here(member.item)[-1])
                if array and (array.offset, array.nbytes) not in seen:
                    seen.add((array.offset, array.nbytes))
                    fit = self._fitted(member, array.shape)
                    yield prefix + member.name, replace(array, shape=fit.shape) if fit else array
        for array in dict.fromkeys(found.values()):
            if (array.offset, array.nbytes) not in seen:
                yield "geometry", array

    def _held(self, within: Element, variables: Mapping[str, Variable]) -> list[Variable]:
        """The variables of this file that the items within an element describe."""
        names = map(self._name, self._items_here(within))
        return [variables[name] for name in names if name in variables]

    def annotate(self, variables: dict[str, Variable], line: _Line | None) -> None:
        """Tell the variables what the description knows: which are geometry, and their axes."""
        root = self._document.root
        for element in dict.fromkeys([*root.iter("Topology"), *root.iter("Geometry")]):
            for variable in self._held(element, variables):
                variable.not_a_field = "coordinate"
        for item in self._items_here():
            name = self._name(item)
            if name in self._fields and item.get(RECORD):
                described = self._described_axes(item, self._fields[name])
                in_file = {new: old for old, new in described.items()}
                variables[name].record = with_axes(item.get(RECORD), in_file)
        for member in self._members:
            for variable in self._held(member.item, variables):
                if member.not_a_field in (BLOCKS, UNSTRUCTURED):
                    variable.not_a_field = variable.not_a_field or member.not_a_field
                self._place(member, variable, variables, line)

    def _place(
        self,
        member: GridArray,
        variable: Variable,
        variables: Mapping[str, Variable],
        line: _Line | None,
    ) -> None:
        """Give a variable the axes of its member's grid, if it has that grid's shape."""
        shape = variable.shape[::-1] if variable.fortran else variable.shape
        fit = self._fitted(member, shape)
        if fit is None:
            if kind_of(member.item) == "hyperslab" and not variable.fortran:
                self._place_stack(member, variable)
            return
        if squeezed(fit.shape) != squeezed(shape) and variable.name not in self._fields:
            variable.not_a_field = f"a flat list; give {self._document.path} as the input"
            variable.roles = ("unclear",) * len(shape)
        if fit.shape != shape:
            return
        fit.lattice.place(variable, line)
        geometry = member.grid.find("Geometry")
        if line is None and geometry is not None and _lists_lines(geometry):
            # The file's own datasets are the coordinates.
            axes = fit.lattice.axes
            coordinates = [held.name for held in self._held(geometry, variables)]
            if len(coordinates) == len(axes):
                by_letter = dict(zip("xyz", coordinates, strict=False))
                scales = (by_letter.get(axis.name) for axis in axes)
                variable.scales = (*scales, *variable.scales[len(axes) :])
        if variable.fortran:
            _reverse_axes(variable)

    def note_times(self, source: Source) -> None:
        """Give the file the time of its snapshot, or if it has several, each variable its own."""
        for index, members in self._snapshots.items():
            time = self._description.series.time_of(index)
            if time is None:
                continue
            if len(self._snapshots) == 1:
                source.group_attrs.setdefault("", {}).setdefault(TIME, time)
                continue
            for member in members:
                if self._items_here(member.item) != [member.item]:
                    continue
                if variable := source.variables.get(self._name(member.item)):
                    variable.attrs.setdefault(TIME, time)

    def _place_stack(self, member: GridArray, variable: Variable) -> None:
        """An array whose first axis lists the snapshots or variables that selections pick."""
        fit = self._fitted(member, variable.shape[1:])
        if fit and fit.shape == variable.shape[1:]:
            fit.lattice.place(variable, first=1)
            if len(self._snapshots) == 1:
                variable.dims = (None, *variable.dims[1:])
                variable.roles = ("component", *variable.roles[1:])

    def _array(self, item: Element) -> Stored | None:
        with contextlib.suppress(DofieldError):
            return self._items.array(item)
        return None

    def _cut(self, item: Element, outputs: Outputs) -> Kept | None:
        """The points that remain of one of this file's items, slowest axis first."""
        name = self._name(item)
        if name not in outputs or not outputs[name].kept:
            return None
        array = self._fields.get(name) or self._array(item)
        kept = cut_of(outputs[name], array.shape) if array else None
        return kept[::-1] if kept and isinstance(array, DiskArray) and array.fortran else kept

    def _cuts(self, grid: Element, outputs: Outputs) -> dict[Element, tuple[Lattice, Kept]]:
        """The members of a grid that lose points, by item."""
        cuts = {}
        path = self._document.path
        for member in members_of([grid]):
            items = self._items_here(member.item)
            kept = self._cut(items[-1], outputs) if items else None
            if not kept:
                continue
            array = self._array(member.item)
            fit = self._fitted(member, array.shape) if array else None
            if not fit or not isinstance(array, DiskArray | Dataset) or len(kept) != len(fit.shape):
                raise cannot_thin(f"{path} does not give {member.name} whole axes")
            if member.item is not items[-1]:  # A selection of everything.
                member.item.attrib = dict(items[-1].attrib)
                member.item.text = items[-1].text
                member.item[:] = []
            cuts[member.item] = fit.lattice, kept
        if not cuts and any(self._cut(item, outputs) for item in self._items_here(grid)):
            raise cannot_thin(f"a grid in {path} would lose its coordinates")
        return cuts

    def _split_mixed(self, grid: Element) -> None:
        """Of a vector that lies partly in other files, keep this file's parts as scalars."""
        members = members_of([grid])
        mixed = {member.attribute for member in members if not self._items_here(member.item)}
        for member in members:
            if member.attribute in mixed and self._items_here(member.item):
                grid[:] = [child for child in grid if child is not member.attribute]
                centre = stated(member.attribute, "Center", default="Node")
                SubElement(grid, "Attribute", Name=member.name, Center=centre).append(member.item)

    def _moved(
        self, item: Element, final: Path, outputs: Outputs, file: Repacked | None
    ) -> Moved | None:
        """What becomes of one of this file's items. None if only the file's name changes."""
        name = self._name(item)
        output = outputs.get(name)
        if file and kind_of(item) == "binary":
            old = self._binary(item)
            kept = self._cut(item, outputs)
            new = file.moved(self._fields[name] if output else old)
            new = replace(new, path=final, shape=tuple(map(len, kept)) if kept else old.shape)
            if output is None:
                return Moved(new, item.get(RECORD))
            axes = self._described_axes(item, self._fields[name])
            return Moved(new, with_axes(output.record, axes))
        if output and (array := self._array(item)):
            shape = tuple(map(len, output.kept)) if output.kept else array.shape
            return Moved(Dataset(final, name, shape, output.dtype), output.record)
        return None

    def rewritten(
        self,
        final: Path,
        outputs: Outputs,
        file: Repacked | None,
        information: Mapping[tuple[str, str], str],
    ) -> bytes:
        """The description of `final`. Unless it is a namesake, it is cut down to this file."""
        grids = self._description.all_grids()
        is_shared = not is_namesake(self._document.path, self._path)
        cuts: dict[Element, tuple[Lattice, Kept]] = {}
        for grid in grids:
            if is_shared or any(output.kept for output in outputs.values()):
                self._split_mixed(grid)
            if is_shared:
                grid[:] = [
                    child for child in grid if child.tag != "Attribute" or self._items_here(child)
                ]
            cuts |= self._cuts(grid, outputs)
        # Before the grids are thinned, since the records number the axes of the old ones.
        moves = {item: self._moved(item, final, outputs, file) for item in self._items_here()}
        if removed := self._description.thin(cuts):
            warn(
                f"The XDMF file will lack {', '.join(dict.fromkeys(removed))}, which the stride "
                f"does not thin.\nGive {self._document.path} as the input to keep all its fields."
            )
        moved = {item: new for item, new in moves.items() if new}
        return self._description.rewritten(final.parent, moved, information, {self._path: final})


class Sidecar:
    """What a description says of one binary or HDF5 file."""

    def __init__(self, sidecar: Path, path: Path) -> None:
        self._series = series_in(sidecar)
        self._path = path.resolve()
        self._snapshots = self._series.snapshots_in.get(self._path, [])
        self._description = Description(self._series, self._snapshots)
        self._information = self._description.information()

    def arrays(self) -> Iterator[tuple[str, DiskArray]]:
        """The arrays of a binary file, each by its name and in its grid's shape."""
        return _OwnPart(self._description, self._path, {}).arrays()

    def annotate(self, source: Source, fields: Fields, line: _Line | None = None) -> None:
        """Give the file's source its grid, its time, and the description's own attributes."""
        part = _OwnPart(self._description, self._path, fields)
        part.annotate(source.variables, line)
        part.note_times(source)
        for group, attrs in self._information.items():
            if group not in source.variables:
                source.group_attrs.setdefault(group, dict(attrs))
        source.parts.append(self._series.path)
        source.relatives = self._series.files

    def _name_beside(self, final: Path) -> Path:
        """out.xmf for out.h5; but out.h5.xmf if the shorter name is, or may be, another file's."""
        suffix = self._series.path.suffix
        short = final.with_suffix(suffix)
        long = final.with_name(final.name + suffix)
        if long.exists() or short == final or _NUMBERED.match(final.suffix):
            return long
        with contextlib.suppress(DofieldError, OSError):
            if not short.exists():
                return short
            is_input = short.samefile(self._series.path)
            if not is_input and final.resolve() in series_in(short).items_in:
                return short
        return long

    def carried(
        self, final: Path, outputs: Outputs, fields: Fields, file: Repacked | None = None
    ) -> dict[Path, bytes]:
        """The sidecar for `final`, pointing at it, and still at any other file that it named."""
        series = self._series
        if is_namesake(series.path, self._path):
            description = Description(series, range(len(series.snapshots)))
        else:
            description = Description(
                series,
                self._snapshots,
                is_wanted=lambda place: self._path in series.files_of(place),
            )
        information = restated_information(self._information, outputs)
        part = _OwnPart(description, self._path, fields)
        return {self._name_beside(final): part.rewritten(final, outputs, file, information)}
