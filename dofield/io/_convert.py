"""Writing any input's arrays and attributes as HDF5 or Zarr."""

import contextlib
import posixpath
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from dofield._regions import Array, Region, extent
from dofield.errors import DofieldError, warn
from dofield.io._codec import Decoder, default_fill
from dofield.io._source import SPARSE_FROM, Outputs, Source, Variable, Write, blocks_of, restated
from dofield.io.formats import _zarr
from dofield.io.formats.hdf5._rewrite import set_record
from dofield.io.formats.hdf5._writing import writing_hdf5


def _declaring_fill(variable: Variable) -> Variable:
    """NetCDF's unwritten cells hold a number that other formats do not know to be missing."""
    fill = default_fill(variable.dtype)
    if fill is None or {"_FillValue", "missing_value"} & set(variable.attrs):
        return variable
    return replace(variable, attrs=variable.attrs | {"_FillValue": fill})


def converted(source: Source, outputs: Outputs) -> dict[str, Variable]:
    """Every variable as a conversion stores it. A large one that was never written is refused."""
    variables = {}
    for name, variable in source.variables.items():
        output = outputs.get(name)
        if not (output and output.record):
            if source.is_netcdf and variable.dtype.kind == "f" and not variable.not_a_field:
                variable = _declaring_fill(variable)
            try:
                if variable.nbytes > SPARSE_FROM:
                    source.check(name)
            except DofieldError as error:
                cause = str(error).partition("\n")[0]
                raise DofieldError(
                    f"{cause}\nA conversion would copy it; keep the input's format instead."
                ) from error
        variables[name] = output.stored(variable) if output else variable
    return variables


def _group_attrs(source: Source, outputs: Outputs) -> dict[str, dict[str, object]]:
    changed = restated(outputs)
    return {name: attrs | changed.get(name, {}) for name, attrs in source.group_attrs.items()}


def _copy_rest(source: Source, outputs: Outputs, write: Write) -> None:
    for name, variable in source.variables.items():
        if name not in outputs:
            for region in blocks_of(variable.shape):
                write(name, region, source.read(name, region))


def _set_attrs(node: h5py.HLObject, attrs: Mapping[str, object]) -> None:
    """Attach attributes from any format; what HDF5 has no type for becomes text."""
    for key, value in attrs.items():
        try:
            node.attrs[key] = value
        except (TypeError, ValueError):
            node.attrs[key] = str(value).encode(errors="surrogateescape").replace(b"\0", b"")


def _attach_scales(file: h5py.File, variables: Mapping[str, Variable]) -> None:
    for name, variable in variables.items():
        dataset = file[name]
        for axis, label, scale in zip(dataset.dims, variable.dims, variable.scales, strict=True):
            axis.label = label or ""
            is_line = name in variable.scales or dataset.is_scale
            if scale and scale in variables and not is_line:
                file[scale].make_scale(posixpath.basename(scale))
                axis.attach_scale(file[scale])


@contextlib.contextmanager
def as_hdf5(source: Source, path: Path, outputs: Outputs) -> Iterator[Write]:
    """A new HDF5 file, complete but for the values of `outputs`."""
    variables = converted(source, outputs)
    with writing_hdf5(path) as (file, check):
        for name, attrs in _group_attrs(source, outputs).items():
            _set_attrs(file.require_group(name) if name else file, attrs)
        for name, variable in variables.items():
            chunks = variable.chunks and tuple(np.minimum(variable.chunks, variable.shape).tolist())
            dataset = file.create_dataset(
                name,
                variable.shape,
                variable.dtype,
                chunks=chunks if variable.size and chunks else None,
            )
            _set_attrs(dataset, variable.attrs)
            if variable.record:
                set_record(dataset, variable.record)
        _attach_scales(file, variables)

        def write(name: str, region: Region, values: Array) -> None:
            file[name][region] = values
            check()

        _copy_rest(source, outputs, write)
        yield write


def _on_shared_dimensions(variables: Mapping[str, Variable], pad: bool) -> dict[str, Variable]:
    """xarray needs one length for each dimension of a group.

    NetCDF's variables may lack the last records, and are padded. Elsewhere, other axes that
    happen to have the same name are told apart.
    """

    def keys(variable: Variable) -> list[tuple[str, str | None]]:
        return [(posixpath.dirname(variable.name), dim) for dim in variable.dims]

    lengths: dict[tuple[str, str | None], int] = {}
    for variable in sorted(variables.values(), key=lambda v: v.name not in v.scales):
        for key, length in zip(keys(variable), variable.shape, strict=True):
            lengths[key] = max(lengths.get(key, 0), length) if pad else lengths.get(key, length)
    found = {}
    for name, variable in variables.items():
        axes = zip(keys(variable), variable.shape, strict=True)
        shape = tuple(lengths[key] if key[1] else length for key, length in axes)
        if shape != variable.shape and pad:
            is_whole = variable.dtype.kind != "f"
            variable = replace(_declaring_fill(variable) if is_whole else variable, shape=shape)
        elif shape != variable.shape:
            sizes = zip(variable.dims, variable.shape, shape, strict=True)
            dims = tuple(dim if own == usual else f"{dim}_{own}" for dim, own, usual in sizes)
            variable = replace(variable, dims=dims)
        found[name] = variable
    return found


def _padding(short: tuple[int, ...], shape: tuple[int, ...]) -> Iterator[Region]:
    for axis, length in enumerate(short):
        for region in blocks_of(shape) if length < shape[axis] else ():
            if region[axis].stop > length:
                rest = slice(max(region[axis].start, length), region[axis].stop)
                yield (*region[:axis], rest, *region[axis + 1 :])


@contextlib.contextmanager
def as_zarr(source: Source, path: Path, outputs: Outputs) -> Iterator[Write]:
    """A new Zarr store, complete but for the values of `outputs`."""
    own = converted(source, outputs)
    variables = _on_shared_dimensions(own, source.is_netcdf)
    if long := [name for name, v in variables.items() if v.dtype.char in "gG"]:
        warn(
            f"Zarr has no long double, so {', '.join(long[:8])} will be double.\n"
            "Name the output .h5 to keep every digit."
        )
    write = _zarr.create_store(path, _group_attrs(source, outputs), variables)
    for name, variable in variables.items():
        for region in _padding(own[name].shape, variable.shape):
            fill = Decoder(variable, False).fill
            write(
                name,
                region,
                np.full(
                    extent(region),
                    np.nan_to_num(fill) if variable.dtype.kind in "iu" else fill,
                    variable.dtype,
                ),
            )
    _copy_rest(source, outputs, write)
    yield write
