"""The processor that this process runs on, as LLVM sees it."""

import functools
from typing import NamedTuple

from llvmlite import binding


class Processor(NamedTuple):
    """What decides which machine code runs here, and which sums a numerical library picks."""

    triple: str  # The architecture and the system.
    name: str
    features: str  # Such as "+avx2,-avx512f".


@functools.cache
def processor() -> Processor:
    """This machine's processor."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Processor(binding.get_process_triple(), binding.get_host_cpu_name(), features)
