"""Derivatives of filtered fields, and the energy flux that needs them."""

from collections.abc import Mapping, Sequence

import numpy as np

from dofield._regions import Array, along
from dofield.apply.kernels import gather
from dofield.grid import Directions

REACH = 2


def derivative(field: Array, axis: int, boundary: str) -> Array:
    """d/d(cell) by fourth-order central differences; second-order in the two cells at a wall."""
    length = field.shape[axis]
    if length < 3:
        return np.zeros(field.shape)
    padded = gather(field, axis, -REACH, length + REACH, "periodic").astype(float, copy=False)

    def shifted(by: int) -> Array:
        return padded[along(axis, slice(REACH + by, REACH + by + length))]

    slope: Array = (8 * (shifted(1) - shifted(-1)) - (shifted(2) - shifted(-2))) / 12
    if boundary != "periodic":
        for source, part in (slice(3), slice(2)), (slice(-3, None), slice(-2, None)):
            edge = np.gradient(field[along(axis, source)].astype(float), axis=axis, edge_order=2)
            slope[along(axis, part)] = edge[along(axis, part)]
    return slope


def flux(
    stress: Mapping[tuple[int, int], Array], velocity: Sequence[Array], directions: Directions
) -> Array:
    """−τij Sij, which is −τij ∂j ui because τ is symmetric."""
    total = np.zeros(velocity[0].shape)
    for j, direction in enumerate(directions):
        for i, component in enumerate(velocity if direction else ()):
            assert direction is not None
            axis, spacing, boundary = direction
            total -= stress[min(i, j), max(i, j)] * derivative(component, axis, boundary) / spacing
    return total
