"""Which axes of a C-ordered array each sweep takes together. Fusing never changes a result."""

import functools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from dofield.apply.kernels._machine import VECTOR_BYTES
from dofield.apply.kernels._tiles import AxisPass, Sweep, make_sweep
from dofield.arrays import Floats
from dofield.grid import Boundary

Taps = Mapping[int, tuple[Floats, Boundary]]
_SKIPPED = AxisPass(1)


def _passes(shape: tuple[int, ...], taps: Taps) -> list[AxisPass]:
    """The axes, with unfiltered neighbours merged."""
    passes: list[AxisPass] = []
    for axis, length in enumerate(shape):
        if axis in taps:
            passes.append(AxisPass(length, *taps[axis]))
        elif passes and passes[-1].taps is None:
            passes.append(AxisPass(length * passes.pop().length))
        elif length > 1:
            passes.append(AxisPass(length))
    return passes


def _options(
    passes: list[AxisPass], last: int, dtype: np.dtype[np.floating], threads: int, in_place: bool
) -> Iterator[tuple[Sweep, int]]:
    """Ways to filter axis `last`, alone first, each with the number of axes that it covers."""
    axis = passes[last]
    lengths = [entry.length for entry in passes]
    outer = math.prod(lengths[:last])
    inner = math.prod(lengths[last + 1 :])
    along = inner * dtype.itemsize < 2 * VECTOR_BYTES
    second, first = [_SKIPPED, _SKIPPED, *passes[:last]][-2:]

    # Each stack lists (z, y, x) and how many axes of the array it covers.
    if along:
        stacks = [((_SKIPPED, AxisPass(outer), axis), 1)]
        if first.taps is not None:
            stacks.append(((AxisPass(outer // first.length), first, axis), 2))
        if second.taps is not None:
            through = first if first.taps is not None else first._replace(taps=np.ones(1))
            stacks.append(((second, through, axis), 3))
    else:
        stacks = [((AxisPass(outer), axis, AxisPass(inner)), 1)]
        if first.taps is not None:
            stacks.append(((first, axis, AxisPass(inner)), 2))

    for stack, covered in stacks:
        if in_place and stack[0].taps is not None:
            continue
        depth = inner if along else 1
        batch = math.prod(lengths) // (depth * math.prod(entry.length for entry in stack))
        if sweep := make_sweep(batch, stack, depth, dtype, threads, in_place=in_place):
            yield sweep, covered


def sweeps(
    shape: tuple[int, ...],
    dtype: np.dtype[np.floating],
    taps: Taps,
    threads: int,
    in_place: bool,
    method: str | None,
) -> tuple[Sweep, ...]:
    """The sweeps from the last axis to the first, or none if the scratch would be too large."""
    passes = _passes(shape, taps)

    @functools.cache
    def cheapest(last: int, in_place: bool) -> tuple[float, tuple[Sweep, ...]]:
        if last < 0:
            return 0.0, ()
        if passes[last].taps is None:
            return cheapest(last - 1, in_place)
        options = list(_options(passes, last, dtype, threads, in_place))
        totals = []
        if method == "fused":
            options = options[-1:]
        elif method == "blocked":
            options = options[:1]
        for sweep, covered in options:
            cost, rest = cheapest(last - covered, in_place=True)
            totals.append((sweep.cost + cost, (sweep, *rest)))
        return min(totals, key=lambda total: total[0], default=(math.inf, ()))

    cost, found = cheapest(len(passes) - 1, in_place)
    return found if cost < math.inf else ()
