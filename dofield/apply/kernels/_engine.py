"""Run the planner's steps on arrays of any memory layout."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import as_strided

from dofield.apply._operators import Convolution, Operator, Response
from dofield.apply._slabs import slabs_with_halos
from dofield.apply.kernels._bodies import fitted_taps, period
from dofield.apply.kernels._fourier import fast_size, ring_response
from dofield.apply.kernels._pieces import slabs
from dofield.apply.kernels._planner import (
    Action,
    Converted,
    FromCopy,
    PlanInput,
    PlannedAction,
    Segments,
    WholeLines,
    plan,
)
from dofield.apply.kernels._product import Product
from dofield.apply.kernels._records import READABLE
from dofield.apply.kernels._stages import Lines
from dofield.apply.kernels._tiles import Sweep
from dofield.apply.kernels._workspace import borrowed
from dofield.arrays import Array, ceil_div
from dofield.grid import Boundary

_SLAB_BYTES = 4 << 20
_TEMPORARY_BYTES = 32 << 20


def run(
    source: Array | Product,
    target: Array,
    operators: Sequence[Operator],
    threads: int,
    method: str | None = None,
) -> None:
    """Put the operators' result at their kept points into the floating-point `target`.

    The source and the target may overlap in any way.
    """
    product = source if isinstance(source, Product) else Product((source,), (0.0,))
    _check(product.shape, target, operators)
    if target.size == 0:
        return
    if not target.flags.c_contiguous:
        order = sorted(range(target.ndim), key=lambda axis: -abs(target.strides[axis]))
        product = product.viewed(lambda factor: factor.transpose(order))
        target = target.transpose(order)
        operators = [operator.moved_to(order.index(operator.axis)) for operator in operators]
    runner = _Runner(threads, method)
    first = product.factors[0]
    if not _is_plain(target):
        runner.into_any_layout(product, target, operators)
    elif target.dtype.kind == "c" and not (product.is_array and first.dtype.kind == "c"):
        runner.on_copy(product, target, operators)
    elif target.dtype.kind == "c":
        runner.planned(product.viewed(_parts), _parts(target), operators)
    else:
        runner.planned(product, target, operators)


def _check(shape: tuple[int, ...], target: Array, operators: Sequence[Operator]) -> None:
    """The kernels write to raw addresses, so a caller's slip must stop here."""
    made = list(shape)
    fits = len({operator.axis for operator in operators}) == len(operators)
    for operator in operators:
        kept = operator.kept
        made[operator.axis] = len(kept)
        inside = not kept or 0 <= kept[0] <= kept[-1] < operator.length
        fits &= inside and operator.axis >= 0 and operator.length == shape[operator.axis]
    if not (fits and tuple(made) == target.shape and target.flags.writeable):
        raise ValueError(f"The operators do not take {shape} to a writeable {target.shape}.")


def _parts(array: Array) -> Array:
    """A complex array as a real one, with a last axis for the two parts."""
    return array[..., None].view(array.real.dtype)


def _is_plain(array: Array) -> bool:
    flags = array.flags
    return flags.c_contiguous and flags.aligned and array.dtype.isnative


def _is_same(array: Array, other: Array) -> bool:
    return array is other or array.__array_interface__ == other.__array_interface__


def _described(source: Product, target: Array) -> PlanInput:
    first = source.factors[0]
    items = []
    is_readable = True
    is_contiguous = True
    for factor in source.factors:
        items.append(factor.itemsize)
        is_readable &= factor.dtype in READABLE and factor.flags.aligned
        is_contiguous &= factor.flags.c_contiguous
    strides = None
    if is_readable and not is_contiguous:
        strides, *others = {
            tuple(stride // factor.itemsize for stride in factor.strides)
            for factor in source.factors
        }
        is_ragged = any(
            stride % factor.itemsize for factor in source.factors for stride in factor.strides
        )
        is_readable = not others and not is_ragged
    readable = tuple(items) if is_readable else ()
    return PlanInput(first.shape, readable, strides, any(source.shifts), first is target)


class _Runner:
    """The ways to run operators, on `threads` threads and by one method."""

    def __init__(self, threads: int, method: str | None) -> None:
        self.threads = threads
        self.method = method

    def run(self, source: Array | Product, target: Array, operators: Sequence[Operator]) -> None:
        run(source, target, operators, self.threads, self.method)

    def on_copy(self, source: Product, target: Array, operators: Sequence[Operator]) -> None:
        """Form the source in the target's type, in the target itself if it fits."""
        if source.shape == target.shape:
            source.form(target)
            self.run(target, target, operators)
            return
        with borrowed(source.shape, target.dtype) as copy:
            source.form(copy)
            self.run(copy, target, operators)

    def into_any_layout(
        self, source: Product, target: Array, operators: Sequence[Operator]
    ) -> None:
        """Fill a target that no kernel can write, through plain temporaries."""
        if source.shape != target.shape or target.nbytes <= _SLAB_BYTES:
            with borrowed(target.shape, target.dtype.newbyteorder("=")) as result:
                self.run(source, result, operators)
                np.copyto(target, result)
            return
        source.form(target)
        for operator in sorted(operators, key=lambda operator: -operator.axis):
            self.in_slabs(target, operator)

    def in_slabs(self, array: Array, operator: Operator) -> None:
        """Apply an operator in place, through small copies."""
        points = _SLAB_BYTES // array.itemsize
        for region, block, inside in slabs_with_halos(array, [operator], points, array):
            with borrowed(array[region].shape, array.dtype.newbyteorder("=")) as result:
                self.run(block, result, inside)
                array[region] = result

    def planned(self, source: Product, target: Array, operators: Sequence[Operator]) -> None:
        """Fill a plain real target, by the steps that the planner chooses."""
        if source.overlaps(target):
            first = source.factors[0]
            if not (source.is_array and _is_same(first, target)):
                self.on_copy(source, target, operators)
                return
            source = Product((target,), (0.0,))
        steps = plan(
            _described(source, target), target.dtype, tuple(operators), self.threads, self.method
        )
        if steps[0].shape == target.shape:
            self.in_turn(steps, source, target)
            return
        # Each part repeats a transform of the first axis, so fewer parts are worth more memory.
        repeats = any(
            isinstance(operator, Response) and operator.axis == 0 for operator in operators
        )
        most = max(_TEMPORARY_BYTES, source.factors[0].nbytes // 8) * (2 if repeats else 1)
        parts = ceil_div(math.prod(steps[0].shape) * target.itemsize, most)
        if parts > 1 and len(target) > 1 and not isinstance(steps[0].action, Converted):
            self.in_parts(source, target, operators, ceil_div(len(target), parts))
            return
        with contextlib.ExitStack() as temporaries:
            for shape, alike in itertools.groupby(steps, lambda step: step.shape):
                made = target
                if shape != target.shape:
                    made = temporaries.enter_context(borrowed(shape, target.dtype))
                self.in_turn(list(alike), source, made)
                source = Product((made,), (0.0,))

    def in_turn(self, steps: Sequence[PlannedAction], source: Product, target: Array) -> None:
        """Run steps that all make the target's shape. All but the first work in place."""
        self.act(steps[0].action, source, target)
        for step in steps[1:]:
            self.act(step.action, Product((target,), (0.0,)), target)

    def in_parts(
        self, source: Product, target: Array, operators: Sequence[Operator], step: int
    ) -> None:
        """A few of the target's planes at a time, so that the temporaries are small."""
        for start in range(0, len(target), step):
            part = slice(start, start + step)
            cut = [
                replace(operator, kept=operator.kept[part]) if operator.axis == 0 else operator
                for operator in operators
            ]
            whole = any(operator.axis == 0 for operator in operators)
            self.run(source if whole else source[part], target[part], cut)

    def act(self, action: Action, source: Product, target: Array) -> None:
        """Run one step."""
        match action:
            case Sweep() | Lines():
                action(source, target, self.threads)
            case Converted(None):
                source = source.viewed(np.atleast_1d)
                target = np.atleast_1d(target)
                for region in slabs(target, [], _SLAB_BYTES // target.itemsize):
                    source[region].form(target[region])
            case Converted(Operator() as operator):
                points = _SLAB_BYTES // target.itemsize
                for region in slabs(source.factors[0], [operator.axis], points):
                    self.on_copy(source[region], target[region], [operator])
            case FromCopy(operator) if target.nbytes > _TEMPORARY_BYTES:
                self.in_slabs(target, operator)
            case FromCopy(operator):
                with borrowed(target.shape, target.dtype) as copy:
                    source.form(copy)
                    self.run(copy, target, [operator])
            case Segments(operator, span):
                for index in np.ndindex(target.shape[: operator.axis]):
                    self.by_segments(source[index], target[index], replace(operator, axis=0), span)
            case WholeLines(operator):
                _by_numpy(source, target, operator)

    def by_segments(self, source: Product, target: Array, operator: Convolution, span: int) -> None:
        """Along the first axis: first the points that no boundary reaches, then the two ends."""
        kept = operator.kept
        half = operator.reach
        head = len(range(kept.start, half, kept.step))
        inner = kept[head:]
        per_segment = span // kept.step
        inner_stop = min(inner.stop, operator.length - half - kept.step)
        count = len(range(inner.start, inner_stop, kept.step)) // per_segment

        def overlapping(factor: Array) -> Array:
            shape = count, span + 2 * half, *factor.shape[1:]
            return as_strided(
                factor[inner.start - half :], shape, (span * factor.strides[0], *factor.strides)
            )

        middle = range(half, half + span, kept.step)
        short = Convolution(1, span + 2 * half, Boundary("constant"), middle, operator.coefficients)
        tail = head + count * per_segment
        self.run(
            source.viewed(overlapping),
            target[head:tail].reshape(count, per_segment, *target.shape[1:]),
            [short],
        )
        for end in slice(head), slice(tail, None):
            self.run(source, target[end], [replace(operator, kept=kept[end])])


def _by_numpy(source: Product, target: Array, operator: Response) -> None:
    """Apply a response to each line with numpy's FFT."""
    axis = operator.axis
    kept = operator.kept
    taps = fitted_taps(operator)
    margin = 0 if period(operator) else taps.size - 1
    size = period(operator) or fast_size(operator.length + 2 * margin)
    point, sign, low, high = operator.boundary.continued(np.arange(size) - margin, operator.length)
    response = ring_response(taps, size)
    for region in slabs(source.factors[0], [axis], 1):
        line = np.asarray(source[region], np.float64).ravel()
        with np.errstate(invalid="ignore", over="ignore"):
            modes = np.fft.rfft(sign * line[point] + low * line[0] + high * line[-1])
            result = np.fft.irfft(modes * response, size)
        target[region].flat[:] = result[margin + kept.start :: kept.step][: len(kept)]
