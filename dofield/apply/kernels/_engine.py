"""Run the planner's steps on arrays of any memory layout."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace

import numpy as np

from dofield._regions import Array, Region
from dofield.apply._operators import Convolution, Operator
from dofield.apply.kernels import _transform
from dofield.apply.kernels._pieces import gather, padded_blocks, scratch_budget, slabs
from dofield.apply.kernels._planner import Lines, plan, segment_length
from dofield.apply.kernels._product import Product
from dofield.apply.kernels._sweep import sweep
from dofield.apply.kernels._threads import for_each, on_threads
from dofield.apply.kernels._tiles import Pass, Sweep, make_sweep
from dofield.grid import Boundary

_PIECE_BYTES = 4 << 20
_TRANSFORM_POINTS = 1 << 16


def _launch(step: Sweep, source: Array, target: Array) -> None:
    counter = np.zeros(1, np.int64)

    def work() -> None:
        sweep(step.layout, source.ctypes.data, target.ctypes.data, counter, step.taps, step.halos)

    on_threads(work, step.threads)


def filtered(
    block: Array, filters: tuple[Convolution, ...], threads: int, method: str | None = None
) -> Array:
    """A filtered copy of a floating-point array."""
    result = np.empty_like(block, dtype=block.dtype.newbyteorder("="))
    _convolve(block, result, filters, threads, method)
    return result


def _in_pieces(
    array: Array, entry: Convolution, points: int, threads: int, apply: Callable[[Array], Array]
) -> None:
    """Filter one axis of any array in place, through copies of about `points` points."""
    axis, boundary = entry.axis, entry.boundary
    step = max(points, 8 * entry.reach)

    def work(part: Region) -> None:
        slab = array[part]
        for region, block, keep in padded_blocks(slab, axis, entry.reach, boundary, step):
            slab[region] = apply(block)[keep]

    for_each(work, slabs(array, [axis], points), threads)


def _by_transform(array: Array, entry: Convolution, threads: int) -> None:
    half, length = entry.reach, array.shape[1]

    def apply(block: Array) -> Array:
        moved = np.moveaxis(block, 1, -1)
        lines = moved.reshape(-1, moved.shape[-1])
        whole = block.shape[1] == length
        pad = half if whole and entry.boundary != "periodic" else 0
        padded = gather(lines, 1, -pad, length + pad, entry.boundary) if pad else lines
        result, trusted = _transform.convolve(padded, entry, circular=whole and not pad)
        result = result[:, pad : pad + lines.shape[1]]
        if not trusted.all():
            result[~trusted] = filtered(lines[~trusted], (entry,), 1, "direct")
        return np.moveaxis(result.reshape(moved.shape), -1, 1)

    most = scratch_budget(array.nbytes) // (16 * _TRANSFORM_POINTS * array.itemsize)
    _in_pieces(array, entry, _TRANSFORM_POINTS, min(threads, most), apply)


def _by_segments(source: Array, target: Array, entry: Convolution, threads: int) -> None:
    """Fill the lanes of a vector from one long row, by seeing it as overlapping short ones."""
    half, (_, length, inner) = entry.reach, source.shape
    span = segment_length(half)
    count = (length - 2 * half) // span
    axes = Pass(1), Pass(count), Pass(span + 2 * half, entry.coefficients)
    step = make_sweep(1, axes, inner, source.dtype, threads, in_place=False, trim=half)
    assert step is not None
    for row, result in zip(source, target, strict=True):
        _launch(step, row, result)
    for start, stop in (0, half), (half + count * span, length):
        ends = gather(source, 1, start - half, stop + half, entry.boundary)
        target[:, start:stop] = filtered(ends, (entry,), 1, "direct")[:, half : half + stop - start]


def _run_lines(step: Lines, source: Array, target: Array, threads: int) -> None:
    entry = Convolution(1, step.shape[1], Boundary(step.boundary), range(step.shape[1]), step.taps)
    view = target.reshape(step.shape)
    if step.method == "segments":
        _by_segments(source.reshape(step.shape), view, entry, threads)
        return
    if source is not target:
        np.copyto(target, source)
    if step.method == "transform":
        _by_transform(view, entry, threads)
    else:
        points = _PIECE_BYTES // target.itemsize
        _in_pieces(
            view, entry, points, 1, lambda block: filtered(block, (entry,), threads, "direct")
        )


def _is_plain(array: Array) -> bool:
    return array.flags.c_contiguous and array.flags.aligned and array.dtype.isnative


def _convolve(
    source: Array,
    target: Array,
    filters: tuple[Convolution, ...],
    threads: int,
    method: str | None = None,
) -> None:
    """Filter `source` into the floating-point `target`. They may overlap in any way."""
    if target.size == 0:
        return
    if not target.flags.c_contiguous:
        order = np.argsort(-np.abs(target.strides), kind="stable").tolist()
        source, target = source.transpose(order), target.transpose(order)
        filters = tuple(replace(entry, axis=order.index(entry.axis)) for entry in filters)
    usable = source.dtype == target.dtype and _is_plain(source) and _is_plain(target)
    if not (usable and filters) or np.may_share_memory(source, target):
        if usable:  # numpy shifts overlapping one-dimensional arrays without a temporary.
            np.copyto(target.reshape(-1), source.reshape(-1))
        else:
            np.copyto(target, source)
        source = target
    if not filters:
        return
    if target.dtype.kind == "c":
        parts = target[..., None].view(target.real.dtype)
        whole = parts if source is target else source[..., None].view(parts.dtype)
        _convolve(whole, parts, filters, threads, method)
    elif _is_plain(target):
        for step in plan(target.shape, target.dtype, filters, threads, source is target, method):
            if isinstance(step, Sweep):
                _launch(step, source, target)
            else:
                _run_lines(step, source, target, threads)
            source = target
    else:
        for entry in sorted(filters, key=lambda entry: -entry.axis):

            def apply(block: Array, entry: Convolution = entry) -> Array:
                return filtered(block, (entry,), threads, method)

            _in_pieces(target, entry, _PIECE_BYTES // target.itemsize, 1, apply)


def run(
    source: Array | Product,
    target: Array,
    operators: Sequence[Operator],
    threads: int,
    method: str | None = None,
) -> None:
    """Put the operators' result at their kept points into the floating-point `target`."""
    values, swept = np.asarray(source), []
    for operator in sorted(operators, key=lambda operator: operator.axis):
        simple = "/" not in operator.boundary and operator.boundary != "wall"
        if isinstance(operator, Convolution) and simple and len(operator.kept) == operator.length:
            swept.append(Convolution(*astuple(operator)))
            continue
        lines = np.moveaxis(values, operator.axis, 0)
        result = operator.rows().matrix(operator.length) @ lines.reshape(len(lines), -1).astype(
            target.dtype
        )
        values = np.moveaxis(result.reshape(-1, *lines.shape[1:]), 0, operator.axis)
    _convolve(values, target, tuple(swept), threads, method)
