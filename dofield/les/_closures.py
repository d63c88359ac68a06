"""The built-in models, as formulas. Each is given the flow of the filtered fields.

A new one is a function here, and a line in `MODELS`.
"""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from dofield.formulas import Operand
from dofield.les._exact import (
    Tensor,
    contracted,
    covariance_fields,
    covariances,
    deviatoric,
    strain,
    stress,
    surface_densities,
    trace,
)
from dofield.les._flow import Flow, Pair, Returned, users_terms

# By (i, j), the stress. By name, any other term.
Modelled = Mapping[str | Pair, Returned] | Tensor
SMAGORINSKY = 0.17
_VREMAN = 2.5 * SMAGORINSKY**2  # Vreman (2004), Physics of Fluids 16, 3670.
_WALE = 0.5  # Nicoud and Ducros (1999), Flow, Turbulence and Combustion 62, 183.


def _ratio(above: Operand, below: Operand) -> Operand:
    """`above` / `below`, and zero in a fluid at rest."""
    return above / np.where(below > 0, below, np.inf)


def _viscous_stress(flow: Flow, viscosity: Operand) -> Tensor:
    """−2 ρ ν S^d."""
    factor = -2 * viscosity * flow.rho
    return {pair: factor * rate for pair, rate in deviatoric(strain(flow, flow.u)).items()}


def _unit_eddy_stress(flow: Flow) -> Tensor:
    """Smagorinsky's stress for Cs = 1: ν = Δ² |S|, with |S| = √(2 Sij Sij)."""
    rate = strain(flow, flow.u)
    return _viscous_stress(flow, flow.width**2 * np.sqrt(2 * contracted(rate, rate)))


def _gradient_product(flow: Flow, a: Operand, b: Operand) -> Operand:
    """Σk Δk² ∂k a ∂k b."""
    return sum(
        width**2 * flow.d(a, k) * flow.d(b, k)
        for k, width in enumerate(flow.widths)
        if not isinstance(width, float) or width > 0
    )


def deconvolution(flow: Flow) -> Modelled:
    """Every term, of the reconstructed fields."""
    restored = flow.restored()
    return {**covariances(restored), **surface_densities(restored), **users_terms(restored)}


def similarity(flow: Flow) -> Modelled:
    """Bardina's model: the terms of the filtered fields themselves."""
    return {**covariances(flow), **users_terms(flow)}


def gradient(flow: Flow) -> Modelled:
    """Clark's model, ρ̄ Σk (Δk²/12) ∂k a ∂k b."""
    fields = covariance_fields(flow)
    return {key: flow.rho / 12 * _gradient_product(flow, a, b) for key, (a, b) in fields.items()}


def smagorinsky(flow: Flow, coefficient: float = SMAGORINSKY) -> Tensor:
    """ν = (Cs Δ)² |S|."""
    return {pair: coefficient**2 * unit for pair, unit in _unit_eddy_stress(flow).items()}


def dynamic(flow: Flow) -> Tensor:
    """Smagorinsky's model with Cs² = ⟨Lij Mij⟩ / ⟨Mij Mij⟩, by Lilly's least squares."""
    test = flow.wider(2)
    unit = _unit_eddy_stress(flow)
    coarse = _unit_eddy_stress(test.filtered())
    change = {pair: coarse[pair] - test.bar(unit[pair]) for pair in unit}
    above = contracted(stress(test), change)
    below = contracted(change, change) + 0 * above  # A missing cell is left out of both.
    square = _ratio(flow.mean(above), flow.mean(below))
    return {pair: square * unit[pair] for pair in unit}


def vreman(flow: Flow) -> Tensor:
    """ν = c √(B / αij αij), where B is the second invariant of βij = Σk Δk² ∂k ui ∂k uj."""
    u = flow.u
    directions = range(len(flow.widths))
    beta = [[_gradient_product(flow, a, b) for b in u] for a in u]
    planes = itertools.combinations(range(len(u)), 2)
    invariant = sum(beta[i][i] * beta[j][j] - beta[i][j] ** 2 for i, j in planes)
    alpha = sum(flow.d(component, k) ** 2 for component in u for k in directions)
    return _viscous_stress(flow, _VREMAN * np.sqrt(_ratio(np.maximum(invariant, 0), alpha)))


def wale(flow: Flow) -> Tensor:
    """ν = (Cw Δ)² (Q:Q)^(3/2) / ((S:S)^(5/2) + (Q:Q)^(5/4)).

    Q is the symmetric part of the velocity gradient's square, less a third of its trace.
    """
    rate = strain(flow, flow.u)
    dims = range(len(flow.u))
    slope = [[flow.d(component, k) for k in dims] for component in flow.u]
    square = [[sum(slope[i][k] * slope[k][j] for k in dims) for j in dims] for i in dims]
    symmetric = {(i, j): (square[i][j] + square[j][i]) / 2 for i, j in rate}
    qq = np.maximum(contracted(symmetric, symmetric) - trace(symmetric) ** 2 / 3, 0)
    q = np.sqrt(qq)
    s = np.sqrt(contracted(rate, rate))
    inverse_time = _ratio(qq * q, s**4 * s + qq * np.sqrt(q))
    return _viscous_stress(flow, (_WALE * flow.width) ** 2 * inverse_time)


def mixed(flow: Flow) -> Tensor:
    """Bardina's mixed model: the similarity stress, and Smagorinsky's to dissipate."""
    similar = stress(flow)
    viscous = smagorinsky(flow)
    return {pair: similar[pair] + viscous[pair] for pair in similar}


MODELS: dict[str, Callable[[Flow], Modelled]] = {
    "deconvolution": deconvolution,
    "similarity": similarity,
    "gradient": gradient,
    "smagorinsky": smagorinsky,
    "dynamic": dynamic,
    "vreman": vreman,
    "wale": wale,
    "mixed": mixed,
}
DEFAULT_MODELS: tuple[str, ...] = ("deconvolution", "similarity", "gradient")
