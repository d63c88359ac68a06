"""Planning the restoration of each field of a file."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dofield.apply import Operation
from dofield.axis_filters import Filters
from dofield.errors import ArgumentError, warn
from dofield.grid import CELLS
from dofield.io import Field, Source, Step, View
from dofield.jobs.planning import (
    Doubts,
    FileOptions,
    FilterChoice,
    Geometry,
    MaskFile,
    contradicts,
    density_to_undo,
    geometry_of,
    grid_doubts,
    memory_budget,
    recorded_filters,
    say,
    sign_doubts,
    step_to_undo,
    turn_doubts,
    view_of,
)
from dofield.jobs.runner import FieldPlan, has_missing
from dofield.point_spread import PointSpread, label_of
from dofield.restore import Cause, FilteredData, Mask, Restoration, RestorationPlan, Rounding
from dofield.stencil import Stencil
from dofield.targets import Gaussian

_BLOCK_BYTES = 48  # What the runner holds for a point.
_LEAST_BUDGET = 32 << 20  # What it may always hold.
_CAUSES = {
    Cause.GIVEN: "masked or missing",
    Cause.BORDER: "in constant borders",
    Cause.CLIPPED: "clipped at white",
    Cause.OUTLIER: "that the blur cannot have made",
    Cause.FRINGE: "beside those",
}


def _data_in(view: View, dtype: np.dtype[np.generic]) -> FilteredData:
    """A view of values that were stored as `dtype`, as something to sample."""
    step = abs(view.decoder.scale) if view.decoder else 1.0
    return FilteredData(view.shape, view.values, view.dtype, Rounding(dtype, step))


def _report(options: FileOptions, name: str, is_own: bool, counts: Mapping[int, int]) -> None:
    """Say what was set aside. If `is_own`, dofield filtered the field, and no mask was given."""
    parts = [f"{counts[cause]} {words}" for cause, words in _CAUSES.items() if cause in counts]
    if parts:
        say(options, f"  {name}: set aside {sum(counts.values())} values: {', '.join(parts)}")
    if is_own and Cause.GIVEN in counts:
        warn(
            f"{name} has missing values. If it was filtered round them, the result may be far off "
            "beside them.\n--method van-cittert --no-split --order 5 undoes such a filter."
        )


def _estimate_in_words(blur: Gaussian | PointSpread | None) -> str:
    if isinstance(blur, Gaussian):
        return f"a Gaussian blur of σ {blur.width / 12**0.5:.2f} pixels, as gaussian:{blur.width:g}"
    if blur is None:
        return "no Gaussian or disc: the picture looks sharp, and is left as it is"
    return f"a {label_of(blur)} pixels, as disc:{label_of(blur).split()[-1]}"


@dataclass(frozen=True)
class RestorationPlanner:
    """A restoration, with the filter that the user named and the options of the file."""

    restoration: Restoration
    choice: FilterChoice | None
    options: FileOptions
    is_order_given: bool  # As a number, or as auto.
    mask: MaskFile | None
    estimates: bool  # Whether each picture's blur is to be estimated.

    def _forward(self, geometry: Geometry, undone: Step | None) -> Filters:
        return self.choice.forward(geometry) if self.choice else recorded_filters(geometry, undone)

    def _by_stored_inverse(self, geometry: Geometry, data: FilteredData) -> RestorationPlan | None:
        """The plan for the inverse that the filter's file holds, if that is what was asked for."""
        restoration = self.restoration
        if not self.choice or restoration.method != "direct" or restoration.inversion.reblur:
            return None
        designs = self.choice.stored(geometry)
        stored = [design.inverse for design in designs if design.inverse]
        orders = {inverse.record.get("order") for inverse in stored}
        is_of_that_order = restoration.order is not None and orders == {restoration.order}
        if len(stored) < len(geometry.axes) or (self.is_order_given and not is_of_that_order):
            return None
        forward = self._forward(geometry, None) if all(design.forward for design in designs) else ()
        return restoration.plan_with(geometry.filters(stored), orders.pop(), data, forward)

    def _tile_points(self, data: FilteredData) -> float:
        """The most points that a fitted method may hold at once."""
        if not self.restoration.is_fitted:
            return math.inf
        from dofield.restore import point_bytes  # It imports scipy.

        budget = max(memory_budget(self.options), _LEAST_BUDGET)
        return budget // (point_bytes(data.rounding.dtype) + _BLOCK_BYTES)

    def _check(self, geometry: Geometry, view: View, undone: Step | None) -> None:
        """Refuse a field that the method cannot take."""
        restoration = self.restoration
        if undone and undone.density and (restoration.is_fitted or restoration.bounds):
            raise ArgumentError(
                f"{view.name} was weighted by a density, which wiener, adaptive and bounds "
                "cannot take.\nUse --method direct, without --bounds."
            )
        takes_masks = restoration.method == "van-cittert" and restoration.order is not None
        takes_masks &= not restoration.split or len(geometry.axes) == 1
        if not (takes_masks or restoration.is_fitted) and has_missing(view, self.options):
            raise ArgumentError(
                f"{view.name} has missing values, which these options cannot average round.\n"
                "Pass --method wiener, or --method van-cittert --no-split --order 5."
            )

    def _estimated(
        self, source: Source, geometry: Geometry, data: FilteredData
    ) -> FilterChoice | None:
        """The blur of a picture, or None if it is sharp."""
        from dofield.restore import estimated_blur, not_a_picture  # They import scipy.

        name = geometry.field.variable.name
        if not source.is_image:
            raise not_a_picture(f"{name} is a field in {source.format}")
        blur = estimated_blur(data, geometry.axes)
        say(self.options, f"  {name}: found {_estimate_in_words(blur)}")
        # A fitted method has no use for a designed stencil.
        is_exact = self.options["exact"] or self.restoration.is_fitted
        options = self.options | {"exact": is_exact, "units": "cells"}
        return None if blur is None else FilterChoice(blur, options)

    def _planned(
        self, geometry: Geometry, view: View, data: FilteredData, undone: Step | None
    ) -> RestorationPlan:
        """How to restore one field. The choices are printed, and the doubts warned of."""
        self._check(geometry, view, undone)
        axes = geometry.grid.filtered_axes.values()
        cells = [None if axis.unit == CELLS or axis.coordinates else axis.step for axis in axes]
        plan = self._by_stored_inverse(geometry, data) or self.restoration.plan(
            data, self._forward(geometry, undone), self._tile_points(data), cells
        )
        if self.options["verbose"]:
            say(self.options, "\n    ".join([f"  {geometry.summary(plan.filters)}", *plan.notes()]))
        plan.warn(f"{view.name}: ", is_recorded=self.choice is None or self.estimates)
        return plan

    def _geometry(self, source: Source, field: Field, undone: Step | None) -> Geometry:
        options = self.options
        is_crop = source.is_image and undone is None  # Of a larger scene, as a photograph is.
        if self.restoration.is_fitted and is_crop and options["boundary"] is None:
            options = options | {"boundary": self.restoration.boundaries("open")}
        geometry = geometry_of(source, field, options, undone)
        return geometry if undone else geometry.without_repeated_faces(source)

    def _doubts(
        self, source: Source, geometry: Geometry, view: View, undone: Step | None
    ) -> Doubts:
        """What speaks against the grid. One that a record gives was doubted when it was made."""
        doubts: Doubts = {}
        if undone is None:
            is_picture = source.is_image and self.options["axes"] is None
            is_physical = bool(self.choice and self.choice.physical)
            doubts |= grid_doubts(geometry, view, is_picture, is_physical)
        doubts |= sign_doubts(geometry, view)
        return doubts | turn_doubts(source, bool(self.choice and self.choice.has_direction))

    def _warn_of_other_filter(self, geometry: Geometry, name: str, undone: Step | None) -> None:
        if self.choice and undone and contradicts(self.choice, geometry, undone):
            labels = " / ".join(filter["label"] for filter in undone.filters)
            warn(
                f"{name} records another filter, {labels}, so the result may be far off.\n"
                "Leave out --filter to undo that one."
            )

    def plan(self, source: Source, field: Field) -> tuple[FieldPlan, Doubts]:
        """How to restore one field, and what in its data speaks against that."""
        undone = step_to_undo(field, self.options)
        geometry = self._geometry(source, field, undone)
        view = view_of(source, geometry, self.options)
        data = _data_in(view, field.variable.dtype)
        density = density_to_undo(source, geometry, undone, self.options)
        if density is not None:  # A Favre filter is undone through ρ̄ũ, so that sets the order.
            data = replace(data, read=lambda region: view.values(region) * density.values(region))
        details: dict[str, object] = {"method": self.restoration.method}
        if self.mask:
            mask = Mask.of(self.mask.on(geometry, view), view.shape, geometry.axes)
            data = replace(data, mask=mask)
            details["mask_crc32"] = zlib.crc32(mask.cells.tobytes())

        choice = self._estimated(source, geometry, data) if self.estimates else self.choice
        if self.estimates and choice is None:  # The picture is sharp, and is copied.
            details |= {"method": "direct", "order": 0}
            nothing = geometry.filters([Stencil([1.0])] * len(geometry.axes))
            step = replace(geometry.step("reconstruct", nothing), details=details)
            return FieldPlan(field, view, Operation(), step), {}
        planned = replace(self, choice=choice)._planned(geometry, view, data, undone)
        self._warn_of_other_filter(geometry, view.name, undone)
        doubts = self._doubts(source, geometry, view, undone)

        details = {**planned.details, **details}
        if bounds := self.restoration.bounds:
            details["bounds"] = [limit if math.isfinite(limit) else None for limit in bounds]
        step = replace(geometry.step("reconstruct", planned.filters), details=details)
        if counting := planned.counting():
            is_own = undone is not None and self.mask is None
            report = functools.partial(_report, self.options, view.name, is_own)
            return FieldPlan(field, view, counting, step, report=report), doubts
        plan = FieldPlan(field, view, planned.operation, step, density=density, is_inverse=True)
        return plan, doubts
