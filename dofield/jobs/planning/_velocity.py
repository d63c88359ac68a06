"""Finding a flow in a file: its fields, the grid that they share, and where each of them lies."""

import posixpath
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dofield._filters import Filters
from dofield.errors import ArgumentError, choice, warn
from dofield.grid import Boundary, GridAxis
from dofield.io import Axis, Decoder, Field, Source, View, nearby_axis
from dofield.jobs.planning._axis_choice import axis_label, check_axis_names, chosen_axes, some_of
from dofield.jobs.planning._directions import Directions, by_divergence, by_names, by_staggering
from dofield.jobs.planning._geometry import Geometry, geometry_of, on_coordinates
from dofield.jobs.planning._grid_warnings import doubts, warn_of
from dofield.jobs.planning._named_fields import one_field
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._precision import view_of
from dofield.jobs.planning._staggering import Member, centred_axis, on_faces
from dofield.targets import listed


@dataclass(frozen=True)
class FlowNames:
    """What the user says of a flow: its datasets, and how the velocity lies on the grid."""

    velocity: Sequence[str] | str = ()
    density: str | None = None
    scalars: Sequence[str] | str = ()
    directions: Sequence[int | str | None] | None = None
    staggered: str | None = None


@dataclass(frozen=True)
class Flow:
    """Fields on one grid of cell centres. Axes are numbered without any axis of components."""

    geometry: Geometry
    members: dict[str, Member]  # The velocity's components, the scalars, and last the density.
    directions: Directions
    grids: dict[int, GridAxis]  # The axes of space, in the file's units.
    numbers: list[int]  # The number that each axis has in the file.

    @property
    def scalars(self) -> list[str]:
        """The scalars' names."""
        return [name[8:] for name in self.members if name.startswith("scalars/")]

    @property
    def weighted(self) -> bool:
        """Whether there is a density."""
        return "density" in self.members

    @property
    def dtype(self) -> np.dtype[np.floating]:
        """The precision of the fields."""
        return np.result_type(*(m.view.dtype for n, m in self.members.items() if n != "density"))

    def axis_name(self, axis: int) -> str:
        """The file's name for an axis, or else that of the component along it."""
        letters = dict(zip(self.directions, "xyz", strict=False))
        names = [own.name for own in self.geometry.field.axes]
        free = letters.get(axis) if letters.get(axis) not in names else None
        return (names[axis] if names.count(names[axis]) == 1 else None) or free or f"axis_{axis}"

    def coordinates(self, axis: int) -> np.ndarray:
        """The file's coordinates of an axis, or else multiples of its spacing."""
        own, length = self.geometry.field.axes[axis], self.geometry.shape[axis]
        ghost = dict(zip(self.geometry.axes, self.geometry.ghost, strict=True)).get(axis, 0)
        step = self.grids[axis].step if axis in self.grids else own.spacing or 1.0
        if own.coordinates is None or own.spacing not in (None, step):
            return step * np.arange(float(length))
        return own.coordinates[ghost : ghost + length]

    def summary(self, filters: Filters) -> str:
        """The choices: axes and filters, which way the components point, and what is moved."""
        words, lines = [], [self.geometry.summary(filters)]
        for letter, axis in zip("xyz", self.directions, strict=False):
            if axis is None:
                words.append(f"{letter} not differentiated")
                continue
            name, grid = self.geometry.field.axes[axis].name, self.grids[axis]
            cells = "stretched" if grid.coordinates else f"spacing {grid.step:.6g}"
            words.append(
                f"{letter} along axis {self.numbers[axis]}{f' ({name})' * bool(name)}, {cells}"
            )
        lines += [f"components: {'; '.join(words)}"] * bool(words)
        for member in self.members.values():
            lines += [
                f"{member.view.name} is staggered along axis {self.numbers[axis]} ({side} faces), "
                "and is moved to the cell centres"
                for axis, side, _ in member.faces
            ]
        return "  " + "\n  ".join(lines)


def _component_axis(field: Field, geometry: Geometry) -> int | None:
    spare = [
        index
        for index, axis in enumerate(field.axes)
        if index not in geometry.axes and axis.length in (2, 3) and axis.role != "time"
    ]
    if len(spare) > 1:
        raise ArgumentError(
            f"{field.variable.name} {field.variable.shape} has no one axis of 2 or 3 components.\n"
            "Name each component, as in --velocity u,v,w, or give the space axes with --axes."
        )
    return spare[0] if spare else None


def _member(
    source: Source, field: Field, first: View, numbers: list[int], options: FileOptions
) -> Member:
    """A field with the ghost cells of the `first`. It may lack that one's axis of components."""
    stored, shape = source.variables[first.name].shape, field.variable.shape
    own = numbers if len(shape) == len(stored) else list(range(len(shape)))
    extra = [length for axis, length in enumerate(shape) if axis not in own]
    if len(own) != len(numbers) or (field.variable.name != first.name and extra not in ([], [1])):
        raise ArgumentError(
            f"{field.variable.name} has shape {shape}, and {first.name} has {stored}.\n"
            "Give fields on one grid."
        )
    pairs = dict(zip(own, numbers, strict=True))
    start = tuple(first.start[pairs[axis]] if axis in pairs else 0 for axis in range(len(shape)))
    inside = tuple(shape[axis] - stored[at] + first.shape[at] for axis, at in pairs.items())
    decoder = Decoder(field.variable, source.is_netcdf, options.mask_nan)
    if options.output_dtype is not None:
        decoder.dtype = np.result_type(decoder.dtype, first.dtype)
    view = View(source, field.variable.name, start, inside, decoder, tuple(own) if extra else None)
    return Member(view, [field.axes[axis] for axis in own])


def _members(
    source: Source, names: FlowNames, options: FileOptions
) -> tuple[dict[str, Member], Geometry, list[int]]:
    """The named datasets, the first one's geometry, and the axes of it that are not components."""
    velocity, scalars = listed(names.velocity or ()), listed(names.scalars)
    short = [posixpath.basename(name) for name in scalars]
    short = short if len(set(short)) == len(short) else [name.strip("/") for name in scalars]
    components = [one_field(source, name) for name in velocity]
    if (
        not len(components) == len({f.variable.name for f in components}) <= 3
        or not velocity + scalars
    ):
        raise ArgumentError(
            f"The velocity is {', '.join(velocity) or 'not named, nor is a scalar'}.\n"
            "Name up to three different datasets, as in --velocity u,v,w, or one with --scalar. "
            f"The file has: {some_of(list(source.variables))}."
        )
    others = {
        f"scalars/{n}": one_field(source, path) for n, path in zip(short, scalars, strict=True)
    }
    others |= {"density": one_field(source, names.density)} if names.density else {}
    fields = [*components, *others.values()]
    geometry = geometry_of(source, fields[0], options)
    first = view_of(source, geometry, options)
    joined = _component_axis(fields[0], geometry) if len(components) == 1 else None
    check_axis_names(fields if joined is None else fields[:1], options.axes)
    warn_of({first.name: doubts(geometry, first, False, options.units.lower() == "physical")})
    numbers = [axis for axis in range(len(first.shape)) if axis != joined]
    found = [_member(source, field, first, numbers, options) for field in fields]
    if joined is not None:
        starts = [
            (*first.start[:joined], i, *first.start[joined + 1 :])
            for i in range(first.shape[joined])
        ]
        found[:1] = [
            replace(found[0], view=replace(found[0].view, start=start)) for start in starts
        ]
    keys = [*(f"velocity/{letter}" for letter in "xyz"[: len(found) - len(others)]), *others]
    return dict(zip(keys, found, strict=True)), geometry, numbers


def _given_directions(
    field: Field, given: Sequence[int | str | None], numbers: list[int], count: int
) -> Directions:
    check_axis_names([field], [axis for axis in given if axis is not None])
    chosen = [None if axis is None else chosen_axes(field, axis)[0] for axis in given]
    real = [axis for axis in chosen if axis is not None]
    if len(chosen) != count or len(set(real) & set(numbers)) < len(real):
        raise ArgumentError(
            f"Got directions {list(given)} for {count} components.\n"
            "Give each its own axis, or none."
        )
    return [None if axis is None else numbers.index(axis) for axis in chosen]


def _grids(geometry: Geometry, space: Sequence[int], options: FileOptions) -> dict[int, GridAxis]:
    """The axes of space in the file's units. One with no stated boundary ends at walls."""
    grids, assumed, given = {}, [], listed(options.spacing)
    for axis in space:
        own = geometry.field.axes[axis]
        if axis in geometry.axes:
            index = geometry.axes.index(axis)
            cells, ghost, spacing = (
                geometry.grid(index),
                geometry.ghost[index],
                geometry.spacing[index],
            )
        else:
            cells, ghost = GridAxis(geometry.shape[axis], Boundary("wall")), 0
            spacing = given[0] if len(given) == 1 and own.is_bare else None
        grids[axis] = (found := on_coordinates(cells, own, ghost, spacing)) or cells
        if not found and own.fault not in (None, "curvilinear"):
            raise ArgumentError(
                f"The coordinates of axis {axis_label(geometry.field, axis)} are {own.fault}, so "
                "nothing can be differentiated along it.\nMend them, or give --spacing."
            )
        if not found:
            assumed.append(
                axis_label(geometry.field, axis) + f", which is {own.fault}" * bool(own.fault)
            )
    if assumed:
        warn(
            f"The spacing is assumed to be 1 along ax{'e' if assumed[1:] else 'i'}s "
            f"{', '.join(assumed)}, so derivatives there, and the energy flux, are per cell.\n"
            "Give the cell size with --spacing."
        )
    return grids


def find_flow(source: Source, names: FlowNames, options: FileOptions) -> Flow:
    """The named datasets, checked to lie on one grid or on the faces of its cells."""
    told = names.staggered and choice("staggered", names.staggered, ("lower", "upper"))
    members, stored, numbers = _members(source, names, options)
    velocity = [member for name, member in members.items() if name.startswith("velocity/")]
    variable, first = stored.field.variable, next(iter(members.values()))
    filtered = [numbers.index(axis) for axis in stored.axes]
    long = [axis for axis, length in enumerate(first.view.shape) if length > 1]
    space = [axis for axis in long if axis in filtered or first.axes[axis].role == "space"]

    def axes_for(directions: Directions) -> list[Axis]:
        """The axes at the cell centres, if x, y and z lie along `directions`."""
        axes, letters = [], dict(zip(directions, "xyz", strict=False))
        for axis in range(len(numbers)):
            across = [m for m, way in zip(velocity, directions, strict=False) if way != axis]
            likeliest = [*list(members.values())[len(velocity) :], *across, *velocity]
            own = centred_axis([member.axes[axis] for member in likeliest])
            if own.spacing is None and own.coordinates is None and axis in letters:
                near = nearby_axis(source, variable, letters[axis], own.length)
                own = own if near.is_bare else replace(near, name=own.name, role=own.role)
            axes.append(own)
        return axes

    directions: Directions = []
    if names.directions is not None:
        directions = _given_directions(
            stored.field, listed(names.directions), numbers, len(velocity)
        )
    elif velocity:
        directions = (
            by_staggering([member.axes for member in velocity])
            or by_names(first.axes, [axis for axis in filtered if axis in long], len(velocity))
            or by_divergence([member.view for member in velocity], space, axes_for)
        )
    axes = axes_for(directions)
    directions = [
        a if a in long else None for a in [*directions, None, None, None][: len(velocity)]
    ]
    centred = Field(replace(variable, shape=tuple(axis.length for axis in axes)), axes)
    told_spacing = listed(options.spacing) != [None]
    spacing = stored.spacing if told_spacing else [axes[axis].spacing for axis in filtered]
    geometry = replace(stored, field=centred, axes=filtered, spacing=spacing)
    along = [axis for axis in directions if axis is not None]
    has_scalars = any(name.startswith("scalars/") for name in members)
    differentiated = sorted({*filtered, *along, *(space if has_scalars else ())})
    flow = Flow(geometry, members, directions, _grids(geometry, differentiated, options), numbers)
    ways = dict(zip(members, directions, strict=False))
    moved = {
        name: on_faces(m, geometry, flow.grids, ways.get(name), told or None)
        for name, m in members.items()
    }
    return replace(flow, members=moved)
