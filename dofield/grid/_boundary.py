"""How a field continues beyond the ends of an axis."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from dofield.arrays import Floats, Ints
from dofield.errors import ArgumentError, choice

if TYPE_CHECKING:
    from scipy.sparse import csr_array

RULES = ("periodic", "reflect", "mirror", "nearest", "constant", "wall")
# A plane of symmetry continues a lone field evenly. Only a velocity's components have signs.
_SYMMETRIC = {"slip": "mirror", "slip-cell": "reflect"}
_OTHER_NAMES = {"wrap": "periodic", **_SYMMETRIC}
_NAMES = (*RULES, *_OTHER_NAMES)
_OPEN = "open"


def _names_of_ends(value: object, may_be_open: bool = False) -> list[str]:
    ends = value.split("/", 1) if isinstance(value, str) else [value]
    names = [
        _OPEN if str(end).strip().lower() == _OPEN else choice("boundary", end, _NAMES)
        for end in ends
    ]
    if _OPEN in names and not (may_be_open or isinstance(value, Boundary)):
        raise ArgumentError(
            "This needs to know how the field continues, so its boundary cannot be open.\n"
            "Use a boundary such as reflect, or reconstruct with --method wiener or adaptive."
        )
    return names


def name_of(rule: str, is_symmetric: bool) -> str:
    """The rule at one end, as a user would give it."""
    names = {even_rule: name for name, even_rule in _SYMMETRIC.items()}
    return names[rule] if is_symmetric else rule


def symmetric_ends(value: object) -> tuple[bool, bool]:
    """Whether a user's boundary makes the low end, and the high end, a plane of symmetry."""
    names = _names_of_ends(value)
    return names[0] in _SYMMETRIC, names[-1] in _SYMMETRIC


class Continuation(NamedTuple):
    """The value at each of some places is sign · u[point] + low · u[0] + high · u[-1]."""

    point: Ints
    sign: Ints
    low: Ints
    high: Ints


class Boundary(str):
    """The rule at both ends of an axis, such as "mirror", or at each, such as "wall/mirror".

    The rules are scipy.ndimage's, and "wall", which continues a field oddly about its end value.
    At an "open" end the field goes on in an unknown way. Only a method that estimates what lies
    beyond can take that, and says so with `may_be_open`.
    """

    __slots__ = ()

    def __new__(cls, value: object, may_be_open: bool = False) -> Self:
        rules = [_OTHER_NAMES.get(name, name) for name in _names_of_ends(value, may_be_open)]
        if "periodic" in rules and rules[0] != rules[-1]:
            raise ArgumentError(
                f"The boundary {value!r} is periodic at one end only.\n"
                "Write periodic alone, or two other rules, such as wall/mirror."
            )
        return super().__new__(cls, "/".join(dict.fromkeys(rules)))

    def __getnewargs__(self) -> tuple[str, bool]:  # type: ignore[override]
        return str(self), True

    @property
    def low(self) -> str:
        """The rule at index 0."""
        return self.partition("/")[0]

    @property
    def high(self) -> str:
        """The rule at the last index."""
        return self.rpartition("/")[2]

    @property
    def has_modes(self) -> bool:
        """Whether a field continues as a sum of modes, so that symmetric filters commute."""
        return not {self.low, self.high} & {"nearest", "constant", _OPEN}

    def period(self, length: int) -> int:
        """After how many points a field with modes repeats, apart from a trend between walls."""
        if self == "periodic":
            return length
        ends = [self.low, self.high]
        there_and_back = 2 * (length - 1) + ends.count("reflect")
        return max(there_and_back * (2 if ends.count("wall") == 1 else 1), 1)

    def continued(self, places: Ints, length: int) -> Continuation:
        """What stands at `places`, which may lie any way beyond the ends.

        Beyond an open end, the best guess without an estimate is the reflection.
        """
        point = np.array(places)
        sign = np.ones(np.shape(places), np.int64)
        low = np.zeros_like(sign)
        high = np.zeros_like(sign)
        if self.has_modes and "wall" not in self:
            point %= self.period(length)
        ends = (self.low, 0, -1, low), (self.high, length - 1, 1, high)
        while ((point < 0) | (point >= length)).any():
            for stated, end, outwards, share in ends:
                rule = "reflect" if stated == _OPEN else stated
                beyond = (point - end) * outwards > 0
                if rule in ("nearest", "constant") or (length == 1 and rule != "reflect"):
                    point[beyond] = end
                    if rule == "constant":
                        sign[beyond] = 0
                    continue
                past_end = outwards if rule == "reflect" else 0  # The plane is half a cell out.
                point[beyond] = 2 * end - point[beyond] + past_end
                if rule == "wall":
                    share[beyond] += 2 * sign[beyond]
                    sign[beyond] *= -1
        return Continuation(point, sign, low, high)

    def matrix(self, places: Ints, length: int) -> "csr_array":
        """The sparse matrix that takes a line to its values at `places`."""
        from scipy.sparse import csr_array

        point, *shares = self.continued(places, length)
        rows = np.tile(np.arange(places.size), 3)
        columns = np.r_[point, np.zeros_like(point), np.full_like(point, length - 1)]
        matrix = csr_array((np.concatenate(shares), (rows, columns)), (places.size, length))
        matrix.eliminate_zeros()
        return matrix

    def fitted(self, coefficients: Floats, length: int) -> Floats:
        """Symmetric coefficients with the same effect that reach no further than they must."""
        lags = np.arange(coefficients.size)
        if self.has_modes:
            folded = np.minimum(lags % self.period(length), -lags % self.period(length))
        elif self == "constant":
            return coefficients[:length]
        elif self == "nearest":
            folded = np.minimum(lags, length - 1)
        else:
            return coefficients
        # The centre is counted once, so a pair that lands on it counts twice.
        weights = coefficients * np.where((folded == 0) & (lags > 0), 2, 1)
        return np.bincount(folded, weights).astype(np.float64)
