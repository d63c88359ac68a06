"""From the filters of a job to its step in the record, and back."""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dofield.axis_filters import AxisFilter, Filter, Filters, joint_weights
from dofield.grid import UNSTATED, BlockMean, GridAxis
from dofield.io import Record, Sampling, Step, StepAxis, StoredFilter, Variable, damaged_record
from dofield.point_spread import SpreadAxis, named
from dofield.stencil import Stencil
from dofield.targets import TARGETS, Inverse, target_from_record, target_record

_TABLE_POINTS = 2049


def _stored(axis_filter: AxisFilter) -> StoredFilter:
    label = axis_filter.label
    filter = axis_filter.filter
    if isinstance(filter, Stencil):
        return {"label": label, "coefficients": filter.coefficients.tolist()}
    if isinstance(filter, BlockMean):
        return {"label": label, "block_mean": {"factor": filter.factor, "faces": filter.faces}}
    if isinstance(filter, SpreadAxis):
        packed = base64.b64encode(zlib.compress(filter.weights.astype("<f8").tobytes())).decode()
        shape = list(filter.weights.shape)
        return {"label": label, "point_spread": {"shape": shape, "weights": packed}}
    if isinstance(filter, Inverse):  # The step before it has the filter.
        return {"label": label}
    return {"label": label, "target": target_record(filter, _TABLE_POINTS)[1]}


def _storable(axis_filter: AxisFilter) -> AxisFilter:
    """A function is stored as a table, which is in cells."""
    if (
        isinstance(axis_filter.filter, Stencil | Inverse | BlockMean | SpreadAxis)
        or type(axis_filter.filter) in TARGETS.values()
    ):
        return axis_filter
    return replace(
        axis_filter, filter=axis_filter.in_cells, grid=replace(axis_filter.grid, step=1.0)
    )


def step_of(operation: str, filters: Filters) -> Step:
    """A step that applied `filters`, on axes without ghost cells or repeated ends."""
    filters = tuple(map(_storable, filters))
    if any(axis_filter.is_joint for axis_filter in filters):
        # Its axes are stored in the order of the step's.
        whole = named(joint_weights(filters), filters[0].label)
        filters = tuple(
            replace(axis_filter, filter=SpreadAxis(whole, n))
            for n, axis_filter in enumerate(filters)
        )
    is_in_cells = all(
        isinstance(axis_filter.filter, Stencil | SpreadAxis) for axis_filter in filters
    )
    axes = []
    for each in filters:
        axis = StepAxis(each.axis, _stored(each), str(each.boundary))
        if not is_in_cells:
            spacing = np.array(each.grid.spacing).tolist()
            axis = replace(axis, spacing=spacing, closing=each.grid.closing)
        axes.append(axis)
    return Step(operation, tuple(axes))


def _filter(stored: StoredFilter, index: int) -> Filter:
    """The filter on a step's axis number `index`."""
    if "point_spread" in stored:
        packed = zlib.decompress(base64.b64decode(stored["point_spread"]["weights"]))
        weights = np.frombuffer(packed, "<f8").reshape(stored["point_spread"]["shape"])
        return SpreadAxis(named(weights, stored["label"]), index if weights.ndim > 1 else 0)
    if "block_mean" in stored:
        return BlockMean(**stored["block_mean"])
    if "target" in stored:
        return target_from_record(stored["target"])
    return Stencil(stored["coefficients"])


def _on_result(axis: StepAxis, filter: Filter, result_length: int) -> AxisFilter:
    """An axis's filter as it acts on the points that were kept."""
    if isinstance(filter, BlockMean):  # Nothing undoes it, so its fine grid is of no use.
        return AxisFilter(axis.number, filter, GridAxis(result_length, UNSTATED))
    sampling = axis.sampling or Sampling()
    stride = sampling.stride
    first = math.floor(sampling.start)
    spacing = 1.0 if axis.spacing is None else axis.spacing
    is_stretched = isinstance(spacing, list)
    length = np.size(spacing) if is_stretched else first + result_length * stride
    grid = GridAxis.of(length, axis.boundary, spacing)
    grid = replace(grid, closing=axis.closing and float(axis.closing))
    kept = range(first, length, stride)
    if is_stretched and sampling.count is not None:
        kept = range(first, first + sampling.count * stride, stride)
        grid = grid.shifted(sampling.start - first, max(length, kept[-1] + 1))
    return AxisFilter(axis.number, filter, grid).sampled(kept)


def filters_of(step: Step, lengths: Sequence[int]) -> Filters:
    """The filters of a step as they act on its result, whose axes have these lengths."""
    return tuple(
        _on_result(axis, _filter(axis.filter, index), lengths[axis.number])
        for index, axis in enumerate(step.axes)
    )


def record_of(variable: Variable) -> Record:
    """A variable's record, with every filter in it checked."""
    record = Record.of(variable)
    try:
        for step in record.steps:
            if step.operation == "filter":
                filters_of(step, variable.shape)
    except (ValueError, KeyError, TypeError, IndexError, zlib.error) as error:
        raise damaged_record(variable) from error
    return record
