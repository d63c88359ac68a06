"""Files: what a field is, what its axes mean, and how an output is committed. Knows no filters."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.io._axes import Axis, nearby_axis
    from dofield.io._block_reader import View
    from dofield.io._cell_sizes import cell_sizes_in
    from dofield.io._codec import Decoder, Encoder
    from dofield.io._commit import (
        Commit,
        check_figure_name,
        check_output,
        check_space,
        existing,
        is_store,
        remove,
        replacing,
        save_figure,
        temporary_beside,
        together,
        writing,
    )
    from dofield.io._fields import Field, check_readable, select, survey
    from dofield.io._off_grid import WAYS_IN
    from dofield.io._open import open_source, snapshots
    from dofield.io._output import open_output, withdraw_sidecars
    from dofield.io._paths import FileSet, PathLike, name_from, without_sidecars
    from dofield.io._record import Origin, Record, damaged_record
    from dofield.io._registry import (
        HDF5,
        TABLE,
        ZARR,
        candidates,
        format_named_by,
        formats_in_words,
    )
    from dofield.io._source import (
        Output,
        RawLayout,
        Source,
        Variable,
        Write,
        as_text,
        check_fits_memory,
        first_line,
        reading,
    )
    from dofield.io._steps import Density, Sampling, Step, StepAxis, StepEntries, StoredFilter
    from dofield.io._text import is_number, parse_number, read_text, rows_in, without_comment
    from dofield.io.formats._binary import DiskArray, parse_dtype, raw_sidecar
    from dofield.io.formats._foreign import UnknownFormat
    from dofield.io.formats._zarr import ZarrWriter, create_store, update_attrs, write_index
    from dofield.io.formats.hdf5._writing import writing_hdf5
else:
    __getattr__ = on_demand(__name__, __file__)
