"""What van Cittert's iteration does to each wavenumber."""

from dataclasses import dataclass

import numpy as np

from dofield._cosines import Floats
from dofield.stencil import Target
from dofield.targets import sample

MAX_ORDER = 100_000


def iteration_gain(response: Floats, order: int, relaxation: float = 1.0) -> Floats:
    """Q / G where the forward response is `response`: (1 − r^N) / G + r^N with r = 1 − bG."""
    step = relaxation * response
    rest = (1 - step) ** order
    small = np.abs(step) < 0.5
    gained = np.where(small, -np.expm1(order * np.log1p(-step * small)), 1 - rest)
    limit = np.full(response.shape, relaxation * order)
    return np.divide(gained, response, out=limit, where=response != 0) + rest


@dataclass(frozen=True)
class Restored:
    """Q = 1 − (1 − bG)^N (1 − G): the share of each mode that filtering and N steps leave."""

    response: Target
    order: int
    relaxation: float

    def __call__(self, kh: Floats) -> Floats:
        values = sample(self.response, kh, "target")
        return 1 - (1 - self.relaxation * values) ** self.order * (1 - values)
