"""A sidecar written again, for an output whose arrays may have new types and fewer points."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from dofield.errors import DofieldError, warn
from dofield.io._record import with_axes
from dofield.io._source import RECORD, Outputs
from dofield.io.formats._arrays import Stored
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._lattice import Kept, Lattice, cannot_thin, cut_of
from dofield.io.formats._records import Repacked
from dofield.io.formats._xdmf._description import Moved
from dofield.io.formats._xdmf._document import stated
from dofield.io.formats._xdmf._finding import is_namesake
from dofield.io.formats._xdmf._grids import members_of
from dofield.io.formats._xdmf._items import Dataset, kind_of
from dofield.io.formats._xdmf._own_part import OwnPart


def _array(part: OwnPart, item: Element) -> Stored | None:
    with contextlib.suppress(DofieldError):
        return part.items.array(item)
    return None


def _cut(part: OwnPart, item: Element, outputs: Outputs) -> Kept | None:
    """The points that remain of one of this file's items, slowest axis first."""
    name = part.name_of(item)
    if name not in outputs or not outputs[name].kept:
        return None
    array = part.fields.get(name) or _array(part, item)
    kept = cut_of(outputs[name], array.shape) if array else None
    return kept[::-1] if kept and isinstance(array, DiskArray) and array.fortran else kept


def _cuts(part: OwnPart, grid: Element, outputs: Outputs) -> dict[Element, tuple[Lattice, Kept]]:
    """The members of a grid that lose points, by item."""
    cuts = {}
    path = part.document.path
    for member in members_of([grid]):
        items = part.items_here(member.item)
        kept = _cut(part, items[-1], outputs) if items else None
        if not kept:
            continue
        array = _array(part, member.item)
        fit = part.fitted(member, array.shape) if array else None
        if not fit or not isinstance(array, DiskArray | Dataset) or len(kept) != len(fit.shape):
            raise cannot_thin(f"{path} does not give {member.name} whole axes")
        if member.item is not items[-1]:  # A selection of everything.
            member.item.attrib = dict(items[-1].attrib)
            member.item.text = items[-1].text
            member.item[:] = []
        cuts[member.item] = fit.lattice, kept
    if not cuts and any(_cut(part, item, outputs) for item in part.items_here(grid)):
        raise cannot_thin(f"a grid in {path} would lose its coordinates")
    return cuts


def _split_mixed(part: OwnPart, grid: Element) -> None:
    """Of a vector that lies partly in other files, keep this file's parts as scalars."""
    members = members_of([grid])
    mixed = {member.attribute for member in members if not part.items_here(member.item)}
    for member in members:
        if member.attribute in mixed and part.items_here(member.item):
            grid[:] = [child for child in grid if child is not member.attribute]
            centre = stated(member.attribute, "Center", default="Node")
            SubElement(grid, "Attribute", Name=member.name, Center=centre).append(member.item)


def _moved(
    part: OwnPart, item: Element, final: Path, outputs: Outputs, file: Repacked | None
) -> Moved | None:
    """What becomes of one of this file's items. None if only the file's name changes."""
    name = part.name_of(item)
    output = outputs.get(name)
    if file and kind_of(item) == "binary":
        old = part.binary(item)
        kept = _cut(part, item, outputs)
        new = file.moved(part.fields[name] if output else old)
        new = replace(new, path=final, shape=tuple(map(len, kept)) if kept else old.shape)
        if output is None:
            return Moved(new, item.get(RECORD))
        axes = part.described_axes(item, part.fields[name])
        return Moved(new, with_axes(output.record, axes))
    if output and (array := _array(part, item)):
        shape = tuple(map(len, output.kept)) if output.kept else array.shape
        return Moved(Dataset(final, name, shape, output.dtype), output.record)
    return None


def rewritten(
    part: OwnPart,
    final: Path,
    outputs: Outputs,
    file: Repacked | None,
    information: Mapping[tuple[str, str], str],
) -> bytes:
    """The description of `final`. Unless it is a namesake, it is cut down to this file."""
    grids = part.description.all_grids()
    is_shared = not is_namesake(part.document.path, part.path)
    cuts: dict[Element, tuple[Lattice, Kept]] = {}
    for grid in grids:
        if is_shared or any(output.kept for output in outputs.values()):
            _split_mixed(part, grid)
        if is_shared:
            grid[:] = [
                child for child in grid if child.tag != "Attribute" or part.items_here(child)
            ]
        cuts |= _cuts(part, grid, outputs)
    # Before the grids are thinned, since the records number the axes of the old ones.
    moves = {item: _moved(part, item, final, outputs, file) for item in part.items_here()}
    if removed := part.description.thin(cuts):
        warn(
            f"The XDMF file will lack {', '.join(dict.fromkeys(removed))}, which the stride "
            f"does not thin.\nGive {part.document.path} as the input to keep all its fields."
        )
    moved = {item: new for item, new in moves.items() if new}
    return part.description.rewritten(final.parent, moved, information, {part.path: final})
