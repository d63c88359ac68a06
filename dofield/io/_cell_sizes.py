"""The true lengths of a stretched axis's cells, where a file holds their faces."""

from collections.abc import Iterator

import numpy as np

from dofield.arrays import Floats
from dofield.grid import Place, placed_direction
from dofield.io._axes import Axis
from dofield.io._coordinates import Coordinates
from dofield.io._source import Source, own_name


def _all_faces(faces: Floats, centres: Floats) -> Floats | None:
    """The N + 1 faces round some centres, if these are all or nearly all of them.

    A face that is not stored lies as far beyond the end centre as the next face is before it.
    """
    sense = np.sign(centres[-1] - centres[0])
    if sense * (faces[0] - centres[0]) > 0:
        faces = np.r_[2 * centres[0] - faces[0], faces]
    if sense * (faces[-1] - centres[-1]) < 0:
        faces = np.r_[faces, 2 * centres[-1] - faces[-1]]
    if faces.size != centres.size + 1:
        return None
    alternate = (sense * (centres - faces[:-1]) > 0) & (sense * (faces[1:] - centres) > 0)
    return faces if alternate.all() else None


def _other_lines(source: Source, axis: Axis) -> Iterator[Floats]:
    """The lines that may run along an axis, and the faces in CF's bounds of its length."""
    coordinates = Coordinates(source)
    for name, variable in source.variables.items():
        letter = placed_direction(own_name(name)[1])
        if None not in (letter, axis.direction) and letter != axis.direction:
            continue
        if abs(variable.size - axis.length) <= 1 and (line := coordinates.line(name)) is not None:
            yield line
        elif variable.shape == (axis.length, 2) and variable.dtype.kind == "f":
            ends = source.read(name).astype(np.float64)
            yield np.r_[ends[:, 0], ends[-1, 1]]
            yield np.r_[ends[:, 1], ends[-1, 0]]


def cell_sizes_in(source: Source, axis: Axis) -> Floats | None:
    """The length of each cell of an axis, ghost cells included, if the file tells.

    Faces and centres are told by their values: they alternate, with each centre near the middle.
    """
    if axis.faces is not None:
        return np.abs(np.diff(axis.faces))
    if axis.coordinates is None or axis.spacing or axis.length < 3:
        return None
    if axis.place == Place.BOTH:
        return np.abs(np.diff(axis.coordinates))
    best = None
    least_offset = 0.2  # In cells.
    for line in _other_lines(source, axis):
        pair = (axis.coordinates, line) if axis.place.is_on_faces else (line, axis.coordinates)
        faces = _all_faces(*pair)
        centres = pair[1]
        if faces is None or centres.size != axis.length - axis.place.extra:
            continue
        sizes = np.abs(np.diff(faces))
        offset = np.max(np.abs((faces[:-1] + faces[1:]) / 2 - centres) / sizes)
        if offset < least_offset:
            best = sizes
            least_offset = offset
    return best
