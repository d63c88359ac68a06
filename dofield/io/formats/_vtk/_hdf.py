"""VTKHDF: HDF5 whose attributes give the grid. It streams, and needs no VTK library."""

import contextlib
import itertools
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from dofield.arrays import Array, Floats, Region, whole_region
from dofield.errors import DofieldError
from dofield.grid import KeptPoints
from dofield.io._off_grid import BLOCKS, UNSTRUCTURED
from dofield.io._source import Outputs, ReadHints, Variable, Write, as_text
from dofield.io.formats._lattice import Kept, Lattice, NodeLine, cannot_thin, common_cut, cut_of
from dofield.io.formats._vtk._grids import BOOKKEEPING, HIDING, image_axes, image_frame, is_hidden
from dofield.io.formats.hdf5._source import Hdf5Source
from dofield.io.formats.hdf5._writing import writing_hdf5

ROOT = "VTKHDF"
_IS_IN_CELLS = {f"{ROOT}/PointData": False, f"{ROOT}/CellData": True}
_LINES = tuple(f"{ROOT}/{letter}Coordinates" for letter in "ZYX")


def _offsets_of(line: str) -> str:
    """The dataset that says where each step's part of a line of coordinates starts."""
    return f"{ROOT}/Steps/{posixpath.basename(line)}Offsets"


class VtkHdfSource(Hdf5Source):
    """An image or a rectilinear grid. In a series, time is each array's first axis."""

    @classmethod
    def open(cls, path: Path, hints: ReadHints) -> Self | None:
        with h5py.File(path, "r") as file:
            has_root = isinstance(file.get(ROOT), h5py.Group)
        return super().open(path, hints) if has_root else None

    def _read_grid(self) -> None:
        self.format = ROOT
        self.suffixes = (".vtkhdf", *self.suffixes)
        # They are restated here after a stride, and mean nothing in another format.
        self._attrs = self.group_attrs.pop(ROOT)
        self.others.append(f"the attributes of {ROOT}")
        self._describe_grid()

    def _frame(self) -> tuple[Array, Array]:
        """An image's origin and direction."""
        origin = np.array(self._attrs["Origin"], float)
        direction = np.array(self._attrs.get("Direction", np.eye(3)), float)
        return origin, direction

    def _read_axes(self, kind: str) -> tuple[NodeLine, ...]:
        attrs = self._attrs
        if kind == "ImageData":
            origin, direction = self._frame()
            return image_axes(
                np.array(attrs["WholeExtent"]), origin, np.array(attrs["Spacing"]), direction
            )
        counts = np.array(attrs["Dimensions"])[::-1].tolist()
        if kind == "StructuredGrid":  # Its arrays have axes, though no lines describe them.
            return tuple(map(NodeLine, "kji", counts))
        return tuple(map(NodeLine, "zyx", counts, map(self._read_nodes, _LINES, counts)))

    def _read_nodes(self, name: str, count: int) -> Floats | None:
        """The nodes of one axis, unless they move. A series stores a line for each step."""
        stored = self.read(name).astype(float).ravel()
        offsets = self.read(_offsets_of(name)) if _offsets_of(name) in self.variables else [0]
        if stored.size != count:  # It is no coordinate of any array.
            self.others.append(self.variables.pop(name).name)
        first, *later = (stored[start : start + count] for start in np.unique(offsets).tolist())
        is_fixed = first.size == count and all(np.array_equal(line, first) for line in later)
        return first if is_fixed and (self._time_axes or stored.size == count) else None

    def _stored_axes(self, name: str, lattice: Lattice) -> tuple[int, ...]:
        """The axes of the grid that an array has. A plane may be stored without its flat one."""
        shape = self.variables[name].shape[self._time_axes :]
        flat = [axis for axis, length in enumerate(lattice.shape) if length == 1]
        for count in range(len(flat) + 1):
            for dropped in itertools.combinations(flat, count):
                axes = tuple(axis for axis in range(3) if axis not in dropped)
                if shape[: len(axes)] == tuple(lattice.shape[axis] for axis in axes):
                    return axes
        raise DofieldError(
            f"{name} in {self.path} has the shape {self.variables[name].shape}, on a grid of "
            f"{lattice.shape}.\nCorrect the file's WholeExtent or Dimensions."
        )

    def _describe_grid(self) -> None:
        # For each array of the grid, whether it lies in cells, and the axes that it has.
        self._placed: dict[str, tuple[bool, tuple[int, ...]]] = {}
        kind = as_text(self._attrs.get("Type", "ImageData" if "WholeExtent" in self._attrs else ""))
        if kind not in ("ImageData", "RectilinearGrid", "StructuredGrid"):
            reason = BLOCKS if re.search("AMR|Block|Partition", kind) else UNSTRUCTURED
            for name, variable in self.variables.items():
                if name.startswith(f"{ROOT}/"):
                    variable.not_a_field = reason
            return
        self._time_axes = 1 if f"{ROOT}/Steps" in self.group_attrs else 0
        self._axes = self._read_axes(kind)
        for name, variable in self.variables.items():
            group, short = posixpath.split(name)
            if group in _IS_IN_CELLS:
                self._place(variable, _IS_IN_CELLS[group])
                variable.not_a_field = "flags" if short in BOOKKEEPING else None
            elif name.startswith(f"{ROOT}/"):
                variable.not_a_field = "coordinate" if name in _LINES else "off the grid"

    def _place(self, variable: Variable, cells: bool) -> None:
        axes = self._stored_axes(variable.name, Lattice(self._axes, cells))
        self._placed[variable.name] = cells, axes
        Lattice(tuple(self._axes[axis] for axis in axes), cells).place(
            variable, first=self._time_axes
        )
        scales = list(variable.scales)
        for number, axis in enumerate(axes, self._time_axes):
            if _LINES[axis] in self.variables and self._axes[axis].nodes is not None:
                scales[number] = _LINES[axis]
        variable.scales = tuple(scales)
        if self._flags_of(variable.name):
            variable.attrs.setdefault("_FillValue", np.nan)

    def _flags_of(self, name: str) -> list[str]:
        """The arrays that may hide some values of a field."""
        if name not in self._placed or self.variables[name].dtype.kind != "f":
            return []
        group, short = posixpath.split(name)
        if short in BOOKKEEPING:
            return []
        beside = (f"{group}/{flags}" for flags in HIDING)
        return [flags for flags in beside if flags in self.variables]

    def _read(self, name: str, region: Region) -> Array:
        values = super()._read(name, region)
        for flags in self._flags_of(name):
            cells, axes = self._placed[name]
            rank = self._time_axes + len(axes)
            shape = self.variables[flags].shape
            stored = super()._read(flags, (*region[:rank], *whole_region(shape[rank:])))
            stored = stored.reshape(values.shape[:rank])
            values[is_hidden(posixpath.basename(flags), stored, cells)] = np.nan
        return values

    def can_read_into(self, name: str) -> bool:
        return not self._flags_of(name) and super().can_read_into(name)

    def _thinned(self, outputs: Outputs) -> Lattice | None:
        """The output's grid. None if it is the input's."""
        cuts: list[tuple[Lattice, Kept | None]] = []
        for name, (cells, axes) in self._placed.items():
            kept = cut_of(outputs.get(name), self.variables[name].shape)
            if kept:
                by_axis = dict(zip(axes, kept[self._time_axes :], strict=False))
                kept = tuple(by_axis.get(axis, KeptPoints(range(1))) for axis in range(3))
            cuts.append((Lattice(self._axes, cells), kept))
        if not (cut := common_cut(cuts)):
            return None
        if not all(kept for _, kept in cuts):
            raise cannot_thin("some of its arrays would keep all their points")
        old, points = cut
        new = old.thinned(points)
        lacks_nodes = any(axis.nodes is None for axis in new.axes)
        if lacks_nodes or (self._time_axes and new.cells != old.cells):
            raise cannot_thin("its grid is curvilinear or moves, or is a series of stretched cells")
        return new

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        lattice = self._thinned(outputs)
        with super().rewrite(temporary, final, outputs) as write:
            yield write
        if lattice is None:
            return
        counts = np.array([axis.count for axis in lattice.axes[::-1]])
        with writing_hdf5(temporary, existing=True) as (file, _):
            root = file[ROOT]
            if "WholeExtent" in root.attrs:
                root.attrs["WholeExtent"] = np.ravel([(0, count - 1) for count in counts])
                root.attrs["Origin"], root.attrs["Spacing"] = image_frame(lattice, *self._frame())
                return
            root.attrs["Dimensions"] = counts.astype("i4")
            for name, axis in zip(_LINES, lattice.axes, strict=True):
                del file[name]
                file[name] = axis.nodes
                if _offsets_of(name) in file:  # Every step now has the one line.
                    file[_offsets_of(name)][...] = 0
            for name, (cells, _) in self._placed.items():
                if cells and not lattice.cells:
                    file.move(name, f"{ROOT}/PointData/{posixpath.basename(name)}")
