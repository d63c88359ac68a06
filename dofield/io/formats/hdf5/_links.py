"""Keeping a file's links true in a copy that lies elsewhere."""

import posixpath
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import h5py

from dofield.errors import warn
from dofield.io._paths import name_from
from dofield.io._source import Outputs


class Link(NamedTuple):
    """A second name for an object: "hard", "soft", or "external" with its file."""

    name: str
    kind: str
    target: str
    file: Path | None = None


def _scales(dimension: "h5py.DimensionProxy") -> list[h5py.Dataset]:
    try:
        return list(dimension.values())
    except (RuntimeError, OSError, KeyError, ValueError):  # References that a copy has broken.
        return []


def _seen_from(final: Path, file: Path) -> str:
    """A relative name. The system takes `..` from where a folder really is, not from its link."""
    return name_from(final.parent.resolve(), file.resolve())


def _absorb(
    file: h5py.File, source: h5py.File, link: Link, datasets: Mapping[str, h5py.Dataset]
) -> None:
    """Replace an external link by a copy of what it leads to."""
    del file[link.name]
    source.copy(source[link.name], file, link.name)
    inside = {name: old for name, old in datasets.items() if f"{name}/".startswith(f"{link.name}/")}
    # References do not survive a copy between files, so scales are attached again.
    copied = {
        name: file[name] for name, old in inside.items() if old.file == source[link.name].file
    }
    for dataset in copied.values():
        for key in {"DIMENSION_LIST", "REFERENCE_LIST"} & set(dataset.attrs):
            del dataset.attrs[key]
    detached = []
    names = {inside[name].id: name for name in copied}
    for name, dataset in copied.items():
        for axis, dimension in enumerate(inside[name].dims):
            for scale in _scales(dimension):
                if scale.id in names:
                    dataset.dims[axis].attach_scale(file[names[scale.id]])
                else:
                    detached.append(scale.name)
    nodes = [file[link.name], *copied.values()]
    types = (node.attrs.get_id(key).dtype for node in nodes for key in node.attrs)
    if detached or any(map(h5py.check_ref_dtype, types)):
        warn(
            f"{link.name} was copied in from {link.file} without its object references or outside "
            "dimension scales.\n"
            "Filter that file itself to keep them."
        )


def relink(
    file: h5py.File,
    source: h5py.File,
    datasets: Mapping[str, h5py.Dataset],
    links: Sequence[Link],
    final: Path,
    outputs: Outputs,
) -> set[str]:
    """Copy in what is filtered behind external links, and keep the other links working.

    Returns the names that still lead to other files.
    """
    absorbed: dict[str, Link] = {}
    kept: list[str] = []
    aliases = {link.name: link.target for link in links if link.kind == "hard"}
    for link in links:
        if any(link.name.startswith(f"{name}/") for name in kept):
            continue  # It lies in another file, which must never be written to.
        outer = [absorbed[name] for name in absorbed if link.name.startswith(f"{name}/")]
        if link.kind == "soft" and outer and link.target.startswith("/"):
            # An absolute path meant the other file's root.
            inner = posixpath.relpath(link.target, outer[-1].target)
            home = outer[-1].file
            del file[link.name]
            if inner.partition("/")[0] == ".." and home is not None:
                file[link.name] = h5py.ExternalLink(_seen_from(final, home), link.target)
            else:
                file[link.name] = h5py.SoftLink(posixpath.normpath(f"/{outer[-1].name}/{inner}"))
        if link.file is None:
            continue
        kept.append(link.name)
        if link.name in aliases:
            del file[link.name]
            file[link.name] = h5py.SoftLink(f"/{aliases[link.name]}")
        elif any(f"{name}/".startswith(f"{link.name}/") for name in outputs):
            _absorb(file, source, link, datasets)
            absorbed[kept.pop()] = link
        else:
            del file[link.name]
            file[link.name] = h5py.ExternalLink(_seen_from(final, link.file), link.target)
    return set(kept)
