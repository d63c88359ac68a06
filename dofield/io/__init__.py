"""Files: what a field is, what its axes mean, and how an output is committed. Knows no filters."""

from dofield.io._axes import nearby_spacing
from dofield.io._block_reader import Halos, View
from dofield.io._codec import Decoder, Encoder
from dofield.io._commit import (
    PathLike,
    check_figure_name,
    check_output,
    check_space,
    existing,
    is_zarr,
    remove,
    replacing,
    save_figure,
    temporary_beside,
)
from dofield.io._fields import Field, select, survey
from dofield.io._open import RawLayout, format_of, open_source
from dofield.io._output import open_output
from dofield.io._source import (
    Output,
    Source,
    Variable,
    Write,
    check_fits_memory,
    first_line,
    reading,
)
from dofield.io.formats._binary import DiskArray, parse_dtype, raw_sidecar
from dofield.io.formats._zarr import ZarrWriter
from dofield.io.formats.hdf5._writing import writing_hdf5
