"""The first pass of an analysis: the fields, read once."""

import functools
from collections.abc import Collection, Mapping

import numpy as np

from dofield.errors import warn
from dofield.grid import WholeFlow
from dofield.io import View
from dofield.jobs.planning import FileFlow, wrong_byte_order
from dofield.jobs.runner import (
    Block,
    Input,
    Result,
    Runner,
    Sums,
    Task,
    Term,
    Tiling,
    as_they_are,
    with_nan_missing,
)
from dofield.les import check_density


def _copied(block: Block) -> Result:
    """The fields. The sums say which are not finite, and under None whether cells are missing."""
    if "density" in block.terms:
        check_density(block.terms["density"], block.missing)
    present = True if block.missing is None else ~block.missing
    sums: Sums = {
        name: np.array(not np.isfinite(values).all(where=present), int)
        for name, values in block.terms.items()
    }
    return as_they_are(block)._replace(sums=sums | {None: np.array(block.missing is not None, int)})


def _continued(whole: WholeFlow, odd_axes: Mapping[str, Collection[int]], block: Block) -> Result:
    """`_copied`, with the fields' images beyond any planes of symmetry."""
    fields, sums = _copied(block)
    pieces = [
        (name, *piece)
        for name, region, values in fields or ()
        for piece in whole.pieces(region, values, odd_axes[name])
    ]
    return Result(pieces, sums)


def load(flow: FileFlow, runner: Runner) -> list[View]:
    """The flow's fields in scratch: read once, decoded, and at the whole flow's cell centres."""
    variable, whole = flow.geometry.field.variable, flow.geometry.grid.whole
    chunks = variable.chunks and tuple(variable.chunks[axis] for axis in flow.numbers)
    inputs = [
        Input.of([member.view.moved(member.centring)], {name: Term()}, whole)
        for name, member in flow.members.items()
    ]
    dtype = np.result_type(*(member.view.dtype for member in flow.members.values()))
    odd_axes = {
        name: flow.whole.odd_axes([index] if index < len(flow.directions) else [])
        for index, name in enumerate(flow.members)
    }
    task = Task("reading", inputs, functools.partial(_continued, flow.whole, odd_axes))
    views, sums = runner.keep(task, list(flow.members), dtype, Tiling(chunks), flow.grid.shape)
    if sums.get(None):
        return with_nan_missing(views.values())
    spoilt = [member.view for name, member in flow.members.items() if sums.get(name)]
    if wild := [view.name for view in spoilt if not wrong_byte_order(view)]:
        warn(
            f"{', '.join(dict.fromkeys(wild))} holds NaN or infinity, which spread as far as "
            "the filter reaches.\nPass --mask-nan to filter round NaN cells."
        )
    return list(views.values())
