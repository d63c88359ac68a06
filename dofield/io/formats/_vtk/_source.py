"""A legacy or XML file of VTK's as the input."""

import contextlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dofield.arrays import Array
from dofield.errors import ArgumentError
from dofield.io._commit import together
from dofield.io._source import RECORD, TIME, Outputs, Write
from dofield.io.formats._arrays import DescribedSource, InMemory, read_whole, writer_into
from dofield.io.formats._lattice import Lattice, NodeLine, cannot_thin, common_cut, cut_of
from dofield.io.formats._vtk._grids import BOOKKEEPING, HIDING, image_axes, image_frame, is_hidden
from dofield.io.formats._vtk._library import (
    XML_SUFFIXES,
    VtkObject,
    as_name,
    holder_of,
    kind_of,
    module,
    to_numpy,
    to_vtk,
)
from dofield.io.formats._vtk._pieces import Piece, cropped
from dofield.io.formats._vtk._reading import read
from dofield.io.formats._vtk._writing import as_legacy, as_summary, as_xml

_TIMES = ("TIME", "TimeValue")  # VisIt's and ParaView's names in the field data.


@dataclass(frozen=True)
class _Place:
    """Where a variable is in the dataset."""

    cells: bool
    index: int


class VtkSource(DescribedSource):
    """A whole dataset in memory, with point and cell arrays as (z, y, x, component)."""

    streams = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file = read(path)
        data = self._file.data
        self._data = data
        self._is_image = kind_of(data) == "ImageData"
        letters = XML_SUFFIXES[kind_of(data)]
        self.format = f"VTK {kind_of(data)}"
        self.suffixes = self._file.suffix, ".vtk", f".{letters}", f".p{letters}"
        self.parts += self._file.pieces
        if min(data.GetDimensions()) < 1:
            raise EOFError("its grid is empty")
        self._axes = self._read_axes()
        stored = data.GetFieldData().GetAbstractArray(RECORD)
        records = json.loads(stored.GetValue(0)) if stored is not None else {}
        self._places: dict[str, _Place] = {}
        for cells in False, True:
            arrays = holder_of(data, cells)
            for index in range(arrays.GetNumberOfArrays()):
                self._add_array(arrays.GetAbstractArray(index), _Place(cells, index))
        for name, place in self._places.items():
            self._mask_hidden(name, place)
            Lattice(self._axes, place.cells).place(self.variables[name], self.line)
            self.variables[name].record = records.get(name)
        self._field_data: dict[str, int] = {}  # The index of each variable that is no grid's.
        self._add_field_data()

    def _add_field_data(self) -> None:
        """Numbers become variables, and text attributes."""
        arrays = self._data.GetFieldData()
        attrs = self.group_attrs.setdefault("", {})
        if self._file.title:
            attrs["title"] = self._file.title.decode(errors="replace")
        for index in range(arrays.GetNumberOfArrays()):
            array = arrays.GetAbstractArray(index)
            name = as_name(array.GetName()) or "unnamed"
            if array.IsNumeric() and not array.IsA("vtkBitArray"):
                values = to_numpy(array)
                variable = self.add(name, InMemory(values))
                variable.not_a_field = "field data"
                self._field_data[variable.name] = index
                if name in _TIMES and values.size == 1:
                    attrs[TIME] = values.item()
            elif array.IsA("vtkStringArray") and name != RECORD:
                texts = [as_name(array.GetValue(k)) for k in range(array.GetNumberOfValues())]
                attrs[name] = texts[0] if len(texts) == 1 else texts

    def _frame(self) -> tuple[Array, Array]:
        """An image's origin and direction."""
        turn = self._data.GetDirectionMatrix().GetData()
        return np.array(self._data.GetOrigin()), np.array(turn)

    def _read_axes(self) -> tuple[NodeLine, ...]:
        data = self._data
        if self._is_image:
            origin, turn = self._frame()
            return image_axes(data.GetExtent(), origin, data.GetSpacing(), turn)
        lines = data.GetZCoordinates(), data.GetYCoordinates(), data.GetXCoordinates()
        nodes = [to_numpy(line).astype(float) for line in lines]
        if tuple(line.size for line in nodes) != data.GetDimensions()[::-1]:
            raise EOFError("its coordinates do not match its dimensions")
        return tuple(map(NodeLine, "zyx", map(len, nodes), nodes))

    def _add_array(self, array: VtkObject, place: _Place) -> None:
        name = as_name(array.GetName()) or "unnamed"
        if not array.IsNumeric() or array.IsA("vtkBitArray"):
            self.others.append(name)
            return
        values = to_numpy(array)
        shape = Lattice(self._axes, place.cells).shape
        if len(values) != math.prod(shape):
            raise EOFError(f"{name} has {len(values):,} values on a grid of {shape}")
        listed_as = f"cell/{name}" if name in self.variables and place.cells else name
        variable = self.add(listed_as, InMemory(values.reshape(*shape, *values.shape[1:])))
        variable.not_a_field = "flags" if name in BOOKKEEPING else None
        self._places[variable.name] = place

    def _mask_hidden(self, name: str, place: _Place) -> None:
        """Read as missing what VTK hides, or what fell outside a dataset that was resampled."""
        variable = self.variables[name]
        hidden = np.zeros(math.prod(variable.shape[:3]), bool)
        for key in HIDING:
            if (flags := holder_of(self._data, place.cells).GetArray(key)) is not None:
                hidden |= is_hidden(key, to_numpy(flags), place.cells)
        if variable.dtype.kind == "f" and hidden.any():
            values = read_whole(self.arrays[name]).copy()
            values[hidden.reshape(variable.shape[:3])] = np.nan
            variable.attrs["_FillValue"] = np.nan
            self.arrays[name] = InMemory(values)

    def _thinned(self, outputs: Outputs) -> tuple[VtkObject, Lattice | None]:
        """A dataset on the output's grid, and that grid if it is a new one."""
        data = self._data.NewInstance()
        data.ShallowCopy(self._data)
        cuts = [
            (Lattice(self._axes, place.cells), cut_of(outputs.get(name), self.arrays[name].shape))
            for name, place in self._places.items()
        ]
        if not (cut := common_cut(cuts)):
            return data, None
        if self.others or not all(kept for _, kept in cuts):
            raise cannot_thin("some of its arrays would keep all their points")
        old, points = cut
        lattice = old.thinned(points)
        data.SetDimensions([axis.count for axis in lattice.axes[::-1]])
        if self._is_image:
            origin, spacing = image_frame(lattice, *self._frame())
            data.SetOrigin(origin)
            data.SetSpacing(spacing)
        else:
            for axis in lattice.axes:
                getattr(data, f"Set{axis.name.upper()}Coordinates")(to_vtk(axis.nodes, deep=True))
        return data, lattice

    def _fill(self, data: VtkObject, arrays: dict[str, Array], outputs: Outputs) -> None:
        """Put the new arrays in the places of the old ones, with their names and the records."""
        for name, values in arrays.items():
            if place := self._places.get(name):
                holder = holder_of(data, place.cells)
                index = place.index
            else:
                holder = data.GetFieldData()
                index = self._field_data[name]
            old = holder.GetAbstractArray(index)
            new = to_vtk(values.reshape(-1, old.GetNumberOfComponents()))
            new.CopyComponentNames(old)
            new.SetName(old.GetName())
            holder.AddArray(new)
        records = {name: self.record_after(name, outputs) for name in self._places}
        texts = {RECORD: json.dumps({name: text for name, text in records.items() if text})}
        for name, text in (outputs.restated.get("", {}) | texts).items():
            stored = module("vtkCommonCore").vtkStringArray()
            stored.SetName(name)
            stored.InsertNextValue(text)
            data.GetFieldData().AddArray(stored)

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        suffix = final.suffix.lower()
        if suffix not in self.suffixes:
            suffix = self._file.suffix
        if suffix == ".vtk" and self._is_image and (self._frame()[1] != np.eye(3).ravel()).any():
            raise ArgumentError(
                "A legacy VTK file cannot hold this image's direction.\nEnd the output in .vti."
            )
        data, lattice = self._thinned(outputs)
        arrays = {}
        for name in outputs.keys() & {*self._places, *self._field_data}:
            stored = outputs[name].stored(self.variables[name])
            arrays[name] = np.empty(stored.shape, stored.dtype.newbyteorder("="))
        parts = list(self._file.pieces.values())
        ghost_level = self._file.ghost_level
        if lattice or not parts:
            parts = [Piece(list(data.GetExtent()))]
            ghost_level = "0"
        names = [f"{final.stem}_{n}.{XML_SUFFIXES[kind_of(data)]}" for n in range(len(parts))]
        with together() as commit:
            is_parallel = suffix.startswith(".p")
            asides = [commit.part(final.with_name(name)) for name in names] if is_parallel else []
            yield writer_into(arrays)
            self._fill(data, arrays, outputs)
            if lattice and not lattice.cells and data.GetCellData().GetNumberOfArrays():
                data.GetPointData().ShallowCopy(data.GetCellData())
                data.GetCellData().Initialize()
            if suffix == ".vtk":
                temporary.write_bytes(as_legacy(data, self._file.title))
                return
            if not is_parallel:
                temporary.write_bytes(as_xml(data, self._file.is_compressed))
                return
            for aside, part in zip(asides, parts, strict=True):
                encoded = as_xml(cropped(data, part), self._file.is_compressed)
                aside.write_bytes(encoded)
            listed = dict(zip(names, parts, strict=True))
            temporary.write_bytes(as_summary(encoded, data.GetExtent(), listed, ghost_level))
