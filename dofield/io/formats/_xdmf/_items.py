"""XDMF's data items: the array that one describes, and an item made to describe an array."""

import itertools
import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from dofield.arrays import Array, Region
from dofield.errors import ArgumentError, DofieldError
from dofield.io._paths import name_from
from dofield.io._read_checks import reading
from dofield.io.formats._arrays import InMemory, Slab, Stored, read_whole, squeezed
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._records import find_records
from dofield.io.formats._xdmf._document import content, faulty, restate, stated

_TYPE_KEYS = "NumberType", "DataType"
_KINDS = {"float": "f", "int": "i", "integer": "i", "uint": "u"}
_FIXED = {"double": "f8", "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2"}
_BYTE_ORDERS = {"": "=", "native": "=", "big": ">", "little": "<"}
_TRAILER = 64  # Bytes; a restart file may end with its time and step.


class MissingPart(DofieldError):
    """A file that a description names is not there."""

    def __init__(self, file: Path, description: Path) -> None:
        super().__init__(f"{description} lacks the file {file}.\nPut that file back.")
        self.file = file


@dataclass(frozen=True)
class Dataset:
    """An array in an HDF5 file."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    reader: Callable[[Region], Array] | None = field(default=None, compare=False)

    def read(self, region: Region) -> Array:
        """The values in a region."""
        if self.reader:
            return self.reader(region)
        with reading(self.path), h5py.File(self.path, "r") as file:
            return np.asarray(file[self.name][region])


def plain_dataset(path: Path, name: str) -> Dataset:
    """A dataset that opens its file for each read."""
    with reading(path), h5py.File(path, "r") as file:
        return Dataset(path, name, file[name].shape, file[name].dtype)


def kind_of(item: Element) -> str:
    """binary, hdf or xml for an item with values; hyperslab, function and so on for the others."""
    kind = stated(item, "ItemType", "Type", default="uniform").lower()
    if kind != "uniform":
        return kind
    return stated(item, "Format", default="xml").lower().removesuffix("5")


def words(values: Iterable[float]) -> str:
    """Numbers as XDMF writes them."""
    return " ".join(map(str, values))


def reshaped(array: Stored, shape: Sequence[int]) -> Stored:
    """The same values, in C order, in another shape."""
    if array.shape == tuple(shape):
        return array
    if isinstance(array, DiskArray | Slab):
        return replace(array, shape=tuple(shape))
    return Slab(array, tuple(map(range, array.shape)), tuple(shape))


def _selection(numbers: Stored, shape: tuple[int, ...]) -> list[range] | None:
    """The indices that a HyperSlab's starts, steps and counts pick. None if they do not fit."""
    if math.prod(numbers.shape) != 3 * len(shape):
        return None
    picks = []
    by_axis = np.nan_to_num(read_whole(numbers)).reshape(3, -1).T.tolist()
    for row, length in zip(by_axis, shape, strict=True):
        start, step, count = map(int, row)
        if start < 0 or step <= 0 or count <= 0 or start + step * (count - 1) >= length:
            return None
        picks.append(range(start, start + step * count, step))
    return picks


class Items:
    """Reads the data items of the description at `path`."""

    def __init__(self, path: Path, dataset: Callable[[Path, str], Dataset] = plain_dataset) -> None:
        self.path = path
        self._dataset = dataset
        self._files: dict[str, Path] = {}

    def location(self, item: Element) -> tuple[Path, str] | None:
        """The file that an item names, and for HDF5 the dataset."""
        kind = kind_of(item)
        name = content(item)
        inner = ""
        if kind == "hdf":
            name, _, inner = name.rpartition(":/" if ":/" in name else ":")
            name = re.sub(r"^(FILE|SERIAL):", "", name.strip())
        if kind not in ("hdf", "binary") or not name:
            return None
        if name not in self._files:
            self._files[name] = Path(os.path.realpath(self.path.parent / name))
        return self._files[name], re.sub("/+", "/", inner.strip()).strip("/")

    def dataset_name(self, item: Element) -> str:
        """The name of an item's dataset within its HDF5 file, or ""."""
        location = self.location(item)
        return location[1] if location else ""

    def dimensions(self, element: Element, *keys: str) -> tuple[int, ...]:
        """The lengths that an element states; none if it states none."""
        text = stated(element, "Dimensions", *keys)
        if not re.fullmatch(r"(0*[1-9][0-9]{0,14}(\s+|$)){0,8}", text):
            raise faulty(self.path, f'has a {element.tag} with Dimensions="{text}"')
        return tuple(map(int, text.split()))

    def dtype(self, item: Element) -> np.dtype[np.generic]:
        """The type that an item states."""
        name = stated(item, *_TYPE_KEYS, default="Float")
        size = stated(item, "Precision", default="4")
        order = stated(item, "Endian").lower()
        code = _FIXED.get(name.lower()) or _KINDS.get(name.lower(), "?") + size
        if not re.fullmatch("f[48]|[iu][1248]", code) or order not in _BYTE_ORDERS:
            raise faulty(self.path, f"has values of the unknown type {order} {name} {size}")
        return np.dtype(_BYTE_ORDERS[order] + code)

    def binary(self, item: Element, file: Path) -> DiskArray:
        """The array of a binary item."""
        shape = self.dimensions(item)
        seek = stated(item, "Seek", default="0")
        if not re.fullmatch("[0-9]{1,18}", seek):
            raise faulty(self.path, f'gives {file.name} a Seek="{seek}"')
        if not shape:  # The rest of the file.
            shape = (max((file.stat().st_size - int(seek)) // self.dtype(item).itemsize, 1),)
        if stated(item, "Compression", default="raw").lower() != "raw":
            raise faulty(self.path, f"says that {file.name} is compressed", "Unpack it first.")
        return DiskArray(file, shape, self.dtype(item), int(seek))

    def _inline(self, item: Element) -> InMemory:
        text = re.sub(r"(?<=[\d.])[dD]", "e", content(item)).replace(",", " ")
        try:
            values = np.array([float(word) for word in text.split()])
        except ValueError as error:
            raise faulty(self.path, f"has a DataItem that is not numbers: {error}") from error
        shape = self.dimensions(item)
        if shape and values.size >= math.prod(shape):
            values = values[: math.prod(shape)].reshape(shape)
        return InMemory(values)

    def _slab(self, item: Element) -> Stored:
        parts = item.findall("DataItem")
        if len(parts) != 2:
            raise faulty(self.path, "has a HyperSlab that is not a selection and its data")
        numbers = self.array(parts[0])
        base = self.array(parts[1])
        if math.prod(numbers.shape) != 3 * len(base.shape):
            base = self._as_stated(parts[1], base)
        picks = _selection(numbers, base.shape)
        if picks is None:
            raise faulty(self.path, f"has a HyperSlab that does not fit data of shape {base.shape}")
        slab = Slab.of(base, picks)
        return base if slab.shape == base.shape else slab

    def _as_stated(self, item: Element, array: Stored) -> Stored:
        shape = self.dimensions(item)
        return reshaped(array, shape) if math.prod(shape) == math.prod(array.shape) else array

    def array(self, item: Element) -> Stored:
        """The values that an item stands for."""
        kind = kind_of(item)
        location = self.location(item)
        if kind == "xml":
            return self._inline(item)
        if kind == "hyperslab":
            return self._slab(item)
        if location is None:
            raise faulty(
                self.path,
                f"has a DataItem of the kind {kind} that dofield cannot follow",
                "Give the data file itself, or describe its arrays one by one.",
            )
        if not location[0].is_file():
            raise MissingPart(location[0], self.path)
        return self.binary(item, location[0]) if kind == "binary" else self._dataset(*location)

    def check_size(self, file: Path, ordered: Sequence[DiskArray]) -> str | None:
        """Refuse a binary file that is shorter than its arrays, or longer than they explain.

        Returns a warning if other data may explain it.
        """
        size = file.stat().st_size
        first = ordered[0]
        last = ordered[-1]
        if 0 <= size - last.end <= min(first.offset, 8):
            return None
        records = find_records(file)
        if records and records.is_whole and (index := records.index_of(last)) is not None:
            if any(records.placed(array).seams for array in ordered):
                raise faulty(
                    self.path,
                    f"describes {file}, whose Fortran records are split",
                    "Give that file itself, with --shape and --input-dtype.",
                )
            if records.contents[index].end - last.end <= _TRAILER:
                return None
        problem = (
            f"describes {last.dtype.name} of shape {last.shape} after {last.offset:,} bytes, which "
            f"makes {last.end:,}, but {file} has {size:,} bytes"
        )
        # With a wrong type, arrays would not follow each other closely.
        gaps = [after.offset - before.end for before, after in itertools.pairwise(ordered)]
        is_one_of_several = last.offset >= last.nbytes and max(gaps, default=0) <= _TRAILER
        is_trailer = size - last.end <= min(_TRAILER, last.nbytes // max(last.shape) - 1)
        if size < last.end or not (is_one_of_several or is_trailer):
            raise faulty(self.path, problem, "Copy that file again, or correct the description.")
        return f"{self.path} {problem}.\nCheck Dimensions and Precision, unless other data follow."

    def point(self, item: Element, file: Path, folder: Path) -> None:
        """Make an item name another file, as seen from `folder`."""
        name = name_from(folder.resolve(), file.parent.resolve() / file.name)
        if not name.isprintable():
            raise ArgumentError(f"XML cannot hold the name {name!r}.\nChoose a plainer one.")
        # VTK's reader takes what precedes a colon for a driver, and trims any other first byte.
        if kind_of(item) == "hdf" and ":" in name:
            name = f"FILE:{name}"
        elif not "!" <= name[0] <= "~":
            name = f"./{name}"
        text = item.text or ""
        old = content(item)
        inner = old[old.rindex(":/" if ":/" in old else ":") :] if kind_of(item) == "hdf" else ""
        before = text[: -len(text.lstrip())]
        after = text[len(text.rstrip()) :]
        item[:] = []
        item.text = f"{before}{name}{inner}{after}"

    def describe(self, item: Element, array: DiskArray | Dataset, folder: Path) -> None:
        """Make an item say where an array is now, and its shape, type and byte order."""
        is_binary = isinstance(array, DiskArray)
        dtype = array.dtype
        if kind_of(item) != ("binary" if is_binary else "hdf"):
            item.attrib = {key: item.attrib[key] for key in item.attrib.keys() & {"Name"}}
            item.set("Format", "Binary" if is_binary else "HDF")
            item[:] = []
            item.text = "file"
        if isinstance(array, Dataset) and self.dataset_name(item) != array.name:
            item[:] = []
            item.text = f"file:/{array.name}"
        self.point(item, array.path, folder)
        stated_shape = self.dimensions(item)
        is_flat = (
            is_binary
            and len(stated_shape) <= 2
            and math.prod(stated_shape) == math.prod(array.shape)
        )
        if not stated_shape or (squeezed(stated_shape) != squeezed(array.shape) and not is_flat):
            restate(item, words(array.shape), "Dimensions")
        if dtype.kind in "fiu" and self._stated_type(item) != (dtype.kind, dtype.itemsize):
            name = {"f": "Float", "i": "Int", "u": "UInt"}[dtype.kind]
            restate(item, name.replace("Int", "Char") if dtype.itemsize == 1 else name, *_TYPE_KEYS)
            restate(item, str(dtype.itemsize), "Precision")
        if isinstance(array, DiskArray):
            if array.seams:
                raise ArgumentError(
                    "XDMF cannot describe a Fortran record of over 2 GiB.\nEnd the output in .h5."
                )
            if self.dtype(item) != dtype:
                restate(item, "Big" if dtype.str[0] == ">" else "Little", "Endian")
            if array.offset or stated(item, "Seek"):
                restate(item, str(array.offset), "Seek")

    def _stated_type(self, item: Element) -> tuple[str, int] | None:
        try:
            dtype = self.dtype(item)
        except DofieldError:
            return None
        return dtype.kind, dtype.itemsize


def follow_types(items: Iterable[Element]) -> None:
    """Where a selection or a function of floats states a type, make that the widest of theirs."""
    for item in reversed(list(items)):
        parts = item.findall("DataItem")
        if kind_of(item) == "hyperslab":
            parts = parts[1:]  # The first holds the selection.
        precisions = [
            stated(part, "Precision", default="4")
            for part in parts
            if stated(part, *_TYPE_KEYS, default="Float").lower() == "float"
        ]
        if precisions and stated(item, "Precision", *_TYPE_KEYS):
            restate(item, "Float", *_TYPE_KEYS)
            restate(item, max(precisions), "Precision")
