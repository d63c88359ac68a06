"""The pointwise formulas of the flux and the models, for arrays, Dask and blocks of files alike."""

import functools
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np

from dofield._cosines import Floats
from dofield._filters import Filters
from dofield.apply import Values
from dofield.apply.kernels import sum_of_products
from dofield.errors import ArgumentError
from dofield.les._moments import pairs

Tensor: TypeAlias = "Mapping[tuple[int, int], Values]"
Slopes: TypeAlias = "Mapping[int, Values]"  # A field's derivative, by axis.
MODELS = ("deconvolution", "similarity", "gradient")
EDDY_MODELS = ("smagorinsky", "dynamic")
SMAGORINSKY = 0.17


def total(terms: Iterable[Values]) -> Values:
    """The sum, without the pass that adding to zero would take."""
    return functools.reduce(operator.add, terms)


def _fused(terms: "Sequence[tuple[float, Values, Values]]") -> Values:
    """Σ scale · a · b for up to six terms: in one pass, where the arrays allow it."""
    arrays = [array for _, *factors in terms for array in factors]
    plain = (type(a) is np.ndarray and a.dtype == float and a.flags.carray for a in arrays)
    if not all(plain) or len({array.shape for array in arrays}) > 1:
        return total(scale * a * b for scale, a, b in terms)
    return sum_of_products(cast("Sequence[tuple[float, Floats, Floats]]", terms))


def strain(slopes: Sequence[Slopes], directions: Sequence[int | None], like: Values) -> Tensor:
    """Sij = (∂j ui + ∂i uj) / 2. Along no axis, a derivative counts as zero."""

    def entry(i: int, j: int) -> Values:
        ways = {(i, directions[j]), (j, directions[i])}
        parts = [slopes[index][axis] for index, axis in sorted(ways, key=str) if axis is not None]
        if not parts:
            return 0 * like
        return parts[0] if i == j else 0.5 * total(parts)

    return {pair: entry(*pair) for pair in pairs(len(directions))}


def contracted(first: Tensor, second: Tensor, scale: float = 1.0) -> Values:
    """`scale` times Aij Bij, of two symmetric tensors."""
    return _fused([(scale * (1 + (i != j)), first[i, j], second[i, j]) for i, j in first])


def deviatoric(tensor: Tensor) -> Tensor:
    """The part without a trace, over as many dimensions as the tensor has."""
    diagonal = [values for (i, j), values in tensor.items() if i == j]
    if len(diagonal) < 2:
        raise ArgumentError(
            "An eddy viscosity has nothing to say of one velocity component.\n"
            "Give two or three, or choose another model."
        )
    mean = total(diagonal) / len(diagonal)
    return {(i, j): values - mean if i == j else values for (i, j), values in tensor.items()}


def gradient_product(first: Slopes, second: Slopes, spreads: Mapping[int, Floats]) -> Values:
    """Σk (Δk²/12) ∂k a ∂k b."""
    return _fused(
        [
            (spread.item(), first[axis], second[axis])
            if spread.size == 1
            else (1.0, spread * first[axis], second[axis])
            for axis, spread in spreads.items()
        ]
    )


def eddy_stress(rate: Tensor, squared_width: Floats, density: "Values | None") -> Tensor:
    """−2 ρ Δ² |S| S^d, with |S| = √(2 Sij Sij): Smagorinsky's stress for Cs = 1."""
    factor = -2 * squared_width * np.sqrt(contracted(rate, rate, 2))
    factor = factor if density is None else factor * density
    return {pair: factor * values for pair, values in deviatoric(rate).items()}


def lilly_sums(
    resolved: Tensor, coarse: Tensor, smoothed: Tensor, axes: tuple[int, ...]
) -> "tuple[Values, Values]":
    """Σ Lij Mij and Σ Mij Mij over `axes`, whose ratio is Cs².

    L is the stress `resolved` between the filter and the test filter. M is the `eddy_stress` of
    the test-filtered field, at twice the width of `coarse`, less the test filter of the field's.
    """
    change = {pair: 4 * coarse[pair] - smoothed[pair] for pair in resolved}
    above = contracted(resolved, change)
    below = contracted(change, change) + 0 * above  # A missing cell is left out of both.
    return np.nansum(above, axes, keepdims=True), np.nansum(below, axes, keepdims=True)


def ratio(above: Values, below: Values) -> Values:
    """`above` / `below`, and zero in a fluid at rest."""
    return above / np.where(below > 0, below, np.inf)


def averaging_axes(filters: Filters) -> tuple[int, ...]:
    """Where Cs² is averaged: over the periodic axes, or over all that are filtered if none is."""
    real = [entry for entry in filters if entry.grid.length > 1]
    periodic = tuple(entry.axis for entry in real if entry.boundary == "periodic")
    return periodic or tuple(entry.axis for entry in real)
