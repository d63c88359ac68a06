"""The routine that says whether a transform of some lines would be as exact as a direct sum."""

from llvmlite import ir

from dofield.apply.kernels._machine import VECTOR_BYTES
from dofield.apply.kernels.native._emitter import INT32, INT64, Emitter, LoopVariable, Value

_GUARD_ROWS = 4


def is_even(emit: Emitter, column: Value, count: Value, half: Value) -> Value:
    """Whether all lines are finite, and come near their largest size every M / 2 points or so.

    A transform's round-off follows a line's largest value, a direct sum's only the values under
    the stencil. Sizes are compared as the integers in their top 32 bits, where a NaN is largest.
    """
    builder = emit.builder
    words = ir.VectorType(INT32, VECTOR_BYTES // 4)
    fraction_bits, octaves = (23, 5) if emit.item == 4 else (20, 10)
    zeros = Value(builder, words(None))
    mask = Value(builder, words([0, 0x7FFFFFFF][-emit.item // 4 :] * emit.lanes))
    largest = LoopVariable(zeros)
    least = LoopVariable(mask)
    group = _GUARD_ROWS * VECTOR_BYTES
    size = count * VECTOR_BYTES
    stretch = (half * (VECTOR_BYTES // 2) + group).at_most(size) & -group
    for start in emit.loop(0, (stretch > 0).choose(size, 0), stretch):
        first = column + start.at_most(size - stretch)
        peak = LoopVariable(zeros)
        for row in emit.loop(first, first + stretch, group):
            for part in range(0, group, VECTOR_BYTES):
                peak.value = peak.value.at_least(emit.load(row + part, words) & mask)
        largest.value = largest.value.at_least(peak.value)
        least.value = least.value.at_most(peak.value)
    near_overflow = largest.value > 0x7FFFFFFF - (24 << fraction_bits)
    faults = near_overflow | (largest.value - least.value > octaves << fraction_bits)
    bits = builder.zext(builder.bitcast(faults.raw, ir.IntType(words.count)), INT64)
    return (Value(builder, bits) < 1).choose(stretch, 0)
