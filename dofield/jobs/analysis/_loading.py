"""The first pass of an analysis: the fields, read once."""

import numpy as np

from dofield.apply import (
    Operation,
    centring_operator,
)
from dofield.io import View
from dofield.jobs.planning import Flow
from dofield.jobs.runner import (
    Block,
    Input,
    Result,
    Runner,
    Task,
    Term,
    Tiling,
    as_they_are,
    with_nan_missing,
)
from dofield.les import (
    check_density,
)


def _copied(block: Block) -> Result:
    if "density" in block.terms:
        check_density(block.terms["density"], block.missing)
    return as_they_are(block)._replace(sums={"missing": np.array(block.missing is not None, int)})


def load(flow: Flow, runner: Runner) -> list[View]:
    """The flow's fields in scratch: read once, decoded, and at the cell centres."""
    inputs, between, missing = [], [], False
    variable, whole = flow.geometry.field.variable, tuple(map(range, flow.geometry.shape))
    chunks = variable.chunks and tuple(variable.chunks[axis] for axis in flow.numbers)
    for name, member in flow.members.items():
        view = member.view
        if (
            member.faces and view.may_mask
        ):  # So that missing faces spread, and are not averaged round.
            copy = Task(name, [Input.of([view], {"": Term()})], _copied)
            stored, sums = runner.keep(copy, [""], view.dtype)
            view, missing = stored[""], missing or bool(sums["missing"])
            between.append(view)
        move = Operation(tuple(centring_operator(a, grid, side) for a, side, grid in member.faces))
        inputs.append(Input.of([view], {name: Term((0,), move)}, whole))
    dtype = np.result_type(*(member.view.dtype for member in flow.members.values()))
    task = Task("reading", inputs, _copied)
    views, sums = runner.keep(task, list(flow.members), dtype, Tiling(chunks))
    runner.release(between)
    return (
        with_nan_missing(views.values()) if missing or sums.get("missing") else list(views.values())
    )
