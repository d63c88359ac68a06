"""Opening the output: the input's own format, unless the output's name asks for another."""

import collections
import contextlib
import posixpath
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from dofield._regions import regions, slab_shape
from dofield.errors import ArgumentError, DofieldError, warn
from dofield.io._codec import job_in
from dofield.io._commit import check_space, replacing, together
from dofield.io._open import open_source
from dofield.io._source import RECORD, Outputs, Source, Write
from dofield.io.formats import _zarr
from dofield.io.formats._binary import writing_npy
from dofield.io.formats.hdf5._rewrite import set_record
from dofield.io.formats.hdf5._writing import writing_hdf5

_CONVERTIBLE = {".h5": "HDF5", ".hdf5": "HDF5", ".zarr": "Zarr", ".npy": "npy"}
_OTHERS: tuple[str, ...] = (".nc", ".mat", ".npz", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".raw")
_OTHERS += (".xdmf", ".xmf", ".vtk", ".vti", ".vtr", ".pvti", ".pvtr", ".vtkhdf")
_COPY_POINTS = 1 << 21


def _conversion(source: Source, final: Path, outputs: Outputs) -> str | None:
    suffix = final.suffix.lower()
    if suffix in (*source.suffixes, source.path.suffix.lower()) or suffix not in (
        *_CONVERTIBLE,
        *_OTHERS,
    ):
        source.check_output(final, outputs)
        return None
    if suffix in _OTHERS:
        own = source.suffixes[0] if source.suffixes else "no suffix"
        raise ArgumentError(
            f"{source.format} cannot be written as {suffix}.\n"
            f"End the output in {own} to keep the format, or in .h5, .zarr or .npy."
        )
    left = list(source.others)
    if suffix == ".npy":
        if len(outputs) > 1:
            raise ArgumentError(
                f"A .npy file holds one field, not {len(outputs)}.\nChoose one with --dataset."
            )
        left += [name for name in source.variables if name not in outputs]
    if left:
        warn(
            f"{final} will lack {', '.join(left[:8])}.\n"
            "Keep the input's format to carry everything over."
        )
    return _CONVERTIBLE[suffix]


def _copy_rest(source: Source, outputs: Outputs, write: Write) -> None:
    for name, variable in source.variables.items():
        for region in (
            ()
            if name in outputs
            else regions(variable.shape, slab_shape(variable.shape, _COPY_POINTS))
        ):
            write(name, region, source.read(name, region))


def _set_attrs(node: h5py.HLObject, attrs: dict[str, object]) -> None:
    """Attach attributes from any format; what HDF5 has no type for becomes text."""
    for key, value in attrs.items():
        try:
            node.attrs[key] = value
        except (TypeError, ValueError):
            node.attrs[key] = str(value)


@contextlib.contextmanager
def _as_hdf5(source: Source, path: Path, outputs: Outputs) -> Iterator[Write]:
    with writing_hdf5(path) as (file, check):
        for name, attrs in source.group_attrs.items():
            _set_attrs(file.require_group(name) if name else file, attrs)
        for name, variable in source.variables.items():
            output = outputs.get(name)
            chunks = variable.chunks and tuple(np.minimum(variable.chunks, variable.shape).tolist())
            dtype = output.dtype if output else variable.dtype
            dataset = file.create_dataset(
                name, variable.shape, dtype, chunks=chunks if variable.size and chunks else None
            )
            _set_attrs(dataset, output.stored(variable).attrs if output else variable.attrs)
            if record := output.record if output else variable.record:
                set_record(dataset, record)
        for name, variable in source.variables.items():
            for dimension, label, scale in zip(
                file[name].dims, variable.dims, variable.scales, strict=True
            ):
                dimension.label = label or ""
                if (
                    scale in source.variables
                    and name not in variable.scales
                    and not file[name].is_scale
                ):
                    file[scale].make_scale(posixpath.basename(scale))
                    dimension.attach_scale(file[scale])

        def write(name: str, region: tuple[slice, ...], values: object) -> None:
            file[name][region] = values
            check()

        _copy_rest(source, outputs, write)
        yield write


@contextlib.contextmanager
def _as_zarr(source: Source, path: Path, outputs: Outputs) -> Iterator[Write]:
    root, units = _zarr.create_group(path, source.group_attrs), {}
    for name, variable in source.variables.items():
        output = outputs.get(name)
        attrs = output.stored(variable).attrs if output else dict(variable.attrs)
        if record := output.record if output else variable.record:
            attrs[RECORD] = record
        units[name] = _zarr.create_array(
            root, variable, output.dtype if output else variable.dtype, attrs
        ).chunks
    write = _zarr.ZarrWriter(path, units)
    _copy_rest(source, outputs, write)
    yield write


def _size_needed(source: Source, outputs: Outputs) -> int:
    """The filtered fields uncompressed, and whatever else the input holds."""
    old = sum(
        source.variables[name].size * source.variables[name].dtype.itemsize for name in outputs
    )
    new = sum(
        source.variables[name].size * output.dtype.itemsize for name, output in outputs.items()
    )
    return new + max(source.path.stat().st_size - old, 0)


@contextlib.contextmanager
def open_output(
    source: Source, final: Path, outputs: Outputs, overwrite: bool, resuming: bool = False
) -> Iterator[Write]:
    """Yield a function that writes blocks. `final` and its sidecars appear only on success."""
    conversion = _conversion(source, final, outputs)
    sidecars = {} if conversion else source.sidecars(final, outputs)
    with together(source.files()) as commit, contextlib.ExitStack() as stack:
        commit.check(final, overwrite)
        check_space(final, _size_needed(source, outputs))
        # Sidecars come first, so a file under the output's name is a finished job.
        for path, data in sidecars.items():
            # A job that was cut short may have left its sidecars.
            with replacing(path, overwrite or resuming) as aside:
                aside.write_bytes(data)
        temporary = stack.enter_context(replacing(final, overwrite))
        writing: contextlib.AbstractContextManager[Write]
        if conversion == "npy":
            ((name, output),) = outputs.items()
            writing = writing_npy(temporary, source.variables[name], output.dtype, output.record)
        elif conversion:
            writing = (_as_hdf5 if conversion == "HDF5" else _as_zarr)(source, temporary, outputs)
        else:
            writing = source.rewrite(temporary, final, outputs)
        with writing as write:
            yield write


def is_done(source: Source, final: Path, outputs: Outputs) -> bool:
    """Whether `final` is newer than every file of the input, and records the same job."""
    if final.stat().st_mtime < source.modified():
        return False
    wanted = collections.Counter((job_in(o.record), o.dtype.name) for o in outputs.values())
    with contextlib.suppress(DofieldError), open_source(final) as old:
        stored = ((job_in(v.record), v.dtype.name) for v in old.variables.values())
        return wanted <= collections.Counter(stored)
    return False
