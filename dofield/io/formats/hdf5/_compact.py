"""Copying attributes, and whole files object by object, which leaves out deleted data's room.

HDF5's own copy breaks references between objects, and dimension scales are made of those.
"""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path

import h5py
import numpy as np

from dofield.arrays import extent, regions, slab_shape
from dofield.io._commit import remove, temporary_beside
from dofield.io.formats.hdf5._writing import writing_hdf5

_COPY_POINTS = 1 << 16
Follow = Callable[[h5py.Reference], h5py.Reference]


def _encoded(text: str | bytes) -> bytes:
    """A string as the bytes that it was stored as, which need not be UTF-8."""
    return text.encode(errors="surrogateescape") if isinstance(text, str) else text


def with_references(value: object, follow: Follow) -> object:
    """A value from a file, with `follow` applied to every reference, however deep it lies."""
    if isinstance(value, h5py.Reference):
        return follow(value)
    if not (isinstance(value, np.ndarray | np.void) and value.dtype.hasobject):
        return _encoded(value) if isinstance(value, str) else value
    array = np.array(value)
    parts = [array[name] for name in array.dtype.names] if array.dtype.names else [array]
    for part in parts:
        for index in np.ndindex(part.shape):
            part[index] = with_references(part[index], follow)
    return array


def copy_attrs(
    old: h5py.HLObject,
    new: h5py.HLObject,
    names: Mapping[str, str],
    follow: Follow = lambda reference: reference,
) -> None:
    """Copy the attributes in `names` under their new names."""
    for key, name in names.items():
        attribute = old.attrs.get_id(key)
        if attribute.shape is None or attribute.dtype.hasobject:
            new.attrs.create(name, with_references(old.attrs[key], follow), dtype=attribute.dtype)
            continue
        # Through the stored type, so that strings keep their padding.
        values = np.empty(attribute.shape, attribute.dtype)
        kind = attribute.get_type().copy()
        attribute.read(values, mtype=kind)
        copied = h5py.h5a.create(new.id, _encoded(name), kind, attribute.get_space())
        copied.write(values, mtype=kind)


def _has_objects(node: h5py.HLObject) -> bool:
    """Whether it is a dataset of strings, ragged rows or references, which point into its file."""
    with contextlib.suppress(TypeError, ValueError):  # A type that numpy cannot hold.
        return isinstance(node, h5py.Dataset) and node.dtype.hasobject
    return False


def _members(group: h5py.Group, model: h5py.File) -> list[str]:
    """A group's names in the order that they have in `model`. NetCDF lists variables so."""
    order = {key: index for index, key in enumerate(model.get(group.name, ()))}
    return sorted(group, key=lambda key: order.get(key, len(order)))


def _copy_objects(old: h5py.File, new: h5py.File, model: h5py.File) -> None:
    """Fill an empty file with all that `old` holds, ordered as in `model`. References follow."""
    pairs = [(old["/"], new["/"])]
    copies = {old["/"].id: new["/"]}
    for group, twin in pairs:  # The list grows as members are found.
        if not isinstance(group, h5py.Group):
            continue
        for key in _members(group, model):
            name = _encoded(key)
            links = group.id.links
            kind = links.get_info(name).type
            if kind == h5py.h5l.TYPE_SOFT:
                twin.id.links.create_soft(name, links.get_val(name))
            elif kind == h5py.h5l.TYPE_EXTERNAL:
                twin.id.links.create_external(name, *links.get_val(name))
            elif (node := group[key]).id in copies:
                twin[key] = copies[node.id]
            else:
                if isinstance(node, h5py.Group):
                    ordered = node.id.get_create_plist().get_link_creation_order()
                    twin.create_group(key, track_order=bool(ordered))
                elif _has_objects(node):  # HDF5's copy would leave its fill value behind.
                    like = node.id.get_type().copy(), node.id.get_space()
                    h5py.h5d.create(twin.id, name, *like, dcpl=node.id.get_create_plist())
                else:
                    group.copy(node, twin, key, without_attrs=True)
                copies[node.id] = twin[key]
                pairs.append((node, copies[node.id]))

    def follow(reference: h5py.Reference) -> h5py.Reference:
        try:
            target = copies[old[reference].id]
        except (KeyError, ValueError, OSError, RuntimeError):  # Null, or stale already.
            return type(reference)()
        if isinstance(reference, h5py.RegionReference):
            region = h5py.h5r.get_region(reference, old.id)
            return h5py.h5r.create(target.id, b".", h5py.h5r.DATASET_REGION, region)
        return target.ref

    for node, twin in pairs:
        copy_attrs(node, twin, {key: key for key in node.attrs}, follow)
        if _has_objects(node) and node.size:
            for region in regions(node.shape, slab_shape(node.shape, _COPY_POINTS)):
                values = np.empty(extent(region), node.dtype)
                node.read_direct(values, region or None)
                twin.write_direct(with_references(values, follow), None, region or None)


def compact(path: Path, model: h5py.File) -> None:
    """Write the file at `path` again without unused room, if it can be. It came from `model`."""
    loose = temporary_beside(path)
    try:
        path.rename(loose)
        with h5py.File(loose, "r") as old, writing_hdf5(path, like=model) as (new, _):
            _copy_objects(old, new, model)
    except TypeError:  # h5py cannot read something, as in Julia's files. The loose copy has it.
        loose.replace(path)
    finally:
        remove(loose)
