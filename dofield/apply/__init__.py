"""Applying filters to arrays: operators, masks, van Cittert, and other libraries' arrays."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.apply._api import collocate, derivative, filter_field, van_cittert
    from dofield.apply._building import iterating, operation_of, operator_of
    from dofield.apply._containers import (
        Along,
        FieldLike,
        aligned,
        dimension_names,
        is_labelled,
        on_any,
        relabelled,
    )
    from dofield.apply._differences import DERIVATIVE_REACH, derivative_operator, differentiated
    from dofield.apply._foreign import (
        Foreign,
        as_floating,
        at_least_single,
        constant_like,
        is_foreign,
        known_values,
        namespace_of,
        to_numpy,
        uncompiled,
        without_gradient,
    )
    from dofield.apply._lazy import Values, evaluate, is_lazy, refuse_out
    from dofield.apply._masks import as_mask
    from dofield.apply._modes import Modes, wavenumbers
    from dofield.apply._operation import Operation, as_array, check_out, result_dtype
    from dofield.apply._operators import Convolution
    from dofield.apply._padding import Padding
    from dofield.apply._plan import as_operator, plan_filter
    from dofield.apply._portable import linear_map, mapped, padding_map
    from dofield.apply._stretched import matched_gaussian
else:
    __getattr__ = on_demand(__name__, __file__)
