"""Models of the sub-grid terms, which see only the filtered fields."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dofield._regions import Array, Region
from dofield.apply import Axes, Boundaries, Operation, Stencils
from dofield.grid import Filters, axis_filters
from dofield.les._derivatives import REACH, derivative
from dofield.les._inputs import Inputs, components, pairs
from dofield.les._moments import Moments

MODELS = ("deconvolution", "similarity", "gradient")
Covariance = Callable[[int, int], Array]


def modelled(
    model: str,
    fields: Sequence[Array],
    density: Array | None,
    filters: Filters,
    inverses: Filters = (),
    mask: Array | None = None,
    threads: int | None = None,
    keep: Region = (),
) -> Covariance:
    """A model's covariance of any two of the (Favre-)filtered `fields`, given ρ̄ as `density`."""
    if model == "gradient":
        fields = fields if mask is None else [np.where(mask, np.nan, field) for field in fields]
        slopes = [
            [derivative(field, axis, boundary) for axis, _, boundary in filters] for field in fields
        ]
        # The stencil's second moment is Δ²/12, in cells, whatever the filter.
        spreads = [
            2 * float(s.coefficients @ np.arange(s.half_width + 1) ** 2) for _, s, _ in filters
        ]

        def product(first: int, second: int) -> Array:
            terms = zip(spreads, slopes[first], slopes[second], strict=True)
            total = sum((spread * a * b for spread, a, b in terms), np.zeros(fields[0].shape))
            return total if density is None else total * density

        return product
    if model == "deconvolution":
        restored = Moments(fields, density, inverses, mask, threads, keep=keep)
        fields, density = [restored.mean(index) for index in range(len(fields))], restored.density
    return Moments(fields, density, filters, mask, threads, keep=keep).covariance


def reach(model: str, filters: Filters, inverses: Filters = ()) -> dict[int, tuple[int, str]]:
    """How far a model looks along each axis, and the boundary there."""
    halos, extra = (
        Operation(filters).halos(),
        Operation(inverses if model == "deconvolution" else ()).halos(),
    )
    return {
        axis: (REACH if model == "gradient" else halo + extra.get(axis, (0,))[0], boundary)
        for axis, (halo, boundary) in halos.items()
    }


def _stress(
    model: str,
    velocity: Any,
    stencils: tuple[Any, Any],
    density: Any,
    axes: Axes,
    boundary: Boundaries,
    threads: int | None,
) -> dict[tuple[int, int], Any]:
    fields = components(velocity)
    inputs = Inputs(fields, density, None, axes)
    filters, inverses = (
        axis_filters(len(inputs.shape), s, inputs.axes, boundary) for s in stencils
    )

    def evaluate(fields: list[Array], density: Any, mask: Any, keys: Any, threads: Any) -> Any:
        covariance = modelled(model, fields, density, filters, inverses, mask, threads)
        return (covariance(*key) for key in keys)

    return inputs.compute(evaluate, pairs(len(fields)), reach(model, filters, inverses), threads)


def deconvolution_stress(
    filtered_velocity: Any,
    stencil: Stencils,
    inverse: Stencils,
    *,
    density: Any = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    threads: int | None = None,
) -> dict[tuple[int, int], Any]:
    """Reconstruct with `inverse`, multiply, and filter again with `stencil`.

    With the filtered `density` ρ̄, give the Favre-filtered velocity; ρ̄ and ρ̄ũ are then
    reconstructed. The result and the keywords are as in `subgrid_stress`.
    """
    return _stress(
        "deconvolution", filtered_velocity, (stencil, inverse), density, axes, boundary, threads
    )


def similarity_stress(
    filtered_velocity: Any,
    stencil: Stencils,
    *,
    density: Any = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    threads: int | None = None,
) -> dict[tuple[int, int], Any]:
    """Bardina's model: the stress of the filtered velocity itself. See `deconvolution_stress`."""
    return _stress(
        "similarity", filtered_velocity, (stencil, stencil), density, axes, boundary, threads
    )


def gradient_stress(
    filtered_velocity: Any,
    stencil: Stencils,
    *,
    density: Any = None,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    threads: int | None = None,
) -> dict[tuple[int, int], Any]:
    """Clark's model, ρ̄ Σk (Δk²/12) ∂k ui ∂k uj. See `deconvolution_stress`."""
    return _stress(
        "gradient", filtered_velocity, (stencil, stencil), density, axes, boundary, threads
    )
