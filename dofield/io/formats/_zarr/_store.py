"""Making a Zarr store, and writing its attributes, index and blocks."""

import itertools
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dofield.arrays import Array, Region, counted_from
from dofield.errors import ArgumentError
from dofield.io._commit import remove
from dofield.io._registry import ZARR
from dofield.io._source import RECORD, Variable, as_text
from dofield.system import available_cores, uninterrupted

if TYPE_CHECKING:
    import zarr

_Json = bool | int | float | str | None | list["_Json"] | dict[str, "_Json"]
_CHUNK_BYTES = 8 << 20
OLD_DIMENSIONS = "_ARRAY_DIMENSIONS"
RESERVED = {".", "..", ".zarray", ".zattrs", ".zgroup", ".zmetadata", "zarr.json"}


def zarr_store(path: Path, read_only: bool = False) -> "zarr.storage.LocalStore":
    """A folder as a store. Zarr would take a name with :: in it for a chain of addresses."""
    return ZARR.library("zarr.storage").LocalStore(path, read_only=read_only)


@dataclass(frozen=True)
class ZarrWriter:
    """Writes blocks by path. It can be sent to workers if their blocks are whole `units`."""

    path: Path
    units: Mapping[str, tuple[int, ...]]
    places: Mapping[str, str]  # Where each array lies in the store.

    def __call__(self, name: str, region: Region, values: Array) -> None:
        try:
            self._write(name, region, values)
        finally:
            # Zarr makes the folders that it lacks, even those of a job that was given up.
            if not ZARR.folder_of(self.path):
                remove(self.path)

    def _write(self, name: str, region: Region, values: Array) -> None:
        library = ZARR.library("zarr")
        found = library.open_array(zarr_store(self.path / self.places[name]), mode="r+")
        # Zarr leaves out chunks of zeros, which version 2 reads as noise without a fill value.
        config = {"write_empty_chunks": True}
        array = library.Array(library.AsyncArray(found.metadata, found.store_path, config))
        starts = [part.start for part in region]

        def store(piece: Region) -> None:
            inside = counted_from(starts, piece)
            array[piece] = np.asarray(values)[inside]

        # One chunk a call. After an error Zarr would go on writing others, in a deleted store.
        cuts = [
            [
                slice(max(first, part.start), min(first + unit, part.stop))
                for first in range(part.start - part.start % unit, part.stop, unit)
            ]
            for part, unit in zip(region, self.units[name], strict=True)
        ]
        with ThreadPoolExecutor(available_cores(), "dofield-zarr") as pool:
            list(pool.map(store, itertools.product(*cuts)))


def _plain(value: object) -> "_Json":
    """An attribute as JSON holds it."""
    if isinstance(value, np.ndarray | np.generic):
        kind = value.dtype.kind
        value = (value.astype(float) if kind == "f" else value).tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return plain_attrs(value)
    return value if isinstance(value, bool | int | float | None) else as_text(value)


def plain_attrs(attrs: Mapping[str, object]) -> dict[str, "_Json"]:
    """Attributes as JSON holds them."""
    return {key: _plain(value) for key, value in attrs.items()}


def _chunks(variable: Variable, item: int) -> tuple[int, ...]:
    """Cubes of a few MiB, made of the input's own chunks."""
    block = list(variable.chunks or [1] * len(variable.shape))
    # A small array still gets eight chunks or more, if each can have 64 KiB.
    most_bytes = min(_CHUNK_BYTES, max(variable.size * item // 8, 1 << 16))
    while growable := [axis for axis, length in enumerate(variable.shape) if block[axis] < length]:
        if 2 * item * np.prod(block) > most_bytes:
            break
        axis = min(reversed(growable), key=block.__getitem__)
        block[axis] = min(2 * block[axis], variable.shape[axis])
    return tuple(block)


def _create_array(root: "zarr.Group", variable: Variable) -> tuple[int, ...]:
    """Add an array with the dimension names that xarray needs, and return its chunks' shape."""
    plain = plain_attrs(variable.attrs)
    dtype = np.dtype({"g": float, "G": complex}.get(variable.dtype.char, variable.dtype.str))
    fill = np.asarray(plain.get("_FillValue", [])).ravel()[:1]
    with np.errstate(all="ignore"):
        fits = fill.dtype.kind in "biuf" and (
            dtype.kind in "fc" or (fill.astype(dtype) == fill).all()
        )
    if "_FillValue" in plain:
        stated = plain.pop("_FillValue")
        if not fits:
            plain["source_FillValue"] = stated
    for key in {"scale_factor", "add_offset"} & set(plain):
        plain[key] = np.asarray(plain[key]).ravel()[0].item()
    plain[OLD_DIMENSIONS] = [
        dim or f"dim_{axis}_{length}"
        for axis, (dim, length) in enumerate(zip(variable.dims, variable.shape, strict=True))
    ]
    return root.create_array(
        variable.name,
        shape=variable.shape,
        dtype=dtype,
        chunks=_chunks(variable, dtype.itemsize),
        fill_value=fill.astype(dtype)[0] if fits and fill.size else None,
        attributes=plain | ({RECORD: variable.record} if variable.record else {}),
    ).chunks


def create_store(
    path: Path, group_attrs: Mapping[str, Mapping[str, object]], variables: Mapping[str, Variable]
) -> ZarrWriter:
    """A new store with empty arrays, in the version 2 format, which every Zarr reader opens."""
    places = {name: variable.name for name, variable in variables.items()}
    for name in *group_attrs, *places.values():
        if RESERVED & set(name.replace("\\", "/").split("/")):
            raise ArgumentError(f"Zarr cannot hold the name {name}.\nName the output .h5.")
    root = uninterrupted(
        ZARR.library("zarr").open_group, zarr_store(path), mode="w-", zarr_format=2
    )
    for name, attrs in group_attrs.items():
        if name:
            uninterrupted(root.require_group, name)
        update_attrs(path / name, attrs)
    units = {
        name: uninterrupted(_create_array, root, variable) for name, variable in variables.items()
    }
    return ZarrWriter(path, units, places)


def update_attrs(path: Path, attrs: Mapping[str, object]) -> None:
    """Set attributes of the array or group in a folder."""
    node = ZARR.library("zarr").open(zarr_store(path), mode="r+")
    uninterrupted(node.attrs.update, plain_attrs(attrs))


def write_index(path: Path) -> None:
    """Consolidate the metadata below the group in a folder."""
    with warnings.catch_warnings(action="ignore"):  # Format 3 has no standard for an index.
        uninterrupted(ZARR.library("zarr").consolidate_metadata, zarr_store(path))
