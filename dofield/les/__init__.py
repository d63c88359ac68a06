"""Sub-grid terms of large-eddy simulation, their models, and their statistics."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.les._closures import (
        EDDY_MODELS,
        MODELS,
        SMAGORINSKY,
        Tensor,
        averaging_axes,
        contracted,
        deviatoric,
        eddy_stress,
        gradient_product,
        lilly_sums,
        ratio,
        strain,
        total,
    )
    from dofield.les._models import (
        deconvolution_model,
        deconvolution_stress,
        dynamic_stress,
        gradient_stress,
        model_inverses,
        similarity_stress,
        smagorinsky_stress,
    )
    from dofield.les._moments import (
        Key,
        Moments,
        allows_shifts,
        check_density,
        negative_variance,
        pairs,
        products_for,
        typical,
        warn_of_density,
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
    from dofield.les._widths import doubled, felt_reach, may_surprise, spreads, squared_width
else:
    __getattr__ = on_demand(__name__, __file__)
