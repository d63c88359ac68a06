from ._blocks import blocks_of_part as blocks_of_part
from ._closures import DEFAULT_MODELS as DEFAULT_MODELS, MODELS as MODELS
from ._domain import Domain as Domain, Fields as Fields
from ._flow import Flow as Flow, Formula as Formula, flow_of_job as flow_of_job
from ._models import (
    deconvolution_model as deconvolution_model,
    deconvolution_stress as deconvolution_stress,
    dynamic_stress as dynamic_stress,
    gradient_stress as gradient_stress,
    similarity_stress as similarity_stress,
    smagorinsky_stress as smagorinsky_stress,
)
from ._scores import (
    Score as Score,
    Statistics as Statistics,
    score as score,
    score_table as score_table,
)
from ._spectra import Shells as Shells, coarsen as coarsen, energy_spectrum as energy_spectrum
from ._terms import (
    energy_flux as energy_flux,
    favre_filter as favre_filter,
    strain_rate as strain_rate,
    subgrid_energy as subgrid_energy,
    subgrid_flux as subgrid_flux,
    subgrid_stress as subgrid_stress,
    subgrid_variance as subgrid_variance,
    surface_density as surface_density,
)
from ._tracing import Traced as Traced, traced_analysis as traced_analysis
