"""All numba and vector code, and the planner that chooses among it. Arrays in, arrays out."""

from dofield.apply.kernels._engine import run
from dofield.apply.kernels._machine import VECTOR_BYTES
from dofield.apply.kernels._pieces import scratch_budget, slabs
from dofield.apply.kernels._pointwise import Loop, Totals, can_fuse, tallied
from dofield.apply.kernels._product import Product
from dofield.apply.kernels._records import MOST_FACTORS, TALLY_COLUMNS
from dofield.apply.kernels._shells import shell_sums
from dofield.apply.kernels._shrinkage import Shrinkage, cosine_basis, local_noise
from dofield.apply.kernels._threads import for_each, thread_count
