"""Formulas of fields: traced to a graph, laid out in passes, and run on arrays of any library."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.formulas._applied import FormulaError, checked_results, mistake, name_of
    from dofield.formulas._broadcast import Broadcasts, part_of, sums_for_mean
    from dofield.formulas._digest import digest
    from dofield.formulas._estimates import estimates, sums_to_zero
    from dofield.formulas._expression import Expression, Operand, Tracer
    from dofield.formulas._foreign import ForeignFields, ForeignTracer, on_foreign
    from dofield.formulas._graph import Graph, coarsest
    from dofield.formulas._in_memory import in_memory
    from dofield.formulas._lazy import checked_lazily, lazily
    from dofield.formulas._moments import Moments, check_density, sample_regions, typical_value
    from dofield.formulas._nodes import (
        Applied,
        AppliedResult,
        Check,
        Constant,
        Derivative,
        Filtered,
        Filtering,
        Given,
        Margin,
        Mean,
        Node,
        in_order,
        number_of,
    )
    from dofield.formulas._program import Compiled, Program, Tally
    from dofield.formulas._schedule import Pass, Read, schedule, spoilt_reach
else:
    __getattr__ = on_demand(__name__, __file__)
