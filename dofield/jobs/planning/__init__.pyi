from ._axis_choice import (
    axis_label as axis_label,
    check_axis_names as check_axis_names,
    chosen_axes as chosen_axes,
)
from ._byte_order import wrong_byte_order as wrong_byte_order
from ._ends import overlap as overlap, overlap_flags as overlap_flags, seam as seam
from ._filter_choice import FilterChoice as FilterChoice, GivenFilter as GivenFilter
from ._flow import FileFlow as FileFlow
from ._flow_warnings import check_lengths as check_lengths
from ._geometry import Doubts as Doubts, Geometry as Geometry, geometry_of as geometry_of
from ._grid_warnings import (
    grid_doubts as grid_doubts,
    side_doubts as side_doubts,
    sign_doubts as sign_doubts,
    turn_doubts as turn_doubts,
    warn_of_doubts as warn_of_doubts,
)
from ._mask import MaskFile as MaskFile
from ._members import FlowNames as FlowNames, with_all_ghosts as with_all_ghosts
from ._named_fields import one_field as one_field, weight_of as weight_of
from ._options import (
    DatasetOptions as DatasetOptions,
    FileOptions as FileOptions,
    GridOptions as GridOptions,
    InputOptions as InputOptions,
    LayoutOptions as LayoutOptions,
    RawOptions as RawOptions,
    ResultOptions as ResultOptions,
    RunningOptions as RunningOptions,
    StrideOptions as StrideOptions,
    VelocityOptions as VelocityOptions,
)
from ._precision import encoder_of as encoder_of, view_of as view_of
from ._record import filters_of as filters_of, record_of as record_of, step_of as step_of
from ._settings import (
    checked_options as checked_options,
    is_physical as is_physical,
    memory_budget as memory_budget,
    open_input as open_input,
    parse_memory as parse_memory,
    read_hints as read_hints,
    say as say,
)
from ._stride import Stride as Stride
from ._undoing import (
    contradicts as contradicts,
    density_to_undo as density_to_undo,
    recorded_filters as recorded_filters,
    step_to_undo as step_to_undo,
)
from ._unnamed_velocity import (
    velocity_in as velocity_in,
    warn_of_unshown_faces as warn_of_unshown_faces,
)
from ._velocity import find_flow as find_flow
