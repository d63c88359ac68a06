"""Writing the data files of an XDMF output, each named after the description."""

import bisect
import collections
import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from dofield.arrays import Array, Region
from dofield.io._commit import Commit, check_space, together
from dofield.io._names import FreeNames, paths_for
from dofield.io._registry import XDMF
from dofield.io._source import Output, Outputs, Variable, Write
from dofield.io._syncing import syncing
from dofield.io.formats._arrays import Slab, Stored, copy_array
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._lattice import cut_of
from dofield.io.formats._records import Repacked
from dofield.io.formats._xdmf._description import Description, Moved
from dofield.io.formats._xdmf._items import Dataset, kind_of
from dofield.io.formats.hdf5._rewrite import set_record
from dofield.io.formats.hdf5._source import Hdf5Source
from dofield.io.formats.hdf5._writing import writing_hdf5


@dataclass(frozen=True)
class Entry:
    """An array on its way to the output, and the items that describe it."""

    stored: Variable  # As the output holds it.
    array: Stored
    output: Output | None
    items: list[Element]


def _with_geometry(description: Description, fields: list[Entry]) -> list[Entry]:
    """The fields, and every other array that lies in a file."""
    items = description.items
    entries = {field.array: field for field in fields}
    seen = {part for field in fields for item in field.items for part in item.iter("DataItem")}
    for item in description.document.items():
        if item not in seen and (items.location(item) or kind_of(item) == "hyperslab"):
            seen.update(item.iter("DataItem"))
            array = items.array(item)
            entry = Entry(Variable("geometry", array.shape, array.dtype), array, None, [])
            entries.setdefault(array, entry).items.append(item)
    return list(entries.values())


def _stretches(wanted: list[DiskArray], described: list[DiskArray], size: int) -> list[range]:
    """The bytes of a file that belong with some of its arrays, which are sorted by their ends.

    Those are its header and trailer, and each wanted array with what lies just before it.
    """
    stretches = [range(described[0].offset), range(described[-1].end, size)]
    for array in wanted:
        before = bisect.bisect_right(described, array.offset, key=lambda other: other.end)
        stretches.append(range(described[before - 1].end if before else 0, array.end))
    return stretches


class _Hdf5Copy:
    """An HDF5 file on its way to the output, with everything in it. It opens on the first write."""

    def __init__(self, old: Path, path: Path, aside: Path, entries: list[Entry]) -> None:
        self._old = old
        self._path = path
        self._aside = aside
        self._datasets = {
            entry.stored.name: (entry.array, entry.output)
            for entry in entries
            if isinstance(entry.array, Dataset) and entry.output
        }
        self.waiting = set(self._datasets)  # The fields of which no block has come yet.

    @contextlib.contextmanager
    def writing(self, commit: Commit, threads: int | None) -> Iterator[Write]:
        with Hdf5Source(self._old) as source:
            source.scan()
            source.threads = threads
            if source.parts:
                commit.protect(source.files())
            names = {}
            outputs = {}
            for field, (dataset, output) in self._datasets.items():
                names[field] = source.name_of(dataset.name)
                outputs[names[field]] = output
            with source.rewrite(self._aside, self._path, Outputs(outputs)) as write:
                yield lambda name, region, values: write(names[name], region, values)


class DataFiles:
    """The files that a description needs beside `final`. Each array goes to a copy of its file.

    An array that is only a part of an HDF5 file, or a selection, goes to one new HDF5 file.
    """

    def __init__(
        self, description: Description, fields: list[Entry], final: Path, threads: int | None
    ) -> None:
        self._description = description
        self._final = final
        self._threads = threads
        entries = _with_geometry(description, fields)
        check_space(final, sum(entry.stored.nbytes for entry in entries))
        self._by_file = self._sorted_by_file(entries)
        self._names = FreeNames([final.name])
        self._writes: dict[str, Callable[[Region, Array], None]] = {}
        self._asides: dict[str, Path] = {}  # Where each field is written.
        self._copies: dict[str, _Hdf5Copy] = {}  # By field.
        self._open: dict[_Hdf5Copy, tuple[contextlib.ExitStack, Write]] = {}
        self.moved: dict[Element, Moved] = {}

    def _sorted_by_file(self, entries: list[Entry]) -> dict[Path | None, list[Entry]]:
        """The entries of each file that is copied. Those of the new HDF5 file are under None."""
        description = self._description
        locations = map(description.items.location, description.document.items())
        counts = collections.Counter(location[0] for location in locations if location)
        # The files of which only some arrays, or some points, go to the output.
        items_in = description.series.items_in
        partial = {file for file, count in counts.items() if count < len(items_in[file])}
        for entry in entries:
            array = entry.array.base if isinstance(entry.array, Slab) else entry.array
            is_cut = array is not entry.array or cut_of(entry.output, array.shape)
            if isinstance(array, Dataset) and is_cut:
                partial.add(array.path)
        by_file: dict[Path | None, list[Entry]] = collections.defaultdict(list)
        for entry in entries:
            array = entry.array
            if isinstance(array, DiskArray) or (
                isinstance(array, Dataset) and array.path not in partial
            ):
                by_file[array.path].append(entry)
            elif entry.output or any(kind_of(item) != "xml" for item in entry.items):
                by_file[None].append(entry)
        return by_file

    def _path_for(self, old: Path) -> Path:
        """The name of the file that is made from `old`."""
        final = self._final
        stem = final.stem if final.suffix.lower() in XDMF.suffixes else final.name
        ending = old.stem.removeprefix(f"{self._description.series.path.stem}_")
        if len(self._by_file) > 1 and ending:
            stem = f"{stem}_{ending}"
        return final.with_name(self._names.take(stem, old.suffix))

    def _move(self, entry: Entry, array: DiskArray | Dataset) -> None:
        self.moved |= dict.fromkeys(entry.items, Moved(array, entry.stored.record))

    def _begin_binary(self, old: Path, path: Path, aside: Path, entries: list[Entry]) -> None:
        """A binary file again, with its headers and markers, but without other snapshots."""
        pairs = [(entry, entry.array) for entry in entries if isinstance(entry.array, DiskArray)]
        changes = {
            array: replace(array, shape=entry.stored.shape, dtype=entry.stored.dtype)
            for entry, array in pairs
            if entry.output
        }
        described = self._description.series.binary(old).arrays
        stretches = _stretches([array for _, array in pairs], described, old.stat().st_size)
        repacked = Repacked(old, changes, stretches)
        repacked.write(aside)
        for entry, array in pairs:
            new = repacked.moved(array)
            self._move(entry, replace(new, path=path))
            self._writes[entry.stored.name] = replace(new, path=aside).write

    def _begin_copy(self, old: Path, path: Path, aside: Path, entries: list[Entry]) -> _Hdf5Copy:
        copy = _Hdf5Copy(old, path, aside, entries)
        self._copies |= dict.fromkeys(copy.waiting, copy)
        for entry in entries:
            assert isinstance(entry.array, Dataset)
            self._move(entry, replace(entry.array, path=path, dtype=entry.stored.dtype))
        return copy

    @contextlib.contextmanager
    def _gathering(self, path: Path, aside: Path, entries: list[Entry]) -> Iterator[None]:
        """The new HDF5 file. An array keeps its dataset's name, unless others have it too."""
        old_names = [
            entry.array.name if isinstance(entry.array, Dataset) else None for entry in entries
        ]
        counts = collections.Counter(old_names)
        names = [
            name if name and counts[name] == 1 else entry.stored.name.replace(":", "_")
            for name, entry in zip(old_names, entries, strict=True)
        ]
        with writing_hdf5(aside) as (file, check):

            def write(name: str, region: Region, values: Array) -> None:
                file[name][region] = values
                check()

            for name, entry in zip(paths_for(names), entries, strict=True):
                stored = entry.stored
                dataset = file.create_dataset(name, stored.shape, stored.dtype)
                for key, value in stored.attrs.items():
                    with contextlib.suppress(TypeError, ValueError):  # A reference to the old file.
                        dataset.attrs[key] = value
                if stored.record:
                    set_record(dataset, stored.record)
                self._move(entry, Dataset(path, name, stored.shape, stored.dtype))
                if entry.output:
                    self._writes[stored.name] = functools.partial(write, name)
                else:
                    copy_array(entry.array, functools.partial(write, name))
            yield

    def _close_finished(self, in_use: _Hdf5Copy | None) -> None:
        """A job writes one field after another, so a copy with none waiting is complete."""
        for copy in list(self._open):
            if not copy.waiting and copy is not in_use:
                closing, _ = self._open.pop(copy)
                closing.close()

    @contextlib.contextmanager
    def writing(self) -> Iterator[Write]:
        """Fill in `moved`, and yield the function that writes the fields' blocks."""
        with together() as commit, syncing() as follow, contextlib.ExitStack() as stack:
            unopened: dict[_Hdf5Copy, None] = {}

            def opened(copy: _Hdf5Copy) -> Write:
                self._close_finished(copy)
                if copy in unopened:
                    del unopened[copy]
                    closing = stack.enter_context(contextlib.ExitStack())
                    write_copy = closing.enter_context(copy.writing(commit, self._threads))
                    self._open[copy] = closing, write_copy
                return self._open[copy][1]

            def write(name: str, region: Region, values: Array) -> None:
                if name not in self._asides:  # Coordinates, which the description holds.
                    return
                follow(self._asides[name])
                if copy := self._copies.get(name):
                    copy.waiting.discard(name)
                    opened(copy)(name, region, values)
                else:
                    self._writes[name](region, values)

            for old, entries in self._by_file.items():
                path = self._path_for(old or Path("data.h5"))
                aside = commit.part(path)
                self._asides |= {entry.stored.name: aside for entry in entries if entry.output}
                if old is None:
                    stack.enter_context(self._gathering(path, aside, entries))
                elif isinstance(entries[0].array, Dataset):
                    unopened[self._begin_copy(old, path, aside, entries)] = None
                else:
                    self._begin_binary(old, path, aside, entries)
            yield write
            for copy in list(unopened):  # Those in which nothing changes.
                opened(copy)
