"""What the processor offers: vector width, registers and cache."""

import os
from pathlib import Path

from dofield.system import processor

_DEFAULT_CACHE_BYTES = 1 << 20


def _features() -> set[str]:
    """The features that numba compiles for: the processor's, unless its settings name others."""
    is_generic = os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic"
    text = os.environ.get("NUMBA_CPU_FEATURES", "" if is_generic else processor().features)
    return {name[1:] for name in text.split(",") if name.startswith("+")}


def _vector_bytes(features: set[str]) -> int:
    if "avx512f" in features:
        return 64
    return 32 if "avx" in features else 16


def _core_cache_bytes() -> int:
    try:
        text = Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text()
        return min(max(int(text.strip().removesuffix("K")) << 10, 1 << 18), 1 << 21)
    except (OSError, ValueError):
        return _DEFAULT_CACHE_BYTES


_FEATURES = _features()
VECTOR_BYTES: int = _vector_bytes(_FEATURES)
REGISTERS: int = 32 if _FEATURES & {"avx512f", "neon"} else 16
# Rows in a symmetric sum, whose inner loop holds 3 * BLOCK + 2 vectors.
BLOCK: int = REGISTERS // 4
# Cycles per vector for a pair of taps. With few registers, too few sums are in flight.
PAIR_COST = 0.45 if REGISTERS == 32 else 0.68
# Up to this half-width, and one vector, shifting along a row is cheaper than transposing it.
MOST_SHIFTS = 6
MOST_SHIFTED_STRIDE = 3  # Complex numbers, colours and vectors.
LINE_BYTES = 64
CACHE_BYTES: int = _core_cache_bytes()
