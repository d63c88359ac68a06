"""An axis of a field, and how it takes its grid from a file's lines and meshes."""

import itertools
from dataclasses import dataclass

import numpy as np

from dofield.arrays import Floats
from dofield.grid import Place, even_step
from dofield.io._coordinates import Coordinates, Line
from dofield.io._meshes import Mesh, is_monotonic
from dofield.io._source import Source, Variable


@dataclass
class Axis:
    """One axis of a field. `role` is space, time, component, single, other or unclear."""

    length: int
    name: str | None = None
    role: str = ""
    direction: str | None = None  # "x", "y" or "z", if known.
    spacing: float | None = None  # Negative if the coordinate falls.
    stretch: float = 1.0  # The widest cell over the narrowest.
    coordinates: Floats | None = None  # Where this variable's own values lie, if that is known.
    faces: Floats | None = None  # The N + 1 faces round those, if they were found from such.
    fault: str | None = None  # Why the file's coordinates cannot be used, such as "curvilinear".
    centred_name: str | None = None  # For a staggered axis, the name of its twin at the centres.
    place: Place = Place.POINTS
    doubt: str | None = None  # If the role is unclear, the sign that it is not space.
    unit: str = ""  # Of its coordinates, if the file says.

    @property
    def is_bare(self) -> bool:
        """Whether nothing is known of the grid along it."""
        return self.spacing is None and self.coordinates is None and self.fault is None

    def set_coordinates(self, values: Floats | None, unit: str = "") -> None:
        """Take the grid from the points' own positions, or from the faces around them."""
        if values is None or self.length < 2:
            return
        fault: str | None
        if values.size - self.length not in (0, 1):
            fault = "of the wrong length"
        elif not np.isfinite(values).all():
            fault = "not finite"
        else:
            fault = None if is_monotonic(values) else "not monotonic"
        if fault:
            self.fault = fault if self.spacing is None else None
            return
        steps = np.diff(values)
        self.coordinates = values if values.size == self.length else values[:-1] + steps / 2
        self.spacing = even_step(values)
        self.faces = None if self.spacing or values.size == self.length else values
        self.stretch = 1.0 if self.spacing else float(np.abs(steps).max() / np.abs(steps).min())
        self.fault = None
        self.unit = unit


def _covered(axes: list[Axis], mesh: Mesh) -> list[Axis] | None:
    """The axes that a mesh of centres or of nodes spans, if it can lie only one way."""
    open_axes = [axis for axis in axes if axis.role in ("", "space")]
    fitting = [
        list(run)
        for run in itertools.combinations(open_axes, len(mesh.shape))
        if all(n - axis.length in (0, 1) for n, axis in zip(mesh.shape, run, strict=True))
    ]
    named = [run for run in fitting if tuple(axis.name for axis in run) == mesh.dims]
    fitting = named if named and all(mesh.dims) else fitting
    return fitting[0] if len(fitting) == 1 else None


def match_meshes(axes: list[Axis], meshes: dict[str, list[Mesh]]) -> None:
    """Take each direction's coordinates from its mesh, unless the grid is curvilinear."""
    placed = {}
    for letter, candidates in meshes.items():
        for mesh in candidates:
            if mesh.varies and (run := _covered(axes, mesh)):
                placed[letter] = mesh, [run[index] for index in sorted(mesh.varies)]
                break
    for letter, (mesh, along) in placed.items():
        for axis in along:
            if len(along) == 1 and axis.is_bare:
                axis.set_coordinates(mesh.values, mesh.unit)
                if axis.coordinates is not None:
                    axis.role = "space"
                    axis.direction = axis.direction or letter
                    axis.name = axis.name or letter
    for mesh, along in placed.values():
        for axis in along:
            if mesh.is_bent and axis.is_bare:
                axis.role = "space"
                axis.fault = "curvilinear"


def _best(lines: list[Line], length: int) -> Line:
    """The first line of this length, or else of its faces, or else the first."""
    return min(lines, key=lambda line: {0: 0, 1: 1}.get(line.values.size - length, 2))


def _along(lines: list[Line], length: int, letter: str) -> Axis:
    """An axis of this length with the best of these lines as its coordinates."""
    line = _best(lines, length)
    axis = Axis(length, letter, "space", letter)
    axis.set_coordinates(line.values, line.unit)
    if line.values.size == length - 1 and length > 2:  # The faces round evenly spaced cells.
        centres = Axis(length - 1)
        centres.set_coordinates(line.values)
        if centres.spacing:
            axis.spacing = centres.spacing
            axis.fault = None
            axis.unit = line.unit
    if line.values.size == length and any(other.values.size == length - 1 for other in lines):
        axis.name = line.name  # Its name tells the faces from the centres.
    return axis


def _agree_on(axis: Axis, trials: list[Axis]) -> None:
    """Give an axis whatever holds of it for each of the coordinates that it may have."""
    first = trials[0]
    steps = [trial.spacing or np.nan for trial in trials]
    if np.allclose(steps, steps[0], rtol=1e-4, atol=0):
        axis.spacing = first.spacing
    lines = [np.asarray(trial.coordinates) for trial in trials]
    if all(np.array_equal(line, lines[0]) for line in lines):
        axis.coordinates = first.coordinates
        axis.faces = first.faces
    if all(trial.fault == first.fault for trial in trials):
        axis.fault = first.fault
    if all(trial.unit == first.unit for trial in trials):
        axis.unit = first.unit
    axis.stretch = max(trial.stretch for trial in trials)


def _match_named(axes: list[Axis], lines: dict[str, list[Line]]) -> None:
    """Give named axes the line that runs along their dimension, or that has their direction."""
    for axis in axes:
        by_letter = {
            letter: along
            for letter, candidates in lines.items()
            if (along := [line for line in candidates if axis.name and line.dimension == axis.name])
        }
        if len(by_letter) == 1 and axis.role == "space":
            axis.direction = axis.direction or next(iter(by_letter))
        letter = axis.direction or ""
        if letter in lines and axis.is_bare and axis.length > 1:
            _agree_on(axis, [_along(by_letter.get(letter, lines[letter]), axis.length, letter)])


def _match_unnamed(axes: list[Axis], lines: dict[str, list[Line]]) -> None:
    """Give unnamed space axes their lines by length, where no storage order contradicts."""
    taken = {axis.direction for axis in axes}
    space = [axis for axis in axes if axis.role == "space" and not axis.direction]
    letters = [
        letter
        for letter in "xyz"
        if letter not in taken and letter in lines and lines[letter][0].values.size > 1
    ]
    if any(axis.name for axis in space):
        return

    def excess(letter: str, axis: Axis) -> int:
        return _best(lines[letter], axis.length).values.size - axis.length

    fitting = [
        [letter for letter in letters if excess(letter, axis) == 0]
        or [letter for letter in letters if excess(letter, axis) == 1]
        for axis in space
    ]
    whole = [order for order in (letters, letters[::-1]) if len(order) == len(space)]
    orders = [
        order
        for order in whole
        if all(letter in fit for letter, fit in zip(order, fitting, strict=True))
    ]
    for index, axis in enumerate(space):
        candidates = sorted({order[index] for order in orders}) or fitting[index]
        trials = [_along(lines[letter], axis.length, letter) for letter in candidates]
        if not axis.is_bare and not trials:
            continue
        if not trials:
            axis.fault = "of the wrong length" if whole else None
        elif not orders and fitting.count(candidates) > len(candidates):  # Rivals for one line.
            axis.stretch = max(trial.stretch for trial in trials)
        else:
            _agree_on(axis, trials)
            if len(trials) == 1:
                axis.name = trials[0].name
                axis.direction = trials[0].direction


def match_lines(axes: list[Axis], lines: dict[str, list[Line]]) -> None:
    """Give the axes that still lack coordinates those of the unattached lines."""
    _match_named(axes, lines)
    _match_unnamed(axes, lines)


def nearby_axis(source: Source, variable: Variable, letter: str | None, length: int) -> Axis:
    """An axis of this length with the unattached coordinate x, y or z; bare if there is none."""
    lines = Coordinates(source).lines_near(variable)
    return _along(lines[letter], length, letter) if letter and letter in lines else Axis(length)
