"""The list of formats. It imports none of them, so that help and recognition stay quick."""

import pkgutil
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from dofield.errors import one_of, optional_module

if TYPE_CHECKING:
    from dofield.io._source import Converter, Source

_HEAD_BYTES = 1 << 14
_HDF5_MARK = b"\x89HDF"
_LEAST_USER_BLOCK = 512
_XML_ROOT = rb"(?:\xef\xbb\xbf)?\s*(?:<[?!].*?)?<(?:!DOCTYPE\s+)?"


@dataclass(frozen=True)
class Format:
    """How to know a format, and where its code is.

    Attributes:
        name: What the help and messages call it.
        source: Its subclass of `Source`, as module:class within `dofield.io.formats`.
        signature: A pattern for the first bytes of a file, or a function of its path and those
            bytes. Without one, every file is offered to the class, which may decline.
        suffixes: The endings that mean this format and no other.
        marks: For a format of folders, the files of which a folder must hold one.
        extra: The extra of the package that installs its library.
        converter: If any input can be written in this format, the module:function that does it.
    """

    name: str
    source: str
    signature: bytes | Callable[[Path, bytes], bool] = b""
    suffixes: tuple[str, ...] = ()
    marks: tuple[str, ...] = ()
    extra: str = ""
    converter: str = ""

    def source_class(self) -> "type[Source]":
        """The class that reads and rewrites it."""
        return pkgutil.resolve_name(f"dofield.io.formats.{self.source}")

    def converter_function(self) -> "Converter":
        """The function that writes another format's variables in this one."""
        return pkgutil.resolve_name(f"dofield.io.formats.{self.converter}")

    def library(self, name: str) -> ModuleType:
        """An optional module that it needs, or a refusal that names the extra."""
        return optional_module(name, self.extra)

    def folder_of(self, path: Path) -> Path | None:
        """The folder of this format that `path` is, or whose mark it is."""
        folder = path.parent if path.name in self.marks else path
        return folder if any((folder / mark).is_file() for mark in self.marks) else None

    def may_be(self, path: Path, head: bytes | None) -> bool:
        """Whether `path` looks like this format. `head` is its start, or None for a folder."""
        if self.marks:
            return self.folder_of(path) is not None
        if head is None:
            return False
        if callable(self.signature):
            return self.signature(path, head)
        return re.match(self.signature, head, re.DOTALL) is not None


def _is_hdf5(path: Path, head: bytes) -> bool:
    """HDF5's mark is at the start, or after a user block whose size is a power of two."""
    if head.startswith((_HDF5_MARK, b"MATLAB 7.3")):
        return True
    offset = _LEAST_USER_BLOCK
    size = path.stat().st_size
    with path.open("rb", buffering=0) as file:
        while offset < size:
            file.seek(offset)
            if file.read(8) == _HDF5_MARK + b"\r\n\x1a\n":
                return True
            offset *= 2
    return False


def _is_xdmf(path: Path, head: bytes) -> bool:
    if root := re.match(_XML_ROOT + rb"(Xdmf|VTKFile)\b", head, re.DOTALL):
        return root[1] == b"Xdmf"
    return bool(head.strip()) and path.suffix.lower() in XDMF.suffixes


def _is_text(path: Path, head: bytes) -> bool:
    """Wide encodings have zeros among their letters, and after their mark any byte."""
    has_mark = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    return has_mark or re.fullmatch(rb"[^\x01-\x08\x0e-\x19]+", head) is not None


_ZARR_MARKS = "zarr.json", ".zgroup", ".zarray"
_VTK_SIGNATURE = rb"# (?:vtk|VTK) DataFile|" + _XML_ROOT + rb"VTKFile\b"
_VTK_SUFFIXES = ".vti", ".vtr", ".pvti", ".pvtr", ".vtk"

# The first that takes a file reads it. Raw values can start with a short signature by chance, or
# follow the header of a legacy VTK file, so a raw file of a given shape comes before those.
# fmt: off
FORMATS = (
    Format("VTKHDF", "_vtk._hdf:VtkHdfSource", _is_hdf5, (".vtkhdf",)),
    HDF5 := Format("HDF5", "hdf5._source:Hdf5Source", _is_hdf5, (".h5", ".hdf5"),
                   converter="hdf5._converting:as_hdf5"),
    Format("NetCDF", "_netcdf3:NetCdf3Source", rb"CDF[\x01\x02\x05]", (".nc",)),
    ZARR := Format("Zarr", "_zarr._source:ZarrSource", suffixes=(".zarr",), marks=_ZARR_MARKS,
                   extra="zarr", converter="_zarr._converting:as_zarr"),
    NPY := Format(".npy", "_binary:NpySource", rb"\x93NUMPY", (".npy",),
                  converter="_binary:as_npy"),
    Format(".npz", "_npz:NpzSource", rb"PK\x03\x04", (".npz",)),
    Format("PNG", "images._source:PngSource", rb"\x89PNG\r\n\x1a\n", (".png",)),
    Format("MATLAB", "_matlab5:Matlab5Source", rb".{124}(?:\0\x01IM|\x01\0MI)", (".mat",)),
    XDMF := Format("XDMF", "_xdmf._source:XdmfSource", _is_xdmf, (".xdmf", ".xmf")),
    BLASTNET := Format("BLASTNet", "_blastnet:BlastnetSource", marks=("info.json",)),
    Format("raw binary", "_raw:RawSource", suffixes=(".raw",)),
    Format("JPEG", "images._source:JpegSource", rb"\xff\xd8\xff", (".jpg", ".jpeg")),
    Format("TIFF", "images._source:TiffSource", rb"II[*+]\0|MM\0[*+]", (".tif", ".tiff")),
    VTK := Format("VTK", "_vtk._source:VtkSource", _VTK_SIGNATURE, _VTK_SUFFIXES, extra="vtk"),
    Format("Fortran records", "_raw:DescribedRawSource"),
    TABLE := Format("a table of points (Tecplot, DaVis, OpenPIV, CSV)",
                    "tables._source:TableSource", _is_text, (".csv", ".tsv", ".tec", ".vec")),
)
# fmt: on


def candidates(path: Path) -> Iterator[Format]:
    """The formats that a file or folder may have, the likeliest first."""
    head = None
    if not path.is_dir():
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    return (format for format in FORMATS if format.may_be(path, head))


def format_named_by(path: Path) -> Format | None:
    """The format that the ending of a name stands for."""
    return next((format for format in FORMATS if path.suffix.lower() in format.suffixes), None)


def formats_in_words() -> str:
    """Every format, each with the extra that it needs."""
    names = [
        f"{format.name} (extra {format.extra})" if format.extra else format.name
        for format in FORMATS
    ]
    return one_of(names)
