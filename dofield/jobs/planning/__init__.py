"""What a job settles before it reads a block: options, axes, filters, and the record."""

from dofield.jobs.planning._axis_choice import axis_label, check_axis_names
from dofield.jobs.planning._filter_choice import Designs
from dofield.jobs.planning._geometry import Geometry, geometry_of
from dofield.jobs.planning._grid_warnings import doubts, seam, warn_of
from dofield.jobs.planning._options import FileKeywords, FileOptions, parse_memory, showing_keywords
from dofield.jobs.planning._precision import encoder_of, view_of
from dofield.jobs.planning._record import Record, Step, filters_of, record_of, step_of
from dofield.jobs.planning._velocity import Flow, find_flow
