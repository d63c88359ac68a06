"""The passes that fit the dynamic model's coefficient."""

import functools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from dofield._cosines import Floats
from dofield._regions import Array, picks
from dofield.apply import (
    operation_of,
)
from dofield.grid import GridAxis
from dofield.io import View
from dofield.jobs.analysis._stages import Stages
from dofield.jobs.analysis._terms import Fields, cut
from dofield.jobs.runner import (
    Block,
    Result,
    Task,
    Term,
    Terms,
)
from dofield.les import (
    averaging_axes,
    doubled,
    eddy_stress,
    lilly_sums,
    pairs,
    ratio,
)


def _eddy(
    fields: Fields, width: Floats, stage: str, density: Hashable, block: Block
) -> Mapping[tuple[int, int], Array]:
    like = next(iter(block.terms.values()))
    rate = fields.strain(block.terms.__getitem__, stage, like)
    stress = eddy_stress(rate, cut(width, block.region), block.terms.get(density))
    return {pair: np.asarray(values) for pair, values in stress.items()}


def _eddy_fields(fields: Fields, width: Floats, block: Block) -> Result:
    stress = _eddy(fields, width, "slope", "density", block)
    return Result([(str(pair), block.region, values) for pair, values in stress.items()], {})


def _lilly(
    fields: Fields, width: Floats, axes: tuple[int, ...], shape: Sequence[int], block: Block
) -> Result:
    moments, coarse = (
        fields.moments(block.terms.__getitem__, "test"),
        _eddy(fields, width, "slope", ("test", ()), block),
    )
    resolved, smoothed = (
        {pair: get(pair) for pair in coarse} for get in (moments, block.terms.__getitem__)
    )
    sums = np.zeros((2, *(1 if axis in axes else length for axis, length in enumerate(shape))))
    for whole, part in zip(sums, lilly_sums(resolved, coarse, smoothed, axes), strict=True):
        cut(whole, block.region)[...] = part
    return Result([], {"lilly": sums})


def dynamic_square(
    stages: Stages,
    means: Sequence[View],
    grids: Mapping[int, GridAxis],
    width: Floats,
    kept: tuple[range, ...],
) -> Array:
    """Cs² by Lilly's least squares over the `kept` points. `width` is Δ² at every point."""
    layout, keys = stages.layout, pairs(len(stages.fields.directions))
    test, slopes = (
        layout.seen(tuple(map(doubled, layout.filters))),
        stages.slopes("slope", grids),
    )
    density: Terms = {"density": Term((len(means) - 1,))} if stages.fields.weighted else {}
    function = functools.partial(_eddy_fields, stages.fields, width)
    unit = stages.kept("eddy stress", [stages.input(means, slopes | density, None)], function, keys)
    smooth = stages.filtered("test filter", means, test)
    plain: Terms = {
        pair: Term((i,), operation_of(test, layout.flow.dtype)) for i, pair in enumerate(keys)
    }
    inputs = [
        stages.input(means, stages.products("test", keys, test), kept, "test"),
        stages.input(unit, plain, kept),
        stages.input(smooth, slopes, kept),
    ]
    shape, axes = list(map(len, kept)), averaging_axes(layout.filters)
    function = functools.partial(_lilly, stages.fields, cut(width, picks(kept)), axes, shape)
    sums = stages.runner.run(Task("dynamic model", inputs, function, 8 * 40))
    stages.runner.release([*unit, *smooth])
    stages.made = [view for view in stages.made if view not in (*unit, *smooth)]
    return np.asarray(ratio(*sums["lilly"]))
