"""An XDMF file beside the input: read for the grid, and written again beside the output."""

import contextlib
import html
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from dofield._cosines import Floats
from dofield.errors import DofieldError, warn
from dofield.io._off_grid import BLOCKS, UNSTRUCTURED
from dofield.io._record import with_axes
from dofield.io._source import RECORD, Outputs, Variable, snapshot_label
from dofield.io.formats._arrays import Stored, same_axes, squeezed
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._lattice import Kept, Lattice, cannot_thin, common_cut, cut_of
from dofield.io.formats._records import Repacked
from dofield.io.formats._xdmf._document import Document, restate, stated, text_of
from dofield.io.formats._xdmf._finding import is_namesake
from dofield.io.formats._xdmf._grids import (
    Geometry,
    Grids,
    Member,
    fitted,
    is_structured,
    members_of,
)
from dofield.io.formats._xdmf._items import Dataset, Items, follow_types, kind_of

_NUMBERED = re.compile(r"\.(?!(h|hdf|he|nc)[45]$).*\d$", re.IGNORECASE)
Fields = Mapping[str, DiskArray]


def _lists_lines(geometry: Element | None) -> bool:
    return geometry is not None and stated(geometry, "GeometryType", "Type")[:2].upper() == "VX"


def mentions(sidecar: Path, name: str) -> bool:
    """Whether a name stands in the text of a description, which is quicker than parsing it."""
    text = text_of(sidecar)
    return name in text or name in html.unescape(text)


def files_named(sidecar: Path) -> set[Path]:
    """The files that hold a description's values."""
    items = Items(sidecar)
    return {found[0] for item in Document(sidecar).items() if (found := items.location(item))}


def files(sidecar: Path) -> list[Path]:
    """A description, those that it includes, and every file that it names."""
    return [*Document(sidecar).files(), *files_named(sidecar)]


class Sidecar:
    """What a description says of one binary or HDF5 file."""

    def __init__(self, sidecar: Path, path: Path) -> None:
        self.document, self._path = Document(sidecar), path.resolve()
        self._items = Items(sidecar)
        self._grids = Grids(self._items)
        self._snapshots = [members_of(grids) for grids in self.document.snapshots()]
        self._members = [member for members in self._snapshots for member in members]
        self._holder = {item: m for m in self._members for item in m.item.iter("DataItem")}

    def _own(self, within: Element | None = None) -> list[Element]:
        """The items whose values lie in this file."""
        found = ((item, self._items.location(item)) for item in self.document.items(within))
        return [item for item, location in found if location and location[0] == self._path]

    def _binary(self, item: Element) -> DiskArray:
        return self._items.binary(item, self._path)

    def _name(self, item: Element, fields: Fields) -> str | None:
        """The variable that holds exactly the values of one of this file's items."""
        if kind_of(item) == "hdf":
            return (self._items.location(item) or ("", ""))[1]
        array = self._binary(item)
        extent = array.offset, array.nbytes
        return next((k for k, own in fields.items() if (own.offset, own.nbytes) == extent), None)

    def _geometry(self, grid: Element) -> Geometry | None:
        for read in (self._grids.geometry, self._grids.bare) if is_structured(grid) else ():
            with contextlib.suppress(DofieldError, OSError, EOFError):
                return read(grid)
        return None

    def _fitted(
        self, member: Member, shape: tuple[int, ...]
    ) -> tuple[Lattice, tuple[int, ...]] | None:
        geometry = self._geometry(member.grid) if member.is_on_grid else None
        return fitted(member, geometry, shape) if geometry else None

    def _described_axes(self, item: Element, array: DiskArray) -> dict[int, int]:
        """For a field's axes, which the user may have given, their numbers in the description."""
        shape = self._binary(item).shape
        fit = self._fitted(self._holder[item], shape) if item in self._holder else None
        return same_axes(array.shape, fit[1] if fit else shape, array.fortran)

    def arrays(self) -> Iterator[tuple[str, DiskArray]]:
        """The arrays of a binary file, each by its name and in its grid's shape."""
        found = {item: self._binary(item) for item in self._own() if kind_of(item) == "binary"}
        if not found:
            raise DofieldError(
                f"{self.document.path} calls {self._path} HDF5, which it is not.\n"
                "Copy the file again, or correct the description."
            )
        self._items.check_size(self._path, found.values())
        series = [[m for m in members if self._own(m.item)] for members in self._snapshots]
        is_series, seen = sum(map(bool, series)) > 1, set()
        for index, members in enumerate(series):
            prefix = f"{snapshot_label(index, len(series))}/" if is_series else ""
            for member in members:
                array = found.get(self._own(member.item)[-1])
                if array and (array.offset, array.nbytes) not in seen:
                    seen.add((array.offset, array.nbytes))
                    fit = self._fitted(member, array.shape)
                    yield prefix + member.name, replace(array, shape=fit[1]) if fit else array
        for array in dict.fromkeys(found.values()):
            if (array.offset, array.nbytes) not in seen:
                yield "geometry", array

    def annotate(
        self,
        variables: dict[str, Variable],
        fields: Fields,
        line: Callable[[str, Floats], str] | None = None,
    ) -> None:
        """Tell the variables what the description knows: which are geometry, and their axes."""

        def held(within: Element) -> list[Variable]:
            names = (self._name(item, fields) for item in self._own(within))
            return [variables[name] for name in names if name in variables]

        root = self.document.root
        for element in dict.fromkeys([*root.iter("Topology"), *root.iter("Geometry")]):
            for variable in held(element):
                variable.not_a_field = "coordinate"
        for item in self._own():
            if (name := self._name(item, fields) or "") in fields and item.get(RECORD):
                back = {new: old for old, new in self._described_axes(item, fields[name]).items()}
                variables[name].record = with_axes(item.get(RECORD), back)
        for member in self._members:
            for variable in held(member.item):
                if member.not_a_field in (BLOCKS, UNSTRUCTURED):
                    variable.not_a_field = variable.not_a_field or member.not_a_field
                way = -1 if variable.fortran else 1
                shape = variable.shape[::way]
                fit = self._fitted(member, shape)
                if fit and squeezed(fit[1]) != squeezed(shape) and variable.name not in fields:
                    variable.not_a_field = f"a flat list; give {self.document.path} as the input"
                    variable.roles = ("unclear",) * len(shape)
                if not fit and kind_of(member.item) == "hyperslab" and way == 1:
                    self._place_stack(member, variable)
                if not fit or fit[1] != shape:
                    continue
                fit[0].place(variable, line)
                geometry, axes = member.grid.find("Geometry"), fit[0].axes
                lines = [] if geometry is None or line else held(geometry)
                if len(lines) == len(axes) and _lists_lines(geometry):
                    names = dict(zip("xyz", (each.name for each in lines), strict=False))
                    scales = (names.get(axis.name) for axis in axes)
                    variable.scales = (*scales, *variable.scales[len(axes) :])
                for key in "dims", "roles", "spacing", "scales":
                    setattr(variable, key, getattr(variable, key)[::way])

    def _place_stack(self, member: Member, variable: Variable) -> None:
        """An array whose first axis lists the snapshots or variables that selections pick."""
        fit = self._fitted(member, variable.shape[1:])
        if fit and fit[1] == variable.shape[1:]:
            fit[0].place(variable, first=1)
            if len(self._snapshots) == 1:
                variable.dims = (None, *variable.dims[1:])
                variable.roles = ("component", *variable.roles[1:])

    def _array(self, item: Element) -> Stored | None:
        with contextlib.suppress(DofieldError):
            return self._items.array(item)
        return None

    def _cut(self, item: Element, outputs: Outputs, fields: Fields) -> Kept | None:
        """The points that remain of one of this file's items, slowest axis first."""
        name = self._name(item, fields) or ""
        if name not in outputs or not outputs[name].kept:
            return None
        array = fields.get(name) or self._array(item)
        kept = cut_of(outputs[name], array.shape) if array else None
        return kept[::-1] if kept and isinstance(array, DiskArray) and array.fortran else kept

    def _thin(self, grid: Element, outputs: Outputs, fields: Fields) -> None:
        """Describe a grid after a stride. Attributes that kept all their points have no place."""
        if not any(self._cut(item, outputs, fields) for item in self._own(grid)):
            return
        cuts, unfit = [], dict[Element, str]()
        for member in members_of([grid]):
            own, array = self._own(member.item), self._array(member.item)
            kept = self._cut(own[-1], outputs, fields) if own else None
            fit = self._fitted(member, array.shape) if array else None
            if not kept:
                unfit |= {member.attribute: member.name} if member.is_on_grid else {}
                continue
            if not fit or not isinstance(array, DiskArray | Dataset) or len(kept) != len(fit[1]):
                raise cannot_thin(f"{self.document.path} does not give {member.name} whole axes")
            if member.item is not own[-1]:  # A selection of everything.
                member.item.attrib, member.item.text = dict(own[-1].attrib), own[-1].text
                member.item[:] = []
            cuts.append((fit[0], kept))
        if not (cut := common_cut(cuts)):
            raise cannot_thin(f"a grid in {self.document.path} would lose its coordinates")
        if unfit:
            warn(
                f"The XDMF file will lack {', '.join(unfit.values())}, which the stride does not "
                f"thin.\nGive {self.document.path} as the input to keep all its fields."
            )
            grid[:] = [child for child in grid if child not in unfit]
        self._grids.thin(grid, *cut)

    def _split_mixed(self, grid: Element) -> None:
        """Of a vector that lies partly in other files, keep this file's parts as scalars."""
        members = members_of([grid])
        mixed = {member.attribute for member in members if not self._own(member.item)}
        for member in members:
            if member.attribute in mixed and self._own(member.item):
                grid[:] = [child for child in grid if child is not member.attribute]
                centre = stated(member.attribute, "Center", default="Node")
                SubElement(grid, "Attribute", Name=member.name, Center=centre).append(member.item)

    def _name_beside(self, final: Path) -> Path:
        """out.xmf for out.h5; but out.h5.xmf if the shorter name is, or may be, another file's."""
        suffix = self.document.path.suffix
        short, long = final.with_suffix(suffix), final.with_name(final.name + suffix)
        if long.exists() or short == final or _NUMBERED.match(final.suffix):
            return long
        with contextlib.suppress(DofieldError, OSError):
            is_input = short.exists() and short.samefile(self.document.path)
            if not short.exists() or (not is_input and final.resolve() in files_named(short)):
                return short
        return long

    def carried(
        self, final: Path, outputs: Outputs, fields: Fields, file: Repacked | None = None
    ) -> dict[Path, bytes]:
        """The sidecar for `final`, pointing at it, and still at any other file that it named."""
        document = self.document
        grids = list(dict.fromkeys(grid for each in document.snapshots() for grid in each))
        axes = {
            name: self._described_axes(item, fields[name])
            for item in self._own()
            if (name := self._name(item, fields) or "") in fields
        }
        is_shared = not is_namesake(document.path, self._path)
        if is_shared or any(output.kept for output in outputs.values()):
            for grid in grids:
                self._split_mixed(grid)
        if is_shared:
            for grid in grids:
                grid[:] = [each for each in grid if each.tag != "Attribute" or self._own(each)]
            document.keep(grids := [grid for grid in grids if self._own(grid)])
        for grid in grids:
            self._thin(grid, outputs, fields)
        own, changed = set(self._own()), False
        for item in list(document.items()):
            location = self._items.location(item)
            name = (self._name(item, fields) or "") if item in own else ""
            output = outputs.get(name)
            if location is None:
                continue
            if item in own and file and kind_of(item) == "binary":
                new = file.moved(fields[name] if output else self._binary(item))
                kept = self._cut(item, outputs, fields)
                shape = tuple(map(len, kept)) if kept else self._binary(item).shape
                self._items.describe(item, replace(new, path=final, shape=shape), final.parent)
                if output:  # Other readers pass over an attribute that they do not know.
                    restate(item, with_axes(output.record, axes[name]) or None, RECORD)
            elif output and (old := self._array(item)):
                shape = tuple(map(len, output.kept)) if output.kept else old.shape
                dataset = Dataset(final, location[1], shape, output.dtype)
                self._items.describe(item, dataset, final.parent)
            else:
                self._items.point(item, final if item in own else location[0], final.parent)
            changed |= bool(output)
        if changed:
            follow_types(document.items())
        return {self._name_beside(final): document.encoded()}
