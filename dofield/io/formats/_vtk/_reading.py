"""Reading a VTK file, with the checks that the library leaves out."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from defusedxml.ElementTree import parse

from dofield.errors import DofieldError
from dofield.io._read_checks import check_fits_memory, reading
from dofield.io.formats._vtk._grids import DUPLICATE
from dofield.io.formats._vtk._library import (
    XML_SUFFIXES,
    VtkObject,
    arrays_in,
    as_name,
    module,
    raising_errors,
)
from dofield.io.formats._vtk._pieces import Piece, ghost_flags, take_from_owner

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
class VtkFile:
    """A dataset, and how it was stored."""

    data: VtkObject
    suffix: str
    title: bytes | None = None  # Of a legacy file, in whatever encoding it has.
    is_compressed: bool = False
    pieces: Mapping[Path, Piece] = field(default_factory=dict)
    ghost_level: str = "0"


def _output(reader: VtkObject, path: Path, extent: list[int] | None = None) -> VtkObject:
    reader.SetFileName(str(path))
    with reading(path), raising_errors():
        if extent:
            reader.UpdateExtent(extent)
        else:
            reader.Update()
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
        needed = sum(array.GetNumberOfValues() for array in arrays_in(data) if array.IsNumeric())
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
    low = pieces[..., 0].min(axis=0)
    high = pieces[..., 1].max(axis=0)
    check_fits_memory(path, 4 * math.prod((high - low + 1).tolist()))
    # An axis has one point more than it has cells.
    has_cells = re.search(rb"<CellData[^>]*>\s*<DataArray", text)
    extra = 0 if has_cells else 1
    filled = np.zeros(np.maximum(high - low + extra, 1), bool)
    for piece in (pieces - low[:, None]).tolist():
        filled[tuple(slice(start, max(stop + extra, 1)) for start, stop in piece)] = True
    if not filled.all():
        raise DofieldError(f"The pieces of {path} leave a gap.\nWrite it again with all of them.")
    return [int(end) for ends in zip(low, high, strict=True) for end in ends]


def _checked_piece(path: Path, piece: ElementTree.Element, kind: str, names: set[str]) -> VtkFile:
    """A piece read alone, because the parallel readers crash on one that is faulty."""
    part = path.parent / piece.get("Source", "")
    extent = piece.get("Extent", "").split()
    if not part.is_file():
        raise DofieldError(f"{path} lacks its piece {part}.\nPut that file back.")
    alone = _read_xml(part, _head(part), kind)
    held = {as_name(array.GetName()) for array in arrays_in(alone.data)}
    ends = [int(word) for word in extent]
    margins = np.subtract(alone.data.GetExtent(), ends) * np.tile([-1, 1], 3)
    if not names <= held or margins.min() < 0:
        raise DofieldError(
            f"{part} lacks arrays or points that {path} lists.\nCopy both again from one run."
        )
    alone.data.Crop(ends)
    duplicates = {
        cells: (flags & DUPLICATE) > 0 for cells, flags in ghost_flags(alone.data).items()
    }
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
    return _read_parallel(reader, path, head, kind)


def _read_parallel(reader: VtkObject, path: Path, head: str, kind: str) -> VtkFile:
    """A .pvti or .pvtr file, with each value taken from the piece that owns it."""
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
            take_from_owner(data, part.data, piece)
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
