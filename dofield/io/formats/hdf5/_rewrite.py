"""Writing an HDF5 file again with new values in some datasets.

The output starts as a byte copy of the input, less the values about to be replaced. So whatever
the file holds survives, understood or not: user block, types, references, creation order. Only
a dataset that changes type or shape, or whose values lie in other files, is made anew.
"""

import collections
import contextlib
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from dofield.arrays import Array, Region
from dofield.errors import DofieldError, warn
from dofield.io._commit import copy_bytes
from dofield.io._names import groups_above
from dofield.io._source import RECORD, Output, Outputs, Write, as_text, blocks_of
from dofield.io.formats.hdf5._compact import compact, copy_attrs, with_references
from dofield.io.formats.hdf5._gzip import GzipChunks, filters_of, is_gzip
from dofield.io.formats.hdf5._links import Link, relink
from dofield.io.formats.hdf5._writing import writing_hdf5

SCALE_ATTRS = ("DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "NAME", "DIMENSION_LABELS")
# Deflate, shuffle, Fletcher-32, szip, bzip2, LZF, Blosc, LZ4, bitshuffle, Zstd and Blosc2.
_LOSSLESS = (1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015, 32026)
# The share of a file that must be unused before it is worth another copy.
_WASTE = 0.02
_WASTE_IF_NO_LARGER = 0.1
_BITSHUFFLE = 32008
_LARGEST_ATTRIBUTE = 60_000


def set_record(dataset: h5py.Dataset, record: str) -> None:
    """Attach a record. NetCDF's classic model needs a fixed-length string, which has a limit."""
    dataset.attrs[RECORD] = np.bytes_(record) if len(record) < _LARGEST_ATTRIBUTE else record


def _is_elsewhere(dataset: h5py.Dataset) -> bool:
    return bool(dataset.is_virtual or dataset.external)


def _is_emptied(dataset: h5py.Dataset) -> bool:
    """Whether its chunks are dropped before new ones are written. HDF5 mishandles a sole one."""
    return is_gzip(dataset) and dataset.chunks != dataset.shape


def _value_extents(dataset: h5py.Dataset) -> list[tuple[int, int]]:
    """Where in the file a dataset's values lie, if they can be overwritten without being read."""
    if _is_elsewhere(dataset) or (filters_of(dataset) and not _is_emptied(dataset)):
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
        size = os.fstat(reader.fileno()).st_size
        done = 0
        for offset, length in [*sorted(skipped), (size, 0)]:
            if offset > done:
                reader.seek(done)
                writer.seek(done)
                copy_bytes(reader, writer, offset - done)
            done = offset + length
        writer.truncate(size)


def _is_lossy(dataset: h5py.Dataset) -> bool:
    """Whether storing values in a dataset would round them."""
    kind = dataset.id.get_type()
    narrow = (
        kind.get_class() == h5py.h5t.FLOAT and kind.get_precision() < 8 * dataset.dtype.itemsize
    )
    return narrow or any(code not in _LOSSLESS for code, _, _ in filters_of(dataset))


def _create_like(file: h5py.File, old: h5py.Dataset, output: Output | None) -> h5py.Dataset:
    """An unnamed dataset with the lossless storage options of `old`, as `output` changes it."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    # Tracking the order also selects the storage that takes attributes of any size.
    properties.set_attr_creation_order(h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED)
    shape = tuple(map(len, output.kept)) if output and output.kept else old.shape
    space = old.id.get_space()
    if shape and (_is_elsewhere(old) or shape != old.shape):
        endless = [most is None and bool(old.chunks) for most in old.maxshape]
        limits = (h5py.h5s.UNLIMITED if free else n for free, n in zip(endless, shape, strict=True))
        space = h5py.h5s.create_simple(shape, tuple(limits))
    if old.chunks:
        fitting = tuple(max(min(size, n), 1) for size, n in zip(old.chunks, shape, strict=True))
        properties.set_chunk(old.chunks if shape == old.shape else fitting)
        kept = [entry for entry in filters_of(old) if entry[0] in _LOSSLESS]
        for code, flags, values in kept:
            # Bitshuffle puts its version and the item's size before the options, each time.
            properties.set_filter(code, flags, values[3:] if code == _BITSHUFFLE else values)
        if filters_of(old) and not kept:
            properties.set_deflate(4)
    dtype = output.dtype if output else None
    same = dtype is None or dtype == old.dtype
    if same and old.dtype.kind in "iuf" and not (output and "scale_factor" in output.renamed):
        properties.set_fill_value(np.array([old.fillvalue], old.dtype))
    elif dtype is not None and dtype.kind == "f":
        # NetCDF reads the fill value beyond the last record that a variable has.
        properties.set_fill_value(np.array([np.nan], dtype))
    if dtype is not None and old.dtype.names:
        dtype = np.dtype([(name, np.finfo(dtype.name).dtype) for name in old.dtype.names])
    kind = old.id.get_type().copy() if dtype is None else h5py.h5t.py_create(dtype, logical=True)
    return h5py.Dataset(h5py.h5d.create(file.id, None, kind, space, dcpl=properties))


def _hand_over_scales(file: h5py.File, old: h5py.Dataset, new: h5py.Dataset) -> None:
    """Make the partners of `old` in dimension scales refer to `new`.

    HDF5's own calls would ask a virtual dataset for its size. It then looks for its numbered
    files through the file object that is being written, finds every one, and never ends.
    """

    def note(reference: h5py.Reference) -> h5py.Reference:
        with contextlib.suppress(KeyError, ValueError, OSError, RuntimeError):  # Broken by a copy.
            partners.append(file[reference])
        return reference

    def follow(reference: h5py.Reference) -> h5py.Reference:
        with contextlib.suppress(KeyError, ValueError, OSError, RuntimeError):
            return new.ref if file[reference] == old else reference
        return reference

    for own, theirs in ("DIMENSION_LIST", "REFERENCE_LIST"), ("REFERENCE_LIST", "DIMENSION_LIST"):
        partners: list[h5py.Dataset] = []
        with_references(old.attrs.get(own), note)
        for partner in partners:
            if theirs in partner.attrs:
                copy_attrs(partner, partner, {theirs: theirs}, follow)


def _replace(
    file: h5py.File, names: Sequence[str], original: h5py.Dataset, output: Output | None
) -> None:
    """Put a new dataset under `names`, with the old one's attributes and dimension scales."""
    old = file[names[0]]
    renamed = output.renamed if output else {}
    new = _create_like(file, original, output)
    for key in old.attrs:
        try:
            copy_attrs(old, new, {key: renamed.get(key, key)})
        except TypeError as error:
            raise DofieldError(
                f"{names[0]} changes its shape or type, and h5py cannot copy its attribute "
                f"{as_text(key)}.\nName the output .zarr, which leaves that out."
            ) from error
    if output is None:
        for region in blocks_of(original.shape):
            new[region] = original[region]
    elif _is_retyped(original, output) and "MATLAB_class" in new.attrs:
        new.attrs["MATLAB_class"] = np.bytes_(
            "single" if output.dtype in ("f4", "c8") else "double"
        )
    for name in names:
        del file[name]
        file[name] = new
    _hand_over_scales(file, old, new)


def _is_retyped(original: h5py.Dataset, output: Output) -> bool:
    paired = original.dtype.names
    return output.dtype != (np.result_type(original.dtype[0], "c8") if paired else original.dtype)


def _is_remade(original: h5py.Dataset, output: Output | None) -> bool:
    """Whether a dataset must be made anew, and cannot just be overwritten."""
    if _is_elsewhere(original):
        return True
    if output is None:
        return False
    return bool(output.kept) or _is_retyped(original, output) or _is_lossy(original)


def _restate(node: h5py.HLObject, attrs: Mapping[str, object]) -> None:
    for key, value in attrs.items():
        if node.attrs.get_id(key).dtype.kind == "S":  # The old length would cut the new text.
            node.attrs[key] = np.array(value, "S")
        else:
            node.attrs.modify(key, value)


def _prepare(
    file: h5py.File,
    datasets: Mapping[str, h5py.Dataset],
    links: Sequence[Link],
    kept_links: set[str],
    outputs: Outputs,
) -> None:
    """Give the datasets of a copy the types, shapes and attributes that `outputs` ask for."""

    def is_inside(name: str) -> bool:
        return kept_links.isdisjoint([name, *groups_above(name)])

    # All at once, before anything new is put at the end of the file, so that it can shrink.
    for name in outputs:
        if _is_emptied(datasets[name]):
            file[name].resize(0, axis=0)
            file[name].resize(datasets[name].shape)
    aliases = collections.defaultdict(list)
    for link in links:
        if link.kind == "hard" and is_inside(link.name):
            aliases[link.target].append(link.name)
    for name, original in datasets.items():
        output = outputs.get(name)
        if is_inside(name) and _is_remade(original, output):
            _replace(file, [name, *aliases[name]], original, output)
        elif output is not None:
            for key, new_key in output.renamed.items():
                h5py.h5a.rename(file[name].id, key.encode(), new_key.encode())
        if output is not None and output.record:
            set_record(file[name], output.record)
    for owner, attrs in outputs.restated.items():
        if not is_inside(owner):
            warn(
                f"{owner} lies in another file, and describes the grid before thinning.\n"
                "Name the output .zarr to have it restated."
            )
        elif (owner or "/") in file:  # Others are those of an XDMF sidecar.
            _restate(file[owner or "/"], attrs)


def _writer(file: h5py.File, threads: int | None) -> Write:
    @functools.lru_cache(maxsize=1)
    def opened(name: str) -> tuple[h5py.Dataset, GzipChunks | None]:
        dataset = file[name]
        return dataset, GzipChunks(dataset, threads) if is_gzip(dataset) else None

    def write(name: str, region: Region, values: Array) -> None:
        dataset, chunks = opened(name)
        if chunks:
            chunks.write(region, values)
        elif dataset.dtype.names:
            dataset[region] = np.rec.fromarrays([values.real, values.imag], dtype=dataset.dtype)
        else:
            dataset[region] = values

    return write


@contextlib.contextmanager
def rewriting(
    source: h5py.File,
    datasets: Mapping[str, h5py.Dataset],
    links: Sequence[Link],
    temporary: Path,
    final: Path,
    outputs: Outputs,
    threads: int | None,
) -> Iterator[Write]:
    """Yield a function that fills the datasets of `outputs` in a copy of `source`."""
    replaced = [datasets[name] for name in outputs if datasets[name].file == source]
    extents = [extent for dataset in replaced for extent in _value_extents(dataset)]
    _copy_except(Path(source.filename), temporary, extents)
    with writing_hdf5(temporary, existing=True) as (file, check):
        kept_links = relink(file, source, datasets, links, final, outputs)
        _prepare(file, datasets, links, kept_links, outputs)
        check()
        store = _writer(file, threads)

        def write(name: str, region: Region, values: Array) -> None:
            store(name, region, values)
            check()

        yield write
        unused = file.id.get_freespace()
    # HDF5 never gives back the room of whole fields, or of chunks that outgrew their place.
    size = temporary.stat().st_size
    growth = size - Path(source.filename).stat().st_size
    wasteful = min(unused, growth) > _WASTE * size or unused > _WASTE_IF_NO_LARGER * size
    is_thinned = any(output.kept for output in outputs.values())
    if is_thinned or (wasteful and any(map(is_gzip, replaced))):
        compact(temporary, source)
