"""The source of the machine code. It imports numba, and so is itself imported only to compile."""

from dofield.apply.kernels.native._objects import compile_driver, compile_routine
