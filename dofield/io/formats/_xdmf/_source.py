"""An XDMF file as the input: its attributes are the variables, wherever their values lie."""

import collections
import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self
from xml.etree.ElementTree import Element

from dofield.errors import DofieldError
from dofield.io._names import FreeNames
from dofield.io._off_grid import UNSTRUCTURED, WAYS_IN
from dofield.io._record import with_axes
from dofield.io._source import RECORD, Outputs, RawLayout, Write, reading, snapshot_label
from dofield.io.formats._arrays import DescribedSource, Slab, Stored
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._lattice import Lattice, cannot_thin, common_cut, cut_of
from dofield.io.formats._xdmf._document import Document, faulty
from dofield.io.formats._xdmf._grids import Grids, Member, fitted, is_structured, members_of
from dofield.io.formats._xdmf._heavy import Entry, writing_heavy
from dofield.io.formats._xdmf._items import Dataset, Items, MissingPart, kind_of, reshaped, words
from dofield.io.formats.hdf5._source import Hdf5Source


@dataclass(frozen=True)
class _Placed:
    """A member with the variable that it is."""

    name: str
    member: Member
    array: Stored
    lattice: Lattice | None


class _Contents:
    """One reading of the description, cut down to a snapshot if one is chosen."""

    def __init__(self, path: Path, snapshot: int | None, items: Items) -> None:
        self.document, self.items, self.grids = Document(path), items, Grids(items)
        self.placed: list[_Placed] = []
        self.missing: list[str] = []
        # By file, the items of every snapshot.
        self.held: dict[Path, list[Element]] = collections.defaultdict(list)
        for item in self.document.items():
            if location := items.location(item):
                self.held[location[0]].append(item)
        series = self.document.snapshots()
        if snapshot is not None:
            series = [series[snapshot]]
            self.document.keep(series[0])
        if not any(is_structured(grid) for grids in series for grid in grids):
            raise DofieldError(
                f"{path} describes no structured grid; data {UNSTRUCTURED} have no axes.\n"
                f"{WAYS_IN[UNSTRUCTURED]}"
            )
        self._names: dict[object, str] = {}
        self._free = FreeNames()
        for index, grids in enumerate(series):
            prefix = f"{snapshot_label(index, len(series))}/" if len(series) > 1 else ""
            for member in members_of(grids):
                self._place(prefix + member.name, member)

    def _place(self, name: str, member: Member) -> None:
        try:
            array, lattice = self.items.array(member.item), None
        except MissingPart as part:
            self.missing.append(f"{name}, the file {part.file}")
            member.grid[:] = [child for child in member.grid if child is not member.attribute]
            return
        if is_structured(member.grid) and member.is_on_grid:
            geometry = self.grids.geometry(member.grid)
            if not (fit := fitted(member, geometry, array.shape)):
                raise faulty(
                    self.document.path,
                    f"gives {name} the shape {words(array.shape)}, on a grid of "
                    f"{words(axis.count for axis in geometry.axes)} nodes",
                )
            lattice, array = fit[0], reshaped(array, fit[1])
        # The same values may be listed twice: as a scalar, and in a vector.
        if array not in self._names:
            self._names[array] = self._free.take(name)
        self.placed.append(_Placed(self._names[array], member, array, lattice))

    def check_sizes(self) -> None:
        """Refuse a file that disagrees with its description."""
        files: dict[Path, None] = {}
        for item in self.document.items():
            location = self.items.location(item)
            if location and kind_of(item) == "binary" and location[0].is_file():
                files[location[0]] = None
        for file in files:
            self.items.check_size(file, self.binaries(file))
        for each in self.placed:
            said = self.items.dimensions(each.member.item)
            if (
                isinstance(each.array, Dataset)
                and said
                and math.prod(said) != math.prod(each.array.shape)
            ):
                raise faulty(
                    self.document.path,
                    f"gives {each.name} the Dimensions {words(said)}, but in {each.array.path} it "
                    f"has {words(each.array.shape)}",
                )

    def binaries(self, file: Path) -> list[DiskArray]:
        """The arrays of every snapshot in a binary file."""
        return [self.items.binary(i, file) for i in self.held[file] if kind_of(i) == "binary"]

    def thin(self, outputs: Outputs) -> None:
        """Describe each grid as a stride leaves it."""
        by_grid = collections.defaultdict(list)
        for each in self.placed:
            if each.lattice:
                kept = cut_of(outputs.get(each.name), each.array.shape)
                by_grid[each.member.grid].append((each.lattice, kept))
        for grid, cuts in by_grid.items():
            if cut := common_cut(cuts):
                if not all(kept for _, kept in cuts):
                    raise cannot_thin("some fields of a grid would keep all their points")
                self.grids.thin(grid, *cut)


class XdmfSource(DescribedSource):
    """One snapshot of a description; or all of them, with names such as 003/ux."""

    format = "XDMF"

    @classmethod
    def open(cls, path: Path, raw: RawLayout) -> Self:
        return cls(path, raw.snapshot)

    @classmethod
    def count_snapshots(cls, path: Path) -> int:
        return len(Document(path).snapshots())

    def __init__(self, path: Path, snapshot: int | None) -> None:
        super().__init__(path)
        self._snapshot = snapshot
        self._hdf5: dict[Path, Hdf5Source] = {}
        try:
            self._describe(self._contents())
        except BaseException:
            self.close()
            raise

    def _contents(self) -> _Contents:
        return _Contents(self.path, self._snapshot, Items(self.path, self._dataset))

    def _dataset(self, file: Path, name: str) -> Dataset:
        with reading(file):
            if file not in self._hdf5:
                self._hdf5[file] = Hdf5Source(file)
            source = self._hdf5[file]
            if name not in source.variables and name and name in source.file:  # By a link.
                node = source.file[name]
                name = next((own for own in source.variables if source.file[own] == node), name)
        if name not in source.variables:
            raise faulty(self.path, f"names the dataset {name}, which {file} does not hold")
        variable = source.variables[name]
        reader = functools.partial(source.read, name)
        return Dataset(file, name, variable.shape, variable.dtype, reader)

    def _describe(self, contents: _Contents) -> None:
        contents.check_sizes()
        self.parts += [*contents.document.files(), *contents.held]
        self.missing = contents.missing
        self._datasets: dict[str, Dataset] = {}
        for each in contents.placed:
            if each.name in self.variables:
                continue
            variable, member = self.add(each.name, each.array), each.member
            variable.record = [*member.item.iter("DataItem")][-1].get(RECORD)
            variable.not_a_field = member.not_a_field or (None if each.lattice else "off the grid")
            if isinstance(dataset := getattr(each.array, "base", each.array), Dataset):
                source, self._datasets[each.name] = self._hdf5[dataset.path], dataset
                stored = source.variables[dataset.name]
                variable.attrs, variable.record = dict(stored.attrs), stored.record
                variable.chunks = stored.chunks if dataset is each.array else None
                self.is_netcdf |= source.is_netcdf
            if isinstance(each.array, Slab):
                variable.record = with_axes(variable.record, each.array.whole_axes())
        meshes: dict[Stored, str] = {}
        for each in contents.placed:
            if each.lattice:
                each.lattice.place(self.variables[each.name], self.line)
                geometry = contents.grids.geometry(each.member.grid)
                meshes |= {mesh: letter for letter, mesh in geometry.meshes.items()}
        for mesh, letter in meshes.items():
            self.add(letter, mesh).not_a_field = "coordinate"

    def check(self, name: str) -> None:
        if dataset := self._datasets.get(name):
            self._hdf5[dataset.path].check(dataset.name)

    def files(self) -> list[Path]:
        return [*super().files(), *(f for each in self._hdf5.values() for f in each.files())]

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        contents = self._contents()
        contents.thin(outputs)
        entries: dict[str, Entry] = {}
        for each in contents.placed:
            if each.member.attribute in list(each.member.grid):
                entry = Entry(self.variables[each.name], each.array, outputs.get(each.name), ())
                entry = entries.get(each.name, entry)
                entries[each.name] = replace(entry, items=(*entry.items, each.member.item))
        for source in self._hdf5.values():
            source.threads = self.threads
        with writing_heavy(
            contents.document, contents.items, contents.held, self._hdf5, entries, final
        ) as write:
            temporary.write_bytes(contents.document.encoded())
            yield write

    def close(self) -> None:
        while self._hdf5:
            self._hdf5.popitem()[1].close()
