"""The axis that each velocity component points along."""

from collections.abc import Callable, Sequence

import numpy as np

from dofield.errors import warn
from dofield.io import Axis, View

Directions = list[int | None]
_SAMPLE_SIDE = 48
_CLEARLY_LESS = 0.8


def by_names(axes: Sequence[Axis], filtered: Sequence[int], count: int) -> Directions | None:
    """From axes that are named for x, y and z, if the filtered ones all are."""
    named = {axis.direction: index for index, axis in enumerate(axes) if axis.direction}
    if not named or not set(filtered) <= set(named.values()):
        return None
    letters = "xyz" if count == 3 else sorted(k for k, i in named.items() if axes[i].length > 1)
    return [named.get(letter) for letter in letters][:count]


def by_staggering(components: Sequence[Sequence[Axis]]) -> Directions | None:
    """From the one axis along which each component lies on faces, if each has its own."""
    lengths = np.array([[axis.length for axis in axes] for axes in components])
    named = np.array([[axis.centred_name is not None for axis in axes] for axes in components])
    faces = named | (lengths > lengths.min(axis=0))
    if (faces.sum(axis=1) != 1).any() or (faces.sum(axis=0) > 1).any():
        return None
    return [int(axis) for axis in faces.argmax(axis=1)]


def by_divergence(
    velocity: Sequence[View], space: list[int], axes_for: Callable[[Directions], list[Axis]]
) -> Directions:
    """Of the two usual storage orders, the one in which the velocity is nearer divergence-free."""
    if len(space) < 2:
        return list(space)
    shape = np.min([view.shape for view in velocity], axis=0).tolist()
    sizes = [min(n, _SAMPLE_SIDE if axis in space else 1) for axis, n in enumerate(shape)]
    region = tuple(slice((n - s) // 2, (n - s) // 2 + s) for n, s in zip(shape, sizes, strict=True))
    samples = [view.values(region).astype(float) for view in velocity]
    ratios = []
    for order in space, space[::-1]:
        axes, slopes = axes_for(list(order)), []
        known = all(axes[axis].spacing or axes[axis].coordinates is not None for axis in space)
        for values, axis in zip(samples, order, strict=False):
            line = axes[axis].coordinates
            step = axes[axis].spacing or (1.0 if line is None else line[region[axis]])
            slopes.append(np.gradient(values, step if known else 1.0, axis=axis))
        squares = sum(np.nansum(slope**2) for slope in slopes)
        ratios.append(np.sqrt(np.nansum(sum(slopes) ** 2) / (squares or 1)))
    if ratios[1] < _CLEARLY_LESS * ratios[0]:
        return list(space[::-1])
    if not ratios[0] < _CLEARLY_LESS * ratios[1]:
        turned = ",".join(map(str, space[::-1][: len(velocity)]))
        warn(
            "Cannot tell which axis each velocity component points along, so the energy flux takes "
            f"them in storage order.\nIf the file is stored as (z, y, x), pass "
            f"--directions {turned}."
        )
    return list(space)
