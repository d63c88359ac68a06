"""A dataset as the bytes of a legacy, XML or parallel file."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from dofield.io.formats._vtk._library import (
    VtkObject,
    arrays_in,
    as_name,
    kind_of,
    module,
    raising_errors,
)
from dofield.io.formats._vtk._pieces import Piece

# What a parallel file repeats of each array: type, Name, NumberOfComponents and ComponentName.
_SUMMARY_KEYS = ("type", "N", "Comp")


@contextlib.contextmanager
def _stand_in_names(arrays: Iterable[VtkObject]) -> Iterator[dict[str, str]]:
    """Give arrays plain names for a while, because VTK writes any name into XML as it is."""
    names: dict[str, str] = {}

    def swap(name: str | bytes | None, rename: Callable[[str | bytes], None]) -> None:
        if name and not re.fullmatch(r"[\w .-]*", as_name(name), re.ASCII):
            stand_in = f"dofield:{len(names)}"
            names[stand_in] = as_name(name)
            rename(stand_in)
            restore.callback(rename, name)

    with contextlib.ExitStack() as restore:
        for array in {id(array): array for array in arrays}.values():
            swap(array.GetName(), array.SetName)
            for k in range(array.GetNumberOfComponents()):
                swap(array.GetComponentName(k), functools.partial(array.SetComponentName, k))
        yield names


def _written(writer: VtkObject, data: VtkObject) -> bytes:
    """What a writer makes of a dataset. It would not notice every failure to write a file."""
    writer.SetInputData(data)
    writer.WriteToOutputStringOn()
    with raising_errors():
        writer.Write()
    is_legacy = writer.IsA("vtkDataWriter")
    encoded = writer.GetOutputStdString() if is_legacy else writer.GetOutputString()
    return encoded if isinstance(encoded, bytes) else str(encoded).encode()


def as_legacy(data: VtkObject, title: bytes | None) -> bytes:
    """A dataset as a legacy file; binary, because VTK's text drops digits."""
    writer = module("vtkIOLegacy").vtkDataSetWriter()
    writer.SetFileTypeToBinary()
    writer.SetFileVersion(42)
    encoded = _written(writer, data)
    if kind_of(data) == "ImageData":  # Its spacing and origin are text even so, and lack digits.
        for key, values in ("SPACING", data.GetSpacing()), ("ORIGIN", data.GetPoint(0)):
            line = f"\n{key} {' '.join(map(repr, values))}".encode()
            encoded = re.sub(rf"\n{key}( \S+){{3}}(?=\n)".encode(), line, encoded, count=1)
    version, own_title, rest = encoded.split(b"\n", 2)
    return b"\n".join([version, own_title if title is None else title, rest])


def as_xml(data: VtkObject, is_compressed: bool) -> bytes:
    """A dataset as a .vti or .vtr file."""
    writer = getattr(module("vtkIOXML"), f"vtkXML{kind_of(data)}Writer")()
    writer.EncodeAppendedDataOff()
    writer.SetHeaderTypeToUInt64()
    if not is_compressed:
        writer.SetCompressorTypeToNone()
    with _stand_in_names(arrays_in(data)) as names:
        encoded = _written(writer, data)
    end = encoded.index(b"<AppendedData")
    head = encoded[:end]
    for stand_in, name in names.items():
        head = head.replace(f'"{stand_in}"'.encode(), quoteattr(name, {'"': "&quot;"}).encode())
    return head + memoryview(encoded)[end:] if names else encoded


def as_summary(
    piece: bytes, extent: Sequence[int], pieces: Mapping[str, Piece], ghost_level: str
) -> bytes:
    """The file that joins pieces, from the XML at the start of one."""
    head = ElementTree.fromstring(piece[: piece.index(b"<AppendedData")] + b"</VTKFile>")
    root = ElementTree.Element("VTKFile", head.attrib, type=f"P{head[0].tag}")
    whole = " ".join(map(str, extent))
    grid = ElementTree.SubElement(
        root, f"P{head[0].tag}", head[0].attrib, WholeExtent=whole, GhostLevel=ghost_level
    )
    for group in head.iterfind("*/Piece/*"):
        arrays = ElementTree.SubElement(grid, f"P{group.tag}", group.attrib)
        for array in group:
            kept = {key: value for key, value in array.items() if key.startswith(_SUMMARY_KEYS)}
            ElementTree.SubElement(arrays, f"P{array.tag}", kept)
    for name, part in pieces.items():
        ElementTree.SubElement(grid, "Piece", Extent=" ".join(map(str, part.extent)), Source=name)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
