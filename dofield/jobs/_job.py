"""What filtering and reconstructing a file have in common."""

import collections
import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dofield._files import PathLike, check_output, existing
from dofield.apply._operation import Operation
from dofield.errors import ArgumentError, DofieldError, warn
from dofield.io._binary import parse_dtype
from dofield.io._codec import Decoder, Encoder
from dofield.io._fields import Field
from dofield.io._open import open_source
from dofield.io._output import open_output
from dofield.io._source import Output, Source
from dofield.jobs._cluster import executor
from dofield.jobs._geometry import Geometry
from dofield.jobs._options import FileOptions, parse_memory
from dofield.jobs._record import Record, Step, record_of
from dofield.jobs._stream import Stream
from dofield.jobs._view import View

_IMAGE_TYPES = ("uint8", "uint16", "float32", "float64")


@dataclass(frozen=True)
class Plan:
    """What to do to one field."""

    field: Field
    view: View
    operation: Operation
    step: Step


def white_of(source: Source, field: Field) -> float | None:
    """The value that stands for white in an image, if that is known."""
    variable = field.variable
    if not source.is_image:
        return None
    if variable.dtype.kind in "iu":
        return float(np.iinfo(variable.dtype).max)
    return record_of(variable).white or (
        1.0 if np.nanmax(np.abs(source.read(variable.name))) <= 1.5 else None
    )


def _asked_dtype(source: Source, options: FileOptions) -> np.dtype[Any] | None:
    if options.dtype is None or options.shape is not None:  # With a shape it describes a raw input.
        return None
    dtype, known = parse_dtype(options.dtype), _IMAGE_TYPES if source.is_image else _IMAGE_TYPES[2:]
    if dtype.name not in known:
        raise ArgumentError(
            f"This output cannot be stored as {dtype}.\nChoose from: {', '.join(known)}."
        )
    return dtype


def view_of(source: Source, geometry: Geometry, options: FileOptions) -> View:
    """A field's decoded interior, in the precision in which it will be filtered."""
    variable = geometry.field.variable
    decoder = Decoder(
        variable, source.is_netcdf, options.mask_nan, white_of(source, geometry.field)
    )
    if _asked_dtype(source, options) == np.float64 or (
        source.is_image and variable.dtype.kind in "iu"
    ):
        decoder.dtype = np.result_type(decoder.dtype, np.float64)
    return geometry.view(source, decoder)


def encoder_of(
    source: Source, plan_field: Field, decoder: Decoder, options: FileOptions
) -> tuple[Encoder, float | None]:
    """How a field's result is stored, and the value of white in it."""
    variable, white = plan_field.variable, white_of(source, plan_field)
    exact = variable.dtype.kind in "fc" and variable.dtype.itemsize >= 4 and not decoder.packed
    dtype = (
        variable.dtype
        if exact or (source.is_image and variable.dtype.kind != "b")
        else decoder.dtype
    )
    if (asked := _asked_dtype(source, options)) is not None:
        dtype = np.result_type(asked, np.complex64) if variable.dtype.kind == "c" else asked
    scale = 1.0
    if dtype.kind in "iu" and white:
        scale = np.iinfo(dtype).max / white  # The picture stays as bright at another depth.
    fill = decoder.fill if exact and dtype == variable.dtype else np.nan
    return Encoder(dtype, fill, scale, variable.alpha_axis, white or 1.0), white and white * scale


def _is_done(source: Source, output: Path, outputs: Mapping[str, Output]) -> bool:
    """Whether the output is newer than the input, and records the same job."""
    if output.stat().st_mtime < source.path.stat().st_mtime:
        return False
    with contextlib.suppress(DofieldError), open_source(output) as old:
        stored = collections.Counter((v.record, v.dtype.name) for v in old.variables.values())
        return collections.Counter((o.record, o.dtype.name) for o in outputs.values()) <= stored
    return False


def run_job(
    input: PathLike, output: PathLike, options: FileOptions, planner: Callable[[Source], list[Plan]]
) -> dict[str, Step]:
    """Plan, then stream every planned field to the output. Returns the step recorded for each."""
    output = Path(output)
    check_output(output, options.overwrite or options.skip_existing, [existing(input)])
    with open_source(input, options.raw) as source:
        options.say(f"{input} ({source.format})")
        plans = planner(source)
        streams, outputs = [], {}
        for plan in plans:
            variable, decoder = plan.field.variable, plan.view.decoder
            assert decoder is not None
            encoder, white = encoder_of(source, plan.field, decoder, options)
            record = Record([*record_of(variable).steps, plan.step], white)
            outputs[variable.name] = Output(
                encoder.dtype, record.text(), decoder.outdated(variable, encoder.dtype)
            )
            streams.append(Stream(variable, plan.view, plan.operation, encoder))
            if encoder.dtype.name != variable.dtype.name:
                options.say(f"  {variable.name} is written as {encoder.dtype.name}")
        if rest := [
            name for name, v in source.variables.items() if name not in outputs and v.size > 1
        ]:
            options.say(
                "  not filtered: "
                f"{', '.join(rest[:10])}{f' and {len(rest) - 10} more' if rest[10:] else ''}"
            )
        for link in source.missing:
            warn(f"{input} lacks {link}.\nThe link is carried over as it is.")
        held = sum(
            source.variables[name].size * stored.dtype.itemsize for name, stored in outputs.items()
        )
        if not source.streams and held > max(parse_memory(options.memory), 64 << 20):
            warn(
                f"{source.format} is loaded whole, beyond the memory budget.\n"
                "HDF5, NetCDF, Zarr, .npy and raw files stream."
            )

        if options.skip_existing and output.exists() and _is_done(source, output, outputs):
            options.say(f"skipped {output}: already done")
        else:
            if options.skip_existing and output.exists() and not options.overwrite:
                raise DofieldError(
                    f"{output} exists, but is not the result of this job, or is older than its "
                    "input.\n"
                    "Pass --overwrite to replace it."
                )
            with (
                executor(options) as workers,
                open_output(
                    source, output, outputs, options.overwrite, options.skip_existing
                ) as write,
            ):
                for stream in streams:
                    stream.run(write, output, workers, options)
            options.say(f"wrote {output}")
    return {plan.view.name: plan.step for plan in plans}
