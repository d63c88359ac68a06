"""Compression plugins. Loading them all is slow, so it is done only for a file that may use one."""

import contextlib
import functools
from pathlib import Path

import h5py

from dofield.errors import DofieldError, optional_module
from dofield.io._file_cache import FileCache

_BUILT_IN = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)


def register_plugins_for(path: Path) -> None:
    """Load hdf5plugin if it is there. It must happen before a dataset that uses one is open."""
    if _may_use_plugins(path):
        _register()


@functools.cache
def _register() -> None:
    # Forced, because importing netCDF4 offers plugins that were built for its own copy of HDF5.
    with contextlib.suppress(DofieldError, RuntimeError):
        optional_module("hdf5plugin", "plugins").register(force=True)


@functools.partial(FileCache, limit=256)
def _may_use_plugins(path: Path) -> bool:
    """Whether a dataset has a filter of its own, or lies in other files, whose datasets may."""

    def check(name: bytes, link: h5py.h5l.LinkInfo) -> bool | None:
        """True ends the visit."""
        if link.type == h5py.h5l.TYPE_SOFT:
            return None
        if link.type != h5py.h5l.TYPE_HARD:
            return True
        node = h5py.h5o.open(file.id, name)
        if not isinstance(node, h5py.h5d.DatasetID):
            return None
        properties = node.get_create_plist()
        codes = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
        if properties.get_layout() == h5py.h5d.VIRTUAL or not set(codes) <= set(_BUILT_IN):
            return True
        return None

    with h5py.File(path, "r") as file:
        try:
            return bool(file.id.links.visit(check, info=True))
        except (OSError, RuntimeError, KeyError, ValueError):  # Reading will say what is wrong.
            return True
