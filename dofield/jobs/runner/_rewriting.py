"""What filtering and reconstructing a file have in common."""

import collections
import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from dofield.apply import Operation
from dofield.errors import DofieldError, warn
from dofield.io import (
    Field,
    Output,
    PathLike,
    Source,
    View,
    check_output,
    existing,
    open_output,
    open_source,
)
from dofield.jobs.planning import FileOptions, Record, Step, encoder_of, parse_memory, record_of
from dofield.jobs.runner._cluster import executor
from dofield.jobs.runner._stream import Stream


@dataclass(frozen=True)
class Plan:
    """What to do to one field."""

    field: Field
    view: View
    operation: Operation
    step: Step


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
