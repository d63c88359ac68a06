"""A BLASTNet folder: info.json, one raw file per variable and snapshot, and three for the grid."""

import contextlib
import copy
import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypedDict

import numpy as np

from dofield.errors import DofieldError, check_version
from dofield.io._commit import files_in
from dofield.io._file_cache import FileCache
from dofield.io._followers import Follower
from dofield.io._names import FreeNames
from dofield.io._paths import FileSet, name_from
from dofield.io._registry import BLASTNET
from dofield.io._source import (
    TIME,
    Outputs,
    ReadHints,
    Variable,
    Write,
    every_point,
    snapshot_label,
)
from dofield.io.formats._arrays import DescribedSource, read_whole, writer_into
from dofield.io.formats._binary import DiskArray, parse_dtype
from dofield.io.formats._lattice import Kept, Lattice, NodeLine, axes_of, common_cut, cut_of

(INFO,) = BLASTNET.marks
_RECORDS = "dofield.json"
_VERSION = 1
_FILE_KEY = " filename"
_CHEMISTRY = "chem_thermo_tran"
_LAYOUT = ("snapshots", "dtype", "compression")  # Entries that only this format has a use for.
# A snapshot's entry: the names of its files, its time, and whatever else its authors noted.
_Entry = dict[str, str | float | None]
# info.json. Each dataset has keys of its own under "global", with values of any kind.
_Info = TypedDict("_Info", {"global": dict[str, Any], "local": list[_Entry]})


def _read_info(folder: Path) -> _Info:
    """A folder's description, checked to have what is needed of it."""
    try:
        info: _Info = json.loads((folder / INFO).read_bytes())
    except ValueError as error:
        raise DofieldError(
            f"{folder / INFO} is not valid JSON: {error}.\nCorrect it, or copy it again."
        ) from error
    try:
        shape = info["global"]["Nxyz"]
        entries = info["local"]
        is_valid = 1 <= len(shape) <= 3 and all(type(n) is int and n > 0 for n in shape)
        is_valid &= bool(entries) and all(_files_of(info, entry) for entry in entries)
    except (KeyError, TypeError, AttributeError):
        is_valid = False
    if not is_valid:
        raise DofieldError(
            f"{folder / INFO} does not describe a BLASTNet folder.\n"
            'It needs integers "Nxyz" under "global", and each snapshot\'s files under "local".'
        )
    if str(info["global"].get("compression") or "none").lower() != "none":
        raise DofieldError(
            f"{folder / INFO} says that the data are compressed.\n"
            'Unpack them, and set "compression" to "None".'
        )
    return info


def _files_of(info: _Info, entry: _Entry) -> dict[str, str]:
    """For each variable of a snapshot, the key that holds its file's name."""
    keys = {key.removesuffix(_FILE_KEY): key for key in entry if key.endswith(_FILE_KEY)}
    keys |= {name: name for name in info["global"].get("variables", ()) if name in entry}
    return {name: key for name, key in keys.items() if isinstance(entry[key], str)}


def _time_of(entry: _Entry) -> float | None:
    """A snapshot's entry such as "time [s]"."""
    times = (value for key, value in entry.items() if key.lower().partition(" ")[0] == TIME)
    return next((value for value in times if isinstance(value, int | float)), None)


class _Series:
    """A folder's description and records. Nothing may change them, since all jobs share them."""

    def __init__(self, description: Path) -> None:
        folder = description.parent
        self.info = _read_info(folder)
        self.record_file = folder / _RECORDS
        self.records: dict[str, str] = {}
        if self.record_file.is_file():
            stored = json.loads(self.record_file.read_bytes())
            check_version(str(self.record_file), stored["version"], _VERSION)
            for file, record in stored["records"].items():
                self.records[os.path.normpath(file)] = record
        named = (
            folder / str(entry[key])
            for entry in self.info["local"]
            for key in _files_of(self.info, entry).values()
        )
        self.files = FileSet([*files_in(folder), *named])


_series_in = FileCache(_Series, lambda series: [series.record_file])


def _copy_thinned(old: DiskArray, new: DiskArray, kept: Kept, is_coordinate: bool) -> None:
    follower = Follower(Variable(old.path.name, old.shape, old.dtype), kept, is_coordinate)
    for region in follower.regions(old.fortran):
        new.write(region, follower.read(old.read, region))


def _names(axes: tuple[NodeLine, ...] | None) -> list[str]:
    return [axis.name for axis in axes or ()]


class _NewFolder:
    """Makes the empty files of an output, under the names that the input's have."""

    def __init__(self, old: Path, new: Path, dtype: np.dtype[np.generic]) -> None:
        self._old = old
        self._new = new
        self._dtype = dtype
        self._names = FreeNames()
        new.mkdir()

    def add(self, old: DiskArray, kept: Kept) -> tuple[DiskArray, str]:
        """The array for the kept points of `old`, and its name as info.json gives it."""
        wanted = _name_within(self._old, old.path) or Path("data", old.path.name)
        name = self._names.take(str(wanted.with_suffix("")), wanted.suffix)
        new = DiskArray(self._new / name, tuple(map(len, kept)), self._dtype, fortran=old.fortran)
        new.path.parent.mkdir(parents=True, exist_ok=True)
        new.path.touch()
        return new, f"./{Path(name).as_posix()}"


def _name_within(folder: Path, file: Path) -> Path | None:
    """A file's name within a folder, unless it lies outside."""
    name = Path(name_from(folder, file))
    return None if name.is_absolute() or name.parts[:1] == ("..",) else name


class BlastnetSource(DescribedSource):
    """One snapshot of a folder; or all of them, with names such as 003/T_K."""

    format = "BLASTNet"

    @classmethod
    def open(cls, path: Path, hints: ReadHints) -> Self:
        return cls(path, hints.snapshot)

    @classmethod
    def count_snapshots(cls, path: Path) -> int:
        return len(_series_in(path / INFO).info["local"])

    def __init__(self, path: Path, snapshot: int | None) -> None:
        super().__init__(path)
        series = _series_in(path / INFO)
        info = series.info
        self._info = info
        self.relatives = series.files
        self._shape = tuple(info["global"]["Nxyz"])
        self._dtype = parse_dtype(info["global"].get("dtype", "<f4"))
        self._grid: dict[str, DiskArray] = {}
        self._fields: dict[str, DiskArray] = {}
        self._keys: dict[int, dict[str, tuple[str, str]]] = {}  # By snapshot and variable.
        self._fortran = False
        self._lattice = self._read_grid()
        self._notes = {
            key: value
            for key, value in info["global"].items()
            if key not in _LAYOUT and isinstance(value, str | int | float)
        }
        self.group_attrs[""] = dict(self._notes)
        count = len(info["local"])
        if snapshot is not None:
            self._add_snapshot(snapshot, "", series.records)
        else:
            for index in range(count):
                prefix = f"{snapshot_label(index, count)}/" if count > 1 else ""
                self._add_snapshot(index, prefix, series.records)
        for name in self._fields:
            self._lattice.place(self.variables[name], self.line)
        if all(axis.nodes is None for axis in self._lattice.axes):
            for letter, mesh in self._grid.items():
                self.add(letter, mesh).not_a_field = "coordinate"

    def _add_snapshot(self, index: int, prefix: str, records: Mapping[str, str]) -> None:
        """Add the fields of one snapshot, with `prefix` before their names."""
        entry = self._info["local"][index]
        self._keys[index] = {}
        if (time := _time_of(entry)) is not None:
            self.group_attrs.setdefault(prefix.rstrip("/"), {})[TIME] = time
        for name, key in _files_of(self._info, entry).items():
            file = str(entry[key])
            self.parts.append(self.path / file)
            if array := self._array(prefix + name, file, self._shape):
                array = replace(array, fortran=self._fortran)
                variable = self.add(prefix + name, array)
                variable.fortran = self._fortran
                variable.record = records.get(os.path.normpath(file))
                self._fields[variable.name] = array
                self._keys[index][name] = key, variable.name

    def files(self) -> list[Path]:
        files = self.path / INFO, self.path / _RECORDS, *self.parts
        return [file for file in files if file.exists()]

    def _array(self, name: str, file: str, *shapes: tuple[int, ...]) -> DiskArray | None:
        """A file as the first of these shapes that has its size; None if it is missing."""
        path = self.path / file
        if not path.is_file():
            self.missing.append(f"{name}, the file {path}")
            return None
        size = path.stat().st_size
        for shape in shapes:
            if math.prod(shape) * self._dtype.itemsize == size:
                return DiskArray(path, shape, self._dtype)
        raise DofieldError(
            f"{path} has {size:,} bytes, but {self._dtype.name} of shape {shapes[0]} makes "
            f"{math.prod(shapes[0]) * self._dtype.itemsize:,}.\n"
            f'Copy the file again, or correct "Nxyz" in {INFO}.'
        )

    def _read_grid(self) -> Lattice:
        files = self._info["global"].get("grid")
        lengths = dict(zip("xyz", self._shape, strict=False))
        for letter, length in lengths.items():
            file = files.get(letter) if isinstance(files, dict) else None
            if isinstance(file, str):
                self.parts.append(self.path / file)
                if array := self._array(letter, file, self._shape, (length,)):
                    self._grid[letter] = array
        meshes = {key: array for key, array in self._grid.items() if len(array.shape) > 1}
        if len(meshes) == len(lengths):
            axes = axes_of(meshes)
            # Some folders store x fastest, which only their meshes tell.
            turned = {letter: replace(mesh, fortran=True) for letter, mesh in meshes.items()}
            turned_axes = axes_of(turned)
            if _names(axes) != list(lengths) and _names(turned_axes) == list(lengths):
                self._grid = turned
                self._fortran = True
                axes = turned_axes
            if axes:
                return Lattice(axes)
        lines = []
        for letter, length in lengths.items():
            is_line = letter in self._grid and letter not in meshes
            nodes = read_whole(self._grid[letter]).astype(float) if is_line else None
            lines.append(NodeLine(letter, length, nodes))
        return Lattice(tuple(lines))

    def _copy_notes(self, temporary: Path) -> None:
        """Carry over the chemistry, and other files that the description names."""
        named = [self.path / _CHEMISTRY]
        values = [self._info["global"] | {"grid": None}]
        for value in values:
            if isinstance(value, dict):
                values += value.values()
            elif isinstance(value, str) and os.path.isfile(self.path / value):
                named.append(self.path / value)
        for path in named:
            for file in filter(Path.is_file, files_in(path)):
                name = _name_within(self.path, file)
                if name and not (temporary / name).exists():
                    (temporary / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, temporary / name)

    def _described(self, outputs: Outputs, kept: Kept, dtype: np.dtype[np.generic]) -> _Info:
        """The output's info.json, as yet without snapshots and with the input's grid files."""
        info = self._info.copy()
        info["local"] = []
        overall = copy.deepcopy(self._info["global"])
        info["global"] = overall
        overall |= outputs.attrs("", self._notes)
        overall["Nxyz"] = [len(points) for points in kept]
        overall["snapshots"] = len(self._keys)
        if dtype != self._dtype or "dtype" in overall:
            overall["dtype"] = dtype.name
        if self.missing and "variables" in overall:
            present = {name for keys in self._keys.values() for name in keys}
            overall["variables"] = [name for name in overall["variables"] if name in present]
        if isinstance(overall.get("grid"), dict):
            for letter in set("xyz") - set(self._grid):
                overall["grid"].pop(letter, None)
        return info

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        changed = [outputs[name] for name in self._fields if name in outputs]
        cut = common_cut((self._lattice, cut_of(output, self._shape)) for output in changed)
        kept = cut[1] if cut else every_point(self._shape)
        # All the files of a folder have one type.
        types = [output.dtype for output in changed if output.record] or [self._dtype]
        dtype = np.result_type(*types).newbyteorder("<")
        info = self._described(outputs, kept, dtype)
        folder = _NewFolder(self.path, temporary, dtype)

        for letter, array in self._grid.items():
            points = kept if len(array.shape) > 1 else (kept["xyz".index(letter)],)
            new, info["global"]["grid"][letter] = folder.add(array, points)
            _copy_thinned(array, new, points, is_coordinate=True)

        arrays = {}
        records = {}
        for index, keys in self._keys.items():
            entry = dict(self._info["local"][index])
            for name, key in _files_of(self._info, entry).items():
                if name not in keys:  # Its file is missing.
                    del entry[key]
            for key, name in keys.values():
                arrays[name], file = folder.add(self._fields[name], kept)
                entry[key] = file
                records[file] = self.record_after(name, outputs)
                if name not in outputs:
                    _copy_thinned(self._fields[name], arrays[name], kept, is_coordinate=False)
            info["local"].append(entry)

        (temporary / INFO).write_text(json.dumps(info))
        (temporary / _RECORDS).write_text(json.dumps({"version": _VERSION, "records": records}))
        self._copy_notes(temporary)
        yield writer_into(arrays)
