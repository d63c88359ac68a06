"""Making sure that all of an HDF5 dataset can be read.

HDF5 reads a missing virtual source, or a short external file, as zeros without a word.
"""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import h5py

from dofield.errors import DofieldError
from dofield.io._read_checks import check_stored
from dofield.io._source import as_text

_DEEPEST = 8


def _lost(name: str, part: object) -> DofieldError:
    return DofieldError(
        f"Part of {name} is in {part}, which is missing or incomplete.\n"
        "Put that file back beside this one."
    )


def _prefix(variable: str, owner: Path) -> str:
    return os.environ.get(variable, "").replace("${ORIGIN}", str(owner.parent))


def _virtual_source(name: str, owner: Path) -> Path | None:
    """The file that HDF5 would open for a virtual source named in `owner`."""
    if name == ".":
        return owner
    prefixes = filter(None, _prefix("HDF5_VDS_PREFIX", owner).split(os.pathsep))
    folders = [*map(Path, prefixes), owner.parent, Path(), owner.resolve().parent]
    relative = Path(name).name if Path(name).is_absolute() else name
    candidates = [folder / relative for folder in folders]
    if Path(name).is_absolute():
        candidates.insert(0, Path(name))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def linked_files(group: h5py.Group, name: str, depth: int = 0) -> Iterator[Path]:
    """The files that external links pass through on the way to `name`."""
    steps = name.strip("/").split("/")
    for count in range(1, len(steps) + 1):
        with contextlib.suppress(KeyError, OSError, RuntimeError):
            link = group.get("/".join(steps[:count]), getlink=True)
            if isinstance(link, h5py.ExternalLink) and depth < _DEEPEST:
                owner = group["/".join(steps[: count - 1]) or "."].file.filename
                if path := _virtual_source(link.filename, Path(owner)):
                    yield path
                    with h5py.File(path, "r") as file:
                        yield from linked_files(file, link.path, depth + 1)


def _within(selection: h5py.h5s.SpaceID, shape: tuple[int, ...]) -> h5py.h5s.SpaceID:
    """The part of a selection that lies in `shape`. It may be one that grows without end."""
    space = h5py.h5s.create_simple(shape)
    kind = selection.get_select_type()
    if kind != h5py.h5s.SEL_HYPERSLABS:
        return space
    space.select_none()
    if selection.is_regular_hyperslab():
        slabs = [selection.get_regular_hyperslab()]
    else:
        ones = (1,) * len(shape)
        corners = selection.get_select_hyper_blocklist()
        slabs = [(tuple(low), ones, ones, tuple(high - low + 1)) for low, high in corners]
    for start, stride, count, block in slabs:
        if len(start) != len(shape):
            continue
        count = tuple(map(min, count, shape))
        block = tuple(map(min, block, shape))
        space.select_hyperslab(start, count, stride, block, h5py.h5s.SELECT_OR)
    space.select_hyperslab((0,) * len(shape), shape, op=h5py.h5s.SELECT_AND)
    return space


def _sources(dataset: h5py.Dataset, file_name: str, inner_name: str) -> Iterator[tuple[Path, str]]:
    """The files and datasets of one mapping. HDF5 ends a numbered series at the first gap."""
    names = [text.split("%%") for text in (file_name, inner_name)]
    numbered = any("%b" in piece for pieces in names for piece in pieces)
    for number in map(str, itertools.count() if numbered else [0]):
        file, inner = (
            "%".join(piece.replace("%b", number) for piece in pieces) for pieces in names
        )
        if (path := _virtual_source(file, Path(dataset.file.filename))) is None:
            return
        yield path, inner


def _check_virtual(name: str, dataset: h5py.Dataset, parts: list[Path], depth: int) -> None:
    """Refuse a virtual dataset whose sources are missing or too small.

    It visits every mapping first, so that `parts` is complete either way.
    """
    faults = []
    for part in dataset.virtual_sources():
        found = 0
        where = part.file_name
        try:
            for path, inner_name in _sources(dataset, part.file_name, part.dset_name):
                parts.append(path)
                where = f"{path}:{inner_name}"
                with h5py.File(path, "r") as file:
                    parts += linked_files(file, inner_name)
                    inner = file.get(inner_name)
                    if not isinstance(inner, h5py.Dataset) or depth > _DEEPEST:
                        break
                    found += _within(part.src_space, inner.shape).get_select_npoints()
                    reachable(name, inner, parts, depth + 1)
        except DofieldError as error:
            faults.append(error)
        except OSError:
            found = 0
        if found < _within(part.vspace, dataset.shape).get_select_npoints():
            faults.append(_lost(name, where))
    if faults:
        raise faults[0]


def _with_external(
    name: str, dataset: h5py.Dataset, parts: list[Path], may_reopen: bool
) -> h5py.Dataset:
    """HDF5 looks for external storage in the current folder; also look beside the file."""
    owner = Path(dataset.file.filename)
    left = dataset.nbytes
    beside = False
    folders = Path(_prefix("HDF5_EXTFILE_PREFIX", owner)), owner.parent
    parts += [folder / file_name for file_name, _, _ in dataset.external for folder in folders]
    for file_name, offset, size in dataset.external:
        path, near = (folder / file_name for folder in folders)
        if path.is_file() and near.is_file() and not path.samefile(near):
            raise DofieldError(
                f"The values of {name} may be in {path} or in {near}.\n"
                f"Run from the folder of {owner}."
            )
        if may_reopen and near.is_file() and not path.is_file():
            path = near
            beside = True
        if not path.is_file() or path.stat().st_size < offset + min(size, left):
            raise _lost(name, file_name)
        left -= min(size, left)
    if not beside:
        return dataset
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    file = dataset.file
    inner = dataset.name
    access.set_efile_prefix(os.fsencode(owner.resolve().parent))
    dataset.id.close()
    return h5py.Dataset(h5py.h5d.open(file.id, inner.encode(), access))


def reachable(name: str, dataset: h5py.Dataset, parts: list[Path], depth: int = 0) -> h5py.Dataset:
    """`dataset`, ready to read; refused if it lacks a plugin or a file.

    The other files that hold its values are added to `parts`.
    """
    properties = dataset.id.get_create_plist()
    for code, _, _, label in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise DofieldError(
                f"{name} needs the compression plugin {as_text(label) or 'number'} ({code}).\n"
                'Run pip install ".[plugins]" in the dofield checkout, or set HDF5_PLUGIN_PATH.'
            )
    if dataset.is_virtual:
        _check_virtual(name, dataset, parts, depth)
    return _with_external(name, dataset, parts, depth == 0) if dataset.external else dataset


def check_written(name: str, dataset: h5py.Dataset) -> None:
    """Refuse a field with gaps that would read as values."""
    if dataset.is_virtual and dataset.shape:
        unmapped = h5py.h5s.create_simple(dataset.shape)
        unmapped.select_hyperslab((0,) * dataset.ndim, dataset.shape)
        for part in dataset.virtual_sources():
            mapped = _within(part.vspace, dataset.shape)
            if mapped.get_select_npoints() == dataset.size:
                return
            if mapped.get_select_npoints() and unmapped.get_select_npoints():
                unmapped.modify_select(mapped, h5py.h5s.SELECT_NOTB)
        if unmapped.get_select_npoints():
            raise DofieldError(
                f"Part of the virtual dataset {name} is mapped to no file.\n"
                "Map all of it, or choose other datasets with --dataset."
            )
    elif not dataset.external:
        check_stored(name, dataset.nbytes, dataset.id.get_storage_size())
