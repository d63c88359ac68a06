"""What a sidecar tells of its file: the arrays, their axes and their times."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element

from dofield.arrays import Floats
from dofield.errors import DofieldError, warn
from dofield.io._off_grid import BLOCKS, UNSTRUCTURED
from dofield.io._record import with_axes
from dofield.io._source import RECORD, TIME, Source, Variable
from dofield.io.formats._arrays import squeezed
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._xdmf._document import stated
from dofield.io.formats._xdmf._grids import GridArray
from dofield.io.formats._xdmf._items import kind_of
from dofield.io.formats._xdmf._own_part import OwnPart

AddLine = Callable[[str, Floats], str]  # Adds coordinates as a variable, and returns its name.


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


def arrays_in(part: OwnPart) -> Iterator[tuple[str, DiskArray]]:
    """The arrays of a binary file, each by its name and in its grid's shape."""
    found = {item: part.binary(item) for item in part.items_here() if kind_of(item) == "binary"}
    if not found:
        raise DofieldError(
            f"{part.document.path} calls {part.path} HDF5, which it is not.\n"
            "Copy the file again, or correct the description."
        )
    if doubt := part.description.series.binary(part.path).doubt:
        warn(doubt)
    series = {
        index: [member for member in members if part.items_here(member.item)]
        for index, members in part.snapshots.items()
    }
    is_series = sum(map(bool, series.values())) > 1
    seen = set()
    for index, members in series.items():
        prefix = part.description.group_of(index) if is_series else ""
        for member in members:
            array = found.get(part.items_here(member.item)[-1])
            if array and (array.offset, array.nbytes) not in seen:
                seen.add((array.offset, array.nbytes))
                fit = part.fitted(member, array.shape)
                yield prefix + member.name, replace(array, shape=fit.shape) if fit else array
    for array in dict.fromkeys(found.values()):
        if (array.offset, array.nbytes) not in seen:
            yield "geometry", array


def _held(part: OwnPart, within: Element, variables: Mapping[str, Variable]) -> list[Variable]:
    """The variables of this file that the items within an element describe."""
    names = map(part.name_of, part.items_here(within))
    return [variables[name] for name in names if name in variables]


def annotate(part: OwnPart, variables: dict[str, Variable], line: AddLine | None) -> None:
    """Tell the variables what the description knows: which are geometry, and their axes."""
    root = part.document.root
    for element in dict.fromkeys([*root.iter("Topology"), *root.iter("Geometry")]):
        for variable in _held(part, element, variables):
            variable.not_a_field = "coordinate"
    for item in part.items_here():
        name = part.name_of(item)
        if name in part.fields and item.get(RECORD):
            described = part.described_axes(item, part.fields[name])
            in_file = {new: old for old, new in described.items()}
            variables[name].record = with_axes(item.get(RECORD), in_file)
    for member in part.members:
        for variable in _held(part, member.item, variables):
            if member.not_a_field in (BLOCKS, UNSTRUCTURED):
                variable.not_a_field = variable.not_a_field or member.not_a_field
            _place(part, member, variable, variables, line)


def _place(
    part: OwnPart,
    member: GridArray,
    variable: Variable,
    variables: Mapping[str, Variable],
    line: AddLine | None,
) -> None:
    """Give a variable the axes of its member's grid, if it has that grid's shape."""
    shape = variable.shape[::-1] if variable.fortran else variable.shape
    fit = part.fitted(member, shape)
    if fit is None:
        if kind_of(member.item) == "hyperslab" and not variable.fortran:
            _place_stack(part, member, variable)
        return
    if squeezed(fit.shape) != squeezed(shape) and variable.name not in part.fields:
        variable.not_a_field = f"a flat list; give {part.document.path} as the input"
        variable.roles = ("unclear",) * len(shape)
    if fit.shape != shape:
        return
    fit.lattice.place(variable, line)
    geometry = member.grid.find("Geometry")
    if line is None and geometry is not None and _lists_lines(geometry):
        # The file's own datasets are the coordinates.
        axes = fit.lattice.axes
        coordinates = [held.name for held in _held(part, geometry, variables)]
        if len(coordinates) == len(axes):
            by_letter = dict(zip("xyz", coordinates, strict=False))
            scales = (by_letter.get(axis.name) for axis in axes)
            variable.scales = (*scales, *variable.scales[len(axes) :])
    if variable.fortran:
        _reverse_axes(variable)


def note_times(part: OwnPart, source: Source) -> None:
    """Give the file the time of its snapshot, or if it has several, each variable its own."""
    for index, members in part.snapshots.items():
        time = part.description.series.time_of(index)
        if time is None:
            continue
        if len(part.snapshots) == 1:
            source.group_attrs.setdefault("", {}).setdefault(TIME, time)
            continue
        for member in members:
            if part.items_here(member.item) != [member.item]:
                continue
            if variable := source.variables.get(part.name_of(member.item)):
                variable.attrs.setdefault(TIME, time)


def _place_stack(part: OwnPart, member: GridArray, variable: Variable) -> None:
    """An array whose first axis lists the snapshots or variables that selections pick."""
    fit = part.fitted(member, variable.shape[1:])
    if fit and fit.shape == variable.shape[1:]:
        fit.lattice.place(variable, first=1)
        if len(part.snapshots) == 1:
            variable.dims = (None, *variable.dims[1:])
            variable.roles = ("component", *variable.roles[1:])
