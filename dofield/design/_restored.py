"""What van Cittert's iteration does to each wavenumber."""

from dataclasses import dataclass

from dofield.arrays import Floats
from dofield.stencil import Target
from dofield.targets import sample

MAX_ORDER = 100_000


@dataclass(frozen=True)
class Restored:
    """Q = 1 − (1 − bG)^N (1 − G): the share of each mode that filtering and N steps leave."""

    response: Target
    order: int
    relaxation: float

    def __call__(self, kh: Floats) -> Floats:
        values = sample(self.response, kh, "target")
        return 1 - (1 - self.relaxation * values) ** self.order * (1 - values)
