"""What a job settles before it reads a block: options, axes, filters, and the record."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.jobs.planning._axis_choice import (
        axis_label,
        check_axis_names,
        chosen_axes,
        some_of,
    )
    from dofield.jobs.planning._byte_order import wrong_byte_order
    from dofield.jobs.planning._ends import overlap, overlap_flags, seam
    from dofield.jobs.planning._filter_choice import Designs, GivenFilter
    from dofield.jobs.planning._flow import FileFlow
    from dofield.jobs.planning._flow_warnings import check_lengths
    from dofield.jobs.planning._geometry import Geometry, geometry_of
    from dofield.jobs.planning._grid_warnings import (
        doubts,
        side_doubts,
        sign_doubts,
        turn_doubts,
        warn_of,
    )
    from dofield.jobs.planning._mask import MaskFile
    from dofield.jobs.planning._members import FlowNames, with_all_ghosts
    from dofield.jobs.planning._named_fields import one_field, weight_of
    from dofield.jobs.planning._options import (
        FileKeywords,
        FileOptions,
        parse_memory,
        showing_keywords,
    )
    from dofield.jobs.planning._precision import encoder_of, view_of
    from dofield.jobs.planning._record import filters_of, record_of, step_of
    from dofield.jobs.planning._stride import Stride
    from dofield.jobs.planning._undoing import (
        contradicts,
        density_to_undo,
        recorded_filters,
        step_to_undo,
    )
    from dofield.jobs.planning._unnamed_velocity import velocity_in, warn_of_unshown_faces
    from dofield.jobs.planning._velocity import find_flow
else:
    __getattr__ = on_demand(__name__, __file__)
