"""The pieces of a parallel file, and which of them owns each value."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dofield.arrays import Array
from dofield.io.formats._vtk._grids import DUPLICATE, GHOSTS
from dofield.io.formats._vtk._library import VtkObject, holder_of, to_numpy, to_vtk


@dataclass(frozen=True)
class Piece:
    """A part of a parallel file."""

    extent: list[int]
    # Which of its values are copies of another piece's: under False at points, under True in cells.
    duplicates: Mapping[bool, Array] = field(default_factory=dict)


def _on_grid(data: VtkObject, cells: bool, array: VtkObject) -> Array:
    """A view of an array as (z, y, x, component)."""
    shape = data.GetDimensions()[::-1]
    if cells:
        shape = [max(count - 1, 1) for count in shape]
    return to_numpy(array).reshape(*shape, -1)


def ghost_flags(data: VtkObject) -> dict[bool, Array]:
    """The ghost flags that a dataset has, by whether they lie in its cells."""
    arrays = {cells: holder_of(data, cells).GetArray(GHOSTS) for cells in (False, True)}
    return {
        cells: _on_grid(data, cells, array)[..., 0]
        for cells, array in arrays.items()
        if array is not None and array.GetDataTypeSize() == 1
    }


def take_from_owner(whole: VtkObject, part: VtkObject, piece: Piece) -> None:
    """Put in the values and flags that a piece owns. VTK lets the last piece's copies win."""
    corner = np.subtract(piece.extent, whole.GetExtent())[::2][::-1].tolist()
    for cells, is_copy in piece.duplicates.items():
        places = zip(corner, is_copy.shape, strict=True)
        box = tuple(slice(start, start + length) for start, length in places)
        arrays = holder_of(whole, cells)
        for array in filter(None, map(arrays.GetArray, range(arrays.GetNumberOfArrays()))):
            if not array.IsA("vtkBitArray"):
                values = _on_grid(part, cells, holder_of(part, cells).GetArray(array.GetName()))
                _on_grid(whole, cells, array)[box][~is_copy] = values[~is_copy]


def cropped(data: VtkObject, piece: Piece) -> VtkObject:
    """A piece of a dataset, with its copies of other pieces' values marked as such."""
    part = data.NewInstance()
    part.ShallowCopy(data)
    part.Crop(piece.extent)
    for cells, flags in ghost_flags(part).items():
        if cells in piece.duplicates:
            marked = flags | (DUPLICATE * piece.duplicates[cells]).astype(flags.dtype)
            array = to_vtk(marked.ravel(), deep=True)
            array.SetName(GHOSTS)
            holder_of(part, cells).AddArray(array)
    return part
