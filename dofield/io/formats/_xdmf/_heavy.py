"""Writing the data files of an XDMF output, each named after the description."""

import collections
import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from dofield._regions import Array, Region
from dofield.io._commit import Commit, check_space, together
from dofield.io._names import FreeNames
from dofield.io._source import RECORD, Output, Outputs, Variable, Write
from dofield.io.formats._arrays import Slab, Stored, copy_array
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._lattice import cut_of
from dofield.io.formats._records import Repacked
from dofield.io.formats._xdmf._document import Document, restate
from dofield.io.formats._xdmf._items import Dataset, Items, follow_types, kind_of
from dofield.io.formats.hdf5._rewrite import set_record
from dofield.io.formats.hdf5._source import Hdf5Source
from dofield.io.formats.hdf5._writing import writing_hdf5


@dataclass(frozen=True)
class Entry:
    """An array on its way to the output, and the items that describe it."""

    variable: Variable
    array: Stored
    output: Output | None
    items: tuple[Element, ...]

    @property
    def stored(self) -> Variable:
        """The variable as the output holds it."""
        return self.output.stored(self.variable) if self.output else self.variable


class _Writer:
    def __init__(
        self, items: Items, final: Path, commit: Commit, stack: contextlib.ExitStack
    ) -> None:
        self._items, self._final, self._commit, self._stack = items, final, commit, stack
        self._names = FreeNames([final.name])
        self.is_single = False
        self.writes: dict[str, Callable[[Region, Array], None]] = {}

    def _begin(self, old: Path) -> tuple[Path, Path]:
        """The name that the file made from `old` will have, and where to write it meanwhile."""
        final = self._final
        stem = final.stem if final.suffix.lower() in (".xdmf", ".xmf") else final.name
        if not self.is_single and (own := old.stem.removeprefix(f"{self._items.path.stem}_")):
            stem = f"{stem}_{own}"
        name = self._names.take(stem, old.suffix)
        path = final.with_name(name)
        return path, self._commit.part(path)

    def _describe(self, entry: Entry, array: DiskArray | Dataset) -> None:
        for item in entry.items:
            self._items.describe(item, array, self._final.parent)
            if isinstance(array, DiskArray):
                restate(item, entry.stored.record, RECORD)

    def binary(self, file: Path, entries: list[Entry], dropped: list[DiskArray]) -> None:
        """A binary file again, with its headers and markers, but without other snapshots."""
        arrays = [entry.array for entry in entries if isinstance(entry.array, DiskArray)]
        staying = {array.offset for array in arrays}
        gone = {array.offset: array for array in dropped if array.offset not in staying}
        changes = {array: replace(array, shape=(0,)) for array in gone.values()}
        for entry, array in zip(entries, arrays, strict=True):
            if entry.output:
                changes[array] = replace(array, shape=entry.stored.shape, dtype=entry.stored.dtype)
        repacked = Repacked(file, changes)
        path, aside = self._begin(file)
        repacked.write(aside)
        for entry, array in zip(entries, arrays, strict=True):
            new = repacked.moved(array)
            self._describe(entry, replace(new, path=path))
            if entry.output:
                self.writes[entry.variable.name] = replace(new, path=aside).write

    def hdf5(self, source: Hdf5Source, entries: list[Entry]) -> None:
        """An HDF5 file again, with everything in it."""
        path, aside = self._begin(source.path)
        pairs = [(entry, entry.array) for entry in entries if isinstance(entry.array, Dataset)]
        outputs = Outputs({dataset.name: entry.output for entry, dataset in pairs if entry.output})
        source.check_output(path, outputs)
        write = self._stack.enter_context(source.rewrite(aside, path, outputs))
        for entry, dataset in pairs:
            self._describe(entry, replace(dataset, path=path, dtype=entry.stored.dtype))
            if entry.output:
                self.writes[entry.variable.name] = functools.partial(write, dataset.name)

    def gathered(self, entries: list[Entry]) -> None:
        """A new HDF5 file, for arrays that are only a part of their own."""
        path, aside = self._begin(Path("data.h5"))
        file, check = self._stack.enter_context(writing_hdf5(aside))

        def write(name: str, region: Region, values: Array) -> None:
            file[name][region] = values
            check()

        free = FreeNames()
        for entry in entries:
            stored, array = entry.stored, entry.array
            name = array.name if isinstance(array, Dataset) else stored.name.replace(":", "_")
            name = free.take(name)
            dataset = file.create_dataset(name, stored.shape, stored.dtype)
            for key, value in stored.attrs.items():
                with contextlib.suppress(TypeError, ValueError):  # A reference into the old file.
                    dataset.attrs[key] = value
            if stored.record:
                set_record(dataset, stored.record)
            self._describe(entry, Dataset(path, name, stored.shape, stored.dtype))
            if entry.output:
                self.writes[stored.name] = functools.partial(write, name)
            else:
                copy_array(array, functools.partial(write, name))


def _with_geometry(document: Document, items: Items, fields: list[Entry]) -> list[Entry]:
    """The fields, and every other array that lies in a file."""
    seen = {part for entry in fields for item in entry.items for part in item.iter("DataItem")}
    others: dict[Stored, list[Element]] = collections.defaultdict(list)
    for item in document.items():
        if item not in seen and (items.location(item) or kind_of(item) == "hyperslab"):
            seen.update(item.iter("DataItem"))
            others[items.array(item)].append(item)
    entries = list(fields)
    for array, holders in others.items():
        same = next((at for at, entry in enumerate(fields) if entry.array == array), None)
        if same is None:
            variable = Variable("geometry", array.shape, array.dtype)
            entries.append(Entry(variable, array, None, tuple(holders)))
        else:
            entries[same] = replace(entries[same], items=(*entries[same].items, *holders))
    return entries


@contextlib.contextmanager
def writing_heavy(
    document: Document,
    items: Items,
    held: Mapping[Path, list[Element]],
    hdf5: Mapping[Path, Hdf5Source],
    fields: Mapping[str, Entry],
    final: Path,
) -> Iterator[Write]:
    """Write the files that `document` needs beside `final`, and make it describe them.

    `held` has the items of all snapshots in each old file, and `hdf5` those files, open.
    """
    entries, staying = _with_geometry(document, items, list(fields.values())), set(document.items())
    # By file, the items of other snapshots.
    gone = {file: [item for item in own if item not in staying] for file, own in held.items()}
    partial = {file for file in hdf5 if gone.get(file)}
    for entry in entries:
        array = entry.array.base if isinstance(entry.array, Slab) else entry.array
        is_cut = array is not entry.array or cut_of(entry.output, array.shape)
        if isinstance(array, Dataset) and is_cut:
            partial.add(array.path)
    by_file: dict[Path | None, list[Entry]] = collections.defaultdict(list)
    for entry in entries:
        if isinstance(entry.array, DiskArray | Dataset) and entry.array.path not in partial:
            by_file[entry.array.path].append(entry)
        elif entry.output or any(kind_of(item) != "xml" for item in entry.items):
            by_file[None].append(entry)
    check_space(final, sum(entry.stored.size * entry.stored.dtype.itemsize for entry in entries))

    with together() as commit, contextlib.ExitStack() as stack:
        writer = _Writer(items, final, commit, stack)
        writer.is_single = len(by_file) == 1
        for file, own in by_file.items():
            if file is None:
                writer.gathered(own)
            elif file in hdf5:
                writer.hdf5(hdf5[file], own)
            else:
                # A gathered selection names the new HDF5 file, so it is not among the others.
                plain = {item for entry in own for item in entry.items}
                others = [i for i in held[file] if i not in plain and kind_of(i) == "binary"]
                writer.binary(file, own, [items.binary(item, file) for item in others])
        follow_types(document.items())
        writes = writer.writes  # The other outputs are coordinates, which the description holds.
        yield lambda name, *block: writes[name](*block) if name in writes else None
