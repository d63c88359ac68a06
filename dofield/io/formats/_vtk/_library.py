"""Reading and writing through the VTK library, which has to be watched at both."""

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np
from defusedxml.ElementTree import parse

from dofield.arrays import Array
from dofield.errors import DofieldError
from dofield.io._registry import VTK
from dofield.io._source import check_fits_memory, reading
from dofield.io.formats._vtk._grids import DUPLICATE, GHOSTS

VtkObject = Any  # The library is optional, so its types cannot be named.
XML_SUFFIXES = {"ImageData": "vti", "RectilinearGrid": "vtr"}
_LEGACY_READERS = {"STRUCTURED_POINTS": "StructuredPoints", "RECTILINEAR_GRID": "RectilinearGrid"}
_ARRAY_KINDS = ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields")
_HEAD = 1 << 20
_PIECE = re.compile(rb"<Piece\b[^>]*?\sExtent\s*=\s*[\"']((?:\s*-?\d+\b){6})")
_BEFORE_VALUES = re.compile(
    rb"\s*(?:(?=[-+.\d]|nan\b|inf\b)|LOOKUP_TABLE\s+\S+"
    rb"|(?:._COORDINATES|VECTORS|NORMALS|TENSORS)\s+\S+\s+\S+)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Piece:
    """A part of a parallel file."""

    extent: list[int]
    # At its points and in its cells, which are copies of another piece's, if it marks that.
    duplicates: Mapping[bool, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class VtkFile:
    """A dataset, and how it was stored."""

    data: VtkObject
    suffix: str
    title: bytes | None = None  # Of a legacy file, in whatever encoding it has.
    is_compressed: bool = False
    pieces: Mapping[Path, Piece] = field(default_factory=dict)
    ghost_level: str = "0"


def module(name: str) -> VtkObject:
    """A part of the library."""
    return VTK.library(f"vtkmodules.{name}")


def kind_of(data: VtkObject) -> str:
    """ImageData or RectilinearGrid."""
    return "ImageData" if data.IsA("vtkImageData") else "RectilinearGrid"


def as_name(name: str | bytes | None) -> str:
    """An array's name, which VTK gives as bytes if it is not UTF-8."""
    return name.decode("latin-1") if isinstance(name, bytes) else name or ""


@contextlib.contextmanager
def _complaints() -> Iterator[None]:
    """Raise what VTK would only print. It goes on after an error, with whatever it has."""
    core = module("vtkCommonCore")
    window, before = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    level, shown = (
        core.vtkLogger.GetCurrentVerbosityCutoff(),
        core.vtkObject.GetGlobalWarningDisplay(),
    )
    core.vtkOutputWindow.SetInstance(window)
    core.vtkObject.SetGlobalWarningDisplay(1)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(before)
        core.vtkObject.SetGlobalWarningDisplay(shown)
        core.vtkLogger.SetStderrVerbosity(level)
    if said := window.GetOutput():
        text = said.decode(errors="replace") if isinstance(said, bytes) else said
        # The first line says where in VTK's source.
        raise OSError(re.sub(r"^vtk\w+ \(\w+\): ", "", [*text.strip().splitlines(), ""][1]))


def _output(reader: VtkObject, path: Path, extent: list[int] | None = None) -> VtkObject:
    reader.SetFileName(str(path))
    with reading(path), _complaints():
        reader.UpdateExtent(extent) if extent else reader.Update()
    return reader.GetOutput()


def _unsupported(path: Path, kind: str) -> DofieldError:
    """The refusal of a VTK file that holds no image or rectilinear grid."""
    remedy = "Resample it in ParaView with Resample To Image, and save that as .vti."
    if kind in ("Collection", "vtkMultiBlockDataSet"):
        remedy = "Give the .vti or .vtr files that it lists, if each is a whole field."
    return DofieldError(f"{path} is a VTK {kind}, not an image or a rectilinear grid.\n{remedy}")


def _truncated(path: Path) -> DofieldError:
    return DofieldError(f"{path} ends early.\nThe file is truncated; copy it again.")


def _count_numbers(path: Path) -> int:
    """How many values a legacy text file holds."""
    with path.open("rb") as file:
        lines = itertools.islice(file, 2, None)  # The title may be any text.
        starts = ((line, _BEFORE_VALUES.match(line)) for line in lines)
        return sum(len(line[start.end() :].split()) for line, start in starts if start)


def _read_legacy(path: Path, head: str) -> VtkFile:
    _, title, head = [*head.split("\n", 2), "", ""][:3]
    found = re.search(r"^\s*DATASET\s+(\w+)", head, re.IGNORECASE | re.MULTILINE)
    kind = found[1].upper() if found else "file without a dataset"
    if kind not in _LEGACY_READERS:
        raise _unsupported(path, kind)
    if lengths := re.search(r"DIMENSIONS((?:\s+\d+){3})", head, re.IGNORECASE):
        check_fits_memory(path, 4 * math.prod(map(int, lengths[1].split())))
    reader = getattr(module("vtkIOLegacy"), f"vtk{_LEGACY_READERS[kind]}Reader")()
    for arrays in _ARRAY_KINDS:
        getattr(reader, f"ReadAll{arrays}On")()
    data = _output(reader, path)
    if head.lstrip().upper().startswith("ASCII"):  # VTK makes up the values that text lacks.
        needed = sum(array.GetNumberOfValues() for array in _arrays_in(data) if array.IsNumeric())
        if _count_numbers(path) < needed:
            raise _truncated(path)
    return VtkFile(data, ".vtk", title.rstrip("\r").encode("latin-1"))


def _filled_extent(path: Path, head: str) -> list[int]:
    """The box that a serial file's pieces fill. VTK would read any other place as stray memory."""
    text = head.encode("latin-1") if "<AppendedData" in head else path.read_bytes()
    text = text.partition(b"<AppendedData")[0]
    pieces = np.array([found.split() for found in _PIECE.findall(text)], int).reshape(-1, 3, 2)
    pieces = pieces[(pieces[..., 0] <= pieces[..., 1]).all(axis=1)]
    if not pieces.size:
        raise EOFError("it holds no piece of its grid")
    low, high = pieces[..., 0].min(axis=0), pieces[..., 1].max(axis=0)
    check_fits_memory(path, 4 * math.prod((high - low + 1).tolist()))
    at_points = not re.search(rb"<CellData[^>]*>\s*<DataArray", text)
    filled = np.zeros(np.maximum(high - low + at_points, 1), bool)
    for piece in (pieces - low[:, None]).tolist():
        filled[tuple(slice(start, max(stop + at_points, 1)) for start, stop in piece)] = True
    if not filled.all():
        raise DofieldError(f"The pieces of {path} leave a gap.\nWrite it again with all of them.")
    return [int(end) for ends in zip(low, high, strict=True) for end in ends]


def holder_of(data: VtkObject, cells: bool) -> VtkObject:
    """The arrays in a dataset's cells, or those at its points."""
    return data.GetCellData() if cells else data.GetPointData()


def _on_grid(data: VtkObject, cells: bool, array: VtkObject) -> Array:
    """A view of an array as (z, y, x, component)."""
    shape = [max(count - cells, 1) for count in data.GetDimensions()[::-1]]
    return module("util.numpy_support").vtk_to_numpy(array).reshape(*shape, -1)


def _ghost_flags(data: VtkObject) -> dict[bool, Array]:
    arrays = {cells: holder_of(data, cells).GetArray(GHOSTS) for cells in (False, True)}
    return {
        cells: _on_grid(data, cells, array)[..., 0]
        for cells, array in arrays.items()
        if array is not None and array.GetDataTypeSize() == 1
    }


def _take_from_owner(whole: VtkObject, part: VtkObject, piece: Piece) -> None:
    """Put in the values and flags that a piece owns. VTK lets the last piece's copies win."""
    corner = np.subtract(piece.extent, whole.GetExtent())[::2][::-1].tolist()
    for cells, is_copy in piece.duplicates.items():
        box = tuple(slice(at, at + n) for at, n in zip(corner, is_copy.shape, strict=True))
        arrays = holder_of(whole, cells)
        for array in filter(None, map(arrays.GetArray, range(arrays.GetNumberOfArrays()))):
            if not array.IsA("vtkBitArray"):
                own = _on_grid(part, cells, holder_of(part, cells).GetArray(array.GetName()))
                _on_grid(whole, cells, array)[box][~is_copy] = own[~is_copy]


def cropped(data: VtkObject, piece: Piece) -> VtkObject:
    """A piece of a dataset, with its copies of other pieces' values marked as such."""
    part = data.NewInstance()
    part.ShallowCopy(data)
    part.Crop(piece.extent)
    for cells, flags in _ghost_flags(part).items():
        if cells in piece.duplicates:
            marked = flags | (DUPLICATE * piece.duplicates[cells]).astype(flags.dtype)
            array = module("util.numpy_support").numpy_to_vtk(marked.ravel(), deep=True)
            array.SetName(GHOSTS)
            holder_of(part, cells).AddArray(array)
    return part


def _checked_piece(path: Path, piece: ElementTree.Element, kind: str, names: set[str]) -> VtkFile:
    """A piece read alone, because the parallel readers crash on one that is faulty."""
    part, extent = path.parent / piece.get("Source", ""), piece.get("Extent", "").split()
    if not part.is_file():
        raise DofieldError(f"{path} lacks its piece {part}.\nPut that file back.")
    alone = _read_xml(part, _head(part), kind)
    held = {as_name(array.GetName()) for array in _arrays_in(alone.data)}
    ends = [int(word) for word in extent]
    margins = np.subtract(alone.data.GetExtent(), ends) * np.tile([-1, 1], 3)
    if not names <= held or margins.min() < 0:
        raise DofieldError(
            f"{part} lacks arrays or points that {path} lists.\nCopy both again from one run."
        )
    alone.data.Crop(ends)
    duplicates = {cells: flags & DUPLICATE > 0 for cells, flags in _ghost_flags(alone.data).items()}
    data = alone.data if duplicates else None  # Only then is it needed again.
    return replace(alone, data=data, pieces={part: Piece(ends, duplicates)})


def _read_xml(path: Path, head: str, expected: str | None = None) -> VtkFile:
    if re.search("<!(DOCTYPE|ENTITY)", head.partition("<VTKFile")[0]):
        raise DofieldError(f"{path} declares XML entities.\nRemove its <!DOCTYPE …>.")
    found = re.search(r"<VTKFile[^>]*?\stype\s*=\s*[\"'](\w+)", head)
    if not found or expected not in (None, found[1]):
        raise DofieldError(f"{path} is truncated, or of the wrong type.\nCopy it again.")
    kind = found[1].removeprefix("P")
    if kind not in XML_SUFFIXES:
        raise _unsupported(path, found[1])
    with path.open("rb") as file:  # VTK does not miss the end of the last array.
        file.seek(max(path.stat().st_size - _HEAD, 0))
        if b"</VTKFile" not in file.read():
            raise _truncated(path)
    times = re.search(r"\sTimeValues\s*=\s*[\"']([^\"']*)", head.partition("<AppendedData")[0])
    if times and len(times[1].split()) > 1:
        raise DofieldError(
            f"{path} holds {len(times[1].split())} time steps, and the limit for this format is "
            "one.\nSave each step as a file of its own, or the series as VTKHDF."
        )
    reader = getattr(module("vtkIOXML"), f"vtkXML{found[1]}Reader")()
    if kind == found[1]:
        data = _output(reader, path, _filled_extent(path, head))
        is_compressed = "compressor" in head.partition("<Piece")[0]
        return VtkFile(data, f".{XML_SUFFIXES[kind]}", is_compressed=is_compressed)
    if extent := re.search(r"WholeExtent\s*=\s*[\"']((?:\s*-?\d+\b){6})", head):
        ends = [int(word) for word in extent[1].split()]
        lengths = [high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=True)]
        check_fits_memory(path, 4 * math.prod(lengths))
    summary = parse(path)
    groups = *summary.iter("PPointData"), *summary.iter("PCellData")
    names = {array.get("Name", "") for group in groups for array in group}
    parts = [_checked_piece(path, piece, kind, names) for piece in summary.iter("Piece")]
    data = _output(reader, path)
    for part in parts:
        for piece in part.pieces.values():
            _take_from_owner(data, part.data, piece)
    return VtkFile(
        data,
        f".p{XML_SUFFIXES[kind]}",
        is_compressed=any(part.is_compressed for part in parts),
        pieces={file: piece for part in parts for file, piece in part.pieces.items()},
        ghost_level=summary.getroot()[0].get("GhostLevel", "0"),
    )


def _head(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(_HEAD).decode("latin-1")


def read(path: Path) -> VtkFile:
    """An image or a rectilinear grid, whole."""
    head = _head(path)
    check_fits_memory(path, path.stat().st_size)
    return _read_legacy(path, head) if head[:5].lower() == "# vtk" else _read_xml(path, head)


def _arrays_in(data: VtkObject) -> list[VtkObject]:
    holders = data.GetPointData(), data.GetCellData(), data.GetFieldData()
    found = [each.GetAbstractArray(k) for each in holders for k in range(each.GetNumberOfArrays())]
    if data.IsA("vtkRectilinearGrid"):
        found += [data.GetXCoordinates(), data.GetYCoordinates(), data.GetZCoordinates()]
    return [array for array in found if array is not None]


@contextlib.contextmanager
def _stand_in_names(arrays: Iterable[VtkObject]) -> Iterator[dict[str, str]]:
    """Give arrays plain names for a while, because VTK writes any name into XML as it is."""
    names: dict[str, str] = {}

    def swap(name: str | bytes | None, rename: Callable[[str | bytes], None]) -> None:
        if name and not re.fullmatch(r"[\w .-]*", as_name(name), re.ASCII):
            names[stand_in := f"dofield:{len(names)}"] = as_name(name)
            rename(stand_in)
            restore.callback(rename, name)

    with contextlib.ExitStack() as restore:
        for array in {id(each): each for each in arrays}.values():
            swap(array.GetName(), array.SetName)
            for k in range(array.GetNumberOfComponents()):
                swap(array.GetComponentName(k), functools.partial(array.SetComponentName, k))
        yield names


def _written(writer: VtkObject, data: VtkObject) -> bytes:
    """What a writer makes of a dataset. It would not notice every failure to write a file."""
    writer.SetInputData(data)
    writer.WriteToOutputStringOn()
    with _complaints():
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
    if kind_of(data) == "ImageData":  # These two are text all the same.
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
    with _stand_in_names(_arrays_in(data)) as names:
        encoded = _written(writer, data)
    head = encoded[: (end := encoded.index(b"<AppendedData"))]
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
            kept = {k: v for k, v in array.attrib.items() if k.startswith(("type", "N", "Comp"))}
            ElementTree.SubElement(arrays, f"P{array.tag}", kept)
    for name, own in pieces.items():
        ElementTree.SubElement(grid, "Piece", Extent=" ".join(map(str, own.extent)), Source=name)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
