"""Sub-grid terms of large-eddy simulation, their models, and their statistics."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.les._blocks import blocks_of_part
    from dofield.les._closures import DEFAULT_MODELS, MODELS
    from dofield.les._domain import Domain, Fields
    from dofield.les._flow import Flow, Formula, flow_of_job
    from dofield.les._models import (
        deconvolution_model,
        deconvolution_stress,
        dynamic_stress,
        gradient_stress,
        similarity_stress,
        smagorinsky_stress,
    )
    from dofield.les._scores import Score, Statistics, score, score_table
    from dofield.les._spectra import Shells, coarsen, energy_spectrum
    from dofield.les._terms import (
        energy_flux,
        favre_filter,
        strain_rate,
        subgrid_energy,
        subgrid_flux,
        subgrid_stress,
        subgrid_variance,
        surface_density,
    )
    from dofield.les._tracing import Traced, traced_analysis
else:
    __getattr__ = on_demand(__name__, __file__)
