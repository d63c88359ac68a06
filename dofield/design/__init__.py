"""From a target to a stencil: constraints, solver and search; design files and export."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.design._api import design_forward, design_inverse
    from dofield.design._coefficient_text import has_coefficients
    from dofield.design._constraints import Band
    from dofield.design._defaults import default_forward, default_inverse, named_filter
    from dofield.design._export import export_design
    from dofield.design._iteration import MAX_ORDER
    from dofield.design._specification import design_from
    from dofield.design._store import Design, is_design_file, load_design, save_design
    from dofield.design._summary import describe_design
    from dofield.design._text import (
        is_path,
        parse_block_mean,
        parse_blur,
        parse_target,
        read_matrix,
    )
else:
    __getattr__ = on_demand(__name__, __file__)
