from .apply import filter_field as filter_field, van_cittert as van_cittert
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
from .jobs import (
    filter_file as filter_file,
    les_file as les_file,
    reconstruct_file as reconstruct_file,
)
from .les import (
    Score as Score,
    coarsen as coarsen,
    deconvolution_stress as deconvolution_stress,
    energy_flux as energy_flux,
    energy_spectrum as energy_spectrum,
    favre_filter as favre_filter,
    gradient_stress as gradient_stress,
    score as score,
    similarity_stress as similarity_stress,
    subgrid_energy as subgrid_energy,
    subgrid_flux as subgrid_flux,
    subgrid_stress as subgrid_stress,
    subgrid_variance as subgrid_variance,
)
from .restore import (
    OrderChoice as OrderChoice,
    choose_order as choose_order,
    reconstruct as reconstruct,
)
from .stencil import Stencil as Stencil
from .targets import (
    Box as Box,
    Butterworth as Butterworth,
    Gaussian as Gaussian,
    Helmholtz as Helmholtz,
    Implicit as Implicit,
    Sharp as Sharp,
    Tabulated as Tabulated,
)

__version__: str
