"""Reconstructing every filtered field of a file."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from dofield._filters import Filters
from dofield._iteration import Iteration
from dofield.apply import Operation, iterating, operation_of
from dofield.errors import ArgumentError, choice, warn
from dofield.io import PathLike, Source, View, select
from dofield.jobs.planning import (
    Designs,
    FileKeywords,
    FileOptions,
    Geometry,
    GivenFilter,
    Step,
    check_axis_names,
    doubts,
    filters_of,
    geometry_of,
    one_field,
    record_of,
    showing_keywords,
    step_of,
    view_of,
    warn_of,
    weight_of,
)
from dofield.jobs.runner import Plan, has_missing, run_job
from dofield.restore import Data, Inversion, fixed_order, noise_gain, warn_of_edges


def data_in(view: View, dtype: Any) -> Data:
    """A view of values that were stored as `dtype`, as something to sample."""
    return Data(view.shape, view.values, dtype, abs(view.decoder.scale) if view.decoder else 1.0)


def _recorded(geometry: Geometry, step: Step | None) -> Filters:
    name = geometry.field.variable.name
    if step is None:
        raise ArgumentError(
            f"{name} has no record of a filter to undo.\n"
            "Name the filter with --filter, such as --filter gaussian:4."
        )
    stencils = {entry.axis: entry for entry in filters_of(step, geometry.shape)}
    if not set(geometry.axes) <= set(stencils):
        raise ArgumentError(
            f"{name} was filtered along axes {step['axes']} only.\n"
            "Choose among those, or give --filter."
        )
    return tuple(
        replace(stencils[axis], grid=replace(stencils[axis].grid, boundary=boundary))
        for axis, boundary in zip(geometry.axes, geometry.boundaries, strict=True)
    )


def _contradicts(designs: Designs, geometry: Geometry, step: Step) -> bool:
    recorded, kh = (
        {entry.axis: entry for entry in filters_of(step, geometry.shape)},
        np.linspace(0, np.pi, 257),
    )
    return all(design.forward for design in designs.stored(geometry)) and any(
        entry.axis not in recorded
        or np.abs(entry.response(kh) - recorded[entry.axis].response(kh)).max() > 1e-6
        for entry in designs.forward(geometry)
    )


@showing_keywords()
def reconstruct_file(
    input: PathLike,
    output: PathLike,
    filter: GivenFilter | None = None,
    *,
    order: int | str | None = None,
    method: str = "direct",
    noise: float | None = None,
    relaxation: float = 1.0,
    reblur: bool = False,
    split: bool = True,
    **options: Unpack[FileKeywords],
) -> dict[str, dict[str, Any]]:
    """Undo the last filter of each field of a file, as `dofield reconstruct` does.

    The stencils, axes and boundaries come from the record that `filter_file` left, unless
    `filter` or the options say otherwise. Returns the step recorded for each field, with its
    "order" and "noise_gain".

    Args:
        order: A number or "auto". By default auto, unless `filter` is a file that holds an
            inverse stencil, which is then used as it is.
        method: "direct" for one pass, or "van-cittert" to iterate.
        split: For van Cittert, iterate axis by axis.

    `noise`, `relaxation` and `reblur` are those of `reconstruct`, the rest those of `filter_file`.
    """
    settings, inversion = FileOptions.of(options), Inversion(noise, relaxation, reblur)
    direct = choice("method", str(method).replace("_", "-"), ("direct", "van-cittert")) == "direct"
    fixed = None if order is None else fixed_order(order)
    if (reblur and not direct) or (direct and not split):
        raise ArgumentError(
            "--reblur is for the direct method, and --no-split for van-cittert.\n"
            "Change --method, or drop the flag."
        )
    designs = None if filter is None else Designs(filter, settings)

    def operation_for(
        geometry: Geometry, view: View, undone: Step | None
    ) -> tuple[Filters, Operation, Step]:
        name, data = view.name, data_in(view, geometry.field.variable.dtype)
        stored = (
            [design.inverse for design in designs.stored(geometry) if design.inverse]
            if designs
            else []
        )
        if len(stored) == len(geometry.axes) and direct and not reblur:
            orders = {inverse.record.get("order") for inverse in stored}
            if order is None or (orders == {fixed} and fixed is not None):
                inverses = geometry.filters(stored)
                if designs and all(design.forward for design in designs.stored(geometry)):
                    inversion.warn_if_drowned(
                        data, designs.forward(geometry), inverses, f"{name}: "
                    )
                settings.say(
                    f"  {geometry.summary(inverses)}\n"
                    f"    the design's own inverse, noise gain {noise_gain(inverses):.3g}"
                )
                return (
                    inverses,
                    operation_of(inverses),
                    {
                        "order": orders.pop(),
                        "noise_gain": noise_gain(inverses),
                    },
                )
        filters = designs.forward(geometry) if designs else _recorded(geometry, undone)
        if fixed is None:
            chosen, level, _ = inversion.choose(data, filters)
            why = f" (auto, for noise of rms {level:.2g})"
        else:
            chosen, why = fixed, ""
        inverses = (
            inversion.inverses(filters, chosen) if direct else inversion.exact(filters, chosen)
        )
        if fixed:
            inversion.warn_if_drowned(data, filters, inverses, f"{name}: ")
        details = {"order": chosen, "noise_gain": noise_gain(inverses), "relaxation": relaxation}
        applied, steps = inverses if direct else filters, Iteration(chosen, relaxation, split)
        operation = (
            operation_of(applied, view.dtype) if direct else iterating(filters, steps, view.dtype)
        )
        gain = f", noise gain {details['noise_gain']:.3g}" if split else ""
        settings.say(
            f"  {geometry.summary(applied)}\n    order {chosen}{why}{', reblurred' * reblur}{gain}"
        )
        return applied, operation, details | ({"reblur": reblur} if direct else {"split": split})

    def plan(source: Source) -> list[Plan]:
        recorded = [
            name for name, variable in source.variables.items() if record_of(variable).to_undo()
        ]
        fields = select(source, settings.datasets or recorded)
        check_axis_names(list(fields.values()), settings.axes)
        plans, doubted = [], {}
        for name, field in fields.items():
            undone = record_of(field.variable).to_undo()
            geometry = geometry_of(source, field, settings, undone)
            view = view_of(source, geometry, settings)
            if (direct or (split and len(geometry.axes) > 1) or fixed is None) and has_missing(
                view, settings
            ):
                raise ArgumentError(
                    f"{name} has missing values, which an inverse stencil cannot average round.\n"
                    "Pass --method van-cittert --no-split and an --order, such as 5."
                )
            applied, operation, details = operation_for(geometry, view, undone)
            if designs and undone and _contradicts(designs, geometry, undone):
                labels = " / ".join(stencil["label"] for stencil in undone["stencils"])
                warn(
                    f"{name} records another filter, {labels}, so the result may be far off.\n"
                    "Leave out --filter to undo that one."
                )
            if undone is None:
                doubted[name] = doubts(
                    geometry,
                    view,
                    source.is_image and settings.axes is None,
                    bool(designs and designs.physical),
                )
            if direct:
                warn_of_edges(applied, f"{name}: ")
            details |= {
                "method": "direct" if direct else "van-cittert",
                "ghost": geometry.ghost,
                "endpoint": geometry.endpoint,
            }
            plans.append(Plan(field, view, operation, step_of("reconstruct", applied, **details)))
            if undone and "density" in undone:  # A Favre filter is undone through ρ̄ũ and ρ̄.
                density = weight_of(source, one_field(source, undone["density"]), view, settings)
                plans[-1] = replace(plans[-1], density=density)
        warn_of(doubted)
        return plans

    return run_job(input, output, settings, plan)
