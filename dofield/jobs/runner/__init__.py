"""The only loop over a file: blocks, halos, scratch, and the cluster."""

from dofield.jobs.runner._loop import Runner, has_missing, running, with_nan_missing
from dofield.jobs.runner._rewriting import Plan, refuse_other_result, run_job
from dofield.jobs.runner._task import Block, Input, Result, Sums, Task, Term, Terms, as_they_are
from dofield.jobs.runner._tiling import Tiling
