"""The record that travels with a filtered field: JSON, with one step per job."""

import base64
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from dofield._filters import AxisFilter, Filter, Filters, joint_weights
from dofield.errors import DofieldError, check_version
from dofield.grid import UNSTATED, BlockMean, GridAxis
from dofield.io import Variable
from dofield.point_spread import SpreadAxis, named
from dofield.stencil import Stencil
from dofield.targets import TARGETS, Inverse, target_from_record, target_record

_FORMAT, _VERSION = "dofield-record", 3
# A reader of version 1 would misread a step with any of these, or with a wall.
_SINCE_VERSION_2 = {"spacing", "stride", "density"}
_RULES_OF_VERSION_1 = ("periodic", "reflect", "mirror", "nearest", "constant")
_SINCE_VERSION_3 = {"closing", "count", "density_on_faces"}
# What a later stride changes in a step, with the value that holds where a step has none.
_THINNED = {"stride": 1, "start": 0, "count": None, "ghost": 0, "endpoint": False, "boundaries": ""}
_TABLE_POINTS = 2049
Step = dict[str, Any]  # JSON


def _entry(each: AxisFilter) -> Step:
    if isinstance(each.filter, Stencil):
        return {"label": each.label, "coefficients": each.filter.coefficients.tolist()}
    if isinstance(each.filter, BlockMean):
        return {"label": each.label, "block_mean": asdict(each.filter)}
    if isinstance(each.filter, SpreadAxis):
        weights = each.filter.weights
        packed = base64.b64encode(zlib.compress(weights.astype("<f8").tobytes())).decode()
        return {"label": each.label, "point_spread": {"shape": [*weights.shape], "weights": packed}}
    if isinstance(each.filter, Inverse):  # The step before it has the filter.
        return {"label": each.label}
    return {"label": each.label, "target": target_record(each.filter, _TABLE_POINTS)[1]}


def _storable(each: AxisFilter) -> AxisFilter:
    """A function is stored as a table, which is in cells."""
    if (
        isinstance(each.filter, Stencil | Inverse | BlockMean | SpreadAxis)
        or type(each.filter) in TARGETS.values()
    ):
        return each
    return replace(each, filter=each.in_cells, grid=replace(each.grid, step=1.0))


def step_of(operation: str, filters: Filters, **details: object) -> Step:
    """A step that applied `filters`. A filter that several axes share is stored once."""
    filters = tuple(map(_storable, filters))
    if any(each.is_joint for each in filters):  # Its axes are stored in the order of the step's.
        whole = named(joint_weights(filters), filters[0].label)
        filters = tuple(replace(e, filter=SpreadAxis(whole, n)) for n, e in enumerate(filters))
    entries = [_entry(each) for each in filters]
    distinct = [entry for index, entry in enumerate(entries) if entry not in entries[:index]]
    if not all(isinstance(each.filter, Stencil | SpreadAxis) for each in filters):
        details["spacing"] = [np.array(e.grid.spacing).tolist() for e in filters]
        if any(each.grid.closing for each in filters):
            details["closing"] = [each.grid.closing for each in filters]
    return {
        "operation": operation,
        "axes": [each.axis for each in filters],
        "boundaries": [str(each.boundary) for each in filters],
        "stencil_of_axis": [distinct.index(entry) for entry in entries],
        "stencils": distinct,
        **details,
    }


def _filter(entry: Step, index: int) -> Filter:
    """The filter on a step's axis number `index`."""
    if stored := entry.get("point_spread"):
        packed = zlib.decompress(base64.b64decode(stored["weights"]))
        weights = np.frombuffer(packed, "<f8").reshape(stored["shape"])
        return SpreadAxis(named(weights, entry["label"]), index if weights.ndim > 1 else 0)
    if "block_mean" in entry:
        return BlockMean(**entry["block_mean"])
    return (
        target_from_record(entry["target"]) if "target" in entry else Stencil(entry["coefficients"])
    )


def _per_axis(step: Step, key: str, default: object) -> dict[int, Any]:
    """A step's values by axis. One value holds for all."""
    values = step.get(key, default)
    values = values if isinstance(values, list) else [values] * len(step["axes"])
    return dict(zip(step["axes"], values, strict=True))


def filters_of(step: Step, lengths: Sequence[int]) -> Filters:
    """The filters of a step as they act on its result, whose axes have these lengths."""
    filters = []
    strides, starts = _per_axis(step, "stride", 1), _per_axis(step, "start", 0)
    counts, closings = _per_axis(step, "count", None), _per_axis(step, "closing", None)
    for index, axis in enumerate(step["axes"]):
        filter = _filter(step["stencils"][step["stencil_of_axis"][index]], index)
        if isinstance(filter, BlockMean):  # Nothing undoes it, so its fine grid is of no use.
            filters.append(AxisFilter(axis, filter, GridAxis(lengths[axis], UNSTATED)))
            continue
        stride, first = strides[axis], math.floor(starts[axis])
        spacing = step["spacing"][index] if "spacing" in step else 1.0
        is_stretched = isinstance(spacing, list)
        length = np.size(spacing) if is_stretched else first + lengths[axis] * stride
        grid = GridAxis.of(length, step["boundaries"][index], spacing)
        grid = replace(grid, closing=closings[axis] and float(closings[axis]))
        kept = range(first, length, stride)
        if is_stretched and counts[axis] is not None:
            kept = range(first, first + counts[axis] * stride, stride)
            grid = grid.shifted(starts[axis] - first, max(length, kept[-1] + 1))
        filters.append(AxisFilter(axis, filter, grid).sampled(kept))
    return tuple(filters)


def _thinned(step: Step, later: Step) -> Step:
    """A step as it stands once a later one has kept only some points, and no ghost cells."""
    if "stride" not in later:
        return step
    own = {key: _per_axis(step, key, default) for key, default in _THINNED.items()}
    new = {key: _per_axis(later, key, default) for key, default in _THINNED.items()}
    for axis in set(step["axes"]) & set(later["axes"]):
        stride, start, count = new["stride"][axis], new["start"][axis], own["count"][axis]
        is_broken = new["boundaries"][axis] == UNSTATED and (stride > 1 or start)
        if is_broken and own["boundaries"][axis] == "periodic":
            own["boundaries"][axis] = str(UNSTATED)
        own["start"][axis] += start * own["stride"][axis]
        own["stride"][axis] *= stride
        own["count"][axis] = new["count"][axis] or (count and len(range(start, count, stride)))
        own["ghost"][axis], own["endpoint"][axis] = 0, new["endpoint"][axis]
    return step | {key: list(values.values()) for key, values in own.items()}


@dataclass(frozen=True)
class Record:
    """What has been done to a field, and for an image the value that stands for white."""

    steps: list[Step] = field(default_factory=list)
    white: float | None = None

    def to_undo(self) -> Step | None:
        """The last filter that no reconstruction has undone, with any later strides as its own."""
        pending: list[Step] = []
        for step in self.steps:
            pending = [_thinned(earlier, step) for earlier in pending]
            pending = [*pending, step] if step["operation"] == "filter" else pending[:-1]
        return pending[-1] if pending else None

    def text(self) -> str:
        """The record as it is stored, in the oldest version that holds it."""
        version = max(map(_version_of, self.steps), default=1)
        return json.dumps(
            {"format": _FORMAT, "version": version, "white": self.white, "steps": self.steps}
        )


def _version_of(step: Step) -> int:
    has_new_filter = any({"block_mean", "point_spread"} & set(entry) for entry in step["stencils"])
    if _SINCE_VERSION_3 & set(step) or isinstance(step.get("endpoint"), list) or has_new_filter:
        return 3
    return 2 if needs_version_2(step) else 1


def needs_version_2(step: Step) -> bool:
    """Whether a step says something that release 0.1 does not know."""
    new_rule = any(rule not in _RULES_OF_VERSION_1 for rule in step["boundaries"])
    return new_rule or bool(_SINCE_VERSION_2 & set(step))


def record_of(variable: Variable) -> Record:
    """A variable's record, which is empty if dofield has not touched it."""
    if not variable.record:
        return Record()
    try:
        stored = json.loads(variable.record)
        check_version(f"The record of {variable.name}", stored["version"], _VERSION)
        record = Record(stored["steps"], stored["white"])
        for step in record.steps:
            needs_version_2(step)
            if step["operation"] == "filter":
                filters_of(step, variable.shape)
    except (ValueError, KeyError, TypeError, IndexError, zlib.error) as error:
        raise DofieldError(
            f"The record of {variable.name} is damaged.\n"
            "Remove its dofield_record, and name the filter with --filter."
        ) from error
    return record
