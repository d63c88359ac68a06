from ._api import choose_order as choose_order, reconstruct as reconstruct
from ._bounds import Bounds as Bounds, bounds_of as bounds_of
from ._data import Cause as Cause, FilteredData as FilteredData, Mask as Mask, Rounding as Rounding
from ._estimate import (
    estimate_blur as estimate_blur,
    estimated_blur as estimated_blur,
    not_a_picture as not_a_picture,
)
from ._order import (
    ORDERS as ORDERS,
    Inversion as Inversion,
    OrderChoice as OrderChoice,
    fixed_order as fixed_order,
)
from ._restoration import (
    FITTED_METHODS as FITTED_METHODS,
    Restoration as Restoration,
    RestorationPlan as RestorationPlan,
)
from ._restorer import point_bytes as point_bytes
