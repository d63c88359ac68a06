"""Models of the sub-grid terms as functions of arrays. `_closures.py` has their formulas."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import AnyArray, AxisArguments, Velocity
from dofield.arrays import Array
from dofield.axis_filters import Axes, Boundaries, Spacing, Stencils, has_block_mean
from dofield.errors import ArgumentError, real_number
from dofield.formulas import Operand
from dofield.les import _closures
from dofield.les._closures import SMAGORINSKY
from dofield.les._exact import Tensor
from dofield.les._flow import Flow, Formula, Pair, flow_of_arrays, pointwise
from dofield.les._inputs import Inputs
from dofield.les._velocity import GivenDirections, components
from dofield.restore import bounds_of

Limits = Sequence[float | None]  # A low and a high value, as users give them.


def _refuse_block_mean(stencil: Stencils) -> None:
    if has_block_mean(stencil):
        raise ArgumentError(
            "This function takes fields on the grid that was filtered, but a block mean leaves a "
            "coarser one.\nGive a TopHat as wide as a block, with the blocks' spacing. Or evaluate "
            "a formula on Flow(…).filtered()."
        )


def _inputs(
    velocity: object,
    arguments: AxisArguments,
    density: ArrayLike | None,
    directions: GivenDirections,
    threads: int | None,
) -> Inputs:
    _refuse_block_mean(arguments.stencil)
    parts = components(velocity)
    return Inputs.of(
        arguments, velocity=parts, density=density, directions=directions, threads=threads
    )


def _stress_of(flow: Flow, model: Formula) -> dict[Pair, AnyArray]:
    """A model's values. Without scalars or further terms, those are the stress alone."""
    return flow.evaluate(cast(Callable[[Flow], Tensor], model))


def deconvolution_stress(
    filtered_velocity: Velocity[AnyArray],
    stencil: Stencils,
    inverse: Stencils | int,
    *,
    density: ArrayLike | None = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], AnyArray]:
    """Reconstruct with `inverse`, multiply, and filter again with `stencil`.

    `inverse` is a stencil or a target, or the number of van Cittert steps that it is to match.
    With the filtered `density` ρ̄, give the Favre-filtered velocity; ρ̄ and ρ̄ũ are then
    reconstructed. The result and the keywords are as in `subgrid_stress`.
    """
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    inputs = _inputs(filtered_velocity, arguments, density, directions, threads)
    return _stress_of(flow_of_arrays(inputs, inverse), _closures.deconvolution)


def deconvolution_model(
    function: Callable[..., Array],
    fields: AnyArray | Sequence[AnyArray],
    stencil: Stencils,
    inverse: Stencils | int,
    *,
    density: ArrayLike | None = None,
    bounds: Limits | Sequence[Limits | None] | None = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> AnyArray:
    """bar(function(reconstructed fields)): a model of any nonlinear term, such as a reaction rate.

    Args:
        function: Takes one array for each field, and works point by point. If it also has a
            parameter named `density`, that is given the reconstructed density.
        fields: A filtered field, or a list of them. With the filtered `density` ρ̄ they are
            Favre-filtered. The last filter is a plain one either way.
        bounds: (low, high) to clip the reconstructed fields to, or a list with one such pair or
            None for each. Without it a progress variable overshoots [0, 1].

    The other arguments are those of `deconvolution_stress`.
    """
    _refuse_block_mean(stencil)
    given = list(fields) if isinstance(fields, list | tuple) else [fields]
    named = {str(index): field for index, field in enumerate(given)}
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    inputs = Inputs.of(arguments, fields=named, density=density, threads=threads)
    per_field = list(bounds) if bounds and any(map(np.iterable, bounds)) else [bounds] * len(given)
    if len(per_field) != len(given):
        raise ArgumentError(
            f"Got {len(per_field)} bounds for {len(given)} fields.\nGive one pair, or one each."
        )
    limits = [bounds_of(pair) or (None, None) for pair in per_field]
    is_python = inspect.isfunction(function) or inspect.ismethod(function)
    parameters = inspect.signature(function).parameters if is_python else ()
    takes_density = density is not None and "density" in parameters

    def with_density(*arrays: Array) -> Array:
        return function(*arrays[:-1], density=arrays[-1])

    def model(flow: Flow) -> Operand:
        restored = flow.restored()
        clipped = [np.clip(restored[n], *ends) for n, ends in zip(named, limits, strict=True)]
        if takes_density:
            return flow.bar(pointwise(flow, with_density, *clipped, restored.rho))
        return flow.bar(pointwise(flow, function, *clipped))

    return flow_of_arrays(inputs, inverse).evaluate(model)


def similarity_stress(
    filtered_velocity: Velocity[AnyArray],
    stencil: Stencils,
    *,
    density: ArrayLike | None = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], AnyArray]:
    """Bardina's model: the stress of the filtered velocity itself. See `deconvolution_stress`."""
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    inputs = _inputs(filtered_velocity, arguments, density, directions, threads)
    return _stress_of(flow_of_arrays(inputs), _closures.similarity)


def gradient_stress(
    filtered_velocity: Velocity[AnyArray],
    stencil: Stencils,
    *,
    density: ArrayLike | None = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], AnyArray]:
    """Clark's model, ρ̄ Σk (Δk²/12) ∂k ui ∂k uj. See `deconvolution_stress`."""
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    inputs = _inputs(filtered_velocity, arguments, density, directions, threads)
    return _stress_of(flow_of_arrays(inputs, needs_directions=False), _closures.gradient)


def smagorinsky_stress(
    filtered_velocity: Velocity[AnyArray],
    stencil: Stencils,
    *,
    coefficient: float = SMAGORINSKY,
    density: ArrayLike | None = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], AnyArray]:
    """Smagorinsky's deviatoric stress, −2 ρ̄ (Cs Δ)² |S| S^d, with |S| = √(2 Sij Sij).

    Cs is `coefficient`, and Δ the geometric mean of the filter's widths. `axes` are the filtered
    ones, and `directions` is as in `energy_flux`.
    """
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    inputs = _inputs(filtered_velocity, arguments, density, directions, threads)
    coefficient = real_number("coefficient", coefficient, 0, ends="[)")
    model = functools.partial(_closures.smagorinsky, coefficient=coefficient)
    return _stress_of(flow_of_arrays(inputs), model)


def dynamic_stress(
    filtered_velocity: Velocity[AnyArray],
    stencil: Stencils,
    *,
    density: ArrayLike | None = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], AnyArray]:
    """`smagorinsky_stress` with Cs² by Lilly's least squares, for a test filter of twice the width.

    The fit is over the periodic axes, or over all of `axes` if none is periodic. It is not clipped.
    """
    arguments = AxisArguments(axes, boundary, spacing, stencil)
    inputs = _inputs(filtered_velocity, arguments, density, directions, threads)
    return _stress_of(flow_of_arrays(inputs), _closures.dynamic)
