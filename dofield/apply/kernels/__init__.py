"""All numba and vector code, and the planner that chooses among it. Arrays in, arrays out."""

from dofield.apply.kernels._compiling import compiled
from dofield.apply.kernels._engine import run
from dofield.apply.kernels._machine import VECTOR_BYTES
from dofield.apply.kernels._pieces import gather, padded_blocks, scratch_budget, slabs, sweep_plan
from dofield.apply.kernels._threads import for_each, thread_count
