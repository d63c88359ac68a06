"""Writing any input as a new HDF5 file."""

import contextlib
import posixpath
from collections.abc import Iterator, Mapping
from pathlib import Path

import h5py
import numpy as np

from dofield.arrays import Array, Region
from dofield.io._convert import converted, copy_rest, group_attrs
from dofield.io._source import Outputs, Source, Variable, Write
from dofield.io.formats.hdf5._rewrite import set_record
from dofield.io.formats.hdf5._writing import writing_hdf5


def _set_attrs(node: h5py.HLObject, attrs: Mapping[str, object]) -> None:
    """Attach attributes from any format; what HDF5 has no type for becomes text."""
    for key, value in attrs.items():
        try:
            node.attrs[key] = value
        except (TypeError, ValueError):
            node.attrs[key] = str(value).encode(errors="surrogateescape").replace(b"\0", b"")


def _attach_scales(file: h5py.File, variables: Mapping[str, Variable]) -> None:
    by_path = {variable.name: variable for variable in variables.values()}
    for name, variable in by_path.items():
        dataset = file[name]
        for axis, label, scale in zip(dataset.dims, variable.dims, variable.scales, strict=True):
            axis.label = label or ""
            is_line = name in variable.scales or dataset.is_scale
            if scale and scale in by_path and not is_line:
                file[scale].make_scale(posixpath.basename(scale))
                axis.attach_scale(file[scale])


@contextlib.contextmanager
def as_hdf5(source: Source, path: Path, outputs: Outputs) -> Iterator[Write]:
    """A new HDF5 file, complete but for the values of `outputs`."""
    variables = converted(source, outputs)
    with writing_hdf5(path) as (file, check):
        for name, attrs in group_attrs(source, outputs).items():
            _set_attrs(file.require_group(name) if name else file, attrs)
        for variable in variables.values():
            chunks = variable.chunks and tuple(np.minimum(variable.chunks, variable.shape).tolist())
            dataset = file.create_dataset(
                variable.name,
                variable.shape,
                variable.dtype,
                chunks=chunks if variable.size and chunks else None,
            )
            _set_attrs(dataset, variable.attrs)
            if variable.record:
                set_record(dataset, variable.record)
        _attach_scales(file, variables)

        def write(name: str, region: Region, values: Array) -> None:
            file[variables[name].name][region] = values
            check()

        copy_rest(source, outputs, write)
        yield write
