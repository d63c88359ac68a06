"""Reading HDF5 in any layout, which includes NetCDF-4 and MATLAB 7.3."""

import collections
import contextlib
import posixpath
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from dofield.arrays import Array, Region
from dofield.errors import ArgumentError, DofieldError
from dofield.io._read_checks import reading
from dofield.io._registry import HDF5
from dofield.io._source import RECORD, Output, Outputs, ReadHints, Source, Variable, Write, as_text
from dofield.io.formats import _xdmf
from dofield.io.formats.hdf5._gzip import GzipChunks, is_gzip
from dofield.io.formats.hdf5._links import Link
from dofield.io.formats.hdf5._parts import check_written, linked_files, reachable
from dofield.io.formats.hdf5._plugins import register_plugins_for
from dofield.io.formats.hdf5._rewrite import SCALE_ATTRS, rewriting

_DUMMY_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_HIDDEN = {
    *SCALE_ATTRS,
    "_Netcdf4Dimid",
    "_Netcdf4Coordinates",
    "_NCProperties",
    "_nc3_strict",
    RECORD,
}
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_PendingLink = tuple[str, h5py.Group, h5py.ExternalLink]


def _attrs(node: h5py.HLObject) -> dict[str, object]:
    found = {}
    for key in node.attrs:
        with contextlib.suppress(OSError, TypeError):  # A type that numpy cannot hold.
            # Only in a dimension scale are these two HDF5's own.
            is_users = key in ("CLASS", "NAME") and not getattr(node, "is_scale", False)
            if key not in _HIDDEN or is_users:
                found[as_text(key)] = node.attrs[key]
    return found


def _numeric(dtype: np.dtype[np.generic]) -> np.dtype[np.generic] | None:
    if dtype.fields and dtype.names == ("real", "imag"):
        real, imaginary = (field[0] for field in dtype.fields.values())
        if real == imaginary and real.kind == "f":
            return np.result_type(real, np.complex64)
    return dtype if dtype.kind in "biufc" else None


def _is_read_directly(dataset: h5py.Dataset) -> bool:
    """Whether HDF5 alone fills an array. It may leave as they are the cells never written."""
    if dataset.is_virtual or dataset.dtype.kind != "f" or is_gzip(dataset):
        return False
    return bool(dataset.id.get_space_status() == h5py.h5d.SPACE_STATUS_ALLOCATED)


def _is_box(region: Region, shape: tuple[int, ...]) -> bool:
    """Whether a region has, for every axis, a start and a stop within it and no step."""
    return len(region) == len(shape) and all(
        isinstance(part, slice)
        and part.indices(length)[:2] == (part.start, part.stop)
        and not part.step
        for part, length in zip(region, shape, strict=True)
    )


class Hdf5Source(Source):
    """An HDF5 file. MATLAB's arrays are turned round to the axis order that MATLAB shows."""

    format = "HDF5"
    suffixes = HDF5.suffixes

    @classmethod
    def open(cls, path: Path, hints: ReadHints) -> Self | None:
        with contextlib.ExitStack() as on_error:
            source = cls(path)
            on_error.callback(source.close)
            source.scan()
            source._read_grid()
            on_error.pop_all()
        return source

    def __init__(self, path: Path) -> None:
        """The open file, with no variables until `scan` or `add` finds them."""
        super().__init__(path)
        with path.open("rb") as raw:
            self._is_matlab = raw.read(6) == b"MATLAB"
        register_plugins_for(path)
        self.file = h5py.File(path, "r")
        self._datasets: dict[str, h5py.Dataset] = {}
        self._names: dict[object, str] = {self.file.id: ""}
        self._links: list[Link] = []
        self._opened: dict[str, h5py.Dataset] = {}
        self._direct: dict[str, bool] = {}
        self._other_scales: dict[str, list[str | None]] = {}
        self._sidecar: _xdmf.Sidecar | None = None
        self.is_netcdf = "_NCProperties" in self.file.attrs

    def add(self, name: str) -> None:
        """Make one dataset a variable, if the file holds it."""
        if name in self._datasets or not name:
            return
        self.parts += linked_files(self.file, name)
        if isinstance(node := self.file.get(name), h5py.Dataset):
            self._datasets[name] = node
            self._describe(name, node)
            self._find_parts(name)

    def name_of(self, path: str) -> str:
        """The name under which `scan` has listed a dataset, which links may give others."""
        if path in self.variables:
            return path
        node = self.file[path]
        return next(name for name, dataset in self._datasets.items() if dataset == node)

    def scan(self) -> None:
        """List all that the file holds."""
        # Hard links first, so that a field keeps its own name; each object is visited once.
        groups = collections.deque([("", self.file)])
        later: collections.deque[_PendingLink] = collections.deque()
        while groups or later:
            if groups:
                found = self._children(*groups.popleft(), later)
            else:
                found = self._follow(later.popleft())
            for name, node in found:
                if node.id in self._names:
                    self._links.append(Link(name, "hard", self._names[node.id]))
                    continue
                self._names[node.id] = name
                if isinstance(node, h5py.Group):
                    groups.append((name, node))
                elif isinstance(node, h5py.Dataset):
                    self._datasets[name] = node
        for name, dataset in self._datasets.items():
            self._describe(name, dataset)
        self._names.clear()
        if self._is_matlab:
            self.format = "MATLAB 7.3"
            self.suffixes = (*self.suffixes, ".mat")
        elif self.is_netcdf:
            self.format = "NetCDF-4"
            self.suffixes = (*self.suffixes, ".nc")

    def _read_grid(self) -> None:
        """Add what is known of the grid from outside the datasets."""
        if sidecar := _xdmf.find(self.path):
            self._sidecar = _xdmf.Sidecar(sidecar, self.path)
            self._sidecar.annotate(self, {})

    def _children(
        self, prefix: str, group: h5py.Group, later: collections.deque[_PendingLink]
    ) -> Iterator[tuple[str, h5py.HLObject]]:
        self.group_attrs[prefix] = _attrs(group)
        for key in group:
            if isinstance(key, bytes):  # Not UTF-8. The copy carries it over.
                self.others.append(posixpath.join(prefix, as_text(key)))
                continue
            name = posixpath.join(prefix, key)
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.HardLink):
                yield name, group[key]
            elif isinstance(link, h5py.ExternalLink):
                later.append((name, group, link))
            else:
                self._links.append(Link(name, "soft", link.path))

    def _follow(self, entry: _PendingLink) -> Iterator[tuple[str, h5py.HLObject]]:
        name, group, link = entry
        self.parts += linked_files(group, posixpath.basename(name))
        try:
            node = group[posixpath.basename(name)]
        except (KeyError, OSError, RuntimeError):
            self.missing.append(f"{name}, a link to {link.filename}:{link.path}")
            return
        self.parts.append(Path(node.file.filename))
        self._links.append(Link(name, "external", node.name, self.parts[-1]))
        yield name, node

    def _describe(self, name: str, dataset: h5py.Dataset) -> None:
        self.is_netcdf |= "_Netcdf4Dimid" in dataset.attrs or "_Netcdf4Coordinates" in dataset.attrs
        if _DUMMY_DIMENSION in as_text(dataset.attrs.get("NAME", "")):
            return
        dtype = None
        with contextlib.suppress(TypeError, ValueError):
            dtype = _numeric(dataset.dtype)
        if dtype is None or dataset.shape is None:
            self.others.append(name)
            if dataset.shape and (dataset.is_scale or "DIMENSION_LIST" in dataset.attrs):
                axes = range(dataset.ndim)
                self._other_scales[name] = [self._axis(name, dataset, axis)[1] for axis in axes]
            return
        described = [self._axis(name, dataset, axis) for axis in range(dataset.ndim)]
        dims = tuple(dim for dim, _ in described)
        scales = tuple(scale for _, scale in described)
        variable = Variable(
            name, dataset.shape, dtype, _attrs(dataset), dims, scales, chunks=dataset.chunks
        )
        if RECORD in dataset.attrs:
            variable.record = as_text(dataset.attrs[RECORD])
        if dataset.is_scale:
            variable.not_a_field = "coordinate"
        elif h5py.check_enum_dtype(dataset.dtype):
            variable.not_a_field = "flags"
        if self._is_matlab:
            variable.shape = dataset.shape[::-1]
            variable.fortran = True
            variable.chunks = dataset.chunks and dataset.chunks[::-1]
            numeric = as_text(variable.attrs.get("MATLAB_class", "")).startswith(_MATLAB_NUMBERS)
            if not numeric or "MATLAB_empty" in variable.attrs or name.startswith("#"):
                variable.not_a_field = "not a numeric array"
        self.variables[name] = variable

    def _axis(self, name: str, dataset: h5py.Dataset, axis: int) -> tuple[str | None, str | None]:
        """The name of an axis, and the variable that holds its coordinates."""
        if dataset.is_scale and dataset.ndim == 1:
            return posixpath.basename(name), name
        if dataset.is_scale and "_Netcdf4Coordinates" in dataset.attrs:
            # A scale can have none of its own, so NetCDF lists this one's dimensions by number.
            wanted = dataset.attrs["_Netcdf4Coordinates"][axis]
            for other, node in self._datasets.items():
                if node.is_scale and node.attrs.get("_Netcdf4Dimid") == wanted:
                    return posixpath.basename(other), other
        try:
            dimension = dataset.dims[axis]
            label = dimension.label
            scale = self._names.get(dimension[0].id) if len(dimension) else None
        except (RuntimeError, OSError, KeyError, ValueError):  # References that a copy has broken.
            return None, None
        return label or (scale and posixpath.basename(scale)), scale

    def _reachable(self, name: str) -> h5py.Dataset:
        """A dataset, checked and ready to read."""
        if name not in self._opened:
            self._datasets[name] = reachable(name, self._datasets[name], self.parts)
            self._opened[name] = self._datasets[name]
        return self._opened[name]

    def _find_parts(self, name: str) -> None:
        if self._datasets[name].is_virtual or self._datasets[name].external:
            with contextlib.suppress(DofieldError, OSError):  # It may never be read.
                self._reachable(name)

    def files(self) -> list[Path]:
        for name in list(self._datasets):
            self._find_parts(name)
        return super().files()

    def unread_names(self) -> Iterator[str]:
        for name in self.others:
            yield name
            if dataset := self._datasets.get(name):
                with contextlib.suppress(TypeError, ValueError):  # A type that numpy cannot hold.
                    yield from (f"{name}/{key}" for key in dataset.attrs)
                    yield from (f"{name}/{key}" for key in dataset.dtype.names or ())

    def check(self, name: str) -> None:
        check_written(name, self._reachable(name))

    def _read(self, name: str, region: Region) -> Array:
        dataset = self._reachable(name)
        region = region[::-1] if self._is_matlab else region
        if _is_box(region, dataset.shape) and is_gzip(dataset):
            values = GzipChunks(dataset, self.threads).read(region)
        else:
            values = np.asarray(dataset[region])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T if self._is_matlab else values

    def can_read_into(self, name: str) -> bool:
        if name not in self._direct:
            with reading(f"{name} in {self.path}"):
                self._direct[name] = _is_read_directly(self._reachable(name))
        return self._direct[name]

    def _read_into(self, name: str, region: Region, out: Array) -> None:
        block = out.T if self._is_matlab else out
        if self.can_read_into(name) and block.flags.c_contiguous and block.size:
            self._reachable(name).read_direct(block, region[::-1] if self._is_matlab else region)
        else:
            super()._read_into(name, region, out)

    def _dimensions(self, outputs: Outputs) -> dict[str, Output]:
        """The empty datasets that stand for NetCDF's thinned dimensions without coordinates."""
        thinned = {}
        for name, output in outputs.items():
            variable = self.variables[name]
            axes = zip(variable.scales, output.kept or (), variable.shape, strict=False)
            for scale, kept, length in axes:
                if scale and not kept.is_whole(length):
                    thinned[scale] = kept
        for scale in thinned:
            for name, scales in self._other_scales.items():
                if scale in scales:
                    raise ArgumentError(
                        f"{name} lies along a thinned axis, and is not numbers.\n"
                        "Name the output .zarr, which leaves it out."
                    )
        return {
            scale: Output(self._datasets[scale].dtype, "", kept=(kept,))
            for scale, kept in thinned.items()
            if scale not in self.variables and self._datasets[scale].size
        }

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        for name, dataset in list(self._datasets.items()):
            if dataset.is_virtual or dataset.external:
                self._reachable(name)
        stored = self._dimensions(outputs) | outputs
        for name, output in outputs.items():
            if self._is_matlab and output.kept:
                stored[name] = replace(output, kept=output.kept[::-1])
        with rewriting(
            source=self.file,
            datasets=self._datasets,
            links=self._links,
            temporary=temporary,
            final=final,
            outputs=Outputs(stored, outputs.restated),
            threads=self.threads,
        ) as write:
            if self._is_matlab:
                yield lambda name, region, values: write(name, region[::-1], values.T)
            else:
                yield write

    def sidecars(self, final: Path, outputs: Outputs) -> dict[Path, bytes]:
        return self._sidecar.carried(final, outputs, {}) if self._sidecar else {}

    def close(self) -> None:
        self._datasets = {}
        self._opened = {}
        self._names = {}
        self.file.close()
