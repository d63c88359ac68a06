"""Reconstructing every filtered field of a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from dofield._filters import AxisFilter, Filters
from dofield.errors import ArgumentError, warn
from dofield.grid import CELLS
from dofield.io import Field, PathLike, Source, View, select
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
    sign_doubts,
    step_of,
    view_of,
    warn_of,
    weight_of,
)
from dofield.jobs.runner import Plan, has_missing, run_job
from dofield.point_spread import SpreadAxis
from dofield.restore import Data, Inversion, Restoration, RestorationPlan, Rounding

_BLOCK_BYTES, _LEAST_BUDGET = 48, 32 << 20  # What the runner holds for a point, and always may.


def data_in(view: View, dtype: np.dtype[np.generic]) -> Data:
    """A view of values that were stored as `dtype`, as something to sample."""
    step = abs(view.decoder.scale) if view.decoder else 1.0
    return Data(view.shape, view.values, view.dtype, Rounding(dtype, step))


def _recorded(geometry: Geometry, step: Step | None) -> Filters:
    name = geometry.field.variable.name
    if step is None:
        raise ArgumentError(
            f"{name} has no record of a filter to undo.\n"
            "Name the filter with --filter, such as --filter gaussian:4."
        )
    stencils = {entry.axis: entry for entry in filters_of(step, geometry.grid.shape)}
    if not set(geometry.axes) <= set(stencils):
        raise ArgumentError(
            f"{name} was filtered along axes {step['axes']} only.\n"
            "Choose among those, or give --filter."
        )
    return tuple(
        replace(stencils[number], grid=replace(stencils[number].grid, boundary=axis.boundary))
        for number, axis in geometry.grid.filtered_axes.items()
    )


def _differ(first: AxisFilter, second: AxisFilter) -> bool:
    one, other = first.filter, second.filter
    if isinstance(one, SpreadAxis) and isinstance(other, SpreadAxis):
        return one.weights.shape != other.weights.shape or not np.allclose(
            one.weights, other.weights
        )
    if not (first.is_nearly_separable and second.is_nearly_separable):
        return True
    kh = np.linspace(0, np.pi, 257)
    return bool(np.abs(first.response(kh) - second.response(kh)).max() > 1e-6)


def _contradicts(designs: Designs, geometry: Geometry, step: Step) -> bool:
    recorded = {entry.axis: entry for entry in filters_of(step, geometry.grid.shape)}
    return all(design.forward for design in designs.stored(geometry)) and any(
        entry.axis not in recorded or _differ(entry, recorded[entry.axis])
        for entry in designs.forward(geometry)
    )


@dataclass(frozen=True)
class _Job:
    """A restoration, with the filter that the user named and the options of the file."""

    restoration: Restoration
    designs: Designs | None
    settings: FileOptions
    is_order_given: bool  # As a number, or as auto.

    def _forward(self, geometry: Geometry, undone: Step | None) -> Filters:
        return self.designs.forward(geometry) if self.designs else _recorded(geometry, undone)

    def _by_stored_inverse(self, geometry: Geometry, data: Data) -> RestorationPlan | None:
        """The plan for the inverse that the filter's file holds, if that is what was asked for."""
        restoration = self.restoration
        if not self.designs or restoration.method != "direct" or restoration.inversion.reblur:
            return None
        designs = self.designs.stored(geometry)
        stored = [design.inverse for design in designs if design.inverse]
        orders = {inverse.record.get("order") for inverse in stored}
        is_of_that_order = restoration.order is not None and orders == {restoration.order}
        if len(stored) < len(geometry.axes) or (self.is_order_given and not is_of_that_order):
            return None
        forward = self._forward(geometry, None) if all(each.forward for each in designs) else ()
        return restoration.plan_with(geometry.filters(stored), orders.pop(), data, forward)

    def _tile_points(self, data: Data) -> float:
        """The most points that a fitted method may hold at once."""
        if not self.restoration.is_fitted:
            return math.inf
        from dofield.restore import point_bytes  # It imports scipy.

        budget = max(self.settings.budget, _LEAST_BUDGET)
        return budget // (point_bytes(data.rounding.dtype) + _BLOCK_BYTES)

    def _check(self, geometry: Geometry, view: View, undone: Step | None) -> None:
        """Refuse a field that the method cannot take."""
        restoration = self.restoration
        if undone and "density" in undone and (restoration.is_fitted or restoration.bounds):
            raise ArgumentError(
                f"{view.name} was weighted by a density, which wiener, adaptive and bounds "
                "cannot take.\nUse --method direct, without --bounds."
            )
        takes_masks = restoration.method == "van-cittert" and restoration.order is not None
        takes_masks &= not restoration.split or len(geometry.axes) == 1
        if not takes_masks and has_missing(view, self.settings):
            raise ArgumentError(
                f"{view.name} has missing values, which this method cannot average round.\n"
                "Pass --method van-cittert --no-split and an --order, such as 5."
            )

    def _planned(self, geometry: Geometry, view: View, undone: Step | None) -> RestorationPlan:
        """How to restore one field. The choices are printed, and the doubts warned of."""
        self._check(geometry, view, undone)
        data = data_in(view, geometry.field.variable.dtype)
        axes = geometry.grid.filtered_axes.values()
        cells = [None if axis.unit == CELLS or axis.coordinates else axis.step for axis in axes]
        plan = self._by_stored_inverse(geometry, data) or self.restoration.plan(
            data, self._forward(geometry, undone), self._tile_points(data), cells
        )
        if self.settings.verbose:
            self.settings.say("\n    ".join([f"  {geometry.summary(plan.filters)}", *plan.notes()]))
        plan.warn(f"{view.name}: ", is_recorded=self.designs is None)
        return plan

    def plan(self, source: Source, field: Field, doubted: dict[str, dict[str, str]]) -> Plan:
        """The plan for one field. Doubts about its grid are added to `doubted`."""
        undone, settings, designs = record_of(field.variable).to_undo(), self.settings, self.designs
        restoration = self.restoration
        is_crop = source.is_image and undone is None  # Of a larger scene, as a photograph is.
        if restoration.is_fitted and is_crop and settings.boundary is None:
            settings = replace(settings, boundary=restoration.boundaries("open"))
        geometry = geometry_of(source, field, settings, undone)
        if undone is None:
            geometry = geometry.without_repeated_faces(source)
        view = view_of(source, geometry, settings)
        planned = self._planned(geometry, view, undone)
        if designs and undone and _contradicts(designs, geometry, undone):
            labels = " / ".join(stencil["label"] for stencil in undone["stencils"])
            warn(
                f"{view.name} records another filter, {labels}, so the result may be far off.\n"
                "Leave out --filter to undo that one."
            )
        if undone is None:
            is_picture = source.is_image and settings.axes is None
            doubted[view.name] = doubts(
                geometry, view, is_picture, bool(designs and designs.physical)
            )
        doubted[view.name] = doubted.get(view.name, {}) | sign_doubts(geometry, view)
        details: Step = {**planned.details, "method": restoration.method, "ghost": geometry.ghost}
        details["endpoint"] = geometry.recorded_endpoint
        if bounds := restoration.bounds:
            details["bounds"] = [limit if math.isfinite(limit) else None for limit in bounds]
        step = step_of("reconstruct", planned.filters, **details)
        density = None
        if undone and "density" in undone:  # A Favre filter is undone through ρ̄ũ and ρ̄.
            density = weight_of(source, one_field(source, undone["density"]), geometry, settings)
            if "density_on_faces" not in undone:  # Release 0.2 weighted faces by the centres'.
                density = replace(density, moves={})
        return Plan(field, view, planned.operation, step, density=density, is_inverse=True)


@showing_keywords()
def reconstruct_file(
    input: PathLike,
    output: PathLike,
    filter: GivenFilter | None = None,
    *,
    order: int | str | None = None,
    method: str = "direct",
    noise: float | None = None,
    bounds: Sequence[float | None] | None = None,
    relaxation: float = 1.0,
    reblur: bool = False,
    split: bool = True,
    **options: Unpack[FileKeywords],
) -> dict[str, Step]:
    """Undo the last filter of each field of a file, as `dofield reconstruct` does.

    The stencils, axes and boundaries come from the record that `filter_file` left, unless
    `filter` or the options say otherwise. Returns the step recorded for each field, with its
    "order" and "noise_gain", or under "wiener" and "adaptive" its "noise".

    Args:
        order: A number or "auto". By default auto, unless `filter` is a file that holds an
            inverse stencil, which is then used as it is.
        method: "direct", "wiener" or "adaptive", as in `reconstruct`, or "van-cittert" to
            iterate. Under "wiener" and "adaptive", a picture without a record has open edges.
        split: For van Cittert, iterate axis by axis.

    `noise`, `bounds`, `relaxation` and `reblur` are those of `reconstruct`, and the rest those
    of `filter_file`.
    """
    settings, inversion = FileOptions.of(options), Inversion(noise, relaxation, reblur)
    restoration = Restoration.of(
        method, "auto" if order is None else order, inversion, bounds, split, settings.threads
    )
    if settings.boundary is not None:
        settings = replace(settings, boundary=restoration.boundaries(settings.boundary))
    designs = None if filter is None else Designs(filter, settings)
    job = _Job(restoration, designs, settings, is_order_given=order is not None)

    def plan(source: Source) -> list[Plan]:
        recorded = [
            name for name, variable in source.variables.items() if record_of(variable).to_undo()
        ]
        fields = list(select(source, settings.datasets or recorded).values())
        check_axis_names(fields, settings.axes)
        doubted: dict[str, dict[str, str]] = {}
        plans = [job.plan(source, field, doubted) for field in fields]
        warn_of(doubted)
        return plans

    return run_job(input, output, settings, plan)
