"""The only loop over a file: blocks, halos, scratch, and the cluster."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.jobs.runner._extremes import (
        extremes_in,
        extremes_of,
        finite_extremes,
        joined_extremes,
    )
    from dofield.jobs.runner._formulas import Evaluator, typical_of
    from dofield.jobs.runner._loop import Runner, has_missing, running, with_nan_missing
    from dofield.jobs.runner._passes import Outputs
    from dofield.jobs.runner._resuming import Product, is_done, origins
    from dofield.jobs.runner._rewriting import Plan, run_job
    from dofield.jobs.runner._task import Block, Input, Result, Sums, Task, Term, Terms
    from dofield.jobs.runner._tiling import Tiling
else:
    __getattr__ = on_demand(__name__, __file__)
