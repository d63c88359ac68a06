"""A blur as a response per mode."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from dofield._cosines import Floats
from dofield._regions import Array

# Under these boundaries a symmetric filter only scales the modes of a transform. Under any other,
# the data are a piece of some larger filtered field, which is what "open" means.
CLOSED = ("periodic", "reflect", "mirror")


@dataclass(frozen=True)
class AxisBlur:
    """The filter along one axis: its response at kh, and the size of a cell."""

    axis: int
    boundary: str
    response: Callable[[Floats], Floats]
    spacing: float = 1.0

    @property
    def is_open(self) -> bool:
        """Whether nothing is assumed of the field beyond its ends."""
        return self.boundary not in CLOSED

    @functools.cached_property
    def reach(self) -> int:
        """How many cells its weights span to each side, leaving out the faint ones."""
        weights = np.abs(fft.irfft(self.response(np.linspace(0, np.pi, 2049)))[:1024])
        return int(np.flatnonzero(weights >= 1e-4 * weights.max())[-1])


Blur = tuple[AxisBlur, ...]


def cut_open(blur: Blur, block: Sequence[int], shape: Sequence[int]) -> Blur:
    """`blur` for a block of a field. It is open wherever no transform fits its boundary."""
    return tuple(
        replace(one, boundary="open") if one.is_open or block[one.axis] != shape[one.axis] else one
        for one in blur
    )


def filtered_last(block: Array, blur: Blur) -> Array:
    """A view of `block` with the filtered axes last."""
    return np.moveaxis(block, [one.axis for one in blur], range(-len(blur), 0))


def stack_of(block: Array, blur: Blur) -> Array:
    """`block` with the filtered axes last, and all others merged into the first."""
    moved = filtered_last(block, blur)
    return moved.reshape(-1, *moved.shape[-len(blur) :])
