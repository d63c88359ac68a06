"""`Flow.apply`: trying a user's function, and making it a step of a formula."""

import contextlib
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from dofield.arrays import Points
from dofield.errors import ArgumentError, whole_number
from dofield.formulas import (
    Applied,
    AppliedResult,
    ForeignTracer,
    Margin,
    Node,
    checked_results,
    estimates,
)
from dofield.les._domain import Domain

_TRIAL_POINTS = 8


def _tried(function: Callable[..., object], shape: tuple[int, ...], values: list[float]) -> object:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return function(*(np.full(shape, value) for value in values))


def _trial_result(
    domain: Domain, function: Callable[..., object], nodes: Sequence[Node], shape: tuple[int, ...]
) -> object:
    """The function of blocks of ones or, since a table may not hold 1, of typical values."""
    with contextlib.suppress(Exception):
        return _tried(function, shape, [1.0] * len(nodes))
    typicals = estimates(nodes, domain.fields.typical_of)
    try:
        return _tried(function, shape, typicals)
    except Exception as error:
        listed = ", ".join(f"{value:.6g}" for value in typicals)
        error.add_note(f"apply first tries the function on small blocks of the values {listed}.")
        raise


def outputs_of(
    domain: Domain,
    function: Callable[..., object],
    nodes: Sequence[Node],
    points: Points,
    margins: tuple[Margin, ...],
    count: int,
) -> tuple[Node, ...]:
    """The nodes of a function's `count` results."""
    tracer = domain.tracer
    arguments = tuple(tracer.at(node, points) for node in nodes)
    call = tracer.add(Applied(arguments, points, function, margins, count))
    outputs = (tracer.add(AppliedResult((call,), points, index)) for index in range(count))
    return tuple(tracer.with_gaps_of(output, arguments) for output in outputs)


def applied(
    domain: Domain,
    function: Callable[..., object],
    nodes: Sequence[Node],
    points: Points,
    reach: int,
) -> Node | tuple[Node, ...]:
    """The node of a function's result, or a tuple of them if it returns one."""
    if not callable(function) or not nodes:
        raise ArgumentError(
            "apply needs a function, and then its fields.\n"
            'Write, for example, flow.apply(function, flow["T"]).'
        )
    margins: tuple[Margin, ...] = ()
    if whole_number("reach", reach, 0):
        axes = domain.grid_at(points).axes
        margins = tuple(Margin(number, int(reach), axes[number]) for number in sorted(axes))
    if isinstance(domain.tracer, ForeignTracer):
        return domain.tracer.run_now(function, nodes, points, margins)
    shape = [max(min(len(indices), _TRIAL_POINTS), 1) for indices in points]
    for margin in margins:
        shape[margin.axis] += 2 * margin.reach
    function = domain.tracer.bindings.with_present_values(function)
    result = _trial_result(domain, function, nodes, tuple(shape))
    count = len(checked_results(result, tuple(shape)))
    outputs = outputs_of(domain, function, nodes, points, margins, count)
    return outputs if isinstance(result, tuple) else outputs[0]
