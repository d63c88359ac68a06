"""Finding a flow in a file: its components, and the axis that each one points along."""

import functools
import itertools
import posixpath
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dofield.errors import ArgumentError, warn
from dofield.grid import Directions
from dofield.io import Decoder, Field, Source, View, nearby_spacing, select
from dofield.jobs.planning._axis_choice import axis_label, check_axis_names, chosen_axes
from dofield.jobs.planning._geometry import Geometry, geometry_of
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._precision import view_of

_SAMPLE_SIDE = 48
_CLEARLY_LESS = 0.8


@dataclass(frozen=True)
class Flow:
    """Views of one shape. A component axis stays in them, with length 1."""

    geometry: Geometry
    velocity: list[View]
    scalars: dict[str, View]
    density: View | None
    component_axis: int | None
    directions: Directions
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of every view."""
        return self.velocity[0].shape

    def views(self) -> list[View]:
        """The velocity's components, the scalars, and last the density."""
        return [*self.velocity, *self.scalars.values(), *([self.density] if self.density else [])]

    def names(self) -> list[str]:
        """The names of `views` in the output."""
        velocity = [f"velocity/{letter}" for letter in "xyz"[: len(self.velocity)]]
        return [
            *velocity,
            *(f"scalars/{name}" for name in self.scalars),
            *(["density"] if self.density else []),
        ]

    def summary(self) -> str:
        """Which way the components point."""
        words = [
            f"{letter} "
            + (
                f"along axis {axis_label(self.geometry.field, way[0])}, spacing {way[1]:.6g}"
                if way
                else "not differentiated"
            )
            for letter, way in zip("xyz", self.directions, strict=False)
        ]
        return f"components: {'; '.join(words)}"


@dataclass(frozen=True)
class _WithAxis(View):
    """A scalar's view, with a length-1 axis where the velocity has its components."""

    axis: int = 0

    def _stored(self, region: Sequence[slice]) -> Any:
        assert isinstance(self.origin, Source)
        moved = [
            slice(part.start + by, part.stop + by)
            for part, by in zip(region, self.start, strict=True)
        ]
        return np.expand_dims(
            self.origin.read(self.name, (*moved[: self.axis], *moved[self.axis + 1 :])), self.axis
        )


def _one(source: Source, name: str) -> Field:
    fields = select(source, [name])
    if len(fields) > 1:
        raise ArgumentError(
            f"{name} names {len(fields)} datasets.\nName one of: {', '.join(fields)}."
        )
    (field,) = fields.values()
    if field.variable.dtype.kind == "c":
        raise ArgumentError(f"{name} is complex.\nGive fields in physical space.")
    return field


def _component_axis(field: Field, geometry: Geometry) -> int | None:
    spare = [
        i
        for i, axis in enumerate(field.axes)
        if i not in geometry.axes and axis.length in (2, 3) and axis.role != "time"
    ]
    if len(spare) > 1 or (not spare and len(geometry.axes) > 1):
        raise ArgumentError(
            f"{field.variable.name} {field.variable.shape} has no one axis of 2 or 3 components.\n"
            "Name each component, as in --velocity u,v,w, or give the space axes with --axes."
        )
    return spare[0] if spare else None


def _or_cells(spacing: dict[int, float | None]) -> dict[int, float]:
    return {axis: step if step and all(spacing.values()) else 1.0 for axis, step in spacing.items()}


def _by_divergence(
    velocity: list[View],
    space: list[int],
    spacing_for: Callable[[Sequence[int]], dict[int, float | None]],
) -> list[int | None]:
    """Of the two usual storage orders, the one in which the velocity is nearer divergence-free."""
    if len(space) == 1:
        return list(space)
    shape = velocity[0].shape
    sizes = [min(n, _SAMPLE_SIDE if axis in space else 1) for axis, n in enumerate(shape)]
    region = tuple(
        slice((n - size) // 2, (n - size) // 2 + size) for n, size in zip(shape, sizes, strict=True)
    )
    samples = [view.values(region).astype(float) for view in velocity]
    ratios = {}
    for order in tuple(space), tuple(space[::-1]):
        spacing = _or_cells(spacing_for(order))
        slopes = [
            np.gradient(values, spacing[axis], axis=axis)
            for values, axis in zip(samples, order, strict=False)
        ]
        ratios[order] = np.sqrt(
            np.nansum(sum(slopes) ** 2) / (sum(np.nansum(slope**2) for slope in slopes) or 1)
        )
    (best, least), (_, most) = sorted(ratios.items(), key=lambda item: item[1])
    if not least < _CLEARLY_LESS * most:
        warn(
            "Cannot tell which axis each velocity component points along, so the energy flux takes "
            "them in storage order.\n"
            "If the file is stored as (z, y, x), pass --directions "
            f"{','.join(map(str, space[::-1]))}."
        )
        return list(space)
    return list(best)


def _directions(source: Source, geometry: Geometry, velocity: list[View], given: Any) -> Directions:
    field = geometry.field
    steps = dict(zip(geometry.axes, geometry.spacing, strict=True))
    space = sorted(axis for axis in geometry.axes if velocity[0].shape[axis] > 1)
    named = {axis.direction: index for index, axis in enumerate(field.axes) if axis.direction}

    def spacing_for(axes: list[int], order: Sequence[int | None]) -> dict[int, float | None]:
        """The spacing of `axes` if x, y and z lie along `order`, by the nearby coordinates."""
        letters = dict(zip(order, "xyz", strict=False))
        return {
            a: steps.get(a)
            or nearby_spacing(source, field.variable, letters.get(a), field.axes[a].length)
            for a in axes
        }

    chosen: list[int | None]
    if given is not None:
        check_axis_names([field], [axis for axis in given if axis is not None])
        chosen = [None if axis is None else chosen_axes(field, axis)[0] for axis in given]
        if len(chosen) != len(velocity) or len({axis for axis in chosen if axis is not None}) < len(
            chosen
        ) - chosen.count(None):
            raise ArgumentError(
                f"Got directions {list(given)} for {len(velocity)} components.\n"
                "Give each its own axis, or none."
            )
    elif set(space) <= set(named.values()):
        letters = (
            "xyz"
            if len(velocity) == 3
            else sorted(k for k, axis in named.items() if field.axes[axis].length > 1)
        )
        chosen = [named.get(letter) for letter in letters][: len(velocity)]
    else:
        # Axes that are space but not filtered still take a component.
        every = sorted(
            {
                *space,
                *(
                    i
                    for i in field.space
                    if field.axes[i].role == "space" and velocity[0].shape[i] > 1
                ),
            }
        )
        chosen = _by_divergence(velocity, every, functools.partial(spacing_for, every))
    found = spacing_for(space, chosen)
    if any(found.values()) and not all(found.values()):
        warn(
            "Some axes are stretched or of unknown spacing, so the energy flux is per cell on "
            "all.\nGive --spacing, or leave those out of --axes."
        )
    spacing = _or_cells(found)
    edges = dict(zip(geometry.axes, geometry.boundaries, strict=True))
    padded = itertools.islice(itertools.chain(chosen, itertools.repeat(None)), len(velocity))
    return [(axis, spacing[axis], edges[axis]) if axis in spacing else None for axis in padded]


def find_flow(
    source: Source,
    velocity: list[str],
    density: str | None,
    scalars: list[str],
    directions: Any,
    options: FileOptions,
) -> Flow:
    """The named datasets, checked to lie on one grid."""
    fields = [_one(source, name) for name in velocity]
    if not 1 <= len(fields) == len({field.variable.name for field in fields}) <= 3:
        raise ArgumentError(
            f"The velocity is {', '.join(velocity)}.\n"
            "Name one to three different datasets, as in --velocity u,v,w."
        )
    check_axis_names(fields, options.axes)
    geometry = geometry_of(source, fields[0], options)
    first = view_of(source, geometry, options)
    axis = _component_axis(fields[0], geometry) if len(fields) == 1 else None
    stored = fields[0].variable.shape
    shape = tuple(1 if index == axis else length for index, length in enumerate(first.shape))

    def view(field: Field) -> View:
        decoder = Decoder(field.variable, source.is_netcdf, options.mask_nan)
        parts = source, field.variable.name, first.start, shape, decoder
        if field.variable.shape == tuple(
            1 if index == axis else length for index, length in enumerate(stored)
        ):
            return View(*parts)
        if axis is not None and field.variable.shape == (*stored[:axis], *stored[axis + 1 :]):
            return _WithAxis(*parts, axis)
        raise ArgumentError(
            f"{field.variable.name} has shape {field.variable.shape}, and {first.name} has "
            f"{stored}.\n"
            "Give fields on one grid; interpolate staggered ones first."
        )

    if axis is None:
        components = [view(field) for field in fields]
    else:
        starts = [
            (*first.start[:axis], index, *first.start[axis + 1 :]) for index in range(stored[axis])
        ]
        components = [replace(first, start=start, shape=shape) for start in starts]
    names = [posixpath.basename(name) for name in scalars]
    names = names if len(set(names)) == len(names) else [name.strip("/") for name in scalars]
    others = {name: view(_one(source, path)) for name, path in zip(names, scalars, strict=True)}
    weight = view(_one(source, density)) if density else None
    dtype = np.result_type(*(v.decoder.dtype for v in (*components, *others.values()) if v.decoder))
    return Flow(
        geometry,
        components,
        others,
        weight,
        axis,
        _directions(source, geometry, components, directions),
        dtype,
    )
