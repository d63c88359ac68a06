"""Design discrete forward and inverse filters, and apply them to fields and images.

The public interface is `__all__`. Names load on first use, so importing costs almost nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dofield._order import OrderChoice
    from dofield._reconstruct import choose_order, reconstruct
    from dofield.apply._api import filter_field, van_cittert
    from dofield.design._api import design_forward, design_inverse
    from dofield.design._constraints import Band
    from dofield.design._export import export_design
    from dofield.design._store import Design, load_design, save_design
    from dofield.design._targets import (
        Box,
        Butterworth,
        Gaussian,
        Helmholtz,
        Implicit,
        Sharp,
        Tabulated,
    )
    from dofield.errors import DofieldError, DofieldWarning, InfeasibleDesign
    from dofield.jobs._filter import filter_file
    from dofield.jobs._les import les_file
    from dofield.jobs._reconstruct import reconstruct_file
    from dofield.les._models import deconvolution_stress, gradient_stress, similarity_stress
    from dofield.les._scores import Score, score
    from dofield.les._spectra import coarsen, energy_spectrum
    from dofield.les._terms import (
        energy_flux,
        favre_filter,
        subgrid_energy,
        subgrid_flux,
        subgrid_stress,
        subgrid_variance,
    )
    from dofield.stencil import Stencil

__version__ = "0.1.0"

_HOMES = {
    "_order": ["OrderChoice"],
    "_reconstruct": ["choose_order", "reconstruct"],
    "apply._api": ["filter_field", "van_cittert"],
    "design._api": ["design_forward", "design_inverse"],
    "design._constraints": ["Band"],
    "design._export": ["export_design"],
    "design._store": ["Design", "load_design", "save_design"],
    "design._targets": [
        "Box",
        "Butterworth",
        "Gaussian",
        "Helmholtz",
        "Implicit",
        "Sharp",
        "Tabulated",
    ],
    "errors": ["DofieldError", "DofieldWarning", "InfeasibleDesign"],
    "jobs._filter": ["filter_file"],
    "jobs._les": ["les_file"],
    "jobs._reconstruct": ["reconstruct_file"],
    "les._models": ["deconvolution_stress", "gradient_stress", "similarity_stress"],
    "les._scores": ["Score", "score"],
    "les._spectra": ["coarsen", "energy_spectrum"],
    "les._terms": [
        "energy_flux",
        "favre_filter",
        "subgrid_energy",
        "subgrid_flux",
        "subgrid_stress",
        "subgrid_variance",
    ],
    "stencil": ["Stencil"],
}

__all__ = [
    "Band",
    "Box",
    "Butterworth",
    "Design",
    "DofieldError",
    "DofieldWarning",
    "Gaussian",
    "Helmholtz",
    "Implicit",
    "InfeasibleDesign",
    "OrderChoice",
    "Score",
    "Sharp",
    "Stencil",
    "Tabulated",
    "choose_order",
    "coarsen",
    "deconvolution_stress",
    "design_forward",
    "design_inverse",
    "energy_flux",
    "energy_spectrum",
    "export_design",
    "favre_filter",
    "filter_field",
    "filter_file",
    "gradient_stress",
    "les_file",
    "load_design",
    "reconstruct",
    "reconstruct_file",
    "save_design",
    "score",
    "similarity_stress",
    "subgrid_energy",
    "subgrid_flux",
    "subgrid_stress",
    "subgrid_variance",
    "van_cittert",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(importlib.import_module(f"dofield.{module}"), name)
            return value
    raise AttributeError(f"module 'dofield' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
