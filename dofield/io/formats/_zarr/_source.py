"""A Zarr store as the input, and its copy with new fields."""

import base64
import contextlib
import json
import math
import posixpath
import shutil
import warnings
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dofield.arrays import Array, Region, ceil_div
from dofield.errors import ArgumentError, warn
from dofield.io._read_checks import SPARSE_FROM, check_stored
from dofield.io._registry import ZARR
from dofield.io._source import RECORD, Outputs, Source, Variable, Write, as_text
from dofield.io.formats._zarr._store import (
    OLD_DIMENSIONS,
    RESERVED,
    ZarrWriter,
    plain_attrs,
    update_attrs,
    write_index,
    zarr_store,
)
from dofield.system import uninterrupted

if TYPE_CHECKING:
    import zarr

    _ZarrArray = zarr.Array[Any]  # Zarr gives no public name to the kinds of its metadata.

_ROOT_ARRAY = "field"


def _dimensions(array: "_ZarrArray") -> tuple[str | None, ...]:
    """The names of an array's axes, as xarray stores them in format 2 or 3."""
    names = array.attrs.get(OLD_DIMENSIONS) or getattr(array.metadata, "dimension_names", None)
    if not isinstance(names, Iterable):
        return ()
    return tuple(None if name is None else str(name) for name in names)


def _fill_from(text: str) -> float | str:
    """A number such as "NaN", or xarray's base64 of a double."""
    with contextlib.suppress(ValueError):
        return float(text)
    with contextlib.suppress(ValueError, IndexError):
        return float(np.frombuffer(base64.b64decode(text), "<f8")[0])
    return text


def _codec_name(codec: object) -> str:
    return getattr(codec, "codec_id", "")


def _has_index(folder: Path) -> bool:
    """Whether a group keeps a consolidated copy of the metadata below it."""
    index = folder / "zarr.json"
    return (folder / ".zmetadata").exists() or (
        index.exists() and bool(json.loads(index.read_bytes()).get("consolidated_metadata"))
    )


class ZarrSource(Source):
    """A Zarr group or array on a file system, in format 2 or 3."""

    format = "Zarr"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        zarr = ZARR.library("zarr")
        # The consolidated index lacks whatever was added or changed after it.
        store = zarr_store(path, read_only=True)
        try:
            root = zarr.open_group(store, mode="r", use_consolidated=False)
        except (zarr.errors.ContainsArrayError, zarr.errors.GroupNotFoundError):
            root = zarr.open_array(store, mode="r")
        self._is_one_array = isinstance(root, zarr.Array)
        self._arrays: dict[str, _ZarrArray] = {}
        if self._is_one_array:
            members = {_ROOT_ARRAY: root}
        else:
            below = root.members(max_depth=None, use_consolidated_for_children=False)
            members = {"": root, **dict(sorted(below))}
        for name, node in members.items():
            attrs = dict(node.attrs)
            if isinstance(node, zarr.Group):
                self.group_attrs[name] = attrs
            elif node.dtype.kind not in "biufc":
                self.others.append(name)
                self._arrays[name] = node
            else:
                self._arrays[name] = node
                self.variables[name] = self._describe(name, node, attrs, members)

    def _describe(
        self, name: str, node: "_ZarrArray", attrs: dict[str, object], members: Container[str]
    ) -> Variable:
        dims = _dimensions(node)
        attrs.pop(OLD_DIMENSIONS, None)
        # xarray keeps its fill value in the metadata in format 2, and as base64 in format 3.
        if node.metadata.zarr_format == 2 and dims and node.fill_value is not None:
            attrs["_FillValue"] = node.fill_value
        elif isinstance(fill := attrs.get("_FillValue"), str):
            attrs["_FillValue"] = _fill_from(fill)
        siblings = (dim and posixpath.join(posixpath.dirname(name), dim) for dim in dims)
        scales = tuple(sibling if sibling in members else None for sibling in siblings)
        variable = Variable(
            name, node.shape, node.dtype, attrs, dims, scales, chunks=node.shards or node.chunks
        )
        if RECORD in attrs:
            variable.record = as_text(attrs.pop(RECORD))
        variable.not_a_field = "coordinate" if name in scales else None
        return variable

    def check(self, name: str) -> None:
        variable = self.variables[name]
        if variable.nbytes > SPARSE_FROM:
            folder = self.path / ("" if self._is_one_array else name)
            files = [
                path for path in folder.rglob("*") if path.is_file() and path.name not in RESERVED
            ]
            # A constant compresses without limit, so a store with all its chunks passes.
            if len(files) * math.prod(variable.chunks or ()) < variable.size:
                check_stored(name, variable.nbytes, sum(path.stat().st_size for path in files))
        if self._arrays[name].metadata.zarr_format == 2 and variable.attrs.get("_FillValue") == 0:
            warn(
                f"{name} has the fill value 0, so its zeros count as missing, as they do in "
                "xarray.\n"
                "If they are data, store it with fill_value=None."
            )

    def _read(self, name: str, region: Region) -> Array:
        return np.asarray(self._arrays[name][region])

    def check_output(self, final: Path, outputs: Outputs) -> None:
        thinned = set()
        for name, output in outputs.items():
            variable = self.variables[name]
            axes = zip(variable.dims, variable.shape, output.kept or (), strict=False)
            for dim, length, kept in axes:
                if dim and len(kept) != length:
                    thinned.add((dim, length))
        for name in self.others:
            array = self._arrays[name]
            if thinned & set(zip(_dimensions(array), array.shape, strict=False)):
                raise ArgumentError(
                    f"{name} lies along a thinned axis, and is not numbers.\n"
                    "Name the output .h5, which leaves it out."
                )

    def _create_like(self, place: Path, name: str, outputs: Outputs) -> tuple[int, ...]:
        """An empty array stored as the input's is, but losslessly. Returns its unit of writing."""
        old = self._arrays[name]
        output = outputs[name]
        shape = output.stored(self.variables[name]).shape
        attrs = plain_attrs(outputs.attrs(name, old.attrs))
        chunks = old.chunks
        shards = old.shards
        if output.kept:
            chunks = tuple(max(min(size, n), 1) for size, n in zip(chunks, shape, strict=True))
            shards = shards and tuple(
                size * ceil_div(max(min(shard, n), 1), size)
                for size, shard, n in zip(chunks, shards, shape, strict=True)
            )
        same = output.dtype == old.dtype and "_FillValue" not in output.renamed
        options: dict[str, object] = {
            "compressors": old.compressors or None,
            "fill_value": old.fill_value if same else np.nan,
            # Most of Zarr's filters quantise, which would round the result.
            "filters": [codec for codec in old.filters if _codec_name(codec) == "shuffle"] or None,
        }
        if any("zfp" in _codec_name(codec) for codec in old.compressors):
            options["compressors"] = "auto"
        if old.metadata.zarr_format == 3:
            options["dimension_names"] = old.metadata.dimension_names
        else:
            separator = old.metadata.dimension_separator
            options["order"] = old.order
            options["chunk_key_encoding"] = {"name": "v2", "separator": separator}
        ZARR.library("zarr").create_array(
            zarr_store(place),
            shape=shape,
            dtype=output.dtype,
            chunks=chunks,
            shards=shards,
            zarr_format=old.metadata.zarr_format,
            attributes=attrs | ({RECORD: output.record} if output.record else {}),
            **options,
        )
        return shards or chunks

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        places = {name: "" if self._is_one_array else name for name in outputs}
        skipped = {self.path / place for place in places.values()}
        try:
            shutil.copytree(
                self.path,
                temporary,
                copy_function=shutil.copyfile,
                ignore=lambda folder, names: names if Path(folder) in skipped else [],
            )
        finally:  # The input may be read-only, and then so is the copy.
            for folder in filter(Path.is_dir, (temporary, *temporary.rglob("*"))):
                folder.chmod(folder.stat().st_mode | 0o700)
        units = {
            name: uninterrupted(self._create_like, temporary / place, name, outputs)
            for name, place in places.items()
        }
        with warnings.catch_warnings(action="ignore"):  # Of an index, which is stored with them.
            for name in outputs.restated.keys() - outputs.keys():
                update_attrs(temporary / name, outputs.restated[name])
        for name in sorted(self.group_attrs, key=len, reverse=True):  # The innermost first.
            if _has_index(temporary / name):
                write_index(temporary / name)
        yield ZarrWriter(temporary, units, places)
