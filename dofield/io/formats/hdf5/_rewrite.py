"""Writing an HDF5 file again with new values in some datasets.

The output starts as a byte copy of the input, less the values about to be replaced. So whatever
the file holds survives, understood or not: user block, types, references, creation order. Only
a dataset that changes type, or whose values lie in other files, is made anew.
"""

import contextlib
import functools
import os
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from dofield._regions import Array, Region, regions, slab_shape
from dofield.errors import warn
from dofield.io._commit import copy_bytes
from dofield.io._source import RECORD, Output, Outputs, Write
from dofield.io.formats.hdf5._writing import writing_hdf5

SCALE_ATTRS = ("DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "NAME", "DIMENSION_LABELS")
# Deflate, shuffle, Fletcher-32, szip, bzip2, LZF, Blosc, LZ4, bitshuffle, Zstd and Blosc2.
_LOSSLESS = (1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015, 32026)
_COPY_POINTS = 1 << 21
_LARGEST_ATTRIBUTE = 60_000


class Link(NamedTuple):
    """A second name for an object: "hard", "soft", or "external" with its file."""

    name: str
    kind: str
    target: str
    file: Path | None = None


def set_record(dataset: Any, record: str) -> None:
    """Attach a record. NetCDF's classic model needs a fixed-length string, which has a limit."""
    dataset.attrs[RECORD] = np.bytes_(record) if len(record) < _LARGEST_ATTRIBUTE else record


def _is_elsewhere(dataset: Any) -> bool:
    return bool(dataset.is_virtual or dataset.external)


def _value_extents(dataset: Any) -> list[tuple[int, int]]:
    """Where in the file a dataset's values lie, if they can be overwritten without being read."""
    if _is_elsewhere(dataset) or dataset.id.get_create_plist().get_nfilters():
        return []
    found = []
    if dataset.chunks is None:
        if dataset.id.get_storage_size() and (offset := dataset.id.get_offset()) is not None:
            found.append((offset, dataset.id.get_storage_size()))
    # Releases of HDF5 disagree on whether a chunk's offset counts the user block.
    elif hasattr(dataset.id, "chunk_iter") and not dataset.file.userblock_size:
        dataset.id.chunk_iter(lambda chunk: found.append((chunk.byte_offset, chunk.size)))
    return found


def _copy_except(source: Path, target: Path, skipped: list[tuple[int, int]]) -> None:
    with source.open("rb") as reader, target.open("wb") as writer:
        size, done = os.fstat(reader.fileno()).st_size, 0
        for offset, length in [*sorted(skipped), (size, 0)]:
            if offset > done:
                reader.seek(done)
                writer.seek(done)
                copy_bytes(reader, writer, offset - done)
            done = offset + length
        writer.truncate(size)


def _encoded(text: Any) -> Any:
    """A string as the bytes that it was stored as, which need not be UTF-8."""
    return text.encode(errors="surrogateescape") if isinstance(text, str) else text


def _copy_attrs(old: Any, new: Any, renamed: Mapping[str, str]) -> None:
    for key in old.attrs:
        if key in ("DIMENSION_LIST", "REFERENCE_LIST"):
            continue
        attribute = old.attrs.get_id(key)
        if attribute.shape is None or attribute.dtype.hasobject:
            value = _encoded(old.attrs[key])
            new.attrs.create(renamed.get(key, key), value, dtype=attribute.dtype)
            continue
        # Through the stored type, so that strings keep their padding.
        values, kind = np.empty(attribute.shape, attribute.dtype), attribute.get_type().copy()
        attribute.read(values, mtype=kind)
        h5py.h5a.create(new.id, _encoded(renamed.get(key, key)), kind, attribute.get_space()).write(
            values, mtype=kind
        )


def _filters(dataset: Any) -> list[tuple[Any, ...]]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(index)[:3] for index in range(properties.get_nfilters())]


def _is_lossy(dataset: Any) -> bool:
    """Whether storing values in a dataset would round them."""
    kind = dataset.id.get_type()
    narrow = (
        kind.get_class() == h5py.h5t.FLOAT and kind.get_precision() < 8 * dataset.dtype.itemsize
    )
    return narrow or any(code not in _LOSSLESS for code, _, _ in _filters(dataset))


def _create_like(file: Any, old: Any, dtype: np.dtype[Any] | None) -> Any:
    """An unnamed dataset with the lossless storage options of `old`, of type `dtype` if given."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    # Tracking the order also selects the storage that takes attributes of any size.
    properties.set_attr_creation_order(h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED)
    space = (
        h5py.h5s.create_simple(old.shape)
        if _is_elsewhere(old) and old.shape
        else old.id.get_space()
    )
    if old.chunks:
        properties.set_chunk(old.chunks)
        kept = [entry for entry in _filters(old) if entry[0] in _LOSSLESS]
        for entry in kept:
            properties.set_filter(*entry)
        if _filters(old) and not kept:
            properties.set_deflate(4)
    if dtype is not None and dtype.kind == "f":
        # NetCDF reads the fill value beyond the last record that a variable has.
        same = dtype == old.dtype and "scale_factor" not in old.attrs
        properties.set_fill_value(np.array([old.fillvalue if same else np.nan], dtype))
    if dtype is not None and old.dtype.names:
        dtype = np.dtype([(name, np.finfo(dtype).dtype) for name in old.dtype.names])
    kind = old.id.get_type().copy() if dtype is None else h5py.h5t.py_create(dtype, logical=True)
    return h5py.Dataset(h5py.h5d.create(file.id, None, kind, space, dcpl=properties))


def _scales(dimension: Any) -> list[Any]:
    try:
        return list(dimension.values())
    except (RuntimeError, OSError, KeyError, ValueError):  # References that a copy has broken.
        return []


def _replace(
    file: Any, names: Sequence[str], original: Any, output: Output | None, retyped: bool
) -> None:
    """Put a new dataset under `names`, with the old one's attributes and dimension scales."""
    old = file[names[0]]
    new = _create_like(file, original, output.dtype if output else None)
    _copy_attrs(old, new, output.renamed if output else {})
    if output is None:
        for region in regions(original.shape, slab_shape(original.shape, _COPY_POINTS)):
            new[region] = original[region]
    elif retyped and "MATLAB_class" in new.attrs:
        new.attrs["MATLAB_class"] = np.bytes_(
            "single" if output.dtype in ("f4", "c8") else "double"
        )
    for name in names:
        del file[name]
        file[name] = new
    for axis in range(original.ndim):
        for scale in _scales(old.dims[axis]):
            old.dims[axis].detach_scale(scale)
            new.dims[axis].attach_scale(scale)
    for reference, axis in old.attrs.get("REFERENCE_LIST", ()):
        file[reference].dims[axis].detach_scale(old)
        file[reference].dims[axis].attach_scale(new)


def _absorb(file: Any, source: Any, link: Link, datasets: Mapping[str, Any]) -> None:
    """Replace an external link by a copy of what it leads to."""
    del file[link.name]
    source.copy(source[link.name], file, link.name)
    inside = {name: old for name, old in datasets.items() if f"{name}/".startswith(f"{link.name}/")}
    # References do not survive a copy between files, so scales are attached again.
    copied = {
        name: file[name] for name, old in inside.items() if old.file == source[link.name].file
    }
    for dataset in copied.values():
        for key in {"DIMENSION_LIST", "REFERENCE_LIST"} & set(dataset.attrs):
            del dataset.attrs[key]
    detached = []
    names = {inside[name].id: name for name in copied}
    for name, dataset in copied.items():
        for axis, dimension in enumerate(inside[name].dims):
            for scale in _scales(dimension):
                if scale.id in names:
                    dataset.dims[axis].attach_scale(file[names[scale.id]])
                else:
                    detached.append(scale.name)
    nodes = [file[link.name], *copied.values()]
    if detached or any(
        h5py.check_ref_dtype(node.attrs.get_id(key).dtype) for node in nodes for key in node.attrs
    ):
        warn(
            f"{link.name} was copied in from {link.file} without its object references or outside "
            "dimension scales.\n"
            "Filter that file itself to keep them."
        )


def _relink(
    file: Any,
    source: Any,
    datasets: Mapping[str, Any],
    links: Sequence[Link],
    final: Path,
    outputs: Outputs,
) -> set[str]:
    """Bring in what is filtered behind external links, and keep the other links working."""
    absorbed: dict[str, Link] = {}
    kept: list[str] = []
    aliases = {link.name: link.target for link in links if link.kind == "hard"}
    for link in links:
        if any(link.name.startswith(f"{name}/") for name in kept):
            continue  # It lies in another file, which must never be written to.
        outer = [own for name, own in absorbed.items() if link.name.startswith(f"{name}/")]
        if link.kind == "soft" and outer and link.target.startswith("/"):
            # An absolute path meant the other file's root.
            inner, home = posixpath.relpath(link.target, outer[-1].target), outer[-1].file
            del file[link.name]
            if inner.partition("/")[0] == ".." and home is not None:
                file[link.name] = h5py.ExternalLink(
                    os.path.relpath(home, final.parent), link.target
                )
            else:
                file[link.name] = h5py.SoftLink(posixpath.normpath(f"/{outer[-1].name}/{inner}"))
        if link.file is None:
            continue
        kept.append(link.name)
        if link.name in aliases:
            del file[link.name]
            file[link.name] = h5py.SoftLink(f"/{aliases[link.name]}")
        elif any(f"{name}/".startswith(f"{link.name}/") for name in outputs):
            _absorb(file, source, link, datasets)
            absorbed[kept.pop()] = link
        else:
            del file[link.name]
            file[link.name] = h5py.ExternalLink(
                os.path.relpath(link.file, final.parent), link.target
            )
    return set(kept)


@contextlib.contextmanager
def rewriting(
    source: Any,
    datasets: Mapping[str, Any],
    links: Sequence[Link],
    temporary: Path,
    final: Path,
    outputs: Outputs,
) -> Iterator[Write]:
    """Yield a function that fills the datasets of `outputs` in a copy of `source`."""
    own = [datasets[name] for name in outputs if datasets[name].file == source]
    _copy_except(
        Path(source.filename), temporary, [part for d in own for part in _value_extents(d)]
    )
    with writing_hdf5(temporary, existing=True) as (file, check):
        kept = _relink(file, source, datasets, links, final, outputs)
        for name, original in datasets.items():
            output = outputs.get(name)
            stored = (
                np.result_type(original.dtype[0], "c8") if output and original.dtype.names else None
            )
            retyped = output is not None and output.dtype != (
                original.dtype if stored is None else stored
            )
            outside = any(f"{name}/".startswith(f"{link}/") for link in kept)
            if not outside and (
                retyped or _is_elsewhere(original) or (output and _is_lossy(original))
            ):
                aliases = [
                    link.name for link in links if link.kind == "hard" and link.target == name
                ]
                names = [
                    name,
                    *(n for n in aliases if not any(f"{n}/".startswith(f"{k}/") for k in kept)),
                ]
                _replace(file, names, original, output, retyped)
            elif output is not None:
                for key, new_key in output.renamed.items():
                    h5py.h5a.rename(file[name].id, key.encode(), new_key.encode())
            if output is not None:
                set_record(file[name], output.record)
        opened = functools.lru_cache(maxsize=1)(file.__getitem__)

        def write(name: str, region: Region, values: Array) -> None:
            dataset = opened(name)
            if dataset.dtype.names:
                values = np.rec.fromarrays([values.real, values.imag], dtype=dataset.dtype)
            dataset[region] = values
            check()

        yield write
