"""An XDMF file as the input: its attributes are the variables, wherever their values lie."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dofield.arrays import Array, Region
from dofield.errors import DofieldError, warn
from dofield.io._names import FreeNames
from dofield.io._off_grid import UNSTRUCTURED, WAYS_IN
from dofield.io._record import with_axes
from dofield.io._source import RECORD, TIME, Outputs, ReadHints, Write
from dofield.io.formats._arrays import DescribedSource, Slab, Stored
from dofield.io.formats._lattice import Lattice, cannot_thin, cut_of
from dofield.io.formats._xdmf._description import Description, restated_information
from dofield.io.formats._xdmf._document import faulty
from dofield.io.formats._xdmf._grids import GridArray, fitted, is_structured, members_of
from dofield.io.formats._xdmf._hdf5_files import Hdf5Files
from dofield.io.formats._xdmf._heavy import DataFiles, Entry
from dofield.io.formats._xdmf._items import Dataset, MissingPart, kind_of, reshaped, words
from dofield.io.formats._xdmf._series import Series, series_in


@dataclass(frozen=True)
class _Placed:
    """A member with the variable that it is."""

    name: str
    member: GridArray
    array: Stored
    lattice: Lattice | None


class _Contents:
    """The arrays of a series, or of one of its snapshots, each with its name and its grid."""

    def __init__(self, series: Series, snapshot: int | None, files: Hdf5Files) -> None:
        chosen = range(len(series.snapshots)) if snapshot is None else [snapshot]
        description = Description(series, chosen, files.dataset)
        self.description = description
        self.placed: list[_Placed] = []
        self.missing: list[str] = []
        if not any(map(is_structured, description.all_grids())):
            raise DofieldError(
                f"{series.path} describes no structured grid; data {UNSTRUCTURED} have no axes.\n"
                f"{WAYS_IN[UNSTRUCTURED]}"
            )
        self._names: dict[Stored, str] = {}
        self._free = FreeNames()
        for index, grids in description.snapshots.items():
            for member in members_of(grids):
                self._place(description.group_of(index) + member.name, member)

    def _place(self, name: str, member: GridArray) -> None:
        try:
            array = self.description.items.array(member.item)
            lattice = None
        except MissingPart as part:
            self.missing.append(f"{name}, the file {part.file}")
            member.grid[:] = [child for child in member.grid if child is not member.attribute]
            return
        if is_structured(member.grid) and member.is_on_grid:
            geometry = self.description.grids.geometry(member.grid)
            if not (fit := fitted(member, geometry, array.shape)):
                raise faulty(
                    self.description.series.path,
                    f"gives {name} the shape {words(array.shape)}, on a grid of "
                    f"{words(axis.count for axis in geometry.axes)} nodes",
                )
            lattice = fit.lattice
            array = reshaped(array, fit.shape)
        # The same values may be listed twice: as a scalar, and in a vector.
        if array not in self._names:
            self._names[array] = self._free.take(name)
        self.placed.append(_Placed(self._names[array], member, array, lattice))

    def data_files(self) -> dict[Path, str]:
        """The files that these snapshots name, each as binary or hdf."""
        items = self.description.items
        located = ((items.location(item), item) for item in self.description.document.items())
        return {location[0]: kind_of(item) for location, item in located if location}

    def check_sizes(self) -> None:
        """Refuse a file that disagrees with its description."""
        series = self.description.series
        for file, kind in self.data_files().items():
            if kind == "binary" and file.is_file() and (doubt := series.binary(file).doubt):
                warn(doubt)
        for placed in self.placed:
            stated_shape = self.description.items.dimensions(placed.member.item)
            array = placed.array
            if not (isinstance(array, Dataset) and stated_shape):
                continue
            if math.prod(stated_shape) != math.prod(array.shape):
                raise faulty(
                    series.path,
                    f"gives {placed.name} the Dimensions {words(stated_shape)}, but in "
                    f"{array.path} it has {words(array.shape)}",
                )


class XdmfSource(DescribedSource):
    """One snapshot of a description; or all of them, with names such as 003/ux."""

    format = "XDMF"

    @classmethod
    def open(cls, path: Path, hints: ReadHints) -> Self:
        return cls(path, hints.snapshot)

    @classmethod
    def count_snapshots(cls, path: Path) -> int:
        return len(series_in(path).snapshots)

    def __init__(self, path: Path, snapshot: int | None) -> None:
        super().__init__(path)
        self._series = series_in(path)
        self._snapshot = snapshot
        self._hdf5 = Hdf5Files(path)
        self._datasets: dict[str, Dataset] = {}
        try:
            contents = _Contents(self._series, snapshot, self._hdf5)
            contents.check_sizes()
            self._add_variables(contents)
        except BaseException:
            self.close()
            raise
        self.is_netcdf = self._hdf5.is_netcdf
        self.missing = contents.missing
        self.parts += [*contents.data_files(), *self._hdf5.parts]
        self.relatives = self._series.files
        self._information = contents.description.information()
        for group, attrs in self._information.items():
            self.group_attrs[group] = dict(attrs)
        for index in contents.description.snapshots:
            if (time := self._series.time_of(index)) is not None:
                self.group_attrs[contents.description.group_of(index).rstrip("/")] = {TIME: time}

    def _add_variables(self, contents: _Contents) -> None:
        for placed in contents.placed:
            if placed.name in self.variables:
                continue
            variable = self.add(placed.name, placed.array)
            member = placed.member
            variable.record = [*member.item.iter("DataItem")][-1].get(RECORD)
            variable.not_a_field = member.not_a_field or (
                None if placed.lattice else "off the grid"
            )
            dataset = placed.array.base if isinstance(placed.array, Slab) else placed.array
            if isinstance(dataset, Dataset):
                self._datasets[placed.name] = dataset
                stored = self._hdf5.variables[dataset]
                variable.attrs = dict(stored.attrs)
                variable.record = stored.record
                variable.chunks = stored.chunks if dataset is placed.array else None
            if isinstance(placed.array, Slab):
                variable.record = with_axes(variable.record, placed.array.whole_axes())
        meshes: dict[Stored, str] = {}
        for placed in contents.placed:
            if placed.lattice:
                placed.lattice.place(self.variables[placed.name], self.line)
                geometry = contents.description.grids.geometry(placed.member.grid)
                meshes |= {mesh: letter for letter, mesh in geometry.meshes.items()}
        for mesh, letter in meshes.items():
            self.add(letter, mesh).not_a_field = "coordinate"

    def _read(self, name: str, region: Region) -> Array:
        self._hdf5.threads = self.threads
        return super()._read(name, region)

    def check(self, name: str) -> None:
        if dataset := self._datasets.get(name):
            self._hdf5.check(dataset)

    def modified(self) -> float:
        return max(super().modified(), self._series.modified)

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        contents = _Contents(self._series, self._snapshot, self._hdf5)
        description = contents.description
        cuts = {}
        for placed in contents.placed:
            if placed.lattice and (kept := cut_of(outputs.get(placed.name), placed.array.shape)):
                cuts[placed.member.item] = placed.lattice, kept
        if description.thin(cuts):
            raise cannot_thin("some fields of a grid would keep all their points")
        entries: dict[str, Entry] = {}
        for placed in contents.placed:
            if placed.member.attribute not in list(placed.member.grid):
                continue
            if placed.name not in entries:
                stored = outputs.stored(self.variables[placed.name])
                entries[placed.name] = Entry(stored, placed.array, outputs.get(placed.name), [])
            entries[placed.name].items.append(placed.member.item)
        files = DataFiles(description, list(entries.values()), final, self.threads)
        with files.writing() as write:
            information = restated_information(self._information, outputs)
            temporary.write_bytes(description.rewritten(final.parent, files.moved, information))
            yield write

    def close(self) -> None:
        self._hdf5.close()
