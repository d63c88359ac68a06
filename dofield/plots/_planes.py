"""Slices of fields, side by side."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dofield.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable


def _plane(array: Array, axes: Sequence[int]) -> Array:
    """The middle slice that keeps the last two of `axes`, and the colours of an RGB image."""
    kept = [axis for axis in sorted(axes) if array.shape[axis] > 1][-2:]
    if array.ndim == 3 and kept == [0, 1] and array.shape[2] in (3, 4):
        return array[..., :3]
    lengths = enumerate(array.shape)
    return array[tuple(slice(None) if axis in kept else length // 2 for axis, length in lengths)]


def show_planes(
    panels: "Iterable[Axes]",
    arrays: Mapping[str, Array],
    axes: Sequence[int],
    colours: str = "RdBu_r",
) -> "ScalarMappable":
    """A slice of each array, on the colour scale of the first. Returns that scale."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    planes = {title: _plane(array, axes) for title, array in arrays.items()}
    first = next(iter(planes.values()))
    low, high = (np.nanmin(first), np.nanmax(first)) if np.isfinite(first).any() else (0, 1)
    if colours == "RdBu_r" and low < 0 < high:  # White is zero.
        low, high = min(low, -high), max(high, -low)
    for panel, (title, plane) in zip(panels, planes.items(), strict=False):
        panel.set_title(title, fontsize=10)
        if plane.ndim < 2:
            panel.plot(plane)
            continue
        panel.imshow(
            np.clip((plane - low) / ((high - low) or 1), 0, 1), cmap=colours, vmin=0, vmax=1
        )
        panel.set(xticks=[], yticks=[])
    return ScalarMappable(Normalize(low, high), colours)
