"""Reconstructing every filtered field of a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Unpack

import numpy as np

from dofield._filters import Filters
from dofield._iteration import Iteration
from dofield.apply import Operation, iterating, operation_of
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
from dofield.restore import (
    FITTED_METHODS,
    Bounds,
    Data,
    Inversion,
    OrderChoice,
    Rounding,
    boundaries_for,
    bounded,
    bounds_of,
    fixed_order,
    method_name,
    noise_gain,
    refuse_unused,
    warn_of_edges,
)

_BLOCK_BYTES, _LEAST_BUDGET = 48, 32 << 20  # What the runner holds for a point, and always may.


def data_in(view: View, dtype: np.dtype[np.generic]) -> Data:
    """A view of values that were stored as `dtype`, as something to sample."""
    step = abs(view.decoder.scale) if view.decoder else 1.0
    return Data(view.shape, view.values, Rounding(dtype, step))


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


def _contradicts(designs: Designs, geometry: Geometry, step: Step) -> bool:
    recorded, kh = (
        {entry.axis: entry for entry in filters_of(step, geometry.grid.shape)},
        np.linspace(0, np.pi, 257),
    )
    return all(design.forward for design in designs.stored(geometry)) and any(
        entry.axis not in recorded
        or np.abs(entry.response(kh) - recorded[entry.axis].response(kh)).max() > 1e-6
        for entry in designs.forward(geometry)
    )


class _Undoing(NamedTuple):
    """How one field is restored: the filters to record, the operation, and what else to record."""

    filters: Filters
    operation: Operation
    details: Step


@dataclass(frozen=True)
class _Method:
    """A method with the user's choices for it."""

    name: str
    order: int | str | None
    inversion: Inversion
    split: bool
    bounds: Bounds | None
    designs: Designs | None
    settings: FileOptions

    @property
    def fixed(self) -> int | None:
        return None if self.order is None else fixed_order(self.order)

    def _forward(self, geometry: Geometry, undone: Step | None) -> Filters:
        return self.designs.forward(geometry) if self.designs else _recorded(geometry, undone)

    def _stored_inverse(self, geometry: Geometry, view: View, data: Data) -> _Undoing | None:
        """The inverse that the filter's file holds, if that is what was asked for."""
        designs = self.designs.stored(geometry) if self.designs else []
        stored = [design.inverse for design in designs if design.inverse]
        orders = {inverse.record.get("order") for inverse in stored}
        is_asked = self.order is None or (orders == {self.fixed} and self.fixed is not None)
        if len(stored) < len(geometry.axes) or self.inversion.reblur or not is_asked:
            return None
        inverses = geometry.filters(stored)
        if all(design.forward for design in designs):
            forward = self._forward(geometry, None)
            self.inversion.warn_if_drowned(data, forward, inverses, f"{view.name}: ")
        gain = noise_gain(inverses)
        self.settings.say(
            f"  {geometry.summary(inverses)}\n    the design's own inverse, noise gain {gain:.3g}"
        )
        return _Undoing(
            inverses, operation_of(inverses), {"order": orders.pop(), "noise_gain": gain}
        )

    def _by_order(self, geometry: Geometry, view: View, data: Data, filters: Filters) -> _Undoing:
        """The direct inverse or van Cittert's iteration, of the given or the best order."""
        inversion, order, why = self.inversion, self.fixed, ""
        if order is None:
            order, level, _ = inversion.choose(data, filters)
            why = f" (auto, for noise of rms {level:.2g})"
        if self.name == "direct":
            applied = inverses = inversion.inverses(filters, order)
            operation, details = operation_of(applied, view.dtype), {"reblur": inversion.reblur}
        else:
            applied, inverses = filters, inversion.exact(filters, order)
            steps = Iteration(order, inversion.relaxation, self.split)
            operation, details = iterating(filters, steps, view.dtype), {"split": self.split}
        if self.fixed:
            inversion.warn_if_drowned(data, filters, inverses, f"{view.name}: ")
        gain = noise_gain(inverses)
        self.settings.say(
            f"  {geometry.summary(applied)}\n    order {order}{why}"
            f"{', reblurred' * inversion.reblur}{f', noise gain {gain:.3g}' * self.split}"
        )
        if why and inversion.restores_little(data, filters, OrderChoice(order, level, gain)):
            self.settings.say(
                "    it can restore little here: try --method adaptive (for turbulence, wiener)"
            )
        numbers = {"order": order, "noise_gain": gain, "relaxation": inversion.relaxation}
        return _Undoing(applied, operation, {**numbers, **details})

    def _fitted(self, geometry: Geometry, view: View, data: Data, undone: Step | None) -> _Undoing:
        """The Wiener or the adaptive method."""
        from dofield.restore import Restoration, point_bytes  # Only these methods need scipy.

        filters, settings = self._forward(geometry, undone), self.settings
        restoration = Restoration(self.name, self.inversion.noise, self.bounds, settings.threads)
        points = max(settings.budget, _LEAST_BUDGET) // (
            point_bytes(data.rounding.dtype) + _BLOCK_BYTES
        )
        axes = geometry.grid.filtered_axes.values()
        cells = [None if axis.unit == CELLS or axis.coordinates else axis.step for axis in axes]
        restorer = restoration.fitted(data, filters, points, cells)
        how = "given" if self.inversion.noise is not None else "estimated"
        settings.say(
            f"  {geometry.summary(filters)}\n"
            f"    {self.name}, for noise of rms {restorer.noise:.2g} ({how})"
            + ", in tiles, to fit --memory"
            * restorer.tiled
        )
        if self.designs:  # A record is not in doubt.
            restorer.warn_if_contradicted(f"{view.name}: ")
        return _Undoing(filters, restorer, {"order": None, "noise": restorer.noise})

    def undoing(self, geometry: Geometry, view: View, undone: Step | None) -> _Undoing:
        """How to restore one field, or a refusal."""
        data, is_fitted = data_in(view, geometry.field.variable.dtype), self.name in FITTED_METHODS
        if undone and "density" in undone and (is_fitted or self.bounds):
            raise ArgumentError(
                f"{view.name} was weighted by a density, which wiener, adaptive and bounds "
                "cannot take.\nUse --method direct, without --bounds."
            )
        takes_masks = self.name == "van-cittert" and self.fixed is not None
        takes_masks &= not self.split or len(geometry.axes) == 1
        if not takes_masks and has_missing(view, self.settings):
            cause = (
                "wiener and adaptive cannot take"
                if is_fitted
                else "an inverse stencil cannot average round"
            )
            raise ArgumentError(
                f"{view.name} has missing values, which {cause}.\n"
                "Pass --method van-cittert --no-split and an --order, such as 5."
            )
        if is_fitted:
            return self._fitted(geometry, view, data, undone)
        found = self._stored_inverse(geometry, view, data) if self.name == "direct" else None
        found = found or self._by_order(geometry, view, data, self._forward(geometry, undone))
        if self.name == "direct":
            warn_of_edges(found.filters, f"{view.name}: ")
        return found

    def plan(self, source: Source, field: Field, doubted: dict[str, dict[str, str]]) -> Plan:
        """The plan for one field. Doubts about its grid are added to `doubted`."""
        undone, settings, designs = record_of(field.variable).to_undo(), self.settings, self.designs
        is_fitted = self.name in FITTED_METHODS
        if is_fitted and source.is_image and undone is None and settings.boundary is None:
            # It is a crop of a larger scene.
            settings = replace(settings, boundary=boundaries_for(self.name, "open"))
        geometry = geometry_of(source, field, settings, undone)
        if undone is None:
            geometry = geometry.without_repeated_faces(source)
        view = view_of(source, geometry, settings)
        applied, operation, details = self.undoing(geometry, view, undone)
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
        details |= {"method": self.name, "ghost": geometry.ghost}
        details["endpoint"] = geometry.recorded_endpoint
        if self.bounds:
            details["bounds"] = [limit if math.isfinite(limit) else None for limit in self.bounds]
        step = step_of("reconstruct", applied, **details)
        density = None
        if undone and "density" in undone:  # A Favre filter is undone through ρ̄ũ and ρ̄.
            density = weight_of(source, one_field(source, undone["density"]), geometry, settings)
            if "density_on_faces" not in undone:  # Release 0.2 weighted faces by the centres'.
                density = replace(density, moves={})
        return Plan(
            field, view, bounded(operation, self.bounds), step, density=density, is_inverse=True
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
    method = method_name(method, ["direct", "van-cittert"])
    fixed = None if order is None else fixed_order(order)
    if (reblur and method != "direct") or (not split and method != "van-cittert"):
        raise ArgumentError(
            "--reblur is for the direct method, and --no-split for van-cittert.\n"
            "Change --method, or drop the flag."
        )
    if method in FITTED_METHODS:
        refuse_unused(method, order=fixed is not None, relaxation=relaxation != 1)
    if settings.boundary is not None:
        settings = replace(settings, boundary=boundaries_for(method, settings.boundary))
    designs = None if filter is None else Designs(filter, settings)
    chosen = _Method(method, order, inversion, split, bounds_of(bounds), designs, settings)

    def plan(source: Source) -> list[Plan]:
        recorded = [
            name for name, variable in source.variables.items() if record_of(variable).to_undo()
        ]
        fields = list(select(source, settings.datasets or recorded).values())
        check_axis_names(fields, settings.axes)
        doubted: dict[str, dict[str, str]] = {}
        plans = [chosen.plan(source, field, doubted) for field in fields]
        warn_of(doubted)
        return plans

    return run_job(input, output, settings, plan)
