"""The role and the spacing of each axis, from names, scales, labels and, failing those, lengths."""

import posixpath
import re
from dataclasses import dataclass

import numpy as np

from dofield._cosines import Floats
from dofield.io._codec import Decoder
from dofield.io._source import Source, Variable, as_text

GRID_GROUP = re.compile(
    r"grid|mesh|(?:grid_?)?coords?|grid_?coordinates|coordinates?|geometry|axes|scales|domain",
    re.IGNORECASE,
)
_TIME = {
    "t",
    "time",
    "times",
    "nt",
    "step",
    "steps",
    "timestep",
    "frame",
    "snapshot",
    "iteration",
    "record",
}
_COMPONENT = {
    "c",
    "comp",
    "component",
    "components",
    "channel",
    "channels",
    "var",
    "variable",
    "variables",
}
_COMPONENT |= {
    "species",
    "vector",
    "band",
    "nv",
    "nvar",
    "bnds",
    "bounds",
    "direction",
    "field",
    "fields",
    "rgb",
}
_OTHER = {
    "member",
    "ensemble",
    "realization",
    "sample",
    "samples",
    "batch",
    "case",
    "run",
    "particle",
    "particles",
    "station",
    "block",
    "blocks",
}
_SPACE = {
    "i",
    "j",
    "k",
    "ni",
    "nj",
    "nk",
    "r",
    "theta",
    "phi",
    "row",
    "rows",
    "col",
    "cols",
    "column",
    "width",
    "xi",
    "eta",
    "zeta",
}
_DIRECTIONS = {
    "x": ("lon", "longitude", "east"),
    "y": ("lat", "latitude", "north"),
    "z": ("lev", "level", "depth", "height", "altitude", "top"),
}
_COORDINATE = re.compile(
    r"(?:(?:grid|mesh|coords?|coordinate)_?)?([xyz])(?:_?(?:coor|coords?|coordinates?|grid|mesh|axis|[cfmpsv]|\1|1d))?"
)
_LONGEST_COORDINATE = 1 << 24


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

    def set_coordinates(self, values: Floats | None) -> None:
        """Take the spacing from cell centres or faces."""
        if values is None or values.size < 2 or values.size - self.length not in (0, 1):
            return
        steps = np.diff(values)
        if (steps > 0).all() or (steps < 0).all():
            self.coordinates = values if values.size == self.length else values[:-1] + steps / 2
            # Coordinates are often float32, or printed to a few digits.
            even = np.ptp(steps) <= 2e-3 * np.abs(steps).mean() + 3e-7 * np.abs(values).max()
            self.spacing = float(steps.mean()) if even else None
            self.stretch = 1.0 if even else float(np.abs(steps).max() / np.abs(steps).min())


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", name.lower())


def direction_of(name: str, strict: bool = False) -> str | None:
    """The x, y or z that an axis is named for; if `strict`, that a coordinate is named for."""
    if found := _COORDINATE.fullmatch(name.lower()):
        return found[1]
    words = [name.lower()] if strict else _words(name)
    for letter, others in _DIRECTIONS.items():
        if set(words) & set(others[:2] if letter != "z" else ()) or (
            not strict and set(words) & {letter, f"n{letter}", *others}
        ):
            return letter
    return None


def _line(source: Source, name: str | None) -> Floats | None:
    """The values of a variable that is one line of numbers."""
    variable = source.variables.get(name or "")
    if (
        variable is None
        or variable.dtype.kind not in "iuf"
        or not 0 < variable.size == max(variable.shape, default=0) <= _LONGEST_COORDINATE
    ):
        return None
    decoder = Decoder(variable, source.is_netcdf)
    decoder.dtype = np.dtype(float)
    return decoder(source.read(variable.name))[0].ravel().astype(float)


def _name_role(source: Source, axis: Axis, scale: str | None) -> None:
    attrs = source.variables[scale].attrs if scale in source.variables else {}
    words, letter = set(_words(axis.name or "")), as_text(attrs.get("axis", "")).lower()
    axis.direction = letter if letter in ("x", "y", "z") else direction_of(axis.name or "")
    if letter == "t" or " since " in as_text(attrs.get("units", "")):
        axis.role = "time"
    elif "compress" in attrs:  # CF's list of gathered points, whose neighbours are not adjacent.
        axis.role, axis.direction = "other", None
    elif axis.direction or words & _SPACE:
        axis.role = "space"
    elif words & _TIME:
        axis.role = "time"
    elif words & _COMPONENT or scale in source.others:
        axis.role = "component"
    elif words & _OTHER:
        axis.role = "other"
    elif not words - {"phony", "dim", "d", "n", "axis"}:
        axis.name = None


def _labels(source: Source, variable: Variable) -> tuple[list[str | None], list[float | None]]:
    """Names and spacings, from the format or from openPMD's attributes."""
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
    return names, spacing


def _nearby(source: Source, variable: Variable) -> dict[str, Floats]:
    """Unattached lines named x, y, z or t: beside the variable, above it, or in a grid group."""
    found: dict[str, Floats] = {}
    for name in sorted(source.variables, key=lambda name: (-name.count("/"), len(name))):
        group, short = posixpath.split(name)
        key = "t" if short.lower() in _TIME else direction_of(short, strict=True)
        if key is None or key in found or name == variable.name:
            continue
        if GRID_GROUP.fullmatch(posixpath.basename(group)):
            group = posixpath.dirname(group)
        if (not group or variable.name.startswith(f"{group}/")) and (
            values := _line(source, name)
        ) is not None:
            found[key] = values
    return found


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


def _guess_roles(axes: list[Axis], lines: dict[str, Floats]) -> None:
    """Give a role to the axes whose names gave none."""
    unknown = [axis for axis in axes if not axis.role]
    known = sum(axis.role == "space" for axis in axes)
    if "t" in lines and len(unknown) > 1 and not any(axis.role == "time" for axis in axes):
        for end in unknown[0], unknown[-1]:
            alike = sum(axis.length == end.length for axis in unknown)
            if end.length == lines["t"].size and alike > sum(
                v.size == end.length for k, v in lines.items() if k != "t"
            ):
                end.role = "time" if alike == 1 or len(lines) > 1 else "unclear"
                unknown = [axis for axis in unknown if axis is not end]
                break
    sizes = {values.size for key, values in lines.items() if key != "t"}
    for _ in range(2):  # A tensor has two axes of components.
        _mark_shortest([axis for axis in axes if axis.role in ("", "space")], sizes)
    unknown = [axis for axis in unknown if not axis.role]
    for axis in unknown:
        # Beside axes named as space, an axis named otherwise is probably something else.
        foreign = known > 0 and axis.name is not None
        axis.role = "unclear" if foreign or known + len(unknown) > 3 else "space"


def _match_lines(axes: list[Axis], lines: dict[str, Floats]) -> None:
    """Give unnamed space axes their unattached coordinates, where no storage order contradicts."""
    for axis in axes:
        if axis.direction in lines and axis.spacing is None and axis.stretch == 1:
            axis.set_coordinates(lines[axis.direction])
    space = [axis for axis in axes if axis.role == "space"]
    letters = [letter for letter in "xyz" if letter in lines and lines[letter].size > 1]
    if any(axis.name for axis in space):
        return
    fitting = [
        [k for k in letters if lines[k].size == axis.length]
        or [k for k in letters if lines[k].size == axis.length + 1]
        for axis in space
    ]
    orders = [
        order
        for order in (letters, letters[::-1])
        if len(order) == len(space) and all(map(list.__contains__, fitting, order))
    ]
    for index, axis in enumerate(space):
        candidates = sorted({order[index] for order in orders}) or fitting[index]
        trials = [Axis(axis.length) for _ in candidates]
        for trial, letter in zip(trials, candidates, strict=True):
            trial.set_coordinates(lines[letter])
        rivals = not orders and sum(other == candidates for other in fitting) > len(candidates)
        if len(candidates) == 1 and not rivals:
            axis.name = axis.direction = candidates[0]
        steps = [trial.spacing or np.nan for trial in trials]
        if steps and not rivals and np.allclose(steps, steps[0], rtol=1e-4, atol=0):
            axis.spacing = steps[0]
        axis.stretch = max((trial.stretch for trial in trials), default=1.0)


def find_axes(source: Source, variable: Variable) -> list[Axis]:
    """What each axis of a variable is."""
    names, spacing = _labels(source, variable)
    axes = [
        Axis(length, name, spacing=step)
        for length, name, step in zip(variable.shape, names, spacing, strict=True)
    ]
    for index, (axis, scale) in enumerate(zip(axes, variable.scales, strict=True)):
        axis.set_coordinates(_line(source, scale))
        _name_role(source, axis, scale)
        if variable.roles:
            axis.role = variable.roles[index]
        if axis.length == 1:
            axis.role = "single"
    lines = _nearby(source, variable)
    _guess_roles(axes, lines)
    _match_lines(axes, lines)
    return axes


def nearby_spacing(
    source: Source, variable: Variable, letter: str | None, length: int
) -> float | None:
    """The spacing of the unattached coordinate x, y or z, if it fits an axis of this length."""
    axis = Axis(length)
    axis.set_coordinates(_nearby(source, variable).get(letter or ""))
    return axis.spacing
