"""The exact sub-grid terms. With a density, each is weighted by it: ρ̄ times the Favre form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dofield._filters import Axes, Boundaries, Counts, Spacing, Stencils
from dofield._regions import Array
from dofield.apply import Along, FieldLike, Values, aligned, check_out, is_lazy, on_any, refuse_out
from dofield.errors import ArgumentError, warn
from dofield.les._closures import Tensor, contracted, strain, total
from dofield.les._inputs import Inputs, components
from dofield.les._moments import Key, negative_variance, pairs
from dofield.les._widths import may_surprise


def _checked_variance(values: Array) -> Array:
    ends = (bound.reduce(values, None, initial=0) for bound in (np.fmin, np.fmax))
    if problem := negative_variance(*ends):
        warn(problem)
    return values


def _exact(inputs: Inputs, keys: Sequence[Key], is_velocity: bool = False) -> list[Values]:
    filters = inputs.along.filters(inputs.shape)
    found = inputs.moments(filters, keys, inputs.dtype)
    variances = [key for key in keys if len(key) == 2 and key[0] == key[1]]
    for key in variances if variances and may_surprise(filters, is_velocity) else ():
        found[key] = inputs.pointwise(_checked_variance, found[key])
    return list(found.values())


def _terms(inputs: Inputs, keys: Sequence[Key], is_velocity: bool = False) -> list[FieldLike]:
    return list(map(inputs.result, _exact(inputs, keys, is_velocity)))


def favre_filter(
    field: FieldLike,
    density: FieldLike,
    stencil: Stencils,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    out: Array | None = None,
    mask: FieldLike = None,
    threads: int | None = None,
) -> FieldLike:
    """The density-weighted filter bar(ρ u) / bar(ρ). Keywords are those of `filter_field`."""

    def on_array(
        array: Values, along: Along, density: ArrayLike | None, out: Array | None
    ) -> Values:
        inputs = Inputs.of([array], along, density, aligned(mask, field, "mask"), threads)
        result: Values = _terms(inputs, [(0,)])[0]
        if out is None:
            return result
        if is_lazy(result):
            refuse_out(out)
        check_out(out, result.shape, result.dtype)
        out[...] = result
        return out

    return on_any(
        on_array, field, Along(axes, boundary, spacing, stencil, stride, start), density, out
    )


def subgrid_stress(
    velocity: FieldLike,
    stencil: Stencils,
    *,
    density: FieldLike = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: FieldLike = None,
    threads: int | None = None,
) -> dict[tuple[int, int], FieldLike]:
    """τij = bar(ρ ui uj) − bar(ρ ui) bar(ρ uj) / bar(ρ), by (i, j) with i ≤ j.

    `velocity` is a sequence of components, and ρ is 1 without `density`. Other keywords are
    those of `filter_field`. A large mean does not cancel the result, in float32 either.
    """
    fields, along = components(velocity), Along(axes, boundary, spacing, stencil, stride, start)
    keys = pairs(len(fields))
    return dict(
        zip(keys, _terms(Inputs.of(fields, along, density, mask, threads), keys, True), strict=True)
    )


def subgrid_flux(
    scalar: FieldLike,
    velocity: FieldLike,
    stencil: Stencils,
    *,
    density: FieldLike = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: FieldLike = None,
    threads: int | None = None,
) -> list[FieldLike]:
    """qi = bar(ρ ui φ) − bar(ρ ui) bar(ρ φ) / bar(ρ), for each component. See `subgrid_stress`."""
    fields, along = (
        [scalar, *components(velocity)],
        Along(axes, boundary, spacing, stencil, stride, start),
    )
    keys = [(0, index) for index in range(1, len(fields))]
    return _terms(Inputs.of(fields, along, density, mask, threads), keys)


def subgrid_variance(
    scalar: FieldLike,
    stencil: Stencils,
    *,
    density: FieldLike = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: FieldLike = None,
    threads: int | None = None,
) -> FieldLike:
    """bar(ρ φ²) − bar(ρ φ)² / bar(ρ): with a density, ρ̄ times the Favre variance.

    See `subgrid_stress`.
    """
    along = Along(axes, boundary, spacing, stencil, stride, start)
    return _terms(Inputs.of([scalar], along, density, mask, threads), [(0, 0)])[0]


def subgrid_energy(
    velocity: FieldLike,
    stencil: Stencils,
    *,
    density: FieldLike = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: FieldLike = None,
    threads: int | None = None,
) -> FieldLike:
    """The sub-grid kinetic energy τii / 2. See `subgrid_stress`."""
    along = Along(axes, boundary, spacing, stencil, stride, start)
    inputs = Inputs.of(components(velocity), along, density, mask, threads)
    keys = [(index, index) for index in range(len(inputs.fields))]
    return inputs.result(total(_exact(inputs, keys, True)) / 2)


def surface_density(
    scalar: FieldLike,
    stencil: Stencils,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: FieldLike = None,
    threads: int | None = None,
) -> FieldLike:
    """Σ = bar(|∇c|), the generalised flame surface density of a progress variable.

    The gradient is taken along `axes`, in the units of `spacing`. To differentiate along an axis
    without filtering it, give `Stencil([1])` there. See `subgrid_stress`.
    """
    inputs = Inputs.of(
        [scalar], Along(axes, boundary, spacing, stencil, stride, start), None, mask, threads
    )
    slopes = inputs.slopes(inputs.fields[0], inputs.along.grids(inputs.shape))
    steepness = np.sqrt(total(slope**2 for slope in slopes.values()))
    gaps = None if inputs.mask is None else np.isnan(steepness)
    return _terms(replace(inputs, fields=[steepness], mask=gaps), [(0,)])[0]


def strain_of(inputs: Inputs, count: int) -> Tensor:
    """The strain rate of the first `count` fields, of which number i points along `axes[i]`."""
    grids = inputs.along.grids(inputs.shape)
    if len(grids) > count:
        raise ArgumentError(
            f"Got {len(grids)} axes for {count} components.\n"
            "Give the axis of each component in axes."
        )
    slopes = [inputs.slopes(field, grids) for field in inputs.fields[:count]]
    return strain(slopes, [*grids, *[None] * (count - len(grids))], inputs.fields[0])


def strain_rate(
    velocity: FieldLike,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
) -> dict[tuple[int, int], FieldLike]:
    """Sij = (∂j ui + ∂i uj) / 2, by (i, j) with i ≤ j. Keywords are those of `energy_flux`."""
    inputs = Inputs.of(components(velocity), Along(axes, boundary, spacing))
    rate = strain_of(inputs, len(inputs.fields))
    return {pair: inputs.result(values) for pair, values in rate.items()}


def energy_flux(
    stress: Mapping[tuple[int, int], FieldLike],
    filtered_velocity: FieldLike,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
) -> FieldLike:
    """−τij Sij: positive where the resolved scales lose energy to the sub-grid ones.

    Component i points along `axes[i]`, so fields stored as (z, y, x) need `axes=(2, 1, 0)`.
    `spacing` and `boundary` are one value or one per entry of `axes`, and a spacing may be the
    coordinates. With fewer axes than components, the missing derivatives count as zero.
    Differences are of fourth order, and one-sided at the ends of an axis that is not periodic.
    """
    velocity = components(filtered_velocity)
    keys, count = pairs(len(velocity)), len(velocity)
    if not isinstance(stress, Mapping) or any(key not in stress for key in keys):
        raise ArgumentError(f"The stress lacks some of {keys}.\nGive what subgrid_stress returns.")
    inputs = Inputs.of([*velocity, *(stress[key] for key in keys)], Along(axes, boundary, spacing))
    tensor = dict(zip(keys, inputs.fields[count:], strict=True))
    return inputs.result(contracted(tensor, strain_of(inputs, count), -1))
