from ._api import (
    collocate as collocate,
    derivative as derivative,
    filter_field as filter_field,
    van_cittert as van_cittert,
)
from ._building import (
    iterating as iterating,
    operation_of as operation_of,
    operator_of as operator_of,
)
from ._containers import (
    AxisArguments as AxisArguments,
    aligned as aligned,
    dimension_names as dimension_names,
    map_arrays as map_arrays,
    relabelled as relabelled,
)
from ._differences import (
    DERIVATIVE_REACH as DERIVATIVE_REACH,
    derivative_operator as derivative_operator,
    differentiated as differentiated,
)
from ._foreign import (
    Foreign as Foreign,
    as_floating as as_floating,
    at_least_single as at_least_single,
    constant_like as constant_like,
    is_foreign as is_foreign,
    known_values as known_values,
    namespace_of as namespace_of,
    to_numpy as to_numpy,
    uncompiled as uncompiled,
    without_gradient as without_gradient,
)
from ._kinds import (
    AnyArray as AnyArray,
    AnyField as AnyField,
    Velocity as Velocity,
    is_dataset as is_dataset,
    is_labelled as is_labelled,
    values_of as values_of,
)
from ._lazy import (
    Values as Values,
    evaluate as evaluate,
    is_lazy as is_lazy,
    refuse_out as refuse_out,
)
from ._masks import as_mask as as_mask
from ._modes import Modes as Modes, wavenumbers as wavenumbers
from ._operation import (
    Operation as Operation,
    as_array as as_array,
    check_out as check_out,
    result_dtype as result_dtype,
)
from ._operators import Convolution as Convolution
from ._padding import Padding as Padding
from ._plan import as_operator as as_operator, plan_filter as plan_filter
from ._portable import linear_map as linear_map, mapped as mapped, padding_map as padding_map
from ._stretched import matched_gaussian as matched_gaussian
