"""xarray and Dask: the same kind of object out as went in. Neither is imported unless in use."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dofield.apply._operation import Operation, as_array, result_dtype
from dofield.errors import ArgumentError, unknown
from dofield.grid import axis_filters, per_axis

# Encodings and attributes that describe the stored numbers, which filtering outdates.
_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
# Takes an array, a stencil per axis or one for all, axes, boundary, mask and out.
ArrayFunction = Callable[[Any, Any, Any, Any, Any, Any], Any]


def _is(value: Any, module: str, name: str) -> bool:
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_lazy(value: Any) -> bool:
    """Whether `value` is a Dask array."""
    return _is(value, "dask.array", "Array")


def is_labelled(value: Any) -> bool:
    """Whether `value` is an xarray DataArray."""
    return _is(value, "xarray", "DataArray")


def refuse_out(out: Any) -> None:
    """Refuse `out` where the result is not a numpy array."""
    if out is not None:
        raise ArgumentError("out works with numpy arrays only.\nLeave it out and use the result.")


def dimension_names(field: Any, axes: Any) -> list[Any]:
    """`axes`, given as names or for a DataArray as numbers, as dimension names."""
    names = list(field.dims)
    if axes is None:
        return names
    chosen = []
    for axis in list(axes) if np.iterable(axes) and not isinstance(axes, str) else [axes]:
        if axis not in names and is_labelled(field) and axis in range(-len(names), len(names)):
            axis = names[axis]
        if axis not in names:
            raise unknown("dimension", axis, map(str, names))
        chosen.append(axis)
    return chosen


def aligned(other: Any, field: Any, what: str) -> Any:
    """The values of `other`, in the axis order of the DataArray `field` if it has labels too."""
    if not is_labelled(other):
        return other
    if is_labelled(field):
        try:
            sys.modules["xarray"].align(other, field, join="exact")
            other = other.variable.set_dims(dict(field.sizes))
        except ValueError as error:
            raise ArgumentError(
                f"The {what} does not lie on the field's grid.\n"
                "Give both the same dimensions and coordinates."
            ) from error
    return other.data


def relabelled(field: Any, values: Any) -> Any:
    """`values` with the dimensions, coordinates and attributes of the DataArray `field`."""
    if any(key in field.attrs for key in _PACKING[1:]):
        raise ArgumentError(
            f"{field.name or 'The array'} is still packed, or holds fill values.\n"
            "Open it with mask_and_scale=True, or pass it through xarray.decode_cf."
        )
    result = field.copy(deep=False, data=values)
    result.encoding = {key: value for key, value in field.encoding.items() if key not in _PACKING}
    return result


def on_any(
    function: ArrayFunction, field: Any, stencil: Any, axes: Any, boundary: Any, mask: Any, out: Any
) -> Any:
    """Call `function` on the numpy or Dask arrays in `field`, and put the labels back."""
    if is_labelled(field):
        refuse_out(out)
        numbers = [field.dims.index(name) for name in dimension_names(field, axes)]
        mask = aligned(mask, field, "mask or density")
        return relabelled(field, function(field.data, stencil, numbers, boundary, mask, None))
    if not _is(field, "xarray", "Dataset"):
        return function(
            field if is_lazy(field) else as_array(field), stencil, axes, boundary, mask, out
        )

    refuse_out(out)
    names = dimension_names(field, axes)
    stencils, boundaries = (
        per_axis("stencil", stencil, len(names)),
        per_axis("boundary", boundary, len(names)),
    )
    axis_filters(len(names), stencils, None, boundaries)
    edges = {variable.attrs.get("bounds") for variable in field.coords.values()}
    # Beside floating-point fields, integers and booleans are labels and flags.
    kinds = "fc" if any(v.dtype.kind in "fc" for v in field.data_vars.values()) else "iu"
    result = field.copy()
    for name, variable in field.data_vars.items():
        have = [index for index, dimension in enumerate(names) if dimension in variable.dims]
        if have and variable.dtype.kind in kinds and name not in edges:
            own = ([values[index] for index in have] for values in (stencils, names, boundaries))
            own_stencils, own_names, own_boundaries = own
            result[name] = on_any(
                function, variable, own_stencils, own_names, own_boundaries, mask, None
            )
    return result


def map_blocks_with_halos(
    function: Callable[..., Any],
    arrays: list[Any],
    halos: Mapping[int, tuple[int, str]],
    dtype: np.dtype[Any],
) -> Any:
    """Lazily apply a local `function` to chunks with halos. It must apply the boundaries itself."""
    dask = sys.modules["dask.array"]
    lazy = next(array for array in arrays if is_lazy(array))
    if np.isnan(lazy.shape).any():
        raise ArgumentError(
            "The array's chunk sizes are unknown.\nCall compute_chunk_sizes() first."
        )
    chunks, depth, edges = list(lazy.chunks), {}, {}
    for axis, length in enumerate(lazy.shape):
        halo, boundary = halos.get(axis, (0, "constant"))
        if halo and 2 * halo >= length:
            chunks[axis] = (length,)
        depth[axis] = halo if len(chunks[axis]) > 1 else 0
        # At a wall Dask adds nothing, so the function meets the real boundary.
        edges[axis] = "periodic" if depth[axis] and boundary == "periodic" else "none"
        if depth[axis]:
            chunks[axis] = dask.overlap.ensure_minimum_chunksize(halo, chunks[axis])
    arrays = [dask.asanyarray(array).rechunk(tuple(chunks)) for array in arrays]
    meta = np.empty((0,) * lazy.ndim, dtype)
    if isinstance(lazy._meta, np.ma.MaskedArray):
        meta = np.ma.MaskedArray(meta)
    result = dask.map_overlap(
        function, *arrays, depth=depth, boundary=edges, dtype=dtype, meta=meta
    )
    return result.rechunk(lazy.chunks)


def evaluate(operation: Operation, array: Any, mask: Any, out: Any, threads: int | None) -> Any:
    """Apply `operation` to a numpy array now, or to a Dask array lazily."""
    if not is_lazy(array):
        return operation(array, mask, out=out, threads=threads)
    refuse_out(out)
    arrays = [array]
    if mask is not None:
        try:
            arrays.append(sys.modules["dask.array"].broadcast_to(mask, array.shape))
        except ValueError as error:
            raise ArgumentError(
                f"The mask does not fit a field of shape {array.shape}.\n"
                "Give one that broadcasts to it."
            ) from error

    def on_chunk(*chunks: Any) -> Any:
        # Dask already runs a chunk on every core.
        return operation(*chunks, threads=threads or 1)

    return map_blocks_with_halos(on_chunk, arrays, operation.halos(), result_dtype(array.dtype))
