"""A user's mask in a file: the pixels that are not the scene."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dofield.arrays import Array, laid_over
from dofield.errors import ArgumentError, warn
from dofield.io import PathLike, View, check_fits_memory, open_source, select
from dofield.jobs.planning._geometry import Geometry


@dataclass(frozen=True)
class MaskFile:
    """The one array of a file. It is not zero at the pixels to set aside."""

    path: PathLike
    values: Array

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """From any file that holds one field. A picture marks a pixel in any of its colours."""
        with open_source(path) as source:
            names = list(source.variables if len(source.variables) == 1 else select(source, None))
            if len(names) != 1:
                raise ArgumentError(
                    f"{path} holds {len(names)} fields, and a mask is one.\n"
                    "Save the mask by itself, such as in a PNG or .npy file."
                )
            variable = source.variables[names[0]]
            check_fits_memory(str(path), variable.size * (variable.dtype.itemsize + 2))
            values = source.read(names[0])
            if source.is_image and values.ndim == 3 and values.shape[-1] <= 4:
                values = _marked(values)
        if values.all() or not values.any():
            warn(
                f"The mask {path} marks {'every' if values.any() else 'no'} pixel.\n"
                "Paint the pixels to set aside in white, on black."
            )
        return cls(path, values)

    def on(self, geometry: Geometry, view: View) -> Array:
        """The mask for a field without its ghost cells, with an axis for each of the field's."""
        stored = geometry.field.variable.shape
        values = laid_over(self.values, stored, geometry.axes)
        if values is self.values and values.shape != stored:
            raise ArgumentError(
                f"The mask {self.path} has shape {values.shape}, and {view.name} has {stored}.\n"
                "Give a mask of that shape, or of just its filtered axes."
            )
        inside = zip(view.start, view.shape, values.shape, strict=True)
        region = (slice(start, start + n) if size > 1 else slice(1) for start, n, size in inside)
        return values[tuple(region)]


def _marked(channels: Array) -> Array:
    """The pixels that are not black. Those that are wholly transparent have no colour."""
    if channels.shape[-1] in (2, 4):
        return np.asarray(channels[..., :-1].any(axis=-1) & (channels[..., -1] != 0))
    return np.asarray(channels.any(axis=-1))
