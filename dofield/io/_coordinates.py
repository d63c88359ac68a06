"""The coordinates that a file holds, as lines or as meshes, and the names of its dimensions."""

import functools
import math
import posixpath
from dataclasses import dataclass

import numpy as np

from dofield._cosines import Floats
from dofield._regions import Region, everything
from dofield.errors import DofieldError
from dofield.io._axis_names import (
    CENTRE,
    EITHER,
    FACE,
    GRID_GROUP,
    TIME,
    coordinate_direction,
    direction_of,
    placed_direction,
    placement,
)
from dofield.io._codec import Decoder
from dofield.io._source import Source, Variable, as_text

_LONGEST_LINE = 1 << 24
_WHOLE_MESH = 1 << 18  # A larger mesh is judged from a few lines through it.
_SURELY_FACES = ("stag", "staggered", "face", "faces", "f", "faa", "afa", "aaf")


def own_name(name: str) -> tuple[str, str]:
    """A variable's group and short name. CGNS keeps an array as ` data` in a group of its name."""
    return posixpath.split(name.removesuffix("/ data"))


def is_monotonic(values: Floats) -> bool:
    """Whether a line rises all the way, or falls all the way."""
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


@dataclass(frozen=True)
class Line:
    """A one-dimensional coordinate."""

    name: str
    dimension: str | None
    values: Floats


@dataclass(frozen=True)
class Mesh:
    """A coordinate given at every point. Axes of length 1 are left out."""

    shape: tuple[int, ...]
    dims: tuple[str | None, ...]
    varies: tuple[int, ...]  # Along one axis if the grid is rectilinear; along none if constant.
    values: Floats  # A line along the first of those.


class Coordinates:
    """Finds the coordinates of an open file, and reads each once."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._lines: dict[str, Floats | None] = {}
        self._meshes: dict[str, Mesh | None] = {}

    def _values(self, variable: Variable, region: Region) -> Floats:
        decoder = Decoder(variable, self.source.is_netcdf)
        decoder.dtype = np.dtype(float)
        return decoder(self.source.read(variable.name, region))[0].astype(float)

    def line(self, name: str | None) -> Floats | None:
        """The values of a variable that is one line of numbers."""
        if name is None or name not in self.source.variables:
            return None
        if name not in self._lines:
            variable = self.source.variables[name]
            is_line = 0 < variable.size == max(variable.shape, default=0) <= _LONGEST_LINE
            self._lines[name] = (
                self._values(variable, everything(variable.shape)).ravel()
                if is_line and variable.dtype.kind in "iuf"
                else None
            )
        return self._lines[name]

    def _lines_through(self, variable: Variable, axis: int) -> Floats:
        """Lines along an axis, one a row: through the first corner, the inside and the last."""
        rows = []
        for share in 0, 0.37, 1:
            region = [slice(at := int(share * (n - 1)), at + 1) for n in variable.shape]
            region[axis] = slice(0, variable.shape[axis])
            rows.append(self._values(variable, tuple(region)).ravel())
        return np.array(rows)

    def _read_mesh(self, variable: Variable) -> Mesh | None:
        axes = [axis for axis, length in enumerate(variable.shape) if length > 1]
        shape = tuple(variable.shape[axis] for axis in axes)
        if variable.dtype.kind not in "iuf" or not variable.size or not 2 <= len(axes) <= 3:
            return None
        if max(shape) > _LONGEST_LINE:
            return None
        if variable.size <= _WHOLE_MESH:
            whole = self._values(variable, everything(variable.shape))
            rows = [np.moveaxis(whole, a, -1).reshape(-1, variable.shape[a]) for a in axes]
        else:
            rows = [self._lines_through(variable, axis) for axis in axes]
        if not all(np.isfinite(lines).all() for lines in rows):
            return None
        spans = [float(np.ptp(lines, axis=1).max()) for lines in rows]
        # Meshes are often float32, or printed to a few digits.
        noise = 1e-3 * max(map(lambda span, n: span / n, spans, shape))
        noise += 3e-7 * max(np.abs(lines).max() for lines in rows)
        varies = tuple(index for index, span in enumerate(spans) if span > noise)
        longest = rows[int(np.argmax(spans))]
        if len(varies) == 1 and np.ptp(longest, axis=0).max() > noise:
            varies = tuple(range(len(axes)))
        if len(varies) > 1 and not any(is_monotonic(lines[len(lines) // 2]) for lines in rows):
            group = own_name(variable.name)[0]
            if not (variable.not_a_field or GRID_GROUP.fullmatch(posixpath.basename(group))):
                return None  # Y and Z can also be mass fractions.
        return Mesh(shape, tuple(variable.dims[axis] for axis in axes), varies, longest[0].copy())

    def mesh(self, name: str) -> Mesh | None:
        """A variable of two or three axes as a coordinate, unless its values rule that out."""
        if name not in self._meshes:
            try:
                self._meshes[name] = self._read_mesh(self.source.variables[name])
            except DofieldError:  # Whoever needs this variable itself is told what is wrong.
                self._meshes[name] = None
        return self._meshes[name]

    @functools.cached_property
    def _named(self) -> list[tuple[str, str, str]]:
        """Each variable named like x, y, z or t, with that letter and the group that it serves."""
        found = []
        for name in self.source.variables:
            group, short = own_name(name)
            letter = "t" if short.lower() in TIME else placed_direction(short)
            if GRID_GROUP.fullmatch(posixpath.basename(group)):
                group = posixpath.dirname(group)
            elif {"axisLabels", "gridSpacing"} & set(self.source.group_attrs.get(group, {})):
                continue  # In openPMD, these are a vector's components.
            if letter:
                found.append((name, letter, group))
        return sorted(found, key=lambda entry: (-entry[0].count("/"), len(entry[0])))

    def _near(self, variable: Variable) -> list[tuple[str, str]]:
        """Names and letters: of CF's auxiliary coordinates, then of those beside it or above."""
        group = posixpath.dirname(variable.name)
        listed = as_text(variable.attrs.get("coordinates", "")).split()
        stated = [(posixpath.join(group, word), direction_of(word)) for word in listed]
        return [(name, key) for name, key in stated if key and name in self.source.variables] + [
            (name, letter)
            for name, letter, home in self._named
            if name != variable.name and (not home or variable.name.startswith(f"{home}/"))
        ]

    def lines_near(self, variable: Variable) -> dict[str, list[Line]]:
        """The unattached lines for x, y, z and t, the likeliest first."""
        found: dict[str, list[Line]] = {}
        for name, letter in self._near(variable):
            short, values = own_name(name)[1], self.line(name)
            if values is None:
                continue
            if letter == "t" or coordinate_direction(short) or is_monotonic(values):
                other = self.source.variables[name]
                dimension = other.dims[other.shape.index(other.size)]
                found.setdefault(letter, []).append(Line(short, dimension, values))
        return found

    def meshes_near(self, variable: Variable) -> dict[str, list[Mesh]]:
        """The meshes for x, y and z, the smallest first: cell centres come before nodes."""
        found: dict[str, list[Mesh]] = {}
        for name, letter in self._near(variable):
            if letter != "t" and (mesh := self.mesh(name)):
                short = own_name(name)[1]
                stated = short in as_text(variable.attrs.get("coordinates", "")).split()
                if stated or coordinate_direction(short) or len(mesh.varies) == 1:
                    found.setdefault(letter, []).append(mesh)
        return {key: sorted(each, key=lambda m: math.prod(m.shape)) for key, each in found.items()}

    @functools.cached_property
    def _dimensions(self) -> dict[str, dict[str, tuple[int, str | None]]]:
        """By stem, each name that a dimension or a line has, with its length and its variable."""
        found: dict[str, dict[str, tuple[int, str | None]]] = {}
        for variable in self.source.variables.values():
            entries = list(zip(variable.dims, variable.shape, variable.scales, strict=True))
            short = own_name(variable.name)[1]
            if placed_direction(short) and variable.size in variable.shape:
                entries.append((short, variable.size, variable.name))
            for name, length, scale in entries:
                if name:
                    found.setdefault(placement(name).stem, {}).setdefault(name, (length, scale))
        return found

    def centred_twin(self, name: str, length: int, values: Floats | None) -> str | None:
        """If the axis of this name lies on cell faces, the name of the one at the centres."""
        own, twins = placement(name), {}
        for other, (size, scale) in self._dimensions.get(own.stem, {}).items():
            place, theirs = placement(other).place, self.line(scale)
            if size == length - 1:
                is_twin = place > FACE
            elif size == length + 1:  # Only the faces between cells are stored.
                is_twin = own.place == FACE < place
            elif size == length and values is not None and theirs is not None:
                is_twin = own.place < place and not np.array_equal(values, theirs)
            else:
                is_velocity = own.place == EITHER and own.ending in ("u", "v", "w")
                is_twin = size == length and own.place < place and not is_velocity
                is_twin &= bool(own.ending) or place < CENTRE
            if is_twin and other != name:
                twins[other] = place
        if twins:
            return max(twins, key=twins.__getitem__)
        return name[: len(own.stem)] if own.ending in _SURELY_FACES else None
