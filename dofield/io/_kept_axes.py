"""The axes of a field, with the points that a stride leaves of each."""

from dataclasses import dataclass

from dofield.grid import KeptPoints, Place, place_by_length


@dataclass(frozen=True)
class KeptAxis:
    """An axis of a field, and the points of it that remain."""

    length: int
    kept: KeptPoints
    dim: str | None
    scale: str | None
    direction: str | None
    role: str

    @property
    def is_space(self) -> bool:
        """Whether it is space, or is thinned as if it were."""
        return self.role in ("space", "unclear") or not self.kept.is_whole(self.length)

    @property
    def is_staggered(self) -> bool:
        """Whether it keeps its place in whole coarse cells."""
        return self.kept.place != Place.POINTS

    @property
    def cells(self) -> int:
        """The number of fine cells."""
        return self.length - self.kept.place.extra

    def like(self, length: int, nodes: bool = False) -> KeptPoints:
        """What a like axis keeps that has `length` points, which may be the `nodes` round these."""
        place = place_by_length(length - self.cells)
        if place and (nodes or self.is_staggered):
            return self.kept.at(place)
        points = self.kept.points
        stop = min(points.stop, self.length) + length - self.length
        return KeptPoints(range(points.start, stop, points.step))

    def count(self, stated: int) -> int:
        """The new value of a number that counts the cells, the nodes round them, or the steps."""
        if self.is_staggered:  # One less than the cells leaves out a repeated end.
            stated = max(stated, self.cells)
        return len(self.like(stated, nodes=stated > self.cells).points)


KeptGrid = tuple[KeptAxis, ...]
