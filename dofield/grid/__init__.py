"""Where a field lives: the points of each axis, its ends, and what the names of axes say."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.grid._axis import GridAxis, even_step
    from dofield.grid._boundary import Boundary
    from dofield.grid._names import (
        CENTRE,
        EITHER,
        FACE,
        GRID_GROUP,
        TIME,
        coordinate_direction,
        direction_of,
        is_meaningless,
        is_wavenumber,
        placed_direction,
        placement,
        role_of,
    )
else:
    __getattr__ = on_demand(__name__, __file__)
