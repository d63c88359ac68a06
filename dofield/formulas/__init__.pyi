from ._applied import (
    FormulaError as FormulaError,
    checked_results as checked_results,
    mistake as mistake,
    name_of as name_of,
)
from ._broadcast import Broadcasts as Broadcasts, part_of as part_of, sums_for_mean as sums_for_mean
from ._digest import digest as digest
from ._estimates import estimates as estimates, sums_to_zero as sums_to_zero
from ._expression import Expression as Expression, Operand as Operand, Tracer as Tracer
from ._foreign import (
    ForeignFields as ForeignFields,
    ForeignTracer as ForeignTracer,
    on_foreign as on_foreign,
)
from ._graph import Graph as Graph, coarsest as coarsest
from ._in_memory import in_memory as in_memory
from ._lazy import checked_lazily as checked_lazily, lazily as lazily
from ._moments import (
    Moments as Moments,
    check_density as check_density,
    sample_regions as sample_regions,
    typical_value as typical_value,
)
from ._nodes import (
    Applied as Applied,
    AppliedResult as AppliedResult,
    Check as Check,
    Constant as Constant,
    Derivative as Derivative,
    Filtered as Filtered,
    Filtering as Filtering,
    Given as Given,
    Margin as Margin,
    Mean as Mean,
    Node as Node,
    in_order as in_order,
    number_of as number_of,
)
from ._program import CompiledPass as CompiledPass, Program as Program, Tally as Tally
from ._schedule import (
    Pass as Pass,
    Read as Read,
    schedule as schedule,
    spoilt_reach as spoilt_reach,
)
