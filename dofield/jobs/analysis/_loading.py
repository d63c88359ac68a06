"""The first pass of an analysis: the fields, read once."""

import functools
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from dofield.errors import warn
from dofield.formulas import check_density
from dofield.grid import WholeFlow
from dofield.io import View
from dofield.jobs.planning import FileFlow, wrong_byte_order
from dofield.jobs.runner import (
    Block,
    BlockResult,
    FilteredProduct,
    Runner,
    Sums,
    Task,
    TaskInput,
    Tiling,
    extremes_in,
    finite_extremes,
    joined_extremes,
)

_MISSING = "missing cells"


class Loaded(NamedTuple):
    """A flow's fields in scratch, by their keys. A cell that any lacks is NaN in all."""

    views: dict[str, View]
    has_gaps: bool
    is_finite: bool  # In every cell.
    extremes: dict[str, tuple[float, float]]


def _continued(
    whole: WholeFlow, odd_axes: Mapping[str, Collection[int]], block: Block
) -> BlockResult:
    """The fields with their images beyond any planes of symmetry.

    The sums have each field's extremes, and say whether it is not finite where it is not missing.
    """
    sums: Sums = {_MISSING: np.array(block.missing is not None, int)}
    pieces = []
    for key in odd_axes:
        values = block.products[key]
        present = values if block.missing is None else values[~block.missing]
        extremes = float(present.min(initial=np.inf)), float(present.max(initial=-np.inf))
        if present.size and not np.isfinite(extremes).all():
            sums[key] = np.array(1)
            extremes = finite_extremes(present)
        if key == "density":
            check_density(*extremes)
        sums |= extremes_in(block, key, extremes)
        if block.missing is not None:
            values = np.where(block.missing, np.nan, values)
        pieces += [(key, *piece) for piece in whole.pieces(block.region, values, odd_axes[key])]
    return BlockResult(pieces, sums)


def load(flow: FileFlow, runner: Runner) -> Loaded:
    """The flow's fields in scratch: read once, decoded, and at the whole flow's cell centres."""
    variable = flow.geometry.field.variable
    whole = flow.geometry.grid.whole
    chunks = variable.chunks and tuple(variable.chunks[axis] for axis in flow.numbers)
    inputs = [
        TaskInput.of([member.view.moved(member.centring)], {key: FilteredProduct()}, whole)
        for key, member in flow.members.items()
    ]
    dtype = np.result_type(*(member.view.dtype for member in flow.members.values()))
    odd_axes = {
        key: flow.whole.odd_axes([index] if index < len(flow.directions) else [])
        for index, key in enumerate(flow.members)
    }
    function = functools.partial(_continued, flow.whole, odd_axes)
    task = Task("reading", inputs, function, len(inputs) * dtype.itemsize)
    views, sums = runner.run_into_scratch(
        task, list(flow.members), dtype, Tiling(chunks), flow.grid.shape
    )
    has_gaps = bool(sums.get(_MISSING))
    spoilt = [member.view for key, member in flow.members.items() if sums.get(key)]
    names = [view.name for view in spoilt if not wrong_byte_order(view)]
    if names and not has_gaps:
        warn(
            f"{', '.join(dict.fromkeys(names))} holds NaN or infinity, which spread as far as "
            "the filter reaches.\nPass --mask-nan to filter round NaN cells."
        )
    extremes = {key: joined_extremes(sums, key) for key in flow.members}
    return Loaded(views, has_gaps, not (has_gaps or spoilt), extremes)
