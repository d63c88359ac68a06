"""The exact sub-grid terms. With a density, each is weighted by it: ρ̄ times the Favre form."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dofield._regions import Array
from dofield.apply import (
    Axes,
    Boundaries,
    Operation,
    Stencils,
    aligned,
    check_out,
    is_lazy,
    on_any,
    refuse_out,
)
from dofield.errors import ArgumentError, real_number
from dofield.grid import axis_filters, axis_numbers, boundary_name, per_axis
from dofield.les import _derivatives
from dofield.les._inputs import Inputs, components, pairs
from dofield.les._moments import Moments
from dofield.les._slabs import Term, by_slabs


def _terms(
    inputs: Inputs,
    term: Term,
    keys: Sequence[Any],
    stencil: Stencils,
    boundary: Boundaries,
    threads: int | None,
) -> dict[Any, Any]:
    filters = axis_filters(len(inputs.shape), stencil, inputs.axes, boundary)
    evaluate = functools.partial(by_slabs, term, filters, inputs.dtype)
    return inputs.compute(evaluate, keys, Operation(filters).halos(), threads)


def _covariance(moments: Moments, key: tuple[int, int], out: Array) -> None:
    moments.covariance(*key, out)


def favre_filter(
    field: Any,
    density: Any,
    stencil: Stencils,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    out: Any = None,
    mask: Any = None,
    threads: int | None = None,
) -> Any:
    """The density-weighted filter bar(ρ u) / bar(ρ). Keywords are those of `filter_field`."""

    def on_array(array: Any, stencil: Any, axes: Any, boundary: Any, density: Any, out: Any) -> Any:
        inputs = Inputs([array], density, aligned(mask, field, "mask"), axes)
        result = _terms(inputs, Moments.mean, [0], stencil, boundary, threads)[0]
        if out is None:
            return result
        if is_lazy(result):
            refuse_out(out)
        check_out(out, result.shape, result.dtype)
        out[...] = result
        return out

    return on_any(on_array, field, stencil, axes, boundary, density, out)


def subgrid_stress(
    velocity: Any,
    stencil: Stencils,
    *,
    density: Any = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    mask: Any = None,
    threads: int | None = None,
) -> dict[tuple[int, int], Any]:
    """τij = bar(ρ ui uj) − bar(ρ ui) bar(ρ uj) / bar(ρ), by (i, j) with i ≤ j.

    `velocity` is a sequence of components, and ρ is 1 without `density`. Other keywords are
    those of `filter_field`. A large mean does not cancel the result, in float32 either.
    """
    fields = components(velocity)
    return _terms(
        Inputs(fields, density, mask, axes),
        _covariance,
        pairs(len(fields)),
        stencil,
        boundary,
        threads,
    )


def subgrid_flux(
    scalar: Any,
    velocity: Any,
    stencil: Stencils,
    *,
    density: Any = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    mask: Any = None,
    threads: int | None = None,
) -> list[Any]:
    """qi = bar(ρ ui φ) − bar(ρ ui) bar(ρ φ) / bar(ρ), for each component. See `subgrid_stress`."""
    fields = [scalar, *components(velocity)]
    keys = [(0, index) for index in range(1, len(fields))]
    return list(
        _terms(
            Inputs(fields, density, mask, axes), _covariance, keys, stencil, boundary, threads
        ).values()
    )


def subgrid_variance(
    scalar: Any,
    stencil: Stencils,
    *,
    density: Any = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    mask: Any = None,
    threads: int | None = None,
) -> Any:
    """bar(ρ φ²) − bar(ρ φ)² / bar(ρ). See `subgrid_stress`."""
    return _terms(
        Inputs([scalar], density, mask, axes), _covariance, [(0, 0)], stencil, boundary, threads
    )[0, 0]


def subgrid_energy(
    velocity: Any,
    stencil: Stencils,
    *,
    density: Any = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    mask: Any = None,
    threads: int | None = None,
) -> Any:
    """The sub-grid kinetic energy τii / 2. See `subgrid_stress`."""

    def half_trace(moments: Moments, count: int, out: Array) -> None:
        out[...] = sum(moments.covariance(i, i, np.empty(out.shape)) for i in range(count)) / 2

    fields = components(velocity)
    return _terms(
        Inputs(fields, density, mask, axes), half_trace, [len(fields)], stencil, boundary, threads
    )[len(fields)]


def energy_flux(
    stress: Mapping[tuple[int, int], Any],
    filtered_velocity: Any,
    *,
    spacing: float | Sequence[float] = 1.0,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
) -> Any:
    """−τij Sij: positive where the resolved scales lose energy to the sub-grid ones.

    Component i points along `axes[i]`, so fields stored as (z, y, x) need `axes=(2, 1, 0)`.
    `spacing` and `boundary` are one value or one per entry of `axes`. With fewer axes than
    components, the missing derivatives count as zero. Differences are of fourth order.
    """
    velocity = components(filtered_velocity)
    keys = pairs(len(velocity))
    if not isinstance(stress, Mapping) or any(key not in stress for key in keys):
        raise ArgumentError(f"The stress lacks some of {keys}.\nGive what subgrid_stress returns.")
    inputs = Inputs([*velocity, *(stress[key] for key in keys)], None, None, axes)
    chosen, count = axis_numbers(inputs.axes, len(inputs.shape)), len(velocity)
    if len(chosen) > count:
        raise ArgumentError(
            f"Got {len(chosen)} axes for {count} components.\n"
            "Give the axis of each component in axes."
        )
    steps = [real_number("spacing", step, 0) for step in per_axis("spacing", spacing, len(chosen))]
    edges = [boundary_name(name) for name in per_axis("boundary", boundary, len(chosen))]
    directions = list(zip(chosen, steps, edges, strict=True))

    def evaluate(fields: list[Array], _: Any, mask: Any, *__: Any) -> list[Array]:
        fields = fields if mask is None else [np.where(mask, np.nan, field) for field in fields]
        tensor = dict(zip(keys, fields[count:], strict=True))
        return [_derivatives.flux(tensor, fields[:count], directions)]

    halos = {axis: (_derivatives.REACH, edge) for axis, _, edge in directions}
    return inputs.compute(evaluate, [0], halos, None)[0]
