"""Sub-grid terms of large-eddy simulation, their models, and their statistics."""

from dofield.les._derivatives import flux
from dofield.les._inputs import pairs
from dofield.les._models import (
    MODELS,
    deconvolution_stress,
    gradient_stress,
    modelled,
    reach,
    similarity_stress,
)
from dofield.les._moments import Moments, check_density
from dofield.les._scores import Score, Tally, score, score_table
from dofield.les._spectra import Shells, coarsen, energy_spectrum
from dofield.les._terms import (
    energy_flux,
    favre_filter,
    subgrid_energy,
    subgrid_flux,
    subgrid_stress,
    subgrid_variance,
)
