"""Writing a file again with its fields changed: what filtering and reconstructing share."""

import functools
import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dofield.apply import Operation
from dofield.arrays import Array, Region
from dofield.errors import first_ten, warn
from dofield.io import (
    Encoder,
    Field,
    Origin,
    Output,
    PathLike,
    Record,
    Source,
    Step,
    StepEntries,
    Variable,
    View,
    Write,
    ZarrWriter,
    check_output,
    existing,
    open_output,
)
from dofield.jobs.planning import (
    FileOptions,
    Stride,
    encoder_of,
    open_input,
    parse_memory,
    record_of,
    say,
    wrong_byte_order,
)
from dofield.jobs.runner._counting import Report, counting_task
from dofield.jobs.runner._ghosts import with_ghosts
from dofield.jobs.runner._loop import Runner, running, with_nan_missing
from dofield.jobs.runner._resuming import Provenance, is_done, origins
from dofield.jobs.runner._task import Block, BlockResult, FilteredProduct, Sums, Task, TaskInput
from dofield.jobs.runner._tiling import Tiling

_ALWAYS_ALLOWED = 64 << 20  # Bytes that may be loaded whole, however small the budget.


@dataclass(frozen=True)
class FieldPlan:
    """What to do to one field."""

    field: Field
    view: View
    operation: Operation
    step: Step
    stride: Stride | None = None
    density: View | None = None  # The weight, for a Favre filter or its inverse.
    whole: Collection[int] = ()  # Axes without an operator that must not be cut.
    is_inverse: bool = False  # If so, the density is a filtered one, and may have crossed zero.
    report: Report | None = None  # If the operation gives numbers to count beside its result.


def _result(
    function: Callable[[Block], BlockResult], name: str, encoder: Encoder | None, block: Block
) -> BlockResult:
    """The one field that `function` gives, with counts of the cells that are not finite."""
    fields, sums = function(block)
    missing = block.missing
    assert fields
    _, _, values = fields[0]
    sums["present"] = np.array(values.size - (0 if missing is None else missing.sum()))
    sums["not finite"] = sums["present"] - np.count_nonzero(np.isfinite(values))
    return BlockResult(
        [(name, block.region, encoder(values, missing) if encoder else values)], sums
    )


def _storing(task: Task, encoder: Encoder | None) -> Task:
    """A task for one field, with its result counted, and encoded if it is to be written."""
    function = functools.partial(_result, task.function, task.label, encoder)
    converted = encoder.dtype.itemsize if encoder and encoder.dtype != task.inputs[0].dtype else 0
    return replace(task, function=function, point_bytes=task.point_bytes + converted)


def _filtering(plan: FieldPlan) -> tuple[Task, Callable[[Sums], None]]:
    """The task that forms a field's result, and what looks its sums over."""
    kept = plan.stride.computed if plan.stride else tuple(map(range, plan.view.shape))
    if plan.report:
        return counting_task(plan.view, plan.operation, plan.report)
    if plan.density is None:
        inputs = TaskInput.of([plan.view], {"field": FilteredProduct((0,), plan.operation)}, kept)
        return Task(plan.view.name, [inputs]), lambda sums: None
    from dofield.jobs.runner._favre import favre_task

    return favre_task(plan.view, plan.density, plan.operation, kept)


def _through_scratch(
    plan: FieldPlan, task: Task, encoder: Encoder, write: Write, tiling: Tiling, runner: Runner
) -> Sums:
    """Filter into scratch, and write the values that lie between its points or round its ends."""
    assert plan.stride is not None
    name = plan.view.name
    moves = plan.stride.moves
    as_stored = replace(tiling, chunks=plan.field.variable.chunks)
    scratch, sums = runner.run_into_scratch(
        _storing(task, None), [name], task.inputs[0].dtype, as_stored
    )
    (view,) = scratch.values()
    if sums and sums["present"] < math.prod(view.shape):
        (view,) = with_nan_missing([view])
    moving = _storing(
        Task(name, [TaskInput.of([view.moved(moves)], {"field": FilteredProduct()})]), encoder
    )
    read_per_point = math.prod(plan.stride.kept[axis].points.step for axis in moves)
    held = moving.point_bytes + 3 * read_per_point * view.dtype.itemsize
    runner.run(replace(moving, point_bytes=held), write, tiling)
    runner.release([view])
    return sums


def _stream(
    plan: FieldPlan, encoder: Encoder, stored: Output, write: Write, runner: Runner
) -> None:
    """Compute one field, and write it block by block."""
    variable = plan.field.variable
    name = variable.name
    whole = {number for number in (*plan.whole, variable.alpha_axis) if number is not None}
    chunks = write.units[name] if isinstance(write, ZarrWriter) else stored.stored(variable).chunks

    rules = {axis.number: axis.boundary for axis in plan.step.axes}

    def write_with_ghosts(name: str, region: Region, values: Array) -> None:
        for place, piece in with_ghosts(plan.view, variable.shape, rules, region, values):
            write(name, place, piece)

    has_ghosts = plan.stride is None and plan.view.shape != variable.shape
    if has_ghosts:  # Beyond a wall a ghost cell needs two points of its line.
        walls = [axis.number for axis in plan.step.axes if "wall" in axis.boundary]
        whole |= {number for number in walls if plan.view.start[number]}
    tiling = Tiling(chunks, variable.fortran, whole)
    task, check = _filtering(plan)
    if plan.stride and plan.stride.moves:
        sums = _through_scratch(plan, task, encoder, write, tiling, runner)
    else:
        sums = runner.run(
            _storing(task, encoder), write_with_ghosts if has_ghosts else write, tiling
        )
    check(sums)
    if sums and not sums["present"]:
        warn(f"Every value of {name} is missing.\nCheck its fill value and valid range.")
    if sums.get("not finite") and not wrong_byte_order(plan.view):
        warn(
            f"{name} holds NaN or infinity, which spread as far as the filter reaches.\n"
            "Pass --mask-nan to filter round NaN cells."
        )


def _check_densities(plans: Iterable[FieldPlan], runner: Runner) -> None:
    """Refuse a density that is not positive, wherever a field that it weights is not missing."""
    pairs = [(plan.view, plan.density) for plan in plans if plan.density and not plan.is_inverse]
    if pairs:
        from dofield.jobs.runner._favre import check_densities

        check_densities(pairs, runner)


def _output_of(
    source: Source, plan: FieldPlan, origin: Origin, options: FileOptions
) -> tuple[Encoder, Output]:
    """How a field's result is encoded, and how the output is to describe it."""
    variable = plan.field.variable
    decoder = plan.view.decoder
    assert decoder is not None
    encoder, white = encoder_of(source, plan.field, decoder, options)
    record = Record((*record_of(variable).steps, plan.step), white, origin=origin)
    if encoder.dtype.name != variable.dtype.name:
        say(options, f"  {variable.name} is written as {encoder.dtype.name}")
    output = decoder.output(variable, encoder, record)
    if plan.stride is None:
        return encoder, output
    kept = [
        points.offset(ghosts)
        for points, ghosts in zip(plan.stride.kept, plan.view.start, strict=True)
    ]
    return encoder, replace(output, kept=tuple(kept))


def _provenances(fields: Iterable[Output | Variable]) -> Iterator[Provenance]:
    """The records and types of some fields, without what depends on the format or the release."""
    for field in fields:
        if record := Record.if_readable(field.record):
            steps = [step.entries() | {"density_depth": 0} for step in record.steps]
            recipe = json.dumps([steps, record.white, field.dtype.name], sort_keys=True)
            yield Provenance(recipe, record.origin)


def _provenances_in(old: Source) -> Iterator[Provenance]:
    return _provenances(old.variables.values())


def _tell_of_the_rest(
    input: PathLike, source: Source, plans: Mapping[str, FieldPlan], options: FileOptions
) -> None:
    """Say which variables are carried over as they are, and warn of those that are missing."""
    rest = [
        name
        for name, variable in source.variables.items()
        if name not in plans and variable.size > 1
    ]
    if rest:
        say(options, f"  not filtered: {first_ten(rest)}")
    for link in source.missing:
        warn(f"{input} lacks {link}.\nThe output will lack it too.")


def _warn_if_loaded_whole(source: Source, size: int, options: FileOptions) -> None:
    """Warn if `size` bytes of a format that cannot stream are beyond the memory budget."""
    if not source.streams and size > max(parse_memory(options["memory"]), _ALWAYS_ALLOWED):
        warn(
            f"{source.format} is loaded whole, beyond the memory budget.\n"
            "Convert it to HDF5, NetCDF, Zarr, .npy or raw binary, which stream."
        )


def run_job(
    input: PathLike,
    output: PathLike,
    options: FileOptions,
    planner: Callable[[Source], list[FieldPlan]],
) -> dict[str, StepEntries]:
    """Plan, then stream every planned field to the output. Returns the step recorded for each."""
    output = Path(output)
    overwrite = options["overwrite"]
    skip_existing = options["skip_existing"]
    check_output(output, overwrite or skip_existing, [existing(input)])
    with open_input(input, options) as source:
        plans = {plan.view.name: plan for plan in planner(source)}
        made_from = origins(source, plans, output, options)
        encoders = {}
        outputs = {}
        size = 0
        for name, plan in plans.items():
            encoders[name], outputs[name] = _output_of(source, plan, made_from[name], options)
            size += math.prod(plan.view.shape) * outputs[name].dtype.itemsize
        _tell_of_the_rest(input, source, plans, options)
        _warn_if_loaded_whole(source, size, options)
        if is_done(source, output, options, _provenances(outputs.values()), _provenances_in):
            say(options, f"skipped {output}: already done")
        else:
            with (
                running(options, output) as runner,
                open_output(source, output, outputs, overwrite, skip_existing) as write,
            ):
                _check_densities(plans.values(), runner)
                # In the file's own order, so that a series is finished with one step at a time.
                for name in source.variables:
                    if name in plans:
                        _stream(plans[name], encoders[name], outputs[name], write, runner)
            say(options, f"wrote {output}")
    return {name: plan.step.entries() for name, plan in plans.items()}
