"""The public functions that filter, differentiate and move fields."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply._building import iterating, operation_of
from dofield.apply._containers import AxisArguments, map_arrays, relabelled
from dofield.apply._differences import cell_centres, centring_operator, derivative_operator
from dofield.apply._kinds import AnyArray, AnyField, is_dataset, is_labelled, values_of
from dofield.apply._lazy import Values, evaluate, is_lazy
from dofield.apply._operation import Operation, result_dtype
from dofield.apply._operators import Operator
from dofield.apply._remembering import remembered
from dofield.arrays import Array, index_along
from dofield.axis_filters import Axes, Boundaries, Counts, Spacing, Stencils
from dofield.errors import ArgumentError, Unsaid, choice, warn
from dofield.grid import GridAxis, KeptPoints, end_planes_of, lone_field_doubts
from dofield.iteration import Iteration

if TYPE_CHECKING:
    from xarray import DataArray


@remembered
def _filtering(
    arguments: AxisArguments, shape: tuple[int, ...], dtype: np.dtype[np.generic]
) -> Operation:
    """The operation of `filter_field`, for arrays of one shape and type."""
    return operation_of(arguments.filters(shape), dtype).keeping(arguments.kept(shape))


def filter_field(
    field: AnyField,
    stencil: Stencils,
    *,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    stride: Counts = 1,
    start: Counts = 0,
    out: Array | None = None,
    mask: ArrayLike | None = None,
    threads: int | None = None,
) -> AnyField:
    """Filter along each of `axes`: with a stencil, ū_i = Σ g_|l| u_(i+l); with a target, exactly.

    Args:
        field: A numpy, masked or Dask array, or an xarray DataArray or Dataset; the result is
            of the same kind. float32, float64 and complex types are kept, float16 gives
            float32, and integers and booleans give float64.
        stencil: A `Stencil`; or a target, such as `Gaussian(16)` or any function of kh, by
            whose response each mode is multiplied; or a `BlockMean`, which gives one value for
            each block; or one of these per filtered axis; or a `PointSpread`, for any blur.
        axes: The axes to filter, all by default. Dimension names for xarray.
        boundary: "periodic" (or "wrap"), "reflect", "mirror", "nearest" or "constant" (zero),
            as in scipy.ndimage; "wall", which is odd about the end value; "slip" or
            "slip-cell", a plane of symmetry through the end point or half a cell beyond it; or a
            rule for each end, such as "wall/mirror". One value, or one per filtered axis.
        spacing: As in `numpy.gradient`: one number, or per filtered axis a number or the
            coordinates; "coords" takes an xarray object's own. A target's width is in these
            units, and a `Stencil` stays in cells.
        stride: Compute only `result[start::stride]` along the filtered axes; or one for each.
        start: The first point that is kept.
        out: An array for the result, of its shape and dtype. It may be `field` or overlap it.
        mask: True, or not zero, at cells to leave out, as in numpy.ma. The other cells'
            weights are renormalised, and masked cells come back as NaN.
        threads: How many threads to use. The result does not depend on it.

    A NaN spreads as far as the weights reach: over a stencil, a top-hat's window, or 2.3 widths
    of a Gaussian of 10 cells or more. Under other targets it can fill its whole line.
    """

    def on_array(
        array: Values, arguments: AxisArguments, mask: ArrayLike | None, out: Array | None
    ) -> Values:
        operation = _filtering(arguments, array.shape, array.dtype)
        if "slip" in str(arguments.boundary) and not is_lazy(array):
            planes = end_planes_of(np.asarray(array))
            for cause, remedy in lone_field_doubts(arguments.grid(array.shape), planes).items():
                warn(f"In the field, {cause}.\n{remedy}")
        return evaluate(operation, array, mask, out, threads)

    return map_arrays(
        on_array, field, AxisArguments(axes, boundary, spacing, stencil, stride, start), mask, out
    )


def van_cittert(
    filtered: AnyField,
    forward: Stencils,
    order: int,
    *,
    relaxation: float = 1.0,
    split: bool = True,
    axes: Axes = None,
    boundary: Boundaries = "periodic",
    spacing: Spacing = 1.0,
    out: Array | None = None,
    mask: ArrayLike | None = None,
    threads: int | None = None,
) -> AnyField:
    """Undo a filter by `order` steps of u ← u + b (ū − G u), starting from u = ū.

    With `split`, each axis is iterated in turn, which restores Q(kx)·Q(ky)·… of each mode with
    Q = 1 − (1 − bG)^N (1 − G): what `reconstruct` gives in one pass. Without it, G is the whole
    N-D filter, which restores less at the same order. A diverging iteration gets a warning.
    Other keywords are those of `filter_field`; a mask on several axes needs `split=False`.
    """
    iteration = Iteration(order, relaxation, bool(split))

    def on_array(
        array: Values, arguments: AxisArguments, mask: ArrayLike | None, out: Array | None
    ) -> Values:
        operation = iterating(arguments.filters(array.shape), iteration, array.dtype)
        return evaluate(operation, array, mask, out, threads)

    return map_arrays(
        on_array, filtered, AxisArguments(axes, boundary, spacing, forward), mask, out
    )


def _one_axis(field: ArrayLike, arguments: AxisArguments) -> tuple[Values, int, GridAxis]:
    """The bare array, and the number and the grid of the one axis that `arguments` name."""
    if is_dataset(field):
        raise ArgumentError("This takes one field, not a Dataset.\nUse Dataset.map, or name one.")
    array = values_of(field)
    ((axis, grid),) = arguments.for_bare_array(field).grid(array.shape).axes.items()
    return array, axis, grid


def _spreading_gaps(operator: Operator, array: Values) -> Values:
    """Apply an operator. A difference cannot average round masked cells, so they spread."""
    if not isinstance(getattr(array, "_meta", array), np.ma.MaskedArray):
        return evaluate(Operation((operator,)), array)

    def filled(values: Array) -> Array:
        return np.asarray(np.ma.filled(values * np.float32(1), np.nan))

    if is_lazy(array):
        result = evaluate(Operation((operator,)), array.map_blocks(filled))
        return result.map_blocks(np.ma.masked_invalid) if is_lazy(result) else result
    return np.asanyarray(np.ma.masked_invalid(Operation((operator,))(filled(np.asanyarray(array)))))


def derivative(
    field: AnyArray, axis: Hashable, *, spacing: ArrayLike = 1.0, boundary: str = "periodic"
) -> AnyArray:
    """The first derivative along one axis, to fourth order on any grid.

    `spacing` is a number, the coordinates, or "coords" for a DataArray's own. At a "wall" the
    differences are one-sided, which suits any end that is not periodic. The other boundaries
    continue the field as they do for `filter_field`, so "mirror" gives zero at the end.
    """
    array, number, grid = _one_axis(field, AxisArguments([axis], boundary, spacing))
    # Rounded weights would not cancel a large mean.
    dtype = result_dtype(array.dtype)
    wide = np.result_type(array.dtype, np.float64)
    slope = _spreading_gaps(derivative_operator(number, grid), array.astype(wide)).astype(dtype)
    if is_labelled(field):
        return cast(AnyArray, relabelled(field, slope).drop_attrs(deep=False))
    return cast(AnyArray, slope)


def _labelled_at_centres(
    field: DataArray, centred: Values, axis: int, grid: GridAxis, side: str, repeats: bool
) -> DataArray:
    """`centred` with the labels of `field`, and the coordinates of the centres along `axis`."""
    name = field.dims[axis]
    result = relabelled(field, centred, [KeptPoints(range(length)) for length in centred.shape])
    result = result.drop_vars([key for key, line in result.coords.items() if name in line.dims])
    if name not in field.coords or field[name].dtype.kind not in "fiu":
        return result
    faces = GridAxis.of(field.sizes[name], grid.boundary, field[name].values)
    if repeats:
        faces = faces.without_repeat()
    origin = 0 if faces.coordinates else field[name].values[0]
    centres = origin + cell_centres(faces, side)[: centred.shape[axis]]
    return result.assign_coords({name: (name, centres, field[name].attrs)})


_LOWER = Unsaid("lower")


def collocate(
    field: AnyArray,
    axis: Hashable,
    *,
    faces: str = _LOWER,
    spacing: ArrayLike = 1.0,
    boundary: str = "periodic",
) -> AnyArray:
    """Move a field from the faces of cells to their centres, to fourth order on any grid.

    Args:
        faces: With N values, whether value i lies on the "lower" or the "upper" face of cell i.
            With "both" the field holds all N + 1 faces, and gives N centres. The default holds
            on a periodic axis; on any other, leaving `faces` out means "both".
        spacing: A number, the coordinates of the field's own faces, or "coords".
        boundary: As for `derivative`, but a plane of symmetry is one-sided like a wall.
    """
    array, number, grid = _one_axis(field, AxisArguments([axis], boundary, spacing))
    side = "both" if faces is _LOWER and grid.boundary != "periodic" else faces
    side = choice("faces", side, ("lower", "upper", "both"))
    repeats = side == "both" and grid.boundary == "periodic"  # The last face is the first again.
    if repeats:
        array = array[index_along(number, slice(-1))]
        grid = grid.without_repeat()
        side = "lower"
    if any(grid.symmetric):  # Nothing says whether the field is odd or even there.
        grid = grid.one_sided()
    centred = _spreading_gaps(centring_operator(number, grid, side), array)
    if is_labelled(field):
        return cast(AnyArray, _labelled_at_centres(field, centred, number, grid, side, repeats))
    return cast(AnyArray, centred)
