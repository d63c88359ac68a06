"""Van Cittert's iteration, u ← u + b (ū − G u): its settings, and what it does to each mode."""

from dataclasses import dataclass

import numpy as np

from dofield.arrays import Floats
from dofield.errors import real_number, whole_number


@dataclass(frozen=True)
class Iteration:
    """`order` steps of size `relaxation`, along each axis in turn if `split`."""

    order: int
    relaxation: float = 1.0
    split: bool = True

    def __post_init__(self) -> None:
        whole_number("order", self.order, 0)
        real_number("relaxation", self.relaxation, 0)


def iteration_gain(response: Floats, order: int, relaxation: float = 1.0) -> Floats:
    """Q / G where the forward response is `response`: (1 − r^N) / G + r^N with r = 1 − bG."""
    step = relaxation * response
    rest = (1 - step) ** order
    small = np.abs(step) < 0.5
    gained = np.where(small, -np.expm1(order * np.log1p(-step * small)), 1 - rest)
    limit = np.full(response.shape, float(relaxation * order))
    return np.divide(gained, response, out=limit, where=response != 0) + rest
