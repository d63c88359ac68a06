"""Zarr stores, in which many workers can write at once."""

import base64
import contextlib
import json
import posixpath
import shutil
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dofield._regions import Array, Region
from dofield.errors import optional_module, warn
from dofield.io._source import RECORD, Outputs, Source, Variable, Write, as_text

_ROOT_ARRAY = "field"
_CHUNK_BYTES = 8 << 20
_OLD_DIMENSIONS = "_ARRAY_DIMENSIONS"


@dataclass(frozen=True)
class ZarrWriter:
    """Writes blocks by path. It can be sent to workers if their blocks are whole `units`."""

    path: Path
    units: Mapping[str, tuple[int, ...]]
    single: bool = False

    def __call__(self, name: str, region: Region, values: Array) -> None:
        location = self.path if self.single else self.path / name
        optional_module("zarr", "zarr").open_array(str(location), mode="r+")[region] = values


def _plain(value: Any) -> Any:
    """An attribute as JSON holds it."""
    if isinstance(value, np.ndarray | np.generic):
        kind = value.dtype.kind
        value = (value.astype(float) if kind == "f" else value).tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, bool | int | float | dict | None) else as_text(value)


def create_group(path: Path, group_attrs: Mapping[str, Mapping[str, Any]]) -> Any:
    """A new store, in the version 2 format, which every Zarr reader opens."""
    root = optional_module("zarr", "zarr").open_group(str(path), mode="w-", zarr_format=2)
    for name, attrs in group_attrs.items():
        (root.require_group(name) if name else root).attrs.update(
            {k: _plain(v) for k, v in attrs.items()}
        )
    return root


def _chunks(variable: Variable, item: int) -> tuple[int, ...]:
    """Cubes of a few MiB, made of the input's own chunks."""
    block = list(variable.chunks or [1] * len(variable.shape))
    while growable := [a for a, n in enumerate(variable.shape) if block[a] < n]:
        if 2 * item * np.prod(block) > min(_CHUNK_BYTES, max(variable.size * item // 8, 1 << 16)):
            break
        axis = min(reversed(growable), key=block.__getitem__)
        block[axis] = min(2 * block[axis], variable.shape[axis])
    return tuple(block)


def create_array(
    root: Any, variable: Variable, dtype: np.dtype[Any], attrs: Mapping[str, Any]
) -> Any:
    """An array in a new store, with the dimension names that xarray needs."""
    plain = {key: _plain(value) for key, value in attrs.items()}
    fill = plain.pop("_FillValue", None)
    for key in {"scale_factor", "add_offset"} & set(plain):
        plain[key] = np.ravel(plain[key])[0].item()
    plain[_OLD_DIMENSIONS] = [
        dim or f"dim_{axis}_{length}"
        for axis, (dim, length) in enumerate(zip(variable.dims, variable.shape, strict=True))
    ]
    return root.create_array(
        variable.name,
        shape=variable.shape,
        dtype=dtype,
        chunks=_chunks(variable, dtype.itemsize),
        fill_value=None if fill is None else np.ravel(fill)[0],
        attributes=plain,
    )


class ZarrSource(Source):
    """A Zarr group or array on a file system, in format 2 or 3."""

    format = "Zarr"
    suffixes = (".zarr",)

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._zarr = zarr = optional_module("zarr", "zarr")
        self._single = isinstance(root := zarr.open(str(path), mode="r"), zarr.Array)
        self._arrays: dict[str, Any] = {}
        members = (
            {_ROOT_ARRAY: root}
            if self._single
            else {"": root, **dict(sorted(root.members(max_depth=None)))}
        )
        for name, node in members.items():
            attrs = dict(node.attrs)
            if isinstance(node, zarr.Group):
                self.group_attrs[name] = attrs
            elif node.dtype.kind not in "biufc":
                self.others.append(name)
            else:
                self._arrays[name] = node
                self.variables[name] = self._describe(name, node, attrs, members)

    def _describe(
        self, name: str, node: Any, attrs: dict[str, Any], members: Mapping[str, Any]
    ) -> Variable:
        dims = tuple(
            attrs.pop(_OLD_DIMENSIONS, None)
            or getattr(node.metadata, "dimension_names", None)
            or ()
        )
        # xarray keeps its fill value in the metadata in format 2, and as base64 in format 3.
        if node.metadata.zarr_format == 2 and dims and node.fill_value is not None:
            attrs["_FillValue"] = node.fill_value
        elif isinstance(attrs.get("_FillValue"), str):
            attrs["_FillValue"] = np.frombuffer(base64.b64decode(attrs["_FillValue"]), "<f8")[0]
        siblings = (dim and posixpath.join(posixpath.dirname(name), dim) for dim in dims)
        scales = tuple(sibling if sibling in members else None for sibling in siblings)
        variable = Variable(
            name, node.shape, node.dtype, attrs, dims, scales, chunks=node.shards or node.chunks
        )
        variable.record = attrs.pop(RECORD, None)
        variable.not_a_field = "coordinate" if name in scales else None
        return variable

    def check(self, name: str) -> None:
        if (
            self._arrays[name].metadata.zarr_format == 2
            and self.variables[name].attrs.get("_FillValue") == 0
        ):
            warn(
                f"{name} has the fill value 0, so its zeros count as missing, as they do in "
                "xarray.\n"
                "If they are data, store it with fill_value=None."
            )

    def _read(self, name: str, region: Region) -> Array:
        return np.asarray(self._arrays[name][region])

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        places = {name: Path("" if self._single else name) for name in outputs}
        skipped = {self.path / place for place in places.values()}
        shutil.copytree(
            self.path,
            temporary,
            copy_function=shutil.copyfile,
            ignore=lambda folder, names: names if Path(folder) in skipped else [],
        )
        for folder in temporary, *(path for path in temporary.rglob("*") if path.is_dir()):
            folder.chmod(folder.stat().st_mode | 0o700)  # The input may be read-only.
        for name, output in outputs.items():
            old = self._arrays[name]
            attrs = {output.renamed.get(key, key): value for key, value in old.attrs.items()}
            options = {
                "dtype": output.dtype,
                "chunks": old.chunks,
                "shards": old.shards,
                "compressors": old.compressors or None,
            }
            if output.dtype == old.dtype:
                options |= {"fill_value": old.fill_value}
            else:
                options |= {"fill_value": np.nan}
            # Most of Zarr's filters quantise, which would round the result.
            options["filters"] = [
                codec for codec in old.filters if getattr(codec, "codec_id", "") == "shuffle"
            ] or None
            if any("zfp" in getattr(codec, "codec_id", "") for codec in old.compressors):
                options["compressors"] = "auto"
            if old.metadata.zarr_format == 3:
                options["dimension_names"] = old.metadata.dimension_names
            else:
                options["order"] = old.order
                options["chunk_key_encoding"] = {
                    "name": "v2",
                    "separator": old.metadata.dimension_separator,
                }
            self._zarr.create_array(
                str(temporary / places[name]),
                shape=old.shape,
                zarr_format=old.metadata.zarr_format,
                attributes=attrs | {RECORD: output.record},
                **options,
            )
        units = {name: self.variables[name].chunks or () for name in outputs}
        yield ZarrWriter(temporary, units, self._single)
        index = temporary / "zarr.json"
        if (temporary / ".zmetadata").exists() or (
            index.exists() and json.loads(index.read_text()).get("consolidated_metadata")
        ):
            with warnings.catch_warnings(
                action="ignore"
            ):  # It warns that format 3 has no standard for this.
                self._zarr.consolidate_metadata(str(temporary))
