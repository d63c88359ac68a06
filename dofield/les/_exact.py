"""The built-in sub-grid terms, as formulas. With a density, each is ρ̄ times the Favre form."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from dofield.errors import ArgumentError
from dofield.formulas import Operand
from dofield.les._flow import Flow, Pair, scalars_of

Tensor = Mapping[Pair, Operand]  # A symmetric one, by (i, j) with i ≤ j.
LETTERS = "xyz"


def pairs(count: int) -> list[Pair]:
    """The indices (i, j), i ≤ j, of a symmetric tensor."""
    return list(itertools.combinations_with_replacement(range(count), 2))


def contracted(first: Tensor, second: Tensor) -> Operand:
    """The double contraction Aij Bij of two symmetric tensors."""
    diagonal = sum(first[i, j] * second[i, j] for i, j in first if i == j)
    return diagonal + 2 * sum(first[i, j] * second[i, j] for i, j in first if i != j)


def trace(tensor: Tensor) -> Operand:
    """The trace, Aii."""
    return sum(values for (i, j), values in tensor.items() if i == j)


def deviatoric(tensor: Tensor) -> Tensor:
    """The part without a trace, over as many dimensions as the tensor has."""
    count = sum(i == j for i, j in tensor)
    if count < 2:
        raise ArgumentError(
            f"An eddy viscosity needs two or three velocity components, and got {count}.\n"
            "Give more of them, or choose another model."
        )
    mean = trace(tensor) / count
    return {(i, j): values - mean if i == j else values for (i, j), values in tensor.items()}


def stress(flow: Flow) -> Tensor:
    """τij = bar(ρ ui uj) − bar(ρ ui) bar(ρ uj) / bar(ρ)."""
    return {(i, j): flow.tau(flow.u[i], flow.u[j]) for i, j in pairs(len(flow.u))}


def strain(flow: Flow, velocity: Sequence[Operand]) -> Tensor:
    """Sij = (∂j ui + ∂i uj) / 2."""
    return {
        (i, j): flow.d(velocity[i], i)
        if i == j
        else 0.5 * (flow.d(velocity[i], j) + flow.d(velocity[j], i))
        for i, j in pairs(len(velocity))
    }


def surface_density(flow: Flow, scalar: Operand) -> Operand:
    """Σ = bar(|∇c|)."""
    squares = (flow.d(scalar, k) ** 2 for k in range(len(flow.widths)))
    return flow.bar(np.sqrt(sum(squares)))


def covariance_fields(flow: Flow) -> dict[str | Pair, tuple[Operand, Operand]]:
    """The two fields of the stress's components, and of each scalar's flux and variance."""
    fields: dict[str | Pair, tuple[Operand, Operand]] = {}
    for i, j in pairs(len(flow.u)):
        fields[i, j] = flow.u[i], flow.u[j]
    for name in scalars_of(flow):
        for letter, component in zip(LETTERS, flow.u, strict=False):
            fields[f"scalar_flux/{name}/{letter}"] = component, flow[name]
        fields[f"variance/{name}"] = flow[name], flow[name]
    return fields


def covariances(flow: Flow) -> dict[str | Pair, Operand]:
    """The stress, and each scalar's flux and variance."""
    return {key: flow.tau(a, b) for key, (a, b) in covariance_fields(flow).items()}


def surface_densities(flow: Flow) -> dict[str | Pair, Operand]:
    """The surface density of each scalar, by the name of the term."""
    return {f"surface_density/{n}": surface_density(flow, flow[n]) for n in scalars_of(flow)}
