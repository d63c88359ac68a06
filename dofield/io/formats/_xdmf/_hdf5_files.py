"""The HDF5 files that a description names. Only a few are open at a time."""

import functools
import posixpath
from pathlib import Path

import h5py

from dofield.arrays import Array, Region
from dofield.io._read_checks import reading
from dofield.io._source import Variable
from dofield.io.formats._xdmf._document import faulty
from dofield.io.formats._xdmf._items import Dataset
from dofield.io.formats.hdf5._source import Hdf5Source

_MOST_OPEN = 16


class Hdf5Files:
    """Reads datasets by name, without listing the rest of their files."""

    def __init__(self, description: Path) -> None:
        self._description = description
        self._open: dict[Path, Hdf5Source] = {}  # The one that was used last comes last.
        self._by_name: dict[tuple[Path, str], Dataset] = {}
        self._by_address: dict[tuple[Path, str, int], Dataset] = {}
        self.variables: dict[Dataset, Variable] = {}
        self.parts: list[Path] = []  # Files that links and virtual datasets lead to.
        self.is_netcdf = False
        self.threads: int | None = None

    def _source(self, file: Path, name: str) -> Hdf5Source:
        """The open file, with the variable `name` if it holds one."""
        with reading(file):
            source = self._open.pop(file) if file in self._open else Hdf5Source(file)
            self._open[file] = source
            if len(self._open) > _MOST_OPEN:
                self._open.pop(next(iter(self._open))).close()
            source.add(name)
        source.threads = self.threads
        return source

    def dataset(self, file: Path, name: str) -> Dataset:
        """An array in a file. Two names that links make one array give the same value."""
        if (file, name) not in self._by_name:
            source = self._source(file, name)
            if name not in source.variables:
                problem = f"names the dataset {name}, which {file} does not hold"
                raise faulty(self._description, problem)
            link = source.file.get(name, getlink=True)
            if isinstance(link, h5py.SoftLink) and source.file[name].file == source.file:
                # VTK's reader follows no link, so an output names the dataset itself.
                target = posixpath.join("/", posixpath.dirname(name), link.path)
                return self.dataset(file, posixpath.normpath(target).strip("/"))
            variable = source.variables[name]
            node = source.file[name]
            reader = functools.partial(self._read, file, name)
            dataset = Dataset(file, name, variable.shape, variable.dtype, reader)
            address = file, node.file.filename, h5py.h5o.get_info(node.id).addr
            self._by_name[file, name] = self._by_address.setdefault(address, dataset)
            self.variables[dataset] = variable
            self.is_netcdf |= source.is_netcdf
            self.parts += source.parts
            source.parts.clear()
        return self._by_name[file, name]

    def _read(self, file: Path, name: str, region: Region) -> Array:
        return self._source(file, name).read(name, region)

    def check(self, dataset: Dataset) -> None:
        """Refuse a dataset that could not be read in full."""
        self._source(dataset.path, dataset.name).check(dataset.name)

    def close(self) -> None:
        """Close every file. A later read opens its own again."""
        while self._open:
            self._open.popitem()[1].close()
