"""The types in which a field is filtered and stored."""

import numpy as np

from dofield.errors import ArgumentError
from dofield.io import Decoder, Encoder, Field, Source, View, parse_dtype
from dofield.jobs.planning._geometry import Geometry
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._record import record_of

_IMAGE_TYPES = ("uint8", "uint16", "float32", "float64")


def white_of(source: Source, field: Field) -> float | None:
    """The value that stands for white in an image, if that is known."""
    variable = field.variable
    if not source.is_image:
        return None
    if variable.dtype.kind in "iu":
        return float(np.iinfo(variable.dtype.name).max)
    return record_of(variable).white or (
        1.0 if np.nanmax(np.abs(source.read(variable.name))) <= 1.5 else None
    )


def _asked_dtype(source: Source, options: FileOptions) -> np.dtype[np.generic] | None:
    if options["output_dtype"] is None:
        return None
    dtype = parse_dtype(options["output_dtype"])
    known = _IMAGE_TYPES if source.is_image else _IMAGE_TYPES[2:]
    if dtype.name not in known:
        raise ArgumentError(
            f"This output cannot be stored as {dtype}.\nChoose from: {', '.join(known)}."
        )
    return dtype


def view_of(source: Source, geometry: Geometry, options: FileOptions) -> View:
    """A field's decoded interior, in the precision in which it will be filtered."""
    variable = geometry.field.variable
    decoder = Decoder(
        variable, source.is_netcdf, options["mask_nan"], white_of(source, geometry.field)
    )
    has_integer_pixels = source.is_image and variable.dtype.kind in "iu"
    if _asked_dtype(source, options) == np.float64 or has_integer_pixels:
        decoder.dtype = np.result_type(decoder.dtype, np.float64)
    return geometry.view(source, decoder)


def encoder_of(
    source: Source, field: Field, decoder: Decoder, options: FileOptions
) -> tuple[Encoder, float | None]:
    """How a field's result is stored, and the value of white in it."""
    variable = field.variable
    kind = variable.dtype.kind
    holds_result = kind in "fc" and variable.dtype.itemsize >= 4 and not decoder.packed
    is_picture = source.is_image and kind != "b"
    dtype = variable.dtype if holds_result or is_picture else decoder.dtype
    white = white_of(source, field)
    if (asked := _asked_dtype(source, options)) is not None:
        dtype = np.result_type(asked, np.complex64) if kind == "c" else asked
    scale = 1.0
    if dtype.kind in "iu" and white:
        scale = np.iinfo(dtype.name).max / white  # The picture stays as bright at another depth.
    fill = decoder.fill if dtype == variable.dtype and not decoder.packed else np.nan
    encoder = Encoder(dtype, fill, scale, variable.alpha_axis, white or 1.0)
    return encoder, None if white is None else white * scale
