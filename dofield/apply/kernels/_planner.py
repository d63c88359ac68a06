"""Choose how to filter a C-ordered array: which axes to fuse, and which to transform.

Fusing never changes a result. The transform changes round-off, so that choice does not depend
on the thread count.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from dofield._cosines import Floats
from dofield.apply._operators import Convolution
from dofield.apply.kernels._layout import round_up
from dofield.apply.kernels._machine import VECTOR_BYTES
from dofield.apply.kernels._tiles import Pass, Sweep, make_sweep

METHODS = ("fused", "blocked", "transform")
_SEGMENT = 1024
# The half-width from which scipy's FFT beats the direct sum, per lane of a vector.
_TRANSFORM_FROM = 48


class Lines(NamedTuple):
    """One axis of an (outer, length, inner) view that needs more than one call of the kernel."""

    method: str  # "transform", "segments" (few long rows) or "pieces" (long, and in place)
    shape: tuple[int, int, int]
    taps: Floats
    boundary: str


_SKIPPED = Pass(1)


def _passes(shape: tuple[int, ...], filters: tuple[Convolution, ...]) -> list[Pass]:
    """The axes, with unfiltered neighbours merged and one-point stencils made one factor."""
    chosen, scale = {entry.axis: entry for entry in filters}, 1.0
    passes: list[Pass] = []
    for axis, length in enumerate(shape):
        if axis in chosen:
            boundary = chosen[axis].boundary
            taps = boundary.fitted(chosen[axis].coefficients, length)
            if taps.size > 1:
                passes.append(Pass(length, taps, boundary))
                continue
            scale *= taps[0]
        if passes and passes[-1].taps is None:
            length *= passes.pop().length
        if length > 1:
            passes.append(Pass(length))
    for index, entry in enumerate(passes):
        if entry.taps is not None:
            passes[index] = entry._replace(taps=entry.taps * scale)
            return passes
    return [Pass(1, np.array([scale])), Pass(math.prod(shape))]


def segment_length(half: int) -> int:
    """How many points of a long row to treat as one short row."""
    return max(_SEGMENT, round_up(4 * half, 64))


def _options(
    passes: list[Pass], last: int, dtype: np.dtype[Any], threads: int, in_place: bool
) -> list[tuple[Sweep | Lines, int]]:
    """Ways to filter axis `last`, alone first, each with the number of axes that it covers."""
    lanes = VECTOR_BYTES // dtype.itemsize
    length, taps, boundary = axis = passes[last]
    assert taps is not None
    lengths = [entry.length for entry in passes]
    outer, inner = math.prod(lengths[:last]), math.prod(lengths[last + 1 :])
    along = inner < 2 * lanes and inner * taps.size <= 8192
    if along and outer < lanes and length > 4 * segment_length(taps.size):
        method = "pieces" if in_place else "segments"
        return [(Lines(method, (outer, length, inner), taps, boundary), 1)]

    # Each stack lists (z, y, x) and how many axes of the array it covers.
    earlier = [_SKIPPED, _SKIPPED, *passes[:last]]
    stacks = []
    if along:
        stacks.append(((_SKIPPED, Pass(outer), axis), 1))
        middle = earlier[-1]
        if middle.taps is not None:
            stacks.append(((Pass(outer // middle.length), middle, axis), 2))
        if earlier[-2].taps is not None:
            through = middle if middle.taps is not None else middle._replace(taps=np.ones(1))
            stacks.append(((earlier[-2], through, axis), 3))
    else:
        stacks.append(((Pass(outer), axis, Pass(inner)), 1))
        if earlier[-1].taps is not None:
            stacks.append(((earlier[-1], axis, Pass(inner)), 2))

    options: list[tuple[Sweep | Lines, int]] = []
    for stack, covered in stacks:
        if in_place and stack[0].taps is not None:
            continue
        depth = inner if along else 1
        batch = math.prod(lengths) // (depth * math.prod(entry.length for entry in stack))
        if sweep := make_sweep(batch, stack, depth, dtype, threads, in_place=in_place):
            options.append((sweep, covered))
        elif covered == 1:
            options.append((Lines("pieces", (outer, length, inner), taps, boundary), 1))
    return options


@functools.lru_cache(maxsize=512)
def plan(
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    filters: tuple[Convolution, ...],
    threads: int,
    in_place: bool,
    method: str | None = None,
) -> tuple[Sweep | Lines, ...]:
    """The steps, from the last axis to the first; all but the first work in place.

    `method` forces one of METHODS, or is "direct" for anything but a transform.
    """
    passes = _passes(shape, filters)
    lengths = [entry.length for entry in passes]
    # A single line's transforms follow one another on one thread.
    least = _TRANSFORM_FROM * VECTOR_BYTES // dtype.itemsize * (3 if len(passes) == 1 else 1)
    threshold = {None: least, "transform": 1}
    transformed = [(entry.half or 0) >= threshold.get(method, math.inf) for entry in passes]

    @functools.cache
    def cheapest(last: int, in_place: bool) -> tuple[float, tuple[Sweep | Lines, ...]]:
        if last < 0:
            return 0.0, ()
        length, taps, boundary = passes[last]
        if taps is None:
            return cheapest(last - 1, in_place)
        if transformed[last]:
            view = math.prod(lengths[:last]), length, math.prod(lengths[last + 1 :])
            options: list[tuple[Sweep | Lines, int]] = [
                (Lines("transform", view, taps, boundary), 1)
            ]
        else:
            options = _options(passes, last, dtype, threads, in_place)
            options = [way for way in options if not any(transformed[last + 1 - way[1] : last])]
            options = {"fused": options[-1:], "blocked": options[:1]}.get(method or "", options)
        totals = []
        for first, covered in options:
            cost, rest = cheapest(last - covered, True)
            own = (
                first.cost if isinstance(first, Sweep) else math.prod(shape) * (2 + taps.size / 16)
            )
            totals.append((own + cost, (first, *rest)))
        return min(totals, key=lambda total: total[0])

    return cheapest(len(passes) - 1, in_place)[1]
