"""Making sure that all of an HDF5 dataset can be read.

HDF5 reads a missing virtual source, or a short external file, as zeros without a word.
"""

import contextlib
import functools
import os
from pathlib import Path
from typing import Any

import h5py

from dofield.errors import DofieldError, optional_module
from dofield.io._source import as_text

# Deflate manages 1032 to 1, so a sparser dataset than this was never written.
_SPARSE_FROM, _SPARSEST = 1 << 30, 5000
_DEEPEST = 8


@functools.cache
def register_plugins() -> None:
    """Load hdf5plugin if it is there. It must happen before a dataset that uses one is open."""
    # Forced, because importing netCDF4 offers plugins that were built for its own copy of HDF5.
    with contextlib.suppress(DofieldError, RuntimeError):
        optional_module("hdf5plugin", "plugins").register(force=True)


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
    candidates = [Path(name)] * Path(name).is_absolute() + [folder / relative for folder in folders]
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def _points(space: Any) -> int | None:
    """The size of a selection, or None if it is unlimited and so grows with its sources."""
    try:
        count = int(space.get_select_npoints())
    except RuntimeError:
        return None
    return count if count >= 0 else None


def _check_virtual(name: str, dataset: Any, parts: list[Path], depth: int) -> None:
    for part in dataset.virtual_sources():
        # In a numbered series, HDF5 stops at the first that is absent.
        file_name, inner_name = (
            "%".join(piece.replace("%b", "0") for piece in text.split("%%"))
            for text in (part.file_name, part.dset_name)
        )
        path = _virtual_source(file_name, Path(dataset.file.filename))
        if path is None or depth > _DEEPEST:
            raise _lost(name, file_name)
        parts.append(path)
        with h5py.File(path, "r") as file:
            inner = file.get(inner_name)
            short = not isinstance(inner, h5py.Dataset) or inner.size < (_points(part.vspace) or 0)
            if (
                not short
                and part.src_space.get_select_type() == h5py.h5s.SEL_HYPERSLABS
                and _points(part.src_space)
            ):
                short = any(
                    last >= length
                    for last, length in zip(
                        part.src_space.get_select_bounds()[1], inner.shape, strict=False
                    )
                )
            if short:
                raise _lost(name, f"{path}:{inner_name}")
            reachable(name, inner, parts, depth + 1)


def _with_external(name: str, dataset: Any, parts: list[Path], may_reopen: bool) -> Any:
    """HDF5 looks for external storage in the current folder; also look beside the file."""
    owner, left, beside = Path(dataset.file.filename), dataset.nbytes, False
    for file_name, offset, size in dataset.external:
        path, near = (
            Path(_prefix("HDF5_EXTFILE_PREFIX", owner)) / file_name,
            owner.parent / file_name,
        )
        if path.is_file() and near.is_file() and not path.samefile(near):
            raise DofieldError(
                f"The values of {name} may be in {path} or in {near}.\n"
                f"Run from the folder of {owner}."
            )
        if may_reopen and near.is_file() and not path.is_file():
            path, beside = near, True
        if not path.is_file() or path.stat().st_size < offset + min(size, left):
            raise _lost(name, file_name)
        parts.append(path)
        left -= min(size, left)
    if not beside:
        return dataset
    access, file, inner = h5py.h5p.create(h5py.h5p.DATASET_ACCESS), dataset.file, dataset.name
    access.set_efile_prefix(os.fsencode(owner.resolve().parent))
    dataset.id.close()
    return h5py.Dataset(h5py.h5d.open(file.id, inner.encode(), access))


def reachable(name: str, dataset: Any, parts: list[Path], depth: int = 0) -> Any:
    """`dataset`, perhaps opened anew, once its plugins are found and its files are in `parts`."""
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


def check_written(name: str, dataset: Any) -> None:
    """Refuse a field with gaps that would read as values."""
    if dataset.is_virtual:
        counts = [_points(part.vspace) for part in dataset.virtual_sources()]
        if None not in counts and sum(filter(None, counts)) < dataset.size:
            raise DofieldError(
                f"Part of the virtual dataset {name} is mapped to no file.\n"
                "Map all of it, or choose other datasets with --dataset."
            )
    elif not dataset.external and dataset.nbytes > max(
        _SPARSE_FROM, _SPARSEST * dataset.id.get_storage_size()
    ):
        raise DofieldError(
            f"{name} declares {dataset.nbytes / 2**30:,.0f} GiB but holds only "
            f"{dataset.id.get_storage_size():,} bytes.\n"
            "It was never written in full. Choose other datasets with --dataset."
        )
