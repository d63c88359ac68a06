"""What each axis of a variable is, from names, scales, labels and, failing those, lengths."""

import posixpath

import numpy as np

from dofield.grid import (
    counts_layers,
    direction_of,
    is_meaningless,
    is_wavenumber,
    placement,
    role_of,
)
from dofield.io._axes import Axis, match_lines, match_meshes
from dofield.io._coordinates import Coordinates, Line
from dofield.io._meshes import is_monotonic
from dofield.io._signs import has_unrelated_planes, is_spectral
from dofield.io._source import Source, Variable, as_text
from dofield.io._staggering import Staggering

SPECTRAL = "it holds Fourier coefficients, by the look of it"
_MOST_LAYERS = 3  # So few levels are those of a layered model, and not a resolved direction.
_WRF_SPACING = {"west_east": "DX", "south_north": "DY"}


def _name_role(source: Source, axis: Axis, scale: str | None) -> None:
    """Give an axis the role and the direction that its name and its scale tell."""
    attrs = source.variables[scale].attrs if scale in source.variables else {}
    name = axis.name or ""
    letter = as_text(attrs.get("axis", "")).lower()
    axis.direction = letter if letter in ("x", "y", "z") else direction_of(name)
    units, standard = (as_text(attrs.get(key, "")) for key in ("units", "standard_name"))
    is_gathered = "compress" in attrs  # CF's list of points, whose neighbours are not adjacent.
    is_layered = counts_layers(name) and axis.length <= _MOST_LAYERS
    if letter == "t" or " since " in units or units in ("s", "seconds") or standard == "time":
        axis.role = "time"
        axis.direction = None
    elif is_gathered or is_layered:
        axis.role = "other"
        axis.direction = None
    elif axis.direction:
        axis.role = "space"
    else:
        axis.role = role_of(name) or ("component" if scale in source.others else "")
    if not axis.role and is_meaningless(name):
        axis.name = None


def _labels(source: Source, variable: Variable) -> tuple[list[str | None], list[float | None]]:
    """Names and spacings, from the format or from openPMD's and WRF's attributes."""
    names = list(variable.dims)
    spacing = list(variable.spacing)
    attrs = source.group_attrs.get(posixpath.dirname(variable.name), {}) | variable.attrs
    sense = -1 if as_text(attrs.get("dataOrder", "C")) == "F" else 1
    labels = np.asarray(attrs.get("axisLabels", [])).ravel()[::sense]
    steps = np.asarray(attrs.get("gridSpacing", [])).ravel()[::sense]
    extra = len(names) - len(labels)
    has_modes = extra == 1 and as_text(attrs.get("geometry", "")) == "thetaMode"
    if labels.size and (extra == 0 or has_modes):
        names = [*["component"] * extra, *map(as_text, labels)]
        if len(steps) == len(labels) and steps.dtype.kind in "iuf":
            spacing = [*[None] * extra, *map(float, steps)]
    for index, name in enumerate(names):
        key = _WRF_SPACING.get(placement(name or "").stem, "")
        step = np.asarray(source.group_attrs.get("", {}).get(key, [])).ravel()
        if step.size == 1 and step.dtype.kind in "iuf" and 0 < step[0] < np.inf:
            spacing[index] = float(step[0])
    return names, spacing


def _mark_shortest(candidates: list[Axis], sizes: set[int]) -> None:
    """Mark the shortest axis if it is, or may be, components. Coordinates have the `sizes`."""
    undecided = [axis for axis in candidates if not axis.role]
    if not undecided or len(candidates) < 2:
        return
    shortest = min(undecided, key=lambda axis: axis.length)
    length = shortest.length
    if length in sizes:
        return
    others = sorted(axis.length for axis in candidates if axis is not shortest)
    # A tensor has a second axis as short as the first.
    is_tensor = len(others) > 3 and others[0] == length
    next_length = others[1] if is_tensor else others[0]
    others_have_coordinates = len(others) > 1 and set(others) == sizes
    is_extra = others_have_coordinates and 2 * length <= min(next_length, 18)
    is_much_shorter = length <= 3 < next_length or (length <= 9 and 2 * length <= next_length)
    if is_extra or (len(others) > 2 and is_much_shorter):
        shortest.role = "component"
    elif length <= 3 and next_length > length + 1:
        is_at_an_end = shortest is candidates[0] or shortest is candidates[-1]
        shortest.role = "component" if is_at_an_end else "unclear"
    elif length == 4 and next_length >= 16:
        shortest.role = "unclear"


def _mark_time(unknown: list[Axis], lengths: dict[str, int]) -> None:
    """Mark the axis that is as long as the line of time. `lengths` has those of all lines."""
    in_space = sum(length == lengths["t"] for key, length in lengths.items() if key != "t")
    alike = sum(axis.length == lengths["t"] for axis in unknown)
    if alike <= in_space:
        return
    # Time comes first or last, or second after an axis of samples.
    for axis in unknown[0], unknown[-1], unknown[1]:
        if axis.length == lengths["t"]:
            axis.role = "time" if alike == 1 or len(lengths) > 1 else "unclear"
            if axis is not unknown[0] and axis is not unknown[-1]:
                unknown[0].role = "other"
            return


def _guess_roles(axes: list[Axis], lines: dict[str, list[Line]]) -> None:
    """Give a role to the axes whose names gave none."""
    unknown = [axis for axis in axes if not axis.role]
    known = sum(axis.role == "space" for axis in axes)
    lengths = {key: line[0].values.size for key, line in lines.items()}
    if "t" in lines and len(unknown) > 1 and not any(axis.role == "time" for axis in axes):
        _mark_time(unknown, lengths)
    sizes = {size for key, size in lengths.items() if key != "t"}
    for _ in range(2):  # A tensor has two axes of components.
        _mark_shortest([axis for axis in axes if axis.role in ("", "space")], sizes)
    unknown = [axis for axis in unknown if not axis.role]
    for axis in unknown:
        # Beside axes named as space, an axis named otherwise is probably something else.
        is_odd_one_out = known > 0 and axis.name is not None
        axis.role = "unclear" if is_odd_one_out or known + len(unknown) > 3 else "space"


def question(axes: list[Axis], doubt: str) -> None:
    """Leave it to the user whether these axes are space."""
    for axis in axes:
        if axis.role in ("space", "unclear"):
            axis.role = "unclear"
            axis.doubt = doubt


def _is_scattered(axis: Axis, lines: dict[str, list[Line]], is_alone: bool) -> bool:
    """Whether both x and y run along this one axis, and in no order, as for a list of points."""
    along = [
        line
        for letter in "xy"
        for line in lines.get(letter, [])[:1]
        if line.values.size == axis.length
        if (line.dimension == axis.name if axis.name else is_alone)
    ]
    return len(along) == 2 and not is_monotonic(along[0].values)


def _weigh_signs(
    source: Source, variable: Variable, axes: list[Axis], lines: dict[str, list[Line]]
) -> None:
    """Question the axes that are space only because nothing said otherwise."""
    space = [index for index, axis in enumerate(axes) if axis.role in ("space", "unclear")]
    guessed = [i for i in space if role_of(axes[i].name or "") != "space" and axes[i].is_bare]
    guessed = [i for i in guessed if axes[i].stretch == 1 and not variable.roles]
    has_wavenumbers = any(is_wavenumber(axis.name or "") for axis in axes)
    if has_wavenumbers or (guessed and is_spectral(source, variable, space)):
        question(axes, SPECTRAL)
    if any(_is_scattered(axes[index], lines, len(space) == 1) for index in space):
        question(axes, "its x and y are those of scattered points")
    for index in guessed:
        if axes[index].role == "space" and has_unrelated_planes(source, variable, index, space):
            doubt = f"the planes along axis {index} are unrelated, like variables or snapshots"
            question([axes[index]], doubt)


def _find_axes(source: Source, variable: Variable, coordinates: Coordinates) -> list[Axis]:
    names, spacing = _labels(source, variable)
    axes = [
        Axis(length, name, spacing=step)
        for length, name, step in zip(variable.shape, names, spacing, strict=True)
    ]
    scales = [
        scale
        if coordinates.line(scale) is not None
        else coordinates.auxiliary(variable, dimension) or scale
        for scale, dimension in zip(variable.scales, variable.dims, strict=True)
    ]
    numbered = [] if any(names) else coordinates.numbered(variable)
    for index, line in enumerate(numbered, len(axes) - len(numbered)):
        scales[index] = line
        names[index] = posixpath.basename(line)
        axes[index].name = names[index]
    for index, (axis, scale) in enumerate(zip(axes, scales, strict=True)):
        values = coordinates.line(scale)
        if values is None and axis.spacing is None:
            values = variable.points.get(index)
        axis.set_coordinates(values, coordinates.unit(scale))
        axis.faces = variable.faces.get(index, axis.faces)
        _name_role(source, axis, scale)
        if variable.roles:
            axis.role = variable.roles[index]
        if axis.length == 1:
            axis.role = "single"
    if "x0" in names:  # Counted from 0, so x1 is not x.
        for axis in axes:
            axis.direction = None
    lines = coordinates.lines_near(variable)
    if numbered:
        lines = {letter: line for letter, line in lines.items() if letter == "t"}
    match_meshes(axes, coordinates.meshes_near(variable))
    _guess_roles(axes, lines)
    lines.pop("t", None)
    match_lines(axes, lines)
    _weigh_signs(source, variable, axes, lines)
    return axes


class AxisFinder:
    """Says what the axes of an open file's variables are. It reads each coordinate once."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.coordinates = Coordinates(source)
        self.staggering = Staggering(self.coordinates)

    def axes(self, variable: Variable) -> list[Axis]:
        """Each axis with its role, its coordinates and its place in the cells."""
        axes = _find_axes(self._source, variable, self.coordinates)
        self.staggering.place(axes)
        return axes
