"""An axis of a grid, and how a field continues beyond its ends."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dofield._cosines import Floats
from dofield._regions import Ints
from dofield.errors import ArgumentError, choice, real_number

RULES = ("periodic", "reflect", "mirror", "nearest", "constant", "wall")


class Continuation(NamedTuple):
    """The value at each of some places is sign · u[point] + low · u[0] + high · u[-1]."""

    point: Ints
    sign: Ints
    low: Ints
    high: Ints


class Boundary(str):
    """The rule at both ends of an axis, such as "mirror", or at each, such as "wall/mirror".

    The rules are scipy.ndimage's, and "wall", which continues a field oddly about its end value.
    """

    __slots__ = ()

    def __new__(cls, value: object) -> Self:
        ends = value.split("/", 1) if isinstance(value, str) else [value]
        rules = [
            choice("boundary", end, (*RULES, "wrap")).replace("wrap", "periodic") for end in ends
        ]
        if "periodic" in rules and rules[0] != rules[-1]:
            raise ArgumentError(
                f"The boundary {value!r} is periodic at one end only.\n"
                "Write periodic alone, or two other rules, such as wall/mirror."
            )
        return super().__new__(cls, "/".join(dict.fromkeys(rules)))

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
        return not {self.low, self.high} & {"nearest", "constant"}

    def period(self, length: int) -> int:
        """After how many points a field with modes repeats, apart from a trend between walls."""
        if self == "periodic":
            return length
        ends = [self.low, self.high]
        there_and_back = 2 * (length - 1) + ends.count("reflect")
        return max(there_and_back * (2 if ends.count("wall") == 1 else 1), 1)

    def continued(self, places: Ints, length: int) -> Continuation:
        """What stands at `places`, which may lie any way beyond the ends."""
        point, sign = np.array(places), np.ones(np.shape(places), np.int64)
        low, high = np.zeros_like(sign), np.zeros_like(sign)
        if self.has_modes and "wall" not in self:
            point %= self.period(length)
        ends = (self.low, 0, -1, low), (self.high, length - 1, 1, high)
        while ((point < 0) | (point >= length)).any():
            for rule, end, outwards, share in ends:
                beyond = (point - end) * outwards > 0
                if rule in ("nearest", "constant") or (length == 1 and rule != "reflect"):
                    point[beyond] = end
                    sign[beyond] *= rule != "constant"
                    continue
                point[beyond] = 2 * end - point[beyond] + outwards * (rule == "reflect")
                if rule == "wall":
                    share[beyond] += 2 * sign[beyond]
                    sign[beyond] *= -1
        return Continuation(point, sign, low, high)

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


@dataclass(frozen=True)
class GridAxis:
    """Where the points of an axis lie: evenly, `step` apart, or else at `coordinates`."""

    length: int
    boundary: Boundary
    step: float = 1.0  # Negative where the coordinate falls.
    coordinates: tuple[float, ...] | None = None

    @classmethod
    def of(cls, length: int, boundary: object, spacing: ArrayLike = 1.0) -> Self:
        """An axis from a user's boundary, and a spacing that is a number or the coordinates."""
        values = np.asarray(spacing)
        if values.ndim == 0:
            if not (step := real_number("spacing", values.item())):
                raise ArgumentError("spacing is 0.\nGive the size of a cell, or the coordinates.")
            return cls(length, Boundary(boundary), step)
        steps = _checked_steps(values, length)
        rounding = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
        if length < 2 or np.ptp(steps) <= 8 * rounding * float(np.abs(values).max()):
            return cls(length, Boundary(boundary), float(steps.mean()) if steps.size else 1.0)
        return cls(length, Boundary(boundary), 1.0, tuple(values.astype(float).tolist()))

    @property
    def spacing(self) -> float | tuple[float, ...]:
        """What `of` takes to make this axis again, but for its direction if it is even."""
        return self.coordinates or abs(self.step)

    def positions(self, places: Ints) -> Floats:
        """The coordinates of `places`. Beyond its ends a stretched grid repeats or is mirrored."""
        if self.coordinates is None:
            return self.step * places.astype(np.float64)
        inside, length = np.array(self.coordinates), self.length
        steps = np.diff(inside)
        if self.boundary == "periodic":  # The cell between the last point and the first is unknown.
            cycle = np.r_[steps, (steps[0] + steps[-1]) / 2]
        else:
            low = steps[: int(self.boundary.low == "reflect")]
            high = steps[length - 1 - (self.boundary.high == "reflect") :]
            cycle = np.r_[steps, high, steps[::-1], low]
        laps, rest = np.divmod(places, cycle.size)
        return np.asarray(inside[0] + laps * cycle.sum() + np.r_[0, np.cumsum(cycle)][rest])

    def cell_sizes(self) -> Floats:
        """The length that each point stands for, from half-way to one neighbour to the other."""
        around = self.positions(np.arange(-1, self.length + 1))
        return np.asarray(np.abs(around[2:] - around[:-2]) / 2)

    def one_sided(self) -> Self:
        """The same for differences that assume nothing beyond an end that is not periodic."""
        return self if self.boundary == "periodic" else replace(self, boundary=Boundary("wall"))

    def sampled(self, kept: range) -> Self:
        """The axis of the points in `kept`."""
        if self.coordinates is None or len(kept) < 2:
            return replace(self, length=len(kept), step=self.step * kept.step, coordinates=None)
        return replace(self, length=len(kept), coordinates=tuple(self.coordinates[i] for i in kept))


def _checked_steps(values: np.ndarray, length: int) -> Floats:
    remedy = "Give one finite coordinate per point, all rising or all falling."
    if values.ndim > 1:
        raise ArgumentError(
            f"The coordinates have shape {values.shape}, as a curvilinear grid's do.\n"
            "Give one line of coordinates per axis, or leave spacing out and work in cells."
        )
    if values.dtype.kind not in "fiu" or values.size != length:
        raise ArgumentError(
            f"Got {values.size} coordinates of type {values.dtype} for {length} points.\n{remedy}"
        )
    if not np.isfinite(values).all():
        raise ArgumentError(f"The coordinates are not all finite.\n{remedy}")
    steps = np.diff(values.astype(np.float64))
    if not ((steps > 0).all() or (steps < 0).all()):
        turn = int(np.argmax(steps * steps[0] <= 0)) + 1
        raise ArgumentError(f"The coordinates are not monotonic at index {turn}.\n{remedy}")
    return steps
