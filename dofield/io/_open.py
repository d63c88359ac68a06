"""Finding a file's format from its content, whatever its name, and the snapshots that it holds."""

import importlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from dofield.errors import ArgumentError, whole_number
from dofield.io._commit import PathLike, existing, is_zarr
from dofield.io._paths import blastnet_folder
from dofield.io._source import Source, reading
from dofield.io.formats import _xdmf
from dofield.io.formats._binary import RawLayout, raw_sidecar
from dofield.io.formats._foreign import refusal

_SIGNATURES = {
    "PNG": (b"\x89PNG\r\n\x1a\n",),
    "JPEG": (b"\xff\xd8\xff",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK\x03\x04",),
    "vtk": (b"# vtk DataFile", b"# VTK DataFile"),
    "netcdf3": (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
}
# Module and class. Each loads only when a file needs it.
_SOURCES = {
    "hdf5": ("hdf5._source", "Hdf5Source"),
    "matlab5": ("_matlab5", "Matlab5Source"),
    "netcdf3": ("_netcdf3", "NetCdf3Source"),
    "npy": ("_binary", "NpySource"),
    "npz": ("_npz", "NpzSource"),
    "vtk": ("_vtk._source", "VtkSource"),
    "vtkhdf": ("_vtk._hdf", "VtkHdfSource"),
    "xdmf": ("_xdmf._source", "XdmfSource"),
    "zarr": ("_zarr", "ZarrSource"),
}
_XML = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:<[?!].*?)?<(?:!DOCTYPE\s+)?(Xdmf|VTKFile)\b", re.DOTALL)
_XDMF_SUFFIXES = (".xmf", ".xdmf")


@dataclass(frozen=True)
class Snapshot:
    """One moment of an input, which a job takes as `snapshot=index`."""

    index: int | None  # None if the input is no series.
    name: str  # Fit to name a file or folder of the input's kind.


def format_of(path: Path) -> str | None:
    """The key of a file's format, or None if it does not describe itself."""
    if is_zarr(path):
        return "zarr"
    if blastnet_folder(path):
        return "blastnet"
    if path.is_dir():
        return None
    with path.open("rb") as file:
        head = file.read(1 << 14)
    for name, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return name
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "matlab5"
    if head.startswith((b"\x89HDF", b"MATLAB 7.3")) or _has_hdf5_after_user_block(path):
        return "hdf5"
    if root := _XML.match(head):
        return "xdmf" if root[1] == b"Xdmf" else "vtk"
    return "xdmf" if head.strip() and path.suffix.lower() in _XDMF_SUFFIXES else None


def _has_hdf5_after_user_block(path: Path) -> bool:
    import h5py  # Files that start with another signature do not need it.

    return bool(h5py.is_hdf5(path))


def _count(path: Path, kind: str | None) -> int:
    """How many snapshots an input holds."""
    if kind == "blastnet":
        from dofield.io.formats._blastnet import read_info

        return len(read_info(blastnet_folder(path) or path)["local"])
    return len(_xdmf.Document(path).snapshots()) if kind == "xdmf" else 1


def snapshots(path: PathLike) -> list[Snapshot]:
    """The snapshots of an input. An ordinary file is one, with its own name."""
    path = existing(path)
    with reading(path):
        count = _count(path, kind := format_of(path))
    named = Path(os.path.abspath(blastnet_folder(path) or path))
    if count <= 1:
        return [Snapshot(None, named.name)]
    from dofield.io.formats._arrays import snapshot_label

    stem, suffix = (named.name, "") if kind == "blastnet" else (named.stem, named.suffix)
    return [Snapshot(k, f"{stem}-{snapshot_label(k, count)}{suffix}") for k in range(count)]


def _open_described(path: Path, kind: str, snapshot: int | None) -> Source:
    if kind == "blastnet":
        from dofield.io.formats._blastnet import BlastnetSource

        return BlastnetSource(blastnet_folder(path) or path, snapshot)
    if kind in ("PNG", "JPEG", "TIFF"):
        from dofield.io.formats.images._source import ImageSource

        return ImageSource(path, kind)
    if kind == "hdf5":
        import h5py

        with h5py.File(path, "r") as file:
            kind = "vtkhdf" if isinstance(file.get("VTKHDF"), h5py.Group) else kind
    module, name = _SOURCES[kind]
    opener = getattr(importlib.import_module(f"dofield.io.formats.{module}"), name)
    source: Source = opener(path, snapshot) if kind == "xdmf" else opener(path)
    return source


def open_source(path: PathLike, raw: RawLayout | None = None) -> Source:
    """Open a file of fields. A series has the variables of every snapshot, unless one is chosen."""
    path, raw = existing(path), raw or RawLayout()
    with reading(path):
        kind = format_of(path)
        if raw.snapshot is not None:
            whole_number(f"The snapshot of {path}", raw.snapshot, 0, _count(path, kind) - 1)
        # Raw values can start with the few bytes of a JPEG or TIFF signature by chance, and
        # a legacy VTK file can be read as values after a header.
        if path.is_file() and kind in (None, "JPEG", "TIFF", "vtk"):
            from dofield.io.formats._raw import RawSource
            from dofield.io.formats._records import find_records

            is_laid_out = bool(raw.shape) or raw_sidecar(path).is_file()
            xdmf = _xdmf.find(path, shared=not is_laid_out) if is_laid_out or not kind else None
            if is_laid_out or xdmf or (kind is None and find_records(path)):
                return RawSource(path, raw, xdmf)
        if raw.is_given:
            raise ArgumentError(
                f"--shape, --input-dtype, --offset and --fortran-order describe raw files.\n"
                f"Leave them out if {path} is not raw; otherwise give --shape and --input-dtype."
            )
        if kind is None:
            raise refusal(path)
        return _open_described(path, kind, raw.snapshot)
