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
from dofield.les._inputs import Inputs, Velocity
from dofield.les._moments import Key, negative_variance, pairs
from dofield.les._velocity import GivenDirections, components
from dofield.les._widths import may_surprise


def _checked_variance(values: Array) -> Array:
    ends = (bound.reduce(values, None, initial=0) for bound in (np.fmin, np.fmax))
    if problem := negative_variance(*ends):
        warn(problem)
    return values


def _exact(inputs: Inputs, keys: Sequence[Key], is_velocity: bool = False) -> list[Values]:
    found = inputs.moments(inputs.filters, keys, inputs.dtype, inputs.kept)
    variances = [key for key in keys if len(key) == 2 and key[0] == key[1]]
    if variances and may_surprise(inputs.filters, is_velocity):
        for key in variances:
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
        inputs = Inputs.of(
            [array], along, density=density, mask=aligned(mask, field, "mask"), threads=threads
        )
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
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: FieldLike = None,
    threads: int | None = None,
) -> dict[tuple[int, int], FieldLike]:
    """τij = bar(ρ ui uj) − bar(ρ ui) bar(ρ uj) / bar(ρ), by (i, j) with i ≤ j.

    `velocity` is a sequence of components, an array whose first axis holds them, a Dataset, or a
    DataArray with a dimension of components. ρ is 1 without `density`. `directions` is as in
    `energy_flux`, and matters here only at a "slip" boundary. Other keywords are those of
    `filter_field`. A large mean does not cancel the result, in float32 either.
    """
    along = Along(axes, boundary, spacing, stencil, stride, start)
    inputs = Inputs.of_velocity(
        velocity, along, directions, density=density, mask=mask, threads=threads
    )
    keys = pairs(len(inputs.fields))
    return dict(zip(keys, _terms(inputs, keys, is_velocity=True), strict=True))


def subgrid_flux(
    scalar: FieldLike,
    velocity: FieldLike,
    stencil: Stencils,
    *,
    density: FieldLike = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: FieldLike = None,
    threads: int | None = None,
) -> list[FieldLike]:
    """qi = bar(ρ ui φ) − bar(ρ ui) bar(ρ φ) / bar(ρ), for each component. See `subgrid_stress`."""
    along, parts = Along(axes, boundary, spacing, stencil, stride, start), components(velocity)
    made_of = Velocity([(), *((index,) for index in range(len(parts)))], directions)
    inputs = Inputs.of(
        [scalar, *parts], along, velocity=made_of, density=density, mask=mask, threads=threads
    )
    return _terms(inputs, [(0, index + 1) for index in range(len(parts))])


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
    return _terms(
        Inputs.of([scalar], along, density=density, mask=mask, threads=threads), [(0, 0)]
    )[0]


def subgrid_energy(
    velocity: FieldLike,
    stencil: Stencils,
    *,
    density: FieldLike = None,
    directions: GivenDirections = None,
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
    inputs = Inputs.of_velocity(
        velocity, along, directions, density=density, mask=mask, threads=threads
    )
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
    along = Along(axes, boundary, spacing, stencil, stride, start)
    inputs = Inputs.of([scalar], along, mask=mask, threads=threads)
    slopes = inputs.slopes(inputs.fields[0], inputs.grid.axes)
    steepness = np.sqrt(total(slope**2 for slope in slopes.values()))
    gaps = None if inputs.mask is None else np.isnan(steepness)
    return _terms(replace(inputs, fields=[steepness], mask=gaps), [(0,)])[0]


def strain_of(inputs: Inputs) -> Tensor:
    """The strain rate of the velocity, whose components are the first fields."""
    directions = inputs.grid.directions
    axes = {number: inputs.grid.axes[number] for number in directions if number is not None}
    slopes = [inputs.slopes(field, axes) for field in inputs.fields[: len(directions)]]
    return strain(slopes, directions, inputs.fields[0])


def strain_rate(
    velocity: FieldLike,
    *,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
) -> dict[tuple[int, int], FieldLike]:
    """Sij = (∂j ui + ∂i uj) / 2, by (i, j) with i ≤ j. Keywords are those of `energy_flux`."""
    along = Along(axes, boundary, spacing)
    inputs = Inputs.of_velocity(velocity, along, directions, is_differentiated=True)
    return {pair: inputs.result(values) for pair, values in strain_of(inputs).items()}


def energy_flux(
    stress: Mapping[tuple[int, int], FieldLike],
    filtered_velocity: FieldLike,
    *,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
) -> FieldLike:
    """−τij Sij: positive where the resolved scales lose energy to the sub-grid ones.

    `directions` gives the axis that each component points along, or None for a derivative that
    counts as zero. By default, labelled arrays follow the names of their dimensions, and in other
    arrays component i points along `axes[i]`. A warning says if the divergence speaks against that.

    `spacing` and `boundary` are one value or one per entry of `axes`, and a spacing may be the
    coordinates.
    Differences are of fourth order, and one-sided at the ends of an axis that is not periodic.
    """
    velocity = components(filtered_velocity)
    keys, count = pairs(len(velocity)), len(velocity)
    if not isinstance(stress, Mapping) or any(key not in stress for key in keys):
        raise ArgumentError(f"The stress lacks some of {keys}.\nGive what subgrid_stress returns.")
    made_of = Velocity([*((index,) for index in range(count)), *keys], directions, True)
    fields = [*velocity, *(stress[key] for key in keys)]
    inputs = Inputs.of(fields, Along(axes, boundary, spacing), velocity=made_of)
    tensor = dict(zip(keys, inputs.fields[count:], strict=True))
    return inputs.result(contracted(tensor, strain_of(inputs), -1))
