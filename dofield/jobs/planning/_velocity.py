"""Finding the grid of a flow in a file, and testing it against the data."""

import posixpath
from collections.abc import Sequence
from dataclasses import replace

from dofield.arrays import listed
from dofield.errors import ArgumentError, choice
from dofield.grid import (
    UNSTATED,
    Boundary,
    Directions,
    Grid,
    GridAxis,
    Place,
    metres_in,
    normal_components,
    warn_of_parity,
)
from dofield.io import Axis, Field, Source, nearby_axis
from dofield.jobs.planning._axis_choice import check_axis_names, chosen_axes
from dofield.jobs.planning._directions import VelocityEvidence, by_names, by_staggering
from dofield.jobs.planning._ends import end_planes_in, no_slip
from dofield.jobs.planning._flow import FileFlow
from dofield.jobs.planning._flow_warnings import check_lengths, warn_of_faces, warn_of_walls
from dofield.jobs.planning._geometry import grid_on, interior
from dofield.jobs.planning._members import FlowNames, members_of
from dofield.jobs.planning._options import FileOptions
from dofield.jobs.planning._staggering import centred_axis, on_faces

_FACES = "lower", "upper"


def _given_directions(
    field: Field, given: Sequence[int | str | None], numbers: list[int], count: int
) -> Directions:
    check_axis_names([field], [axis for axis in given if axis is not None])
    chosen = [None if axis is None else chosen_axes(field, axis)[0] for axis in given]
    real = [axis for axis in chosen if axis is not None]
    if len(chosen) != count or len(set(real) & set(numbers)) < len(real):
        raise ArgumentError(
            f"Got directions {list(given)} for {count} components.\n"
            f"Give each its own axis of {', '.join(map(str, numbers))}, or none."
        )
    return tuple(None if axis is None else numbers.index(axis) for axis in chosen)


class _FlowFinder:
    """Works out the grid of cell centres that the members of a flow share."""

    def __init__(self, source: Source, names: FlowNames, options: FileOptions) -> None:
        self._source = source
        self._names = names
        self._options = options
        self._members, self._stored, self._view, self._numbers = members_of(source, names, options)
        self._velocity = [
            member for name, member in self._members.items() if name.startswith("velocity/")
        ]
        self._others = list(self._members.values())[len(self._velocity) :]
        self._first = next(iter(self._members.values()))
        self._filtered = [self._numbers.index(axis) for axis in self._stored.axes]
        self._long = [axis for axis, length in enumerate(self._first.view.shape) if length > 1]
        self._space = [
            axis
            for axis in self._long
            if axis in self._filtered or self._first.axes[axis].role == "space"
        ]

    def _centred(self, directions: Directions) -> list[Axis]:
        """The file's axes at the cell centres, if x, y and z lie along `directions`."""
        axes = []
        letters = dict(zip(directions, "xyz", strict=False))
        for axis in range(len(self._numbers)):
            along = [
                member
                for member, direction in zip(self._velocity, directions, strict=False)
                if direction == axis
            ]
            across = [member for member in [*self._others, *self._velocity] if member not in along]
            file_axis = centred_axis(
                [member.axes[axis] for member in across], [member.axes[axis] for member in along]
            )
            if file_axis.spacing is None and file_axis.coordinates is None and axis in letters:
                variable = self._stored.field.variable
                near = nearby_axis(
                    self._source, variable, file_axis.direction or letters[axis], file_axis.length
                )
                if not near.is_bare:
                    file_axis = replace(near, name=file_axis.name, role=file_axis.role)
            axes.append(file_axis)
        return axes

    def _axis(self, number: int, file_axis: Axis) -> GridAxis:
        """The grid of one axis, from its description at the cell centres."""
        stored = self._stored.grid.axes.get(self._numbers[number])
        given = self._options["spacing"]
        ghost = stored.ghost if stored else 0
        if stored and number in self._filtered:
            spacing = None if listed(given) == [None] else abs(stored.step)
            return interior(file_axis, stored.boundary_name, ghost, self._stored.endpoint, spacing)
        is_for_all = len(listed(given)) == 1 and file_axis.is_bare
        axis = interior(
            file_axis, UNSTATED, ghost, spacing=listed(given)[0] if is_for_all else None
        )
        # A spacing that is given has no unit, so the other axes are not converted away from it.
        return replace(axis, unit="") if given is not None and metres_in(axis.unit) else axis

    def _axes(self, directions: Directions) -> dict[int, GridAxis]:
        """The axes of space, if the components point along `directions`."""
        centred = self._centred(directions)
        wanted = {*self._space, *self._filtered, *directions} - {None}
        return {n: self._axis(n, file_axis) for n, file_axis in enumerate(centred) if n in wanted}

    def _directions(self, evidence: VelocityEvidence) -> Directions:
        """The axis of each component: as given, or by staggering, by names or by the data."""
        count = len(self._velocity)
        given = self._names.directions
        if given is not None:
            named = _given_directions(self._stored.field, listed(given), self._numbers, count)
            return evidence.tested(named, is_given=True)
        by_faces = by_staggering([member.axes for member in self._velocity])
        if len(by_faces) == 1:
            return by_faces[0]
        filtered = [axis for axis in self._filtered if axis in self._long]
        names = [posixpath.basename(member.view.name) for member in self._velocity]
        by_name = by_names(self._first.axes, filtered, names)
        if by_faces:
            all_faces = by_faces[0]
            inner_faces = by_faces[-1]
            if any(axis.place == Place.INNER for axis in self._first.axes):
                return evidence.of_two_staggerings(all_faces, inner_faces, inner_faces)
            proposed = all_faces if self._others else by_name
            return evidence.of_two_staggerings(all_faces, inner_faces, proposed)
        if by_name:
            return evidence.tested(by_name, is_given=False)
        return evidence.storage_order(filtered, self._normal_components())

    def _normal_components(self) -> dict[int, int]:
        """By axis, the component that is seen to change its sign at a plane of symmetry."""
        planes = [end_planes_in(member.view) for member in self._velocity]
        stored = self._stored.grid.filtered_axes
        axes = {self._numbers.index(number): axis for number, axis in stored.items()}
        return normal_components(Grid(self._first.view.shape, axes, tuple(axes)), planes)

    def _is_space(self, number: int, directions: Directions) -> bool:
        """An axis with no name or coordinates may be time, if nothing is done along it."""
        file_axis = self._first.axes[number]
        if (
            number in self._filtered
            or number in directions
            or file_axis.name
            or not file_axis.is_bare
        ):
            return True
        return len(self._long) <= 3 and not self._velocity

    def _with_walls(self, number: int, axis: GridAxis) -> GridAxis:
        """An axis that is not filtered ends at a wall where the velocity is pinned."""
        if number in self._filtered or not self._velocity or axis.length < 4:
            return axis
        ends = no_slip([member.view for member in self._velocity], number)
        rules = ("wall" if is_wall else UNSTATED for is_wall in ends)
        return replace(axis, boundary=Boundary("/".join(rules)))

    def flow(self) -> FileFlow:
        """The flow, with each member that lies on faces marked to be moved."""
        told = self._names.staggered and choice("staggered", self._names.staggered, _FACES)
        directions: Directions = ()
        if self._velocity or self._names.directions is not None:
            views = [member.view for member in self._velocity or [self._first]]
            evidence = VelocityEvidence(views, self._space, self._axes, self._numbers)
            directions = self._directions(evidence)
        centred = self._centred(directions)
        axes = self._axes(directions)
        directions = tuple(axis if axis in self._long else None for axis in directions)
        axes = {
            number: self._with_walls(number, axis)
            for number, axis in axes.items()
            if number in self._filtered or number in self._long
            if self._is_space(number, directions) or axis.ghost
        }
        variable = self._stored.field.variable
        field = Field(replace(variable, shape=tuple(axis.length for axis in centred)), centred)
        grid = replace(grid_on(field, axes, self._filtered), directions=directions)
        geometry = replace(self._stored, field=field, grid=grid)
        geometry = geometry.with_cell_sizes(self._source, self._options)
        axis_of = dict(zip(self._members, directions, strict=False))
        members = {
            name: on_faces(member, geometry, axis_of.get(name), told or None)
            for name, member in self._members.items()
        }
        flow = FileFlow(geometry, members, self._numbers, self._view)
        check_lengths(flow, flow.differentiated)
        if self._velocity:
            warn_of_faces(flow, evidence, told or None)
            moved = [member.view.moved(member.centring) for member in flow.velocity]
            warn_of_parity(grid, list(map(end_planes_in, moved)), self._numbers)
            warn_of_walls(flow)
        return flow


def find_flow(source: Source, names: FlowNames, options: FileOptions) -> FileFlow:
    """The named datasets, checked to lie on one grid or on the faces of its cells."""
    return _FlowFinder(source, names, options).flow()
