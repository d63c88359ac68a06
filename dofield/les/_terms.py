"""The exact sub-grid terms as functions of arrays. `_exact.py` has their formulas."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from dofield.apply import (
    AnyArray,
    AnyField,
    AxisArguments,
    Values,
    Velocity,
    aligned,
    check_out,
    is_lazy,
    map_arrays,
    refuse_out,
)
from dofield.arrays import Array
from dofield.axis_filters import Axes, Boundaries, Counts, Spacing, Stencils
from dofield.errors import ArgumentError
from dofield.formulas import Operand
from dofield.les import _exact
from dofield.les._flow import Flow, filters_of, flow_of_arrays, watched
from dofield.les._inputs import Inputs
from dofield.les._velocity import GivenDirections, components
from dofield.les._widths import check_variance, warns_of_negative_variance


def _variance(flow: Flow, field: Operand, is_velocity: bool) -> Operand:
    """tau of a field with itself, with a warning if that turns out to be negative."""
    variance = flow.tau(field, field)
    if not warns_of_negative_variance(filters_of(flow), is_velocity):
        return variance
    return watched(flow, variance, check_variance)


def _stress(flow: Flow) -> _exact.Tensor:
    diagonal = {(i, i): _variance(flow, component, True) for i, component in enumerate(flow.u)}
    return {**_exact.stress(flow), **diagonal}


def _flow_of_velocity(
    velocity: object,
    arguments: AxisArguments,
    density: ArrayLike | None,
    directions: GivenDirections,
    mask: ArrayLike | None,
    threads: int | None,
) -> Flow:
    inputs = Inputs.of(
        arguments,
        velocity=components(velocity),
        density=density,
        directions=directions,
        mask=mask,
        threads=threads,
    )
    return flow_of_arrays(inputs)


def favre_filter(
    field: AnyField,
    density: ArrayLike,
    stencil: Stencils,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    out: Array | None = None,
    mask: ArrayLike | None = None,
    threads: int | None = None,
) -> AnyField:
    """The density-weighted filter bar(ρ u) / bar(ρ). Keywords are those of `filter_field`.

    If the density is a variable of the Dataset `field`, that variable is filtered plainly.
    """

    def on_array(
        array: Values, arguments: AxisArguments, density: ArrayLike | None, out: Array | None
    ) -> Values:
        inputs = Inputs.of(
            arguments,
            fields={"u": array},
            density=density,
            mask=aligned(mask, field, "mask"),
            threads=threads,
        )
        result: Values = flow_of_arrays(inputs).evaluate(
            lambda flow: flow.tilde(flow["u"]), stride=arguments.stride, start=arguments.start
        )
        if out is None:
            return result
        if is_lazy(result):
            refuse_out(out)
        check_out(out, result.shape, result.dtype)
        out[...] = result
        return out

    arguments = AxisArguments(axes, boundary, spacing, stencil, stride, start)
    result = map_arrays(on_array, field, arguments, density, out)
    for name, variable in getattr(field, "data_vars", {}).items():
        if variable.variable is getattr(density, "variable", None):
            result[name] = map_arrays(on_array, field[[name]], arguments)[name]
    return result


def subgrid_stress(
    velocity: Velocity[AnyArray],
    stencil: Stencils,
    *,
    density: ArrayLike | None = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: ArrayLike | None = None,
    threads: int | None = None,
) -> dict[tuple[int, int], AnyArray]:
    """τij = bar(ρ ui uj) − bar(ρ ui) bar(ρ uj) / bar(ρ), by (i, j) with i ≤ j.

    `velocity` is a sequence of components, an array whose first axis holds them, a Dataset, or a
    DataArray with a dimension of components. ρ is 1 without `density`. `directions` is as in
    `energy_flux`, and matters here only at a "slip" boundary. Other keywords are those of
    `filter_field`. A large mean does not cancel the result, in float32 either.
    """
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    flow = _flow_of_velocity(velocity, arguments, density, directions, mask, threads)
    return flow.evaluate(_stress, stride=stride, start=start)


def subgrid_flux(
    scalar: AnyArray,
    velocity: Velocity[AnyArray],
    stencil: Stencils,
    *,
    density: ArrayLike | None = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: ArrayLike | None = None,
    threads: int | None = None,
) -> list[AnyArray]:
    """qi = bar(ρ ui φ) − bar(ρ ui) bar(ρ φ) / bar(ρ), for each component. See `subgrid_stress`."""
    inputs = Inputs.of(
        AxisArguments(axes, boundary, spacing, stencil),
        velocity=components(velocity),
        fields={"scalar": scalar},
        density=density,
        directions=directions,
        mask=mask,
        threads=threads,
        like=scalar,
    )

    def fluxes(flow: Flow) -> dict[str, Operand]:
        return {str(i): flow.tau(flow.u[i], flow["scalar"]) for i in flow.dims}

    return list(flow_of_arrays(inputs).evaluate(fluxes, stride=stride, start=start).values())


def subgrid_variance(
    scalar: AnyArray,
    stencil: Stencils,
    *,
    density: ArrayLike | None = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: ArrayLike | None = None,
    threads: int | None = None,
) -> AnyArray:
    """bar(ρ φ²) − bar(ρ φ)² / bar(ρ): with a density, ρ̄ times the Favre variance.

    See `subgrid_stress`.
    """
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    inputs = Inputs.of(arguments, fields={"c": scalar}, density=density, mask=mask, threads=threads)
    return flow_of_arrays(inputs).evaluate(
        lambda flow: _variance(flow, flow["c"], False), stride=stride, start=start
    )


def subgrid_energy(
    velocity: Velocity[AnyArray],
    stencil: Stencils,
    *,
    density: ArrayLike | None = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: ArrayLike | None = None,
    threads: int | None = None,
) -> AnyArray:
    """The sub-grid kinetic energy τii / 2. See `subgrid_stress`."""
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    flow = _flow_of_velocity(velocity, arguments, density, directions, mask, threads)
    return flow.evaluate(lambda flow: _exact.trace(_stress(flow)) / 2, stride=stride, start=start)


def surface_density(
    scalar: AnyArray,
    stencil: Stencils,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    mask: ArrayLike | None = None,
    threads: int | None = None,
) -> AnyArray:
    """Σ = bar(|∇c|), the generalised flame surface density of a progress variable.

    The gradient is taken along `axes`, in the units of `spacing`. To differentiate along an axis
    without filtering it, give `Stencil([1])` there. See `subgrid_stress`.
    """
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    inputs = Inputs.of(arguments, fields={"c": scalar}, mask=mask, threads=threads)
    return flow_of_arrays(inputs).evaluate(
        lambda flow: _exact.surface_density(flow, flow["c"]), stride=stride, start=start
    )


def strain_rate(
    velocity: Velocity[AnyArray],
    *,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
) -> dict[tuple[int, int], AnyArray]:
    """Sij = (∂j ui + ∂i uj) / 2, by (i, j) with i ≤ j. Keywords are those of `energy_flux`."""
    arguments = AxisArguments(axes, boundary, spacing)
    flow = flow_of_arrays(
        Inputs.of(arguments, velocity=components(velocity), directions=directions)
    )
    return flow.evaluate(lambda flow: _exact.strain(flow, flow.u))


def energy_flux(
    stress: Mapping[tuple[int, int], AnyArray],
    filtered_velocity: Velocity[AnyArray],
    *,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
) -> AnyArray:
    """−τij Sij: positive where the resolved scales lose energy to the sub-grid ones.

    `directions` gives the axis that each component points along, or None for a derivative that
    counts as zero. By default, labelled arrays follow the names of their dimensions, and in other
    arrays component i points along `axes[i]`. A warning says if the divergence speaks against that.

    `spacing` and `boundary` are one value or one per entry of `axes`, and a spacing may be the
    coordinates.
    Differences are of fourth order, and one-sided at the ends of an axis that is not periodic.
    """
    velocity = components(filtered_velocity)
    keys = _exact.pairs(len(velocity))
    if not isinstance(stress, Mapping) or any(key not in stress for key in keys):
        raise ArgumentError(f"The stress lacks some of {keys}.\nGive what subgrid_stress returns.")
    inputs = Inputs.of(
        AxisArguments(axes, boundary, spacing),
        velocity=velocity,
        fields={str(key): stress[key] for key in keys},
        directions=directions,
        parities={str(key): key for key in keys},
    )

    def flux(flow: Flow) -> Operand:
        tensor = {key: flow[str(key)] for key in keys}
        return -_exact.contracted(tensor, _exact.strain(flow, flow.u))

    return flow_of_arrays(inputs).evaluate(flux)
