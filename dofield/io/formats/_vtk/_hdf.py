"""VTKHDF: HDF5 whose attributes give the grid. It streams, and needs no VTK library."""

import contextlib
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from dofield._regions import Array
from dofield.errors import DofieldError
from dofield.io._off_grid import BLOCKS, UNSTRUCTURED
from dofield.io._source import Outputs, RawLayout, Write, as_text, every_point
from dofield.io.formats._lattice import Lattice, NodeLine, cannot_thin, common_cut, cut_of
from dofield.io.formats._vtk._grids import BOOKKEEPING, image_axes, image_frame
from dofield.io.formats.hdf5._source import Hdf5Source
from dofield.io.formats.hdf5._writing import writing_hdf5

ROOT = "VTKHDF"
_GROUPS = {f"{ROOT}/PointData": False, f"{ROOT}/CellData": True}
_LINES = tuple(f"{ROOT}/{letter}Coordinates" for letter in "ZYX")


class VtkHdfSource(Hdf5Source):
    """An image or a rectilinear grid. In a series, time is each array's first axis."""

    @classmethod
    def open(cls, path: Path, raw: RawLayout) -> Self | None:
        with h5py.File(path, "r") as file:
            has_root = isinstance(file.get(ROOT), h5py.Group)
        return super().open(path, raw) if has_root else None

    def _read_grid(self) -> None:
        self.format, self.suffixes = ROOT, (".vtkhdf", *self.suffixes)
        # They are restated here after a stride, and mean nothing in another format.
        self._attrs = self.group_attrs.pop(ROOT)
        self.others.append(f"the attributes of {ROOT}")
        self._describe_grid()

    def _frame(self) -> tuple[Array, Array]:
        attrs = self._attrs
        return np.array(attrs["Origin"], float), np.array(attrs.get("Direction", np.eye(3)), float)

    def _read_axes(self, kind: str) -> tuple[NodeLine, ...]:
        attrs = self._attrs
        if kind == "ImageData":
            origin, direction = self._frame()
            return image_axes(attrs["WholeExtent"], origin, attrs["Spacing"], direction)
        if kind == "StructuredGrid":  # Its arrays have axes, though no lines describe them.
            return tuple(map(NodeLine, "kji", attrs["Dimensions"][::-1].tolist()))
        counts = attrs["Dimensions"][::-1].tolist()
        lines = [self.read(name).astype(float) for name in _LINES]
        # A series may store a line for each step.
        nodes = [
            line if line.shape == (n,) else None for line, n in zip(lines, counts, strict=True)
        ]
        return tuple(map(NodeLine, "zyx", counts, nodes))

    def _describe_grid(self) -> None:
        self._lattices: dict[str, Lattice] = {}
        kind = as_text(self._attrs.get("Type", "ImageData" if "WholeExtent" in self._attrs else ""))
        if kind not in ("ImageData", "RectilinearGrid", "StructuredGrid"):
            reason = BLOCKS if re.search("AMR|Block|Partition", kind) else UNSTRUCTURED
            for name, variable in self.variables.items():
                if name.startswith(f"{ROOT}/"):
                    variable.not_a_field = reason
            return
        self._axes, self._first = self._read_axes(kind), int(f"{ROOT}/Steps" in self.group_attrs)
        for name, variable in self.variables.items():
            group, short = posixpath.split(name)
            if group not in _GROUPS:
                if name.startswith(f"{ROOT}/"):
                    variable.not_a_field = "coordinate" if name in _LINES else "off the grid"
                continue
            lattice, shape = Lattice(self._axes, _GROUPS[group]), variable.shape[self._first :]
            # A flat image may be stored without its first axes.
            while shape[: len(lattice.shape)] != lattice.shape and lattice.shape[:1] == (1,):
                lattice = Lattice(lattice.axes[1:], lattice.cells)
            if shape[: len(lattice.shape)] != lattice.shape:
                raise DofieldError(
                    f"{name} in {self.path} has the shape {variable.shape}, on a grid of "
                    f"{lattice.shape}.\nCorrect the file's WholeExtent or Dimensions."
                )
            lattice.place(variable, first=self._first)
            if _LINES[0] in self.variables and all(a.nodes is not None for a in self._axes):
                lines = _LINES[3 - len(lattice.axes) :]
                after = variable.scales[self._first + len(lines) :]
                variable.scales = (*[None] * self._first, *lines, *after)
            variable.not_a_field = "flags" if short in BOOKKEEPING else None
            self._lattices[name] = lattice

    def _thinned(self, outputs: Outputs) -> Lattice | None:
        cuts = []
        for name, lattice in self._lattices.items():
            kept = cut_of(outputs.get(name), self.variables[name].shape)
            flat = every_point([1] * (3 - len(lattice.axes)))
            cuts.append((Lattice(self._axes, lattice.cells), kept and flat + kept[self._first :]))
        if not (cut := common_cut(cuts)):
            return None
        if not all(kept for _, kept in cuts):
            raise cannot_thin("some of its arrays would keep all their points")
        new = cut[0].thinned(cut[1])
        if any(axis.nodes is None for axis in new.axes) or (
            self._first and new.cells != cut[0].cells
        ):
            raise cannot_thin("its grid is curvilinear, or a stretched one in a series")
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
            for name, old in self._lattices.items():
                if old.cells and not lattice.cells:
                    file.move(name, f"{ROOT}/PointData/{posixpath.basename(name)}")
