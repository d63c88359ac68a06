from ._axes import Axis as Axis, nearby_axis as nearby_axis
from ._block_reader import View as View
from ._cell_sizes import cell_sizes_in as cell_sizes_in
from ._codec import Decoder as Decoder, Encoder as Encoder
from ._commit import (
    Commit as Commit,
    check_distinct as check_distinct,
    check_figure_name as check_figure_name,
    check_output as check_output,
    check_space as check_space,
    existing as existing,
    is_store as is_store,
    remove as remove,
    replacing as replacing,
    save_figure as save_figure,
    temporary_beside as temporary_beside,
    together as together,
    writing as writing,
)
from ._fields import (
    Field as Field,
    check_readable as check_readable,
    select as select,
    survey as survey,
)
from ._off_grid import WAYS_IN as WAYS_IN
from ._open import open_source as open_source, snapshots as snapshots
from ._output import open_output as open_output, withdraw_sidecars as withdraw_sidecars
from ._paths import (
    FileSet as FileSet,
    PathLike as PathLike,
    name_from as name_from,
    without_sidecars as without_sidecars,
)
from ._read_checks import (
    check_fits_memory as check_fits_memory,
    first_line as first_line,
    reading as reading,
)
from ._record import Origin as Origin, Record as Record, damaged_record as damaged_record
from ._registry import (
    HDF5 as HDF5,
    TABLE as TABLE,
    ZARR as ZARR,
    candidates as candidates,
    format_named_by as format_named_by,
    formats_in_words as formats_in_words,
)
from ._source import (
    Output as Output,
    ReadHints as ReadHints,
    Source as Source,
    Variable as Variable,
    Write as Write,
    as_text as as_text,
)
from ._steps import (
    Density as Density,
    Sampling as Sampling,
    Step as Step,
    StepAxis as StepAxis,
    StepEntries as StepEntries,
    StoredFilter as StoredFilter,
)
from ._text import (
    is_number as is_number,
    parse_number as parse_number,
    read_text as read_text,
    rows_in as rows_in,
    without_comment as without_comment,
)
from .formats._binary import (
    DiskArray as DiskArray,
    parse_dtype as parse_dtype,
    raw_sidecar as raw_sidecar,
)
from .formats._foreign import UnknownFormat as UnknownFormat
from .formats._zarr._store import (
    ZarrWriter as ZarrWriter,
    create_store as create_store,
    update_attrs as update_attrs,
    write_index as write_index,
)
from .formats.hdf5._writing import writing_hdf5 as writing_hdf5
