"""Writing an LES result, as HDF5 or as Zarr."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Protocol

import h5py
import numpy as np

from dofield.arrays import Array, Floats, Region, whole_region
from dofield.io import Variable, create_store, update_attrs, write_index, writing_hdf5


class ResultFile(Protocol):
    """A file whose datasets all exist. The empty name stands for the file itself."""

    def write(self, name: str, region: Region, values: Array) -> None:
        """Store a block of a dataset."""

    def describe(self, name: str, attrs: Mapping[str, object]) -> None:
        """Add attributes."""


class _Hdf5:
    def __init__(
        self, file: h5py.File, check: Callable[[], None], variables: Mapping[str, Variable]
    ) -> None:
        self._file = file
        self._check = check
        self._datasets = {name: self._created(variable) for name, variable in variables.items()}

    def _created(self, variable: Variable) -> h5py.Dataset:
        dataset = self._file.create_dataset(variable.name, variable.shape, variable.dtype)
        if variable.scales == (variable.name,):
            dataset.make_scale(variable.dims[0])
            return dataset
        axes = zip(dataset.dims, variable.dims, variable.scales, strict=True)
        for dimension, name, scale in axes:
            dimension.attach_scale(self._file[scale])
            dimension.label = name
        return dataset

    def write(self, name: str, region: Region, values: Array) -> None:
        self._datasets[name][region] = values
        self._check()

    def describe(self, name: str, attrs: Mapping[str, object]) -> None:
        self._file[name or "/"].attrs.update(attrs)


class _Zarr:
    def __init__(self, path: Path, variables: Mapping[str, Variable]) -> None:
        self._writer = create_store(path, {}, variables)

    def write(self, name: str, region: Region, values: Array) -> None:
        self._writer(name, region, values)

    def describe(self, name: str, attrs: Mapping[str, object]) -> None:
        update_attrs(self._writer.path / name, attrs)


@contextlib.contextmanager
def result_file(
    path: Path,
    is_zarr: bool,
    axes: Mapping[str, Floats],
    fields: Mapping[str, np.dtype[np.generic]],
    spectrum: Mapping[str, Floats],
) -> Iterator[ResultFile]:
    """A new result with the coordinates of its axes and the spectrum, and with empty fields."""
    lines = {**axes, **{f"spectrum/{name}": values for name, values in spectrum.items()}}
    variables = {}
    for name, values in lines.items():
        dimension, scale = (name, name) if name in axes else ("k", "spectrum/k")
        variables[name] = Variable(
            name=name,
            shape=values.shape,
            dtype=values.dtype,
            attrs={},
            dims=(dimension,),
            scales=(scale,),
        )
    shape = tuple(map(len, axes.values()))
    for name, dtype in fields.items():
        variables[name] = Variable(
            name=name, shape=shape, dtype=dtype, attrs={}, dims=tuple(axes), scales=tuple(axes)
        )
    with contextlib.ExitStack() as stack:
        file: ResultFile
        if is_zarr:
            file = _Zarr(path, variables)
        else:
            file = _Hdf5(*stack.enter_context(writing_hdf5(path)), variables)
        for name, values in lines.items():
            file.write(name, whole_region(values.shape), values)
        yield file
    if is_zarr:
        write_index(path)
