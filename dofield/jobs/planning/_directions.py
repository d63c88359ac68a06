"""The axis that each velocity component points along: names propose, and the data test."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dofield.errors import warn
from dofield.grid import (
    CELLS,
    METRES,
    Directions,
    Divergence,
    GridAxis,
    VelocityLayout,
    central_patch,
    directions_by_names,
)
from dofield.io import Axis, View
from dofield.jobs.planning._ends import is_repeated

_CLEARLY_LESS = 0.8
_ROUND_OFF = 1e-5  # Measures of the divergence that are below this count as equal.
# The axes of space if the components point along some directions, which may tell their spacings.
AxesFor = Callable[[Directions], Mapping[int, GridAxis]]


def by_names(
    axes: Sequence[Axis], filtered: Sequence[int], components: Sequence[str]
) -> Directions | None:
    """From the names of the components, if the filtered axes are all named for x, y and z."""
    named = {axis.direction: index for index, axis in enumerate(axes) if axis.direction}
    if not named or not set(filtered) <= set(named.values()):
        return None
    if len(components) < 3:
        named = {letter: index for letter, index in named.items() if axes[index].length > 1}
    return directions_by_names(named, components)


def by_staggering(components: Sequence[Sequence[Axis]]) -> list[Directions]:
    """The ways in which each component lies on faces along an axis of its own.

    A component may be a point longer there, or a point shorter. In a plane, both fit.
    """
    lengths = np.array([[axis.length for axis in axes] for axes in components])
    named = np.array([[axis.centred_name is not None for axis in axes] for axes in components])
    cells = [lengths.min(axis=0), lengths.max(axis=0)]
    readings = [named, *(named | (lengths != shape) for shape in cells)]
    found = [
        tuple(int(axis) for axis in faces.argmax(axis=1))
        for faces in readings
        if (faces.sum(axis=1) == 1).all() and (faces.sum(axis=0) <= 1).all()
    ]
    return list(dict.fromkeys(found))


class VelocityEvidence:
    """A patch of the velocity, and what its divergence says. `numbers` are the file's own axes."""

    def __init__(
        self, velocity: Sequence[View], space: Sequence[int], axes_for: AxesFor, numbers: list[int]
    ) -> None:
        self._space = space
        self._axes_for = axes_for
        self._numbers = numbers
        self._velocity = velocity
        self._shape = np.min([view.shape for view in velocity], axis=0).tolist()
        self._region = central_patch(self._shape, space)
        self._patches = [view.values(self._region) for view in velocity]

    def _divergence(self, directions: Directions) -> Divergence:
        axes = {n: axis for n, axis in self._axes_for(directions).items() if n in self._space}
        if any(axis.unit == CELLS for axis in axes.values()):
            axes = {number: axis.in_cells() for number, axis in axes.items()}
        lengths = {number: axis.in_unit(METRES) for number, axis in axes.items()}
        return Divergence(self._patches, self._region, lengths)

    def _flag(self, directions: Directions) -> str:
        return ",".join("none" if axis is None else str(self._numbers[axis]) for axis in directions)

    def storage_order(self, filtered: Sequence[int], normals: Mapping[int, int]) -> Directions:
        """Of the usual storage orders, the one in which the velocity is nearest divergence-free.

        `normals` has the component that points along some axes, as planes of symmetry show it.
        """
        count = len(self._patches)
        filtered_space = [axis for axis in self._space if axis in filtered]
        # An axis that is not filtered, and has no name, may be time or a list of samples.
        choices = [filtered_space]
        if len(filtered_space) < count:
            choices.insert(0, list(self._space))
        orders = [(*axes[::sense], None, None)[:count] for axes in choices for sense in (1, -1)]
        usual, turned = orders[:2]
        if len(choices[0]) < 2:
            return usual
        suiting = {order for order in orders if all(order[i] == n for n, i in normals.items())}
        if normals and len(suiting) == 1:
            return suiting.pop()
        measures = {
            order: self._divergence(order).measure(VelocityLayout(order)) for order in orders
        }
        best, second = sorted(measures, key=lambda order: np.nan_to_num(measures[order]))[:2]
        for winner, loser in (best, second), (turned, usual), (usual, turned):
            if max(np.nan_to_num(measures[winner]), _ROUND_OFF) < _CLEARLY_LESS * measures[loser]:
                return winner
        fitting = self._divergence(usual).better_directions(usual)
        if fitting is None:
            warn(
                "Cannot tell which axis each velocity component points along, so the energy flux "
                "takes them in storage order.\nIf the file is stored as (z, y, x), pass "
                f"--directions {self._flag(turned)}."
            )
        return fitting or usual

    def tested(self, proposed: Directions, is_given: bool) -> Directions:
        """The directions that clearly fit the data, unless the user has given others."""
        divergence = self._divergence(proposed)
        fitting = divergence.better_directions(proposed)
        if fitting is None:
            return proposed
        found = self._flag(fitting)
        stated = self._flag(proposed)
        cause = f"The velocity looks divergence-free along the axes {found}, and not along {stated}"
        if is_given or not divergence.is_beyond_chance(fitting):
            warn(f"{cause}, which are used.\nPass --directions {found}, unless you are sure.")
            return proposed
        warn(
            f"{cause} as the file's names say, so the names are set aside.\n"
            f"Pass --directions {found} to confirm that, or --directions {stated} to follow them."
        )
        return fitting

    def of_two_staggerings(
        self, all_faces: Directions, inner_faces: Directions, proposed: Directions | None
    ) -> Directions:
        """Whether the components of a plane lie on all the faces, or on the inner ones only."""
        for one, other in (all_faces, inner_faces), (inner_faces, all_faces):
            if self._divergence(one).better_directions(one) == other:
                return other
        if proposed is not None and proposed in (all_faces, inner_faces):
            return proposed
        # Walls and periodic ends make the first face and the last alike.
        pairs = zip(self._velocity, all_faces, strict=True)
        has_ends = any(axis is not None and is_repeated(view, axis) for view, axis in pairs)
        if not has_ends and all(self._shape[axis] % 2 for axis in self._space):
            fewer = " × ".join(str(self._shape[axis]) for axis in self._space)
            more = " × ".join(str(self._shape[axis] + 1) for axis in self._space)
            warn(
                f"The velocity is taken to lie on all the faces of {fewer} cells, but it may lie "
                f"on the inner faces of {more}.\nPass --directions {self._flag(all_faces)} for the "
                f"first, or --directions {self._flag(inner_faces)} for the second."
            )
        return all_faces

    def faces(self, directions: Directions, proposed: str | None) -> str | None:
        """The faces of its cell on which each component clearly lies, or else those proposed."""
        better = self._divergence(directions).better_faces(VelocityLayout(directions, proposed))
        return proposed if better is None else better.faces
