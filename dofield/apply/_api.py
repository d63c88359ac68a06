"""The public functions that apply stencils."""

from collections.abc import Hashable, Sequence
from typing import Any

from dofield.apply._containers import evaluate, on_any
from dofield.apply._operation import Operation
from dofield.errors import real_number, warn, whole_number
from dofield.grid import axis_filters
from dofield.stencil import Stencil, divergence

Stencils = Stencil | Sequence[Stencil]
Axes = int | str | Sequence[Hashable] | None
Boundaries = str | Sequence[str]


def filter_field(
    field: Any,
    stencil: Stencils,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    out: Any = None,
    mask: Any = None,
    threads: int | None = None,
) -> Any:
    """Apply a stencil along each of `axes`: ū_i = Σ g_|l| u_(i+l).

    Args:
        field: A numpy, masked or Dask array, or an xarray DataArray or Dataset; the result is
            of the same kind. float32, float64 and complex types are kept, float16 gives
            float32, and integers and booleans give float64.
        stencil: A forward or inverse `Stencil`, or one per filtered axis.
        axes: The axes to filter, all by default. Dimension names for xarray.
        boundary: "periodic" (or "wrap"), "reflect", "mirror", "nearest" or "constant" (zero),
            as in scipy.ndimage; one value, or one per filtered axis.
        out: An array for the result, of its shape and dtype. It may be `field` or overlap it.
        mask: True, or not zero, at cells to leave out, as in numpy.ma. The other cells'
            weights are renormalised, and masked cells come back as NaN.
        threads: How many threads to use. The result does not depend on it.

    A NaN spreads over its stencil and no further. The cost is M + 1 multiply-adds per point
    and axis.
    """

    def on_array(array: Any, stencil: Any, axes: Any, boundary: Any, mask: Any, out: Any) -> Any:
        filters = axis_filters(array.ndim, stencil, axes, boundary)
        return evaluate(Operation(filters), array, mask, out, threads)

    return on_any(on_array, field, stencil, axes, boundary, mask, out)


def iteration(filters: Any, order: int, relaxation: float, split: bool) -> Operation:
    """Van Cittert's iteration for `filters`, with a warning if it diverges."""
    steps = whole_number("order", order, 0), real_number("relaxation", relaxation, 0)
    for stencil in {entry.stencil for entry in filters}:
        if problem := divergence(stencil, steps[1]):
            warn(problem)
    return Operation(filters, steps, bool(split))


def van_cittert(
    filtered: Any,
    forward: Stencils,
    order: int,
    *,
    relaxation: float = 1.0,
    split: bool = True,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    out: Any = None,
    mask: Any = None,
    threads: int | None = None,
) -> Any:
    """Undo a filter by `order` steps of u ← u + b (ū − G u), starting from u = ū.

    With `split`, each axis is iterated in turn, which restores Q(kx)·Q(ky)·… of each mode with
    Q = 1 − (1 − bG)^N (1 − G): what `reconstruct` gives in one pass. Without it, G is the whole
    N-D filter, which restores less at the same order. A diverging iteration gets a warning.
    Other keywords are those of `filter_field`; a mask on several axes needs `split=False`.
    """

    def on_array(array: Any, forward: Any, axes: Any, boundary: Any, mask: Any, out: Any) -> Any:
        filters = axis_filters(array.ndim, forward, axes, boundary)
        return evaluate(iteration(filters, order, relaxation, split), array, mask, out, threads)

    return on_any(on_array, filtered, forward, axes, boundary, mask, out)
