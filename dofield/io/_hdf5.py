"""Reading HDF5 in any layout, which includes NetCDF-4 and MATLAB 7.3."""

import contextlib
import functools
import os
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dofield._regions import Array, Region
from dofield.errors import DofieldError, optional_module
from dofield.io import _xdmf
from dofield.io._hdf5_rewrite import SCALE_ATTRS, Link, rewriting
from dofield.io._source import RECORD, Outputs, Source, Variable, Write, as_text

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
_FIRST_PLUGIN = 256
# Deflate manages 1032 to 1, so a sparser dataset than this was never written.
_SPARSE_FROM, _SPARSEST = 1 << 30, 5000


def _attrs(node: Any) -> dict[str, Any]:
    found = {}
    for key in node.attrs:
        with contextlib.suppress(OSError, TypeError):  # A type that numpy cannot hold.
            if key not in _HIDDEN or (
                key in ("CLASS", "NAME") and not getattr(node, "is_scale", False)
            ):
                found[key] = node.attrs[key]
    return found


def _numeric(dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    if dtype.names == ("real", "imag") and dtype[0] == dtype[1] and dtype[0].kind == "f":
        return np.result_type(dtype[0], np.complex64)
    return dtype if dtype.kind in "biufc" else None


@functools.cache
def _register_plugins() -> None:
    # Forced, because importing netCDF4 offers plugins that were built for its own copy of HDF5.
    with contextlib.suppress(DofieldError):
        optional_module("hdf5plugin", "plugins").register(force=True)


def _find_part(name: str, owner: Path, variable: str) -> Path | None:
    """The file that HDF5 would open for a link or a virtual source in `owner`."""
    if name == ".":
        return owner
    prefixes = (
        os.environ.get(variable, "").replace("${ORIGIN}", str(owner.parent)).split(os.pathsep)
    )
    folders = [*map(Path, filter(None, prefixes)), owner.parent, Path()]
    relative = Path(name).name if Path(name).is_absolute() else name
    candidates = [Path(name)] * Path(name).is_absolute() + [folder / relative for folder in folders]
    return next((candidate for candidate in candidates if candidate.is_file()), None)


class Hdf5Source(Source):
    """An HDF5 file. MATLAB's arrays are turned round to the axis order that MATLAB shows."""

    format = "HDF5"
    suffixes: tuple[str, ...] = (".h5", ".hdf5", ".hdf", ".he5", ".h5part")

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as raw:
            self._matlab = raw.read(6) == b"MATLAB"
        self.file = h5py.File(path, "r")
        self._datasets: dict[str, Any] = {}
        self._names: dict[Any, str] = {self.file.id: ""}
        self._links: list[Link] = []
        self._opened: dict[str, Any] = {}
        try:
            self._scan()
        except BaseException:
            self.close()
            raise

    def _scan(self) -> None:
        self.is_netcdf = "_NCProperties" in self.file.attrs
        # Hard links first, so that a field keeps its own name; each object is visited once.
        groups = [("", self.file)]
        later: list[Any] = []
        while groups or later:
            for name, node in (
                self._follow(later.pop(0)) if not groups else self._children(*groups.pop(0), later)
            ):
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
        if self._matlab:
            self.format, self.suffixes = "MATLAB 7.3", (*self.suffixes, ".mat")
        elif self.is_netcdf:
            self.format, self.suffixes = "NetCDF-4", (*self.suffixes, ".nc", ".nc4")
        self._sidecar = _xdmf.find(self.path)
        if self._sidecar:
            self.parts.append(self._sidecar)
            _xdmf.annotate(self._sidecar, self.path, self.variables)

    def _children(self, prefix: str, group: Any, later: list[Any]) -> Iterator[tuple[str, Any]]:
        self.group_attrs[prefix] = _attrs(group)
        for key in group:
            name, link = posixpath.join(prefix, key), group.get(key, getlink=True)
            if isinstance(link, h5py.HardLink):
                yield name, group[key]
            elif isinstance(link, h5py.ExternalLink):
                later.append((name, group, link))
            else:
                self._links.append(Link(name, "soft", link.path))

    def _follow(self, entry: tuple[str, Any, Any]) -> Iterator[tuple[str, Any]]:
        name, group, link = entry
        try:
            node = group[posixpath.basename(name)]
        except (KeyError, OSError, RuntimeError):
            self.missing.append(f"{name}, a link to {link.filename}:{link.path}")
            return
        self.parts.append(Path(node.file.filename))
        self._links.append(Link(name, "external", node.name, self.parts[-1]))
        yield name, node

    def _describe(self, name: str, dataset: Any) -> None:
        self.is_netcdf |= "_Netcdf4Dimid" in dataset.attrs or "_Netcdf4Coordinates" in dataset.attrs
        if _DUMMY_DIMENSION in as_text(dataset.attrs.get("NAME", "")):
            return
        dtype = None
        with contextlib.suppress(TypeError, ValueError):
            dtype = _numeric(dataset.dtype)
        if dtype is None or dataset.shape is None:
            self.others.append(name)
            return
        dims, scales = (
            zip(*(self._axis(name, dataset, axis) for axis in range(dataset.ndim)), strict=True)
            if dataset.ndim
            else ((), ())
        )
        variable = Variable(
            name, dataset.shape, dtype, _attrs(dataset), dims, scales, chunks=dataset.chunks
        )
        if RECORD in dataset.attrs:
            variable.record = as_text(dataset.attrs[RECORD])
        if dataset.is_scale:
            variable.not_a_field = "coordinate"
        elif h5py.check_enum_dtype(dataset.dtype):
            variable.not_a_field = "flags"
        if self._matlab:
            variable.shape, variable.fortran = dataset.shape[::-1], True
            variable.chunks = dataset.chunks and dataset.chunks[::-1]
            numeric = as_text(variable.attrs.get("MATLAB_class", "")).startswith(_MATLAB_NUMBERS)
            if not numeric or "MATLAB_empty" in variable.attrs or name.startswith("#"):
                variable.not_a_field = "not a numeric array"
        self.variables[name] = variable

    def _axis(self, name: str, dataset: Any, axis: int) -> tuple[str | None, str | None]:
        """The name of an axis, and the variable that holds its coordinates."""
        if dataset.is_scale and dataset.ndim == 1:
            return posixpath.basename(name), name
        try:
            dimension = dataset.dims[axis]
            label, scale = (
                dimension.label,
                self._names.get(dimension[0].id) if len(dimension) else None,
            )
        except (RuntimeError, OSError, KeyError, ValueError):  # References that a copy has broken.
            return None, None
        return label or (scale and posixpath.basename(scale)), scale

    def check(self, name: str) -> None:
        if name not in self._opened:
            self._check(name, self._datasets[name], 0)
            self._opened[name] = self._datasets[name]

    def _check(self, name: str, dataset: Any, depth: int) -> None:
        owner, properties = Path(dataset.file.filename), dataset.id.get_create_plist()
        for code, _, _, label in map(properties.get_filter, range(properties.get_nfilters())):
            if code >= _FIRST_PLUGIN and code != h5py.h5z.FILTER_LZF:
                _register_plugins()
            if not h5py.h5z.filter_avail(code):
                raise DofieldError(
                    f"{name} in {owner} needs the compression plugin {as_text(label) or 'number'} "
                    f"({code}).\n"
                    'Run pip install ".[plugins]" in the dofield checkout, or set HDF5_PLUGIN_PATH.'
                )
        # HDF5 reads a missing source or a short external file as zeros, without a word.
        for part in dataset.virtual_sources() if dataset.is_virtual else ():
            path = _find_part(part.file_name, owner, "HDF5_VDS_PREFIX")
            if path is None or depth > 8:
                raise self._lost(name, part.file_name)
            self.parts.append(path)
            with h5py.File(path, "r") as file:
                inner = file.get(part.dset_name)
                if (
                    not isinstance(inner, h5py.Dataset)
                    or inner.size < part.vspace.get_select_npoints()
                ):
                    raise self._lost(name, f"{path}:{part.dset_name}")
                self._check(name, inner, depth + 1)
        left = dataset.nbytes
        for file_name, offset, size in dataset.external or ():
            path = (
                Path(
                    os.environ.get("HDF5_EXTFILE_PREFIX", "").replace(
                        "${ORIGIN}", str(owner.parent)
                    )
                )
                / file_name
            )
            if not path.is_file() and depth == 0 and (owner.parent / file_name).is_file():
                path = owner.parent / file_name
                self._reopen_beside(name)
            if not path.is_file() or path.stat().st_size < offset + min(size, left):
                raise self._lost(name, file_name)
            self.parts.append(path)
            left -= min(size, left)
        stored = (
            dataset.nbytes
            if dataset.is_virtual or dataset.external
            else dataset.id.get_storage_size()
        )
        if dataset.nbytes > max(_SPARSE_FROM, _SPARSEST * stored):
            raise DofieldError(
                f"{name} in {owner} declares {dataset.nbytes / 2**30:,.0f} GiB but holds only "
                f"{stored:,} bytes.\n"
                "It was never written in full. Choose other datasets with --dataset."
            )

    def _reopen_beside(self, name: str) -> None:
        """HDF5 looks for external storage in the current folder; look beside the file instead."""
        old = self._datasets[name]
        access, file, inner = h5py.h5p.create(h5py.h5p.DATASET_ACCESS), old.file, old.name
        access.set_efile_prefix(os.fsencode(Path(file.filename).resolve().parent))
        self._names.pop(old.id, None)
        old.id.close()
        self._datasets[name] = h5py.Dataset(h5py.h5d.open(file.id, inner.encode(), access))

    def _lost(self, name: str, part: str) -> DofieldError:
        return DofieldError(
            f"Part of {name} in {self.path} is in {part}, which is missing or incomplete.\n"
            "Put that file back beside this one."
        )

    def _read(self, name: str, region: Region) -> Array:
        self.check(name)
        values = np.asarray(self._opened[name][region[::-1] if self._matlab else region])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T if self._matlab else values

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        for name, dataset in list(self._datasets.items()):
            if dataset.is_virtual or dataset.external:
                self.check(name)
        with rewriting(self.file, self._datasets, self._links, temporary, final, outputs) as write:
            if self._matlab:
                yield lambda name, region, values: write(name, region[::-1], values.T)
            else:
                yield write

    def sidecars(self, final: Path, outputs: Outputs) -> dict[Path, bytes]:
        return _xdmf.carried(self._sidecar, self.path, final, outputs) if self._sidecar else {}

    def close(self) -> None:
        self._datasets, self._opened, self._names = {}, {}, {}
        self.file.close()
