"""One job's step in a record, as a value and as JSON. docs/formats.md describes the entries."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Required, Self, TypedDict, TypeVar, cast

from dofield.grid import UNSTATED

_Value = TypeVar("_Value")
_RULES_OF_VERSION_1 = ("periodic", "reflect", "mirror", "nearest", "constant")


class StoredBlockMean(TypedDict):
    """The fields of a `BlockMean`."""

    factor: int
    faces: str | None


class StoredWeights(TypedDict):
    """A point-spread function, as Base64 of zlib of little-endian float64."""

    shape: list[int]
    weights: str


class StoredFilter(TypedDict, total=False):
    """A label with one of the other entries. An exact inverse has only its label."""

    label: Required[str]
    coefficients: list[float]
    target: dict[str, object]
    block_mean: StoredBlockMean
    point_spread: StoredWeights


class _GridEntries(TypedDict, total=False):
    operation: Required[str]
    axes: Required[list[int]]
    boundaries: Required[list[str]]
    stencils: Required[list[StoredFilter]]
    stencil_of_axis: Required[list[int]]
    ghost: list[int]
    endpoint: bool | list[bool]
    spacing: list[float | list[float] | None]
    closing: list[float | None]
    stride: list[int]
    start: list[float]
    count: list[int | None]
    mask_nan: bool
    density: str
    density_on_faces: bool
    density_depth: int


class StepEntries(_GridEntries, total=False):
    """A step as the record stores it, and as `filter_file` and `reconstruct_file` return it."""

    method: str
    order: int | None
    noise_gain: float | None
    noise: float | None
    relaxation: float
    reblur: bool
    split: bool
    bounds: list[float | None]
    mask_crc32: int


@dataclass(frozen=True)
class Sampling:
    """The points start, start + stride, … of an axis. On a staggered one, `count` of them."""

    stride: int = 1
    start: float = 0
    count: int | None = None

    def then(self, later: "Sampling") -> "Sampling":
        """The points that a second stride leaves of these."""
        count = later.count
        if self.count and not count:
            count = len(range(int(later.start), self.count, later.stride))
        return Sampling(self.stride * later.stride, self.start + later.start * self.stride, count)


@dataclass(frozen=True)
class StepAxis:
    """What a job did along one axis."""

    number: int
    filter: StoredFilter
    boundary: str
    ghost: int = 0
    endpoint: bool = False  # Whether the end point is stored twice, if the axis is periodic.
    # For an exact filter, the cell size or the coordinates before any stride.
    spacing: float | list[float] | None = None
    # On a stretched period, the step from the last point to the first.
    closing: float | None = None
    sampling: Sampling | None = None  # None if the job had no stride.

    def after_stride_of(self, later: "StepAxis") -> Self:
        """The axis once a later job has kept only some points, and no ghost cells."""
        if later.sampling is None:
            return self
        loses_points = later.sampling.stride > 1 or later.sampling.start != 0
        is_broken = self.boundary == "periodic" and later.boundary == UNSTATED and loses_points
        return replace(
            self,
            boundary=str(UNSTATED) if is_broken else self.boundary,
            ghost=0,
            endpoint=later.endpoint,
            sampling=(self.sampling or Sampling()).then(later.sampling),
        )


@dataclass(frozen=True)
class Density:
    """The dataset that weighted a Favre filter."""

    name: str
    is_on_faces: bool = False  # Whether it was moved to the faces that the field lies on.
    depth: int | None = None  # How many filters it was under after that job. 0.2 did not note it.


def _per_axis(values: _Value | list[_Value], count: int) -> list[_Value]:
    """An entry's value for each axis. A single one holds for all."""
    return values if isinstance(values, list) else [values] * count


def _axes_in(entries: StepEntries) -> tuple[StepAxis, ...]:
    count = len(entries["axes"])
    endpoints = _per_axis(entries.get("endpoint", False), count)

    def sampling(index: int) -> Sampling | None:
        if "stride" not in entries:
            return None
        start = entries.get("start", [0] * count)
        points = entries.get("count", [None] * count)
        return Sampling(entries["stride"][index], start[index], points[index])

    return tuple(
        StepAxis(
            number=number,
            filter=entries["stencils"][entries["stencil_of_axis"][index]],
            boundary=entries["boundaries"][index],
            ghost=entries.get("ghost", [0] * count)[index],
            endpoint=bool(endpoints[index]),
            spacing=entries.get("spacing", [None] * count)[index],
            closing=entries.get("closing", [None] * count)[index],
            sampling=sampling(index),
        )
        for index, number in enumerate(entries["axes"])
    )


@dataclass(frozen=True)
class Step:
    """What one job did to a field."""

    operation: str  # "filter" or "reconstruct".
    axes: tuple[StepAxis, ...]
    mask_nan: bool = False
    density: Density | None = None
    # The method of a reconstruction and its settings. No later job depends on them.
    details: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def from_entries(cls, entries: StepEntries) -> Self:
        """A step from its JSON, of any version."""
        density = None
        if "density" in entries:
            is_on_faces = "density_on_faces" in entries
            density = Density(entries["density"], is_on_faces, entries.get("density_depth"))
        known = _GridEntries.__required_keys__ | _GridEntries.__optional_keys__
        details = {key: value for key, value in entries.items() if key not in known}
        mask_nan = entries.get("mask_nan", False)
        return cls(entries["operation"], _axes_in(entries), mask_nan, density, details)

    @property
    def numbers(self) -> list[int]:
        """The numbers of its axes."""
        return [axis.number for axis in self.axes]

    @property
    def filters(self) -> list[StoredFilter]:
        """Its filters. One that several axes share is listed once."""
        by_axis = [axis.filter for axis in self.axes]
        return [filter for index, filter in enumerate(by_axis) if filter not in by_axis[:index]]

    @property
    def endpoint(self) -> bool | list[bool]:
        """Whether periodic axes store their end point twice, or else which of the axes do."""
        by_axis = [axis.endpoint for axis in self.axes]
        return by_axis if len(set(by_axis)) > 1 else any(by_axis)

    def entries(self) -> StepEntries:
        """The step as JSON. An entry that says nothing is left out."""
        axes = self.axes
        filters = self.filters
        entries: StepEntries = {
            "operation": self.operation,
            "axes": self.numbers,
            "boundaries": [axis.boundary for axis in axes],
            "stencil_of_axis": [filters.index(axis.filter) for axis in axes],
            "stencils": filters,
            "ghost": [axis.ghost for axis in axes],
            "endpoint": self.endpoint,
        }
        if any(axis.spacing is not None for axis in axes):
            entries["spacing"] = [axis.spacing for axis in axes]
        if any(axis.closing for axis in axes):
            entries["closing"] = [axis.closing for axis in axes]
        if any(axis.sampling for axis in axes):
            samplings = [axis.sampling or Sampling() for axis in axes]
            entries["stride"] = [sampling.stride for sampling in samplings]
            entries["start"] = [sampling.start for sampling in samplings]
            if any(sampling.count is not None for sampling in samplings):
                entries["count"] = [sampling.count for sampling in samplings]
        if self.mask_nan:
            entries["mask_nan"] = True
        if self.density:
            entries["density"] = self.density.name
            if self.density.is_on_faces:
                entries["density_on_faces"] = True
            if self.density.depth is not None:
                entries["density_depth"] = self.density.depth
        return cast(StepEntries, {**entries, **self.details})

    @property
    def version(self) -> int:
        """The oldest version of the record whose reader would not misread this step."""
        entries = self.entries()
        has_new_filter = any(
            {"block_mean", "point_spread"} & set(filter) for filter in self.filters
        )
        has_new_entry = {"closing", "count", "density_on_faces"} & set(entries)
        if has_new_filter or has_new_entry or isinstance(self.endpoint, list):
            return 3
        has_new_rule = any(axis.boundary not in _RULES_OF_VERSION_1 for axis in self.axes)
        return 2 if has_new_rule or {"spacing", "stride", "density"} & set(entries) else 1

    def after_stride_of(self, later: "Step") -> Self:
        """The step as it stands once a later one has kept only some points."""
        by_number = {axis.number: axis for axis in later.axes}
        axes = (
            axis.after_stride_of(by_number[axis.number]) if axis.number in by_number else axis
            for axis in self.axes
        )
        return replace(self, axes=tuple(axes))

    def renumbered(self, numbers: Mapping[int, int]) -> Self:
        """The step for a view of the field in which its axes have other numbers."""
        axes = (replace(axis, number=numbers[axis.number]) for axis in self.axes)
        return replace(self, axes=tuple(axes))
