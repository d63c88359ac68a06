from ._api import design_forward as design_forward, design_inverse as design_inverse
from ._coefficient_text import has_coefficients as has_coefficients
from ._constraints import Band as Band
from ._defaults import (
    default_forward as default_forward,
    default_inverse as default_inverse,
    named_filter as named_filter,
)
from ._export import export_design as export_design
from ._names import (
    is_path as is_path,
    parse_block_mean as parse_block_mean,
    parse_blur as parse_blur,
    parse_target as parse_target,
)
from ._restored import MAX_ORDER as MAX_ORDER
from ._specification import design_from as design_from
from ._store import (
    Design as Design,
    is_design_file as is_design_file,
    load_design as load_design,
    save_design as save_design,
)
from ._summary import describe_design as describe_design
from ._tables import read_matrix as read_matrix
