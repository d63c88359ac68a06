from ._axis import GridAxis as GridAxis, even_step as even_step
from ._blocks import (
    BlockMean as BlockMean,
    Blocks as Blocks,
    check_mean_of_flow as check_mean_of_flow,
)
from ._boundary import Boundary as Boundary
from ._divergence import (
    Divergence as Divergence,
    VelocityLayout as VelocityLayout,
    central_patch as central_patch,
)
from ._faces import (
    KeptPoints as KeptPoints,
    Place as Place,
    place_by_length as place_by_length,
    place_by_shift as place_by_shift,
    shift_between as shift_between,
)
from ._grid import UNSTATED as UNSTATED, Directions as Directions, Grid as Grid
from ._interpolation import (
    Interpolation as Interpolation,
    polynomial_weights as polynomial_weights,
    to_centres as to_centres,
    to_faces as to_faces,
    to_kept_points as to_kept_points,
)
from ._names import (
    CENTRE as CENTRE,
    EITHER as EITHER,
    FACE as FACE,
    GRID_GROUP as GRID_GROUP,
    PLAIN as PLAIN,
    TIME as TIME,
    component_direction as component_direction,
    coordinate_direction as coordinate_direction,
    counts_layers as counts_layers,
    direction_of as direction_of,
    directions_by_names as directions_by_names,
    is_component as is_component,
    is_meaningless as is_meaningless,
    is_time_line as is_time_line,
    is_wavenumber as is_wavenumber,
    placed_direction as placed_direction,
    placement as placement,
    role_of as role_of,
)
from ._parity import (
    EndPlanes as EndPlanes,
    end_planes_of as end_planes_of,
    is_odd as is_odd,
    lone_field_doubts as lone_field_doubts,
    normal_components as normal_components,
    warn_of_parity as warn_of_parity,
)
from ._symmetry import WholeFlow as WholeFlow
from ._units import (
    CELLS as CELLS,
    DEGREES as DEGREES,
    METRES as METRES,
    are_mixed as are_mixed,
    check_length as check_length,
    metres_in as metres_in,
    unit_for_derivatives as unit_for_derivatives,
    unit_of as unit_of,
    warn_of_unknown_units as warn_of_unknown_units,
)
