"""Where a field lives: the points of each axis, its ends, and what the names of axes say."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.grid._axis import GridAxis, even_step
    from dofield.grid._blocks import BlockMean, Blocks, check_mean_of_flow
    from dofield.grid._boundary import Boundary
    from dofield.grid._divergence import Divergence, Reading, central_patch
    from dofield.grid._faces import (
        KeptPoints,
        Place,
        place_by_length,
        place_by_shift,
        shift_between,
    )
    from dofield.grid._grid import UNSTATED, Directions, Grid
    from dofield.grid._interpolation import (
        Interpolation,
        polynomial_weights,
        to_centres,
        to_faces,
        to_kept_points,
    )
    from dofield.grid._names import (
        CENTRE,
        EITHER,
        FACE,
        GRID_GROUP,
        PLAIN,
        TIME,
        component_direction,
        coordinate_direction,
        counts_layers,
        direction_of,
        directions_by_names,
        is_component,
        is_meaningless,
        is_time_line,
        is_wavenumber,
        placed_direction,
        placement,
        role_of,
    )
    from dofield.grid._parity import (
        EndPlanes,
        end_planes_of,
        is_odd,
        lone_field_doubts,
        normal_components,
        warn_of_parity,
    )
    from dofield.grid._symmetry import WholeFlow
    from dofield.grid._units import (
        CELLS,
        DEGREES,
        METRES,
        are_mixed,
        check_length,
        metres_in,
        unit_for_derivatives,
        unit_of,
        warn_of_unknown_units,
    )
else:
    __getattr__ = on_demand(__name__, __file__)
