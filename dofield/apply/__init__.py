"""Applying filters to arrays: operators, masks, van Cittert, xarray and Dask. Knows no files."""

from dofield.apply._api import Axes, Boundaries, Stencils, filter_field, iteration, van_cittert
from dofield.apply._containers import (
    aligned,
    dimension_names,
    evaluate,
    is_labelled,
    is_lazy,
    map_blocks_with_halos,
    on_any,
    refuse_out,
    relabelled,
)
from dofield.apply._masks import as_mask
from dofield.apply._operation import Operation, as_array, check_out, result_dtype
