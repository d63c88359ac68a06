"""Writing any input as a new Zarr store."""

import contextlib
import posixpath
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from dofield.arrays import Region, extent
from dofield.errors import warn
from dofield.io._codec import Decoder
from dofield.io._convert import converted, copy_rest, declaring_fill, group_attrs
from dofield.io._source import Outputs, Source, Variable, Write, blocks_of
from dofield.io.formats._zarr._store import create_store


def _named_for_scales(variable: Variable) -> Variable:
    """Zarr finds an axis's coordinates by its name, so the axis of the line x_2 is x_2."""
    dims = []
    for dim, scale in zip(variable.dims, variable.scales, strict=True):
        line = posixpath.basename(scale or "")
        dims.append(line if line.startswith(f"{dim}_") else dim)
    return replace(variable, dims=tuple(dims))


def _coordinates_first(variable: Variable) -> int:
    return 0 if variable.name in variable.scales else 1


def _on_shared_dimensions(variables: Mapping[str, Variable], pad: bool) -> dict[str, Variable]:
    """xarray needs one length for each dimension of a group.

    NetCDF's variables may lack the last records, and are padded. Elsewhere, other axes that
    happen to have the same name are told apart.
    """

    def keys(variable: Variable) -> list[tuple[str, str | None]]:
        return [(posixpath.dirname(variable.name), dim) for dim in variable.dims]

    variables = {name: _named_for_scales(variable) for name, variable in variables.items()}
    lengths: dict[tuple[str, str | None], int] = {}
    for variable in sorted(variables.values(), key=_coordinates_first):
        for key, length in zip(keys(variable), variable.shape, strict=True):
            lengths[key] = max(lengths.get(key, 0), length) if pad else lengths.get(key, length)
    found = {}
    for name, variable in variables.items():
        axes = zip(keys(variable), variable.shape, strict=True)
        shape = tuple(lengths[key] if key[1] else length for key, length in axes)
        if shape != variable.shape and pad:
            if variable.dtype.kind != "f":
                variable = declaring_fill(variable)
            variable = replace(variable, shape=shape)
        elif shape != variable.shape:
            sizes = zip(variable.dims, variable.shape, shape, strict=True)
            dims = tuple(dim if size == usual else f"{dim}_{size}" for dim, size, usual in sizes)
            variable = replace(variable, dims=dims)
        found[name] = variable
    return found


def _padding(short: tuple[int, ...], shape: tuple[int, ...]) -> Iterator[Region]:
    """Regions that cover what an array of `shape` has beyond one of the shape `short`."""
    for axis, length in enumerate(short):
        if length < shape[axis]:
            for region in blocks_of(shape):
                if region[axis].stop > length:
                    rest = slice(max(region[axis].start, length), region[axis].stop)
                    yield (*region[:axis], rest, *region[axis + 1 :])


@contextlib.contextmanager
def as_zarr(source: Source, path: Path, outputs: Outputs) -> Iterator[Write]:
    """A new Zarr store, complete but for the values of `outputs`."""
    unpadded = converted(source, outputs)
    variables = _on_shared_dimensions(unpadded, source.is_netcdf)
    if long := [name for name, variable in variables.items() if variable.dtype.char in "gG"]:
        warn(
            f"Zarr has no long double, so {', '.join(long[:8])} will be double.\n"
            "Name the output .h5 to keep every digit."
        )
    write = create_store(path, group_attrs(source, outputs), variables)
    for name, variable in variables.items():
        for region in _padding(unpadded[name].shape, variable.shape):
            fill = Decoder(variable, False).fill
            if variable.dtype.kind in "iu":
                fill = np.nan_to_num(fill)
            write(name, region, np.full(extent(region), fill, variable.dtype))
    copy_rest(source, outputs, write)
    yield write
