"""Describing a design or a file of fields in words."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from dofield import design
from dofield.errors import DofieldError, counted, first_ten
from dofield.io import (
    HDF5,
    TABLE,
    WAYS_IN,
    Axis,
    Decoder,
    Field,
    ReadHints,
    Record,
    Source,
    Step,
    UnknownFormat,
    View,
    candidates,
    check_readable,
    existing,
    open_source,
    raw_sidecar,
    read_text,
    reading,
    snapshots,
    survey,
)
from dofield.jobs._grid_info import grid_lines
from dofield.jobs.planning import (
    FileOptions,
    FlowNames,
    InputOptions,
    LayoutOptions,
    VelocityOptions,
    axis_label,
    checked_options,
    overlap,
    overlap_flags,
    read_hints,
    record_of,
    seam,
)
from dofield.stencil import one_line

_SEAMS = {
    "periodic": "looks periodic",
    "not periodic": "not periodic",
    "repeated": "first and last planes equal",
}
_ROLES = {"single": "not filtered", "other": "not space", "unclear": "unclear: pass --axes"}


def _grid_words(axis: Axis) -> list[str]:
    if axis.fault:
        grid = f"coordinates {axis.fault}, so in cells only"
    elif axis.spacing:
        grid = f"spacing {abs(axis.spacing):.6g} {one_line(axis.unit)}".rstrip()
    else:
        grid = f"stretched {axis.stretch:.3g}:1" if axis.stretch > 1 else "spacing unknown"
    twin = f"on the faces of {axis.centred_name}" if axis.centred_name else ""
    return [grid, twin, axis.place.label]


def _ends(view: View, axis: int) -> str:
    if copies := overlap(view, axis):
        return f"periodic with {overlap_flags(copies)}"
    return _SEAMS.get(seam(view, axis), "")


def _step_line(step: Step) -> str:
    """What one job did to a field."""
    if step.operation == "filter":
        labels = [
            one_line(filter["label"]) + (" (exact)" if "target" in filter else "")
            for filter in step.filters
        ]
        words = [f"filtered with {' / '.join(labels)}"]
    elif step.details.get("method") in ("wiener", "adaptive"):
        words = [f"reconstructed by the {step.details['method']} method"]
    else:
        words = [f"reconstructed at order {step.details.get('order')}"]
    words.append(f"axes {_commas(step.numbers)}")
    words.append(_commas(dict.fromkeys(axis.boundary for axis in step.axes)))
    if samplings := [axis.sampling for axis in step.axes if axis.sampling]:
        words.append(f"stride {_commas(sampling.stride for sampling in samplings)}")
    if any(sampling.start for sampling in samplings):
        words.append(f"start {_commas(sampling.start for sampling in samplings)}")
    if step.density:
        words.append(f"weighted by {step.density.name}")
    return ", ".join(words)


def _record_lines(record: Record) -> list[str]:
    """The jobs that made a field, what they left filtered, and what the last of them read."""
    lines = [_step_line(step) for step in record.steps]
    axes = sorted({number for step in record.pending() for number in step.numbers})
    if axes and record.steps[-1].operation != "filter":
        lines.append(f"still filtered along axes {_commas(axes)}")
    if origin := record.origin:
        snapshot = "" if origin.snapshot is None else f", snapshot {origin.snapshot}"
        lines.append(one_line(f"made from {origin.dataset} in {origin.input}{snapshot}"))
    return lines


def _commas(values: Iterable[object]) -> str:
    return ",".join(map(str, values))


def _field_lines(source: Source, field: Field) -> list[str]:
    variable = field.variable
    lines = [
        f"{variable.name}  {variable.shape} {variable.dtype.name}"
        + (f", chunks {variable.chunks}" if variable.chunks else "")
    ]
    try:
        check_readable(source, variable)
        view = View(
            source,
            variable.name,
            (0,) * len(variable.shape),
            variable.shape,
            Decoder(variable, source.is_netcdf),
        )
        seams = {axis: _ends(view, axis) for axis in field.space if not source.is_image}
    except DofieldError as error:
        return [*lines, f"  {' '.join(str(error).splitlines())}"]
    for index, axis in enumerate(field.axes):
        words = [f"length {axis.length}", _ROLES.get(axis.role, axis.role)]
        if index in seams:
            words += [*_grid_words(axis), seams[index]]
        lines.append(f"  axis {axis_label(field, index)}: {', '.join(filter(None, words))}")
    lines += [f"  {doubt}" for doubt in dict.fromkeys(axis.doubt for axis in field.axes) if doubt]
    return lines + [f"  {line}" for line in _record_lines(record_of(variable))]


def _is_design(path: Path, hints: ReadHints) -> bool:
    """Whether a file is a design, a specification or a list of coefficients."""
    with reading(path):
        formats = list(candidates(path))
    if HDF5 in formats:
        return design.is_design_file(path)
    if TABLE not in formats or hints.shape or raw_sidecar(path).exists():
        return False
    try:
        return path.suffix.lower() == ".toml" or design.has_coefficients(read_text(path))
    except DofieldError:
        return False


def _describe_design(path: Path) -> str:
    return design.describe_design(design.design_from(str(path)))


class InfoOptions(VelocityOptions, LayoutOptions, InputOptions, total=False):
    """The options of `dofield info`."""


class _FullInfoOptions(InfoOptions, FileOptions, total=False):
    """The same, with the defaults that a job would plan with."""


def describe_file(name: str, **given: Unpack[InfoOptions]) -> str:
    """A design, or a file's fields with their axes, and the grid that the jobs would take."""
    options = checked_options(given, _FullInfoOptions)
    path = existing(name)
    hints = read_hints(options)
    if _is_design(path, hints):
        return _describe_design(path)
    lines = []
    if hints.snapshot is None and len(series := snapshots(path)) > 1:
        listed = first_ten([f"{snapshot.index} {snapshot.name}" for snapshot in series])
        lines.append(f"{len(series)} snapshots: {listed} (choose with --snapshot); the first:")
        hints = replace(hints, snapshot=0)
    try:
        source = open_source(path, hints)
    except UnknownFormat:
        if path.suffix.lower() != ".csv":
            raise
        return _describe_design(path)  # The table of a response.
    with source:
        fields, reasons = survey(source)
        lines += [f"{path} ({source.format}): {counted(len(fields), 'field')}"]
        lines += [line for field in fields.values() for line in _field_lines(source, field)]
        reasons |= dict.fromkeys(source.others, "not numbers")
        for reason in dict.fromkeys(reasons.values()):
            names = [name for name in reasons if reasons[name] == reason]
            lines.append(f"carried over ({reason}): {first_ten(names)}")
            if reason in WAYS_IN and not fields:
                lines.append(f"  {WAYS_IN[reason]}")
        lines += [f"missing: {link}" for link in source.missing]
        flow = FlowNames(
            options["velocity"], directions=options["directions"], staggered=options["staggered"]
        )
        return "\n".join([*lines, *grid_lines(source, fields, flow, options)])
