"""What VTK's formats share: the arrays that are no fields, and where an image's nodes lie."""

import numpy as np

from dofield.arrays import Array
from dofield.io.formats._lattice import Lattice, NodeLine

GHOSTS = "vtkGhostType"
HIDING = (GHOSTS, "vtkValidPointMask")  # The flags that can hide a value.
BOOKKEEPING = (*HIDING, "vtkGhostLevels")
# Bits of vtkGhostType.
DUPLICATE = 1
_HIDDEN_POINT = 2
_HIDDEN_CELL = 32


def is_hidden(name: str, flags: Array, cells: bool) -> Array:
    """Where one of `HIDING` says that VTK hides a value, or that resampling found none."""
    if name == GHOSTS:
        bit = _HIDDEN_CELL if cells else _HIDDEN_POINT
        return (flags.astype(int) & bit) > 0
    return np.asarray(flags == 0)


def image_axes(
    extent: Array, origin: Array, spacing: Array, direction: Array
) -> tuple[NodeLine, ...]:
    """The axes of an image, slowest first. Those of a turned image are not x, y and z."""
    signs = np.reshape(direction, (3, 3)).diagonal()
    is_upright = np.array_equal(np.abs(signs), [1, 1, 1])
    steps = np.multiply(spacing, signs if is_upright else 1).tolist()
    ends = np.reshape(extent, (3, 2)).tolist()
    names = "xyz" if is_upright else "ijk"
    axes = []
    for name, (low, high), start, step in zip(names, ends, origin.tolist(), steps, strict=True):
        axes.append(NodeLine.even(name, high - low + 1, start + low * step, step))
    return tuple(reversed(axes))


def image_frame(lattice: Lattice, origin: Array, direction: Array) -> tuple[Array, Array]:
    """The origin and spacing that put an image on a lattice made from `image_axes`."""
    firsts = np.array([0 if axis.nodes is None else axis.nodes[0] for axis in lattice.axes[::-1]])
    steps = np.array([axis.step or 0.0 for axis in lattice.axes[::-1]])
    turn = np.reshape(direction, (3, 3))
    if lattice.axes[0].name == "z":
        return firsts, steps * turn.diagonal()
    return origin + turn @ (firsts - origin), steps
