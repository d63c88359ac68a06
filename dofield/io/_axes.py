"""The role and the grid of each axis, from names, scales, labels and, failing those, lengths."""

import itertools
import posixpath
from dataclasses import dataclass

import numpy as np

from dofield._cosines import Floats
from dofield.io._axis_names import direction_of, is_meaningless, is_wavenumber, placement, role_of
from dofield.io._coordinates import Coordinates, Line
from dofield.io._meshes import Mesh, is_monotonic
from dofield.io._signs import has_unrelated_planes, is_spectral
from dofield.io._source import Source, Variable, as_text

SPECTRAL = "it holds Fourier coefficients, by the look of it"
_WRF_SPACING = {"west_east": "DX", "south_north": "DY"}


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
    fault: str | None = None  # Why the file's coordinates cannot be used, such as "curvilinear".
    centred_name: str | None = None  # For a staggered axis, the name of its twin at the centres.
    doubt: str | None = None  # If the role is unclear, the sign that it is not space.

    @property
    def is_bare(self) -> bool:
        """Whether nothing is known of the grid along it."""
        return self.spacing is None and self.coordinates is None and self.fault is None

    def set_coordinates(self, values: Floats | None) -> None:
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
        # Coordinates are often float32, or printed to a few digits.
        even = np.ptp(steps) <= 2e-3 * np.abs(steps).mean() + 3e-7 * np.abs(values).max()
        self.spacing = float(steps.mean()) if even else None
        self.stretch = 1.0 if even else float(np.abs(steps).max() / np.abs(steps).min())
        self.fault = None


def _name_role(source: Source, axis: Axis, scale: str | None) -> None:
    attrs = source.variables[scale].attrs if scale in source.variables else {}
    name, letter = axis.name or "", as_text(attrs.get("axis", "")).lower()
    axis.direction = letter if letter in ("x", "y", "z") else direction_of(name)
    units, standard = (as_text(attrs.get(key, "")) for key in ("units", "standard_name"))
    if letter == "t" or " since " in units or units in ("s", "seconds") or standard == "time":
        axis.role, axis.direction = "time", None
    elif "compress" in attrs:  # CF's list of gathered points, whose neighbours are not adjacent.
        axis.role, axis.direction = "other", None
    elif axis.direction:
        axis.role = "space"
    else:
        axis.role = role_of(name) or ("component" if scale in source.others else "")
    if not axis.role and is_meaningless(name):
        axis.name = None


def _labels(source: Source, variable: Variable) -> tuple[list[str | None], list[float | None]]:
    """Names and spacings, from the format or from openPMD's and WRF's attributes."""
    names, spacing = list(variable.dims), list(variable.spacing)
    attrs = source.group_attrs.get(posixpath.dirname(variable.name), {}) | variable.attrs
    way = -1 if as_text(attrs.get("dataOrder", "C")) == "F" else 1
    labels, steps = (
        np.ravel(attrs.get("axisLabels", []))[::way],
        np.ravel(attrs.get("gridSpacing", []))[::way],
    )
    extra = len(names) - len(labels)
    if labels.size and (
        extra == 0 or (extra == 1 and as_text(attrs.get("geometry", "")) == "thetaMode")
    ):
        names = [*["component"] * extra, *map(as_text, labels)]
        if len(steps) == len(labels) and steps.dtype.kind in "iuf":
            spacing = [*[None] * extra, *map(float, steps)]
    for index, name in enumerate(names):
        key = _WRF_SPACING.get(placement(name or "").stem, "")
        step = np.ravel(source.group_attrs.get("", {}).get(key, []))
        if step.size == 1 and step.dtype.kind in "iuf" and 0 < step[0] < np.inf:
            spacing[index] = float(step[0])
    return names, spacing


def _mark_shortest(candidates: list[Axis], sizes: set[int]) -> None:
    """Mark the shortest axis if it is, or may be, components. Coordinates have the `sizes`."""
    shortest = min(
        (axis for axis in candidates if not axis.role), key=lambda axis: axis.length, default=None
    )
    if shortest is None or len(candidates) < 2 or shortest.length in sizes:
        return
    length, others = (
        shortest.length,
        sorted(axis.length for axis in candidates if axis is not shortest),
    )
    rest = others[len(others) > 3 and others[0] == length]
    explained = len(others) > 1 and set(others) == sizes and 2 * length <= min(rest, 18)
    if explained or (
        len(others) > 2 and (length <= 3 < rest or (length <= 9 and 2 * length <= rest))
    ):
        shortest.role = "component"
    elif length <= 3 and rest > length + 1:
        shortest.role = (
            "component" if shortest is candidates[0] or shortest is candidates[-1] else "unclear"
        )
    elif length == 4 and rest >= 16:
        shortest.role = "unclear"


def _guess_roles(axes: list[Axis], lines: dict[str, list[Line]]) -> None:
    """Give a role to the axes whose names gave none."""
    unknown = [axis for axis in axes if not axis.role]
    known = sum(axis.role == "space" for axis in axes)
    lengths = {key: each[0].values.size for key, each in lines.items()}
    if "t" in lines and len(unknown) > 1 and not any(axis.role == "time" for axis in axes):
        for end in unknown[0], unknown[-1]:
            alike = sum(axis.length == end.length for axis in unknown)
            if end.length == lengths["t"] and alike > sum(
                size == end.length for key, size in lengths.items() if key != "t"
            ):
                end.role = "time" if alike == 1 or len(lines) > 1 else "unclear"
                unknown = [axis for axis in unknown if axis is not end]
                break
    sizes = {size for key, size in lengths.items() if key != "t"}
    for _ in range(2):  # A tensor has two axes of components.
        _mark_shortest([axis for axis in axes if axis.role in ("", "space")], sizes)
    unknown = [axis for axis in unknown if not axis.role]
    for axis in unknown:
        # Beside axes named as space, an axis named otherwise is probably something else.
        foreign = known > 0 and axis.name is not None
        axis.role = "unclear" if foreign or known + len(unknown) > 3 else "space"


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


def _match_meshes(axes: list[Axis], meshes: dict[str, list[Mesh]]) -> None:
    """Take each direction's coordinates from its mesh, unless the grid is curvilinear."""
    placed = {}
    for letter, each in meshes.items():
        for mesh in each:
            if mesh.varies and (run := _covered(axes, mesh)):
                placed[letter] = mesh, [run[index] for index in sorted(mesh.varies)]
                break
    for letter, (mesh, along) in placed.items():
        for axis in along:
            if len(along) == 1 and axis.is_bare:
                axis.set_coordinates(mesh.values)
                if axis.coordinates is not None:
                    axis.role, axis.direction = "space", axis.direction or letter
                    axis.name = axis.name or letter
    for axis in (axis for mesh, along in placed.values() if mesh.is_bent for axis in along):
        if axis.is_bare:
            axis.fault = "curvilinear"


def _best(lines: list[Line], length: int) -> Line:
    """The first line of this length, or else of its faces, or else the first."""
    return min(lines, key=lambda line: {0: 0, 1: 1}.get(line.values.size - length, 2))


def _along(lines: list[Line], length: int, letter: str) -> Axis:
    """An axis of this length with the best of these lines as its coordinates."""
    line, axis = _best(lines, length), Axis(length, letter, "space", letter)
    axis.set_coordinates(line.values)
    if line.values.size == length - 1 > 1:  # The faces round evenly spaced cells.
        centres = Axis(length - 1)
        centres.set_coordinates(line.values)
        if centres.spacing:
            axis.spacing, axis.fault = centres.spacing, None
    if line.values.size == length and any(other.values.size == length - 1 for other in lines):
        axis.name = line.name  # Its name tells the faces from the centres.
    return axis


def _agree_on(axis: Axis, trials: list[Axis]) -> None:
    """Give an axis whatever holds of it for each of the coordinates that it may have."""
    first, steps = trials[0], [trial.spacing or np.nan for trial in trials]
    if np.allclose(steps, steps[0], rtol=1e-4, atol=0):
        axis.spacing = first.spacing
    if all(np.array_equal(trial.coordinates, first.coordinates) for trial in trials):  # type: ignore[arg-type]
        axis.coordinates = first.coordinates
    if all(trial.fault == first.fault for trial in trials):
        axis.fault = first.fault
    axis.stretch = max(trial.stretch for trial in trials)


def _match_named(axes: list[Axis], lines: dict[str, list[Line]]) -> None:
    """Give named axes the line that runs along their dimension, or that has their direction."""
    for axis in axes:
        own = {
            letter: along
            for letter, each in lines.items()
            if (along := [line for line in each if axis.name and line.dimension == axis.name])
        }
        if len(own) == 1 and axis.role == "space":
            axis.direction = axis.direction or next(iter(own))
        letter = axis.direction or ""
        if letter in lines and axis.is_bare and axis.length > 1:
            _agree_on(axis, [_along(own.get(letter, lines[letter]), axis.length, letter)])


def _match_unnamed(axes: list[Axis], lines: dict[str, list[Line]]) -> None:
    """Give unnamed space axes their lines by length, where no storage order contradicts."""
    taken = {axis.direction for axis in axes}
    space = [axis for axis in axes if axis.role == "space" and not axis.direction]
    letters = [k for k in "xyz" if k not in taken and k in lines and lines[k][0].values.size > 1]
    if any(axis.name for axis in space):
        return

    def excess(letter: str, axis: Axis) -> int:
        return _best(lines[letter], axis.length).values.size - axis.length

    fitting = [
        [k for k in letters if excess(k, axis) == 0] or [k for k in letters if excess(k, axis) == 1]
        for axis in space
    ]
    whole = [order for order in (letters, letters[::-1]) if len(order) == len(space)]
    orders = [order for order in whole if all(map(list.__contains__, fitting, order))]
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
                axis.name, axis.direction = trials[0].name, trials[0].direction


def question(axes: list[Axis], doubt: str) -> None:
    """Leave it to the user whether these axes are space."""
    for axis in axes:
        if axis.role in ("space", "unclear"):
            axis.role, axis.doubt = "unclear", doubt


def _weigh_signs(source: Source, variable: Variable, axes: list[Axis]) -> None:
    """Question the axes that are space only because nothing said otherwise."""
    space = [index for index, axis in enumerate(axes) if axis.role in ("space", "unclear")]
    guessed = [i for i in space if role_of(axes[i].name or "") != "space" and axes[i].is_bare]
    guessed = [i for i in guessed if axes[i].stretch == 1 and not variable.roles]
    if any(is_wavenumber(axis.name or "") for axis in axes) or (
        guessed and is_spectral(source, variable, space)
    ):
        question(axes, SPECTRAL)
    for index in guessed:
        if axes[index].role == "space" and has_unrelated_planes(source, variable, index, space):
            doubt = f"the planes along axis {index} are unrelated, like variables or snapshots"
            question([axes[index]], doubt)


def find_axes(source: Source, variable: Variable, grid: Coordinates | None = None) -> list[Axis]:
    """What each axis of a variable is. Calls that share a `grid` read each coordinate once."""
    grid = grid or Coordinates(source)
    names, spacing = _labels(source, variable)
    axes = [
        Axis(length, name, spacing=step)
        for length, name, step in zip(variable.shape, names, spacing, strict=True)
    ]
    for index, (axis, scale) in enumerate(zip(axes, variable.scales, strict=True)):
        axis.set_coordinates(grid.line(scale))
        _name_role(source, axis, scale)
        if variable.roles:
            axis.role = variable.roles[index]
        if axis.length == 1:
            axis.role = "single"
    if "x0" in names:  # Counted from 0, so x1 is not x.
        for axis in axes:
            axis.direction = None
    lines = grid.lines_near(variable)
    _match_meshes(axes, grid.meshes_near(variable))
    _guess_roles(axes, lines)
    lines.pop("t", None)
    _match_named(axes, lines)
    _match_unnamed(axes, lines)
    _weigh_signs(source, variable, axes)
    for axis in axes:
        if axis.name and axis.role in ("space", "unclear"):
            axis.centred_name = grid.centred_twin(axis.name, axis.length, axis.coordinates)
    return axes


def nearby_axis(source: Source, variable: Variable, letter: str | None, length: int) -> Axis:
    """An axis of this length with the unattached coordinate x, y or z; bare if there is none."""
    lines = Coordinates(source).lines_near(variable)
    return _along(lines[letter], length, letter) if letter and letter in lines else Axis(length)


def nearby_spacing(
    source: Source, variable: Variable, letter: str | None, length: int
) -> float | None:
    """The spacing of the unattached coordinate x, y or z, if it fits an axis of this length."""
    return nearby_axis(source, variable, letter, length).spacing
