"""Models of the sub-grid terms, which see only the filtered fields."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dofield._filters import Axes, AxisFilter, Boundaries, Filters, Spacing, Stencils, filters_on
from dofield._regions import Array
from dofield.apply import Along, FieldLike
from dofield.errors import ArgumentError, real_number, warn, whole_number
from dofield.les._closures import (
    SMAGORINSKY,
    Tensor,
    averaging_axes,
    eddy_stress,
    gradient_product,
    lilly_sums,
    ratio,
)
from dofield.les._inputs import Inputs
from dofield.les._moments import pairs
from dofield.les._terms import strain_of
from dofield.les._velocity import GivenDirections
from dofield.les._widths import doubled, spreads, squared_width
from dofield.restore import Inversion, bounds_of
from dofield.stencil import Stencil
from dofield.targets import Cutoff, Inverse

Limits = Sequence[float | None]  # A low and a high value, as users give them.


def _stress(inputs: Inputs, filters: Filters) -> Tensor:
    keys = pairs(len(inputs.fields))
    return dict(zip(keys, inputs.moments(filters, keys).values(), strict=True))


def _results(inputs: Inputs, tensor: Tensor) -> dict[tuple[int, int], FieldLike]:
    return {pair: inputs.result(values) for pair, values in tensor.items()}


def model_inverses(filters: Filters, order: int) -> Filters:
    """The deconvolution model's inverses.

    Where a response is negative, as a top-hat's is, the iteration diverges. But the model takes
    only a few steps, so that is a doubt only once some mode has grown tenfold.
    """
    inverses: list[AxisFilter] = []
    for entry in filters:
        if isinstance(entry.filter, Stencil | Cutoff):
            inverses += Inversion().inverses((entry,), order)
            continue
        inverses.append(replace(entry, filter=Inverse(entry.filter, order)))
        growth = np.abs(1 - entry.response(np.linspace(0, np.pi, 1025))).max()
        if order * np.log10(max(growth, 1)) > 1:
            warn(f"{order} van Cittert steps on {entry.label} diverge.\nUse a lower order.")
    return tuple(inverses)


def _restored(inputs: Inputs, inverse: Stencils | int) -> Inputs:
    if isinstance(inverse, int | np.integer):
        return inputs.means(model_inverses(inputs.filters, whole_number("inverse", inverse, 0)))
    return inputs.means(filters_on(inputs.filter_grid, inverse))


def deconvolution_stress(
    filtered_velocity: FieldLike,
    stencil: Stencils,
    inverse: Stencils | int,
    *,
    density: FieldLike = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], FieldLike]:
    """Reconstruct with `inverse`, multiply, and filter again with `stencil`.

    `inverse` is a stencil or a target, or the number of van Cittert steps that it is to match.
    With the filtered `density` ρ̄, give the Favre-filtered velocity; ρ̄ and ρ̄ũ are then
    reconstructed. The result and the keywords are as in `subgrid_stress`.
    """
    along = Along(axes, boundary, spacing, stencil)
    inputs = Inputs.of_velocity(
        filtered_velocity, along, directions, density=density, threads=threads
    )
    return _results(inputs, _stress(_restored(inputs, inverse), inputs.filters))


def deconvolution_model(
    function: Callable[..., Array],
    fields: FieldLike,
    stencil: Stencils,
    inverse: Stencils | int,
    *,
    density: FieldLike = None,
    bounds: Limits | Sequence[Limits | None] | None = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> FieldLike:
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
    given = list(fields) if isinstance(fields, list | tuple) else [fields]
    inputs = Inputs.of(
        given, Along(axes, boundary, spacing, stencil), density=density, threads=threads
    )
    each = list(bounds) if bounds and any(map(np.iterable, bounds)) else [bounds] * len(given)
    if len(each) != len(given):
        raise ArgumentError(
            f"Got {len(each)} bounds for {len(given)} fields.\nGive one pair, or one each."
        )
    limits, restored = list(map(bounds_of, each)), _restored(inputs, inverse)
    is_python = inspect.isfunction(function) or inspect.ismethod(function)
    named = inspect.signature(function).parameters if is_python else ()
    weights = [restored.density] if "density" in named and restored.density is not None else []

    def term(*arrays: Array) -> Array:
        clipped = [
            np.clip(array, *ends) if ends else array
            for array, ends in zip(arrays, limits, strict=False)
        ]
        values = function(*clipped, **({"density": arrays[-1]} if weights else {}))
        if np.shape(values) != arrays[0].shape or np.iscomplexobj(values):
            raise ArgumentError(
                f"The function gave shape {np.shape(values)} for fields of {arrays[0].shape}.\n"
                "Give one that returns a real number for each point."
            )
        return np.asarray(values, float)

    plain = replace(
        inputs, fields=[inputs.pointwise(term, *restored.fields, *weights)], density=None
    )
    return inputs.result(plain.means(inputs.filters).fields[0])


def similarity_stress(
    filtered_velocity: FieldLike,
    stencil: Stencils,
    *,
    density: FieldLike = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], FieldLike]:
    """Bardina's model: the stress of the filtered velocity itself. See `deconvolution_stress`."""
    along = Along(axes, boundary, spacing, stencil)
    inputs = Inputs.of_velocity(
        filtered_velocity, along, directions, density=density, threads=threads
    )
    return _results(inputs, _stress(inputs, inputs.filters))


def gradient_stress(
    filtered_velocity: FieldLike,
    stencil: Stencils,
    *,
    density: FieldLike = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], FieldLike]:
    """Clark's model, ρ̄ Σk (Δk²/12) ∂k ui ∂k uj. See `deconvolution_stress`."""
    along = Along(axes, boundary, spacing, stencil)
    inputs = Inputs.of_velocity(
        filtered_velocity, along, directions, density=density, threads=threads
    )
    grids = inputs.grid.filtered_axes
    moments = spreads(inputs.filters, grids, len(inputs.shape))
    if not grids:
        return _results(
            inputs, {(i, j): 0.0 * inputs.fields[i] for i, j in pairs(len(inputs.fields))}
        )
    slopes = [inputs.slopes(field, grids) for field in inputs.fields]
    weight = 1.0 if inputs.density is None else inputs.density
    return {
        (i, j): inputs.result(weight * gradient_product(slopes[i], slopes[j], moments))
        for i, j in pairs(len(slopes))
    }


def _eddy(inputs: Inputs) -> Tensor:
    width = squared_width(inputs.filters, inputs.grid.axes, len(inputs.shape))
    return eddy_stress(strain_of(inputs), width, inputs.density)


def smagorinsky_stress(
    filtered_velocity: FieldLike,
    stencil: Stencils,
    *,
    coefficient: float = SMAGORINSKY,
    density: FieldLike = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], FieldLike]:
    """Smagorinsky's deviatoric stress, −2 ρ̄ (Cs Δ)² |S| S^d, with |S| = √(2 Sij Sij).

    Cs is `coefficient`, and Δ the geometric mean of the filter's widths. `axes` are the filtered
    ones, and `directions` is as in `energy_flux`.
    """
    along = Along(axes, boundary, spacing, stencil)
    inputs = Inputs.of_velocity(
        filtered_velocity,
        along,
        directions,
        is_differentiated=True,
        density=density,
        threads=threads,
    )
    square = real_number("coefficient", coefficient, 0, ends="[)") ** 2
    return _results(inputs, {pair: square * values for pair, values in _eddy(inputs).items()})


def dynamic_stress(
    filtered_velocity: FieldLike,
    stencil: Stencils,
    *,
    density: FieldLike = None,
    directions: GivenDirections = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    threads: int | None = None,
) -> dict[tuple[int, int], FieldLike]:
    """`smagorinsky_stress` with Cs² by Lilly's least squares, for a test filter of twice the width.

    The fit is over the periodic axes, or over all of `axes` if none is periodic. It is not clipped.
    """
    along = Along(axes, boundary, spacing, stencil)
    inputs = Inputs.of_velocity(
        filtered_velocity,
        along,
        directions,
        is_differentiated=True,
        density=density,
        threads=threads,
    )
    filters, unit = inputs.filters, _eddy(inputs)
    test = tuple(map(doubled, filters))
    smoothed = replace(inputs, fields=list(unit.values()), density=None).means(test).fields
    sums = lilly_sums(
        _stress(inputs, test),
        _eddy(inputs.means(test)),
        dict(zip(unit, smoothed, strict=True)),
        averaging_axes(filters),
    )
    square = ratio(*sums)
    return _results(inputs, {pair: square * values for pair, values in unit.items()})
