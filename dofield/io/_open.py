"""Finding a file's format from its content, whatever its name."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from dofield.errors import ArgumentError, DofieldError
from dofield.io._commit import PathLike, existing, is_zarr
from dofield.io._source import Source, reading
from dofield.io.formats._binary import NpySource, RawSource, raw_sidecar
from dofield.io.formats._npz import NpzSource
from dofield.io.formats._zarr import ZarrSource
from dofield.io.formats.hdf5._source import Hdf5Source

_SIGNATURES = {
    "PNG": (b"\x89PNG\r\n\x1a\n",),
    "JPEG": (b"\xff\xd8\xff",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK\x03\x04",),
    "netcdf3": (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
}
_LIGHT: dict[str, Callable[[Path], Source]] = {
    "hdf5": Hdf5Source,
    "npy": NpySource,
    "npz": NpzSource,
    "zarr": ZarrSource,
}


@dataclass(frozen=True)
class RawLayout:
    """What the user says of a raw binary file."""

    shape: Sequence[int] | None = None
    dtype: Any = None
    offset: int | None = None
    fortran: bool = False
    snapshot: int | None = None  # Which one, of an input that holds a series.


@dataclass(frozen=True)
class Snapshot:
    """One moment of an input, which a job takes as `snapshot=index`."""

    index: int | None  # None if the input is no series.
    name: str  # Fit to name a file or folder of the input's kind.


def snapshots(path: PathLike) -> list[Snapshot]:
    """The snapshots of an input. An ordinary file is one, with its own name."""
    return [Snapshot(None, Path(os.path.abspath(path)).name)]


def format_of(path: Path) -> str | None:
    """The key of a file's format, or None if it does not describe itself."""
    if path.is_dir():
        return "zarr" if is_zarr(path) else None
    with path.open("rb") as file:
        head = file.read(128)
    for name, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return name
    if head[124:] in (b"\0\1IM", b"\1\0MI"):
        return "matlab5"
    return "hdf5" if head.startswith((b"\x89HDF", b"MATLAB 7.3")) or h5py.is_hdf5(path) else None


def open_source(path: PathLike, raw: RawLayout | None = None) -> Source:
    """Open a file of fields. The heavier formats' libraries load only when needed."""
    path, raw = existing(path), raw or RawLayout()
    with reading(path):
        kind = format_of(path)
        # Raw values can start with the few bytes of a JPEG or TIFF signature by chance.
        if (
            path.is_file()
            and kind in (None, "JPEG", "TIFF")
            and (raw.shape or raw_sidecar(path).is_file())
        ):
            return RawSource(path, raw.shape, raw.dtype, raw.offset, raw.fortran)
        if raw.shape or raw.dtype is not None or raw.offset is not None or raw.fortran:
            raise ArgumentError(
                f"--shape, --input-dtype, --offset and --fortran-order describe raw files.\n"
                f"Leave them out if {path} is not raw; otherwise give --shape and --input-dtype."
            )
        if kind in ("PNG", "JPEG", "TIFF"):
            from dofield.io.formats.images._source import ImageSource

            return ImageSource(path, kind)
        if kind == "netcdf3":
            from dofield.io.formats._netcdf3 import NetCdf3Source

            return NetCdf3Source(path)
        if kind == "matlab5":
            from dofield.io.formats._matlab5 import Matlab5Source

            return Matlab5Source(path)
        if kind is not None:
            return _LIGHT[kind](path)
    if path.suffix.lower() in (".xmf", ".xdmf"):
        raise DofieldError(
            f"{path} only describes data.\n"
            "Give the file that it names; the sidecar is carried over."
        )
    raise DofieldError(
        f"{path} is not HDF5, NetCDF, MATLAB, NumPy, Zarr, PNG, JPEG or TIFF.\n"
        "If it is raw binary, pass --shape and --dtype."
    )
