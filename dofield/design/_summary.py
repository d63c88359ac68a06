"""Describing a design in words."""

import math

import numpy as np

from dofield.cosine_series import turning_points
from dofield.design._store import Design
from dofield.stencil import Stencil, describe
from dofield.targets import first_crossing


def _stencil_lines(kind: str, stencil: Stencil) -> list[str]:
    record = stencil.record
    kh = np.linspace(0, np.pi, 4097)
    lines = [
        f"{kind}: {describe(stencil)}",
        f"  half-width  {stencil.half_width} ({stencil.weights.size} points)",
    ]
    if record:
        lines.append(
            f"  error       {stencil.error:.4e} ({record['options']['metric']}, fitted on "
            f"{record['samples']} samples)"
        )
    response = stencil.response(kh)
    if "forward" in record:
        response = response * Stencil(record["forward"]).response(kh)
    if not math.isnan(cutoff := first_crossing(kh, response)):
        lines.append(
            f"  cut-off     kh = {cutoff:.4f} ({cutoff / np.pi:.4f}π), where "
            f"{'V·G' if 'forward' in record else 'the response'} is 0.5"
        )
    extremes = stencil.response(turning_points(stencil.coefficients))
    lines.append(f"  response    {extremes.min():.6g} to {extremes.max():.6g}")
    lines.append(f"  noise gain  {stencil.noise_gain:.4g} per axis")
    for name, miss in record.get("check", {}).items():
        lines.append(
            f"  constraint  {name}: "
            + ("holds everywhere" if miss <= 1e-9 else f"missed by {miss:.2e} between samples")
        )
    if stencil.half_width <= 12:
        lines.append(f"  g0…gM       {' '.join(f'{value:.8g}' for value in stencil.coefficients)}")
    return lines


def describe_design(design: Design) -> str:
    """Widths, errors, cut-off, noise gain and the constraint check."""
    return "\n".join(
        line
        for kind, stencil in design.stencils().items()
        for line in _stencil_lines(kind, stencil)
    )
