from .apply import (
    as_operator as as_operator,
    collocate as collocate,
    derivative as derivative,
    filter_field as filter_field,
    plan_filter as plan_filter,
    van_cittert as van_cittert,
)
from .design import (
    Band as Band,
    Design as Design,
    design_forward as design_forward,
    design_inverse as design_inverse,
    export_design as export_design,
    load_design as load_design,
    save_design as save_design,
)
from .errors import (
    DofieldError as DofieldError,
    DofieldWarning as DofieldWarning,
    InfeasibleDesign as InfeasibleDesign,
)
from .grid import BlockMean as BlockMean
from .jobs import (
    filter_file as filter_file,
    les_file as les_file,
    reconstruct_file as reconstruct_file,
    study_files as study_files,
)
from .les import (
    Flow as Flow,
    Score as Score,
    coarsen as coarsen,
    deconvolution_model as deconvolution_model,
    deconvolution_stress as deconvolution_stress,
    dynamic_stress as dynamic_stress,
    energy_flux as energy_flux,
    energy_spectrum as energy_spectrum,
    favre_filter as favre_filter,
    gradient_stress as gradient_stress,
    score as score,
    similarity_stress as similarity_stress,
    smagorinsky_stress as smagorinsky_stress,
    strain_rate as strain_rate,
    subgrid_energy as subgrid_energy,
    subgrid_flux as subgrid_flux,
    subgrid_stress as subgrid_stress,
    subgrid_variance as subgrid_variance,
    surface_density as surface_density,
)
from .point_spread import PointSpread as PointSpread
from .restore import (
    OrderChoice as OrderChoice,
    choose_order as choose_order,
    estimate_blur as estimate_blur,
    reconstruct as reconstruct,
)
from .stencil import Stencil as Stencil
from .targets import (
    Box as Box,
    Butterworth as Butterworth,
    Cutoff as Cutoff,
    Gaussian as Gaussian,
    Helmholtz as Helmholtz,
    Implicit as Implicit,
    Sharp as Sharp,
    Tabulated as Tabulated,
    TopHat as TopHat,
)

__version__: str
