"""Undoing a filter: estimates of noise and spectrum, the choice of order, and the methods."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.restore._api import choose_order, reconstruct
    from dofield.restore._bounds import Bounds, bounds_of
    from dofield.restore._data import Cause, Data, Mask, Rounding
    from dofield.restore._estimate import estimate_blur, estimated_blur, not_a_picture
    from dofield.restore._order import ORDERS, Inversion, OrderChoice, fixed_order
    from dofield.restore._restoration import FITTED_METHODS, Restoration, RestorationPlan
    from dofield.restore._restorer import point_bytes
else:
    __getattr__ = on_demand(__name__, __file__)
