"""The coordinates that a file holds, as lines or as meshes."""

import functools
import math
import posixpath
import re
from dataclasses import dataclass, replace

import numpy as np

from dofield.arrays import Floats, Region, whole_region
from dofield.errors import DofieldError
from dofield.grid import (
    GRID_GROUP,
    coordinate_direction,
    direction_of,
    is_time_line,
    placed_direction,
    unit_of,
)
from dofield.io._codec import Decoder
from dofield.io._meshes import LONGEST_LINE, Mesh, is_in_grid, is_monotonic, read_mesh
from dofield.io._source import Source, Variable, as_text, own_name

_FRAME = re.compile(r"([xyz])(_\d+)", re.IGNORECASE)  # PIV programs write x_0 for u_0.


@dataclass(frozen=True)
class Line:
    """A one-dimensional coordinate."""

    name: str
    dimension: str | None
    values: Floats
    unit: str


@dataclass(frozen=True)
class _Named:
    """A variable that is named like x, y, z or t, for the variables with its suffix."""

    name: str
    letter: str
    suffix: str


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
            is_line = 0 < variable.size == max(variable.shape, default=0) <= LONGEST_LINE
            values = None
            if is_line and variable.dtype.kind in "iuf":
                values = self._values(variable, whole_region(variable.shape)).ravel()
            self._lines[name] = values
        return self._lines[name]

    def unit(self, name: str | None) -> str:
        """The unit of a coordinate, or "" if none is known."""
        if name is None or name not in self.source.variables:
            return ""
        stated = as_text(self.source.variables[name].attrs.get("units", ""))
        return unit_of(own_name(name)[1], stated)

    def _mesh(self, name: str, letter: str) -> Mesh | None:
        if name not in self._meshes:
            try:
                mesh = read_mesh(self.source.variables[name], letter, self._values)
                self._meshes[name] = mesh and replace(mesh, unit=self.unit(name))
            except DofieldError:  # Whoever needs this variable itself is told what is wrong.
                self._meshes[name] = None
        return self._meshes[name]

    @functools.cached_property
    def _named(self) -> dict[str, list[_Named]]:
        """By the group that they serve, the shortest names first."""
        found: dict[str, list[_Named]] = {}
        for name in sorted(self.source.variables, key=lambda name: (-name.count("/"), len(name))):
            group, short = own_name(name)
            short, suffix = frame.groups() if (frame := _FRAME.fullmatch(short)) else (short, "")
            letter = "t" if is_time_line(short) else placed_direction(short)
            if GRID_GROUP.fullmatch(posixpath.basename(group)):
                group = posixpath.dirname(group)
            elif {"axisLabels", "gridSpacing"} & set(self.source.group_attrs.get(group, {})):
                continue  # In openPMD, these are a vector's components.
            if letter:
                found.setdefault(group, []).append(_Named(name, letter, suffix))
        return found

    def _listed(self, variable: Variable) -> list[tuple[str, str]]:
        """CF's auxiliary coordinates of a variable, each with the word that lists it."""
        group = posixpath.dirname(variable.name)
        words = variable.attrs.get("coordinates", "")
        found = [(posixpath.join(group, word), word) for word in as_text(words).split()]
        return [(name, word) for name, word in found if name in self.source.variables]

    def _stated(self, variable: Variable) -> dict[str, str]:
        """The auxiliary coordinates that are named for a direction, with that direction."""
        found = {name: direction_of(word) for name, word in self._listed(variable)}
        return {name: letter for name, letter in found.items() if letter}

    def _around(self, name: str) -> dict[str, str]:
        """The variables named like coordinates beside this one and above it, with their letters."""
        parts = name.split("/")
        groups = ["/".join(parts[:depth]) for depth in reversed(range(len(parts)))]
        entries = (entry for group in groups for entry in self._named.get(group, ()))
        return {entry.name: entry.letter for entry in entries if name.endswith(entry.suffix)}

    def as_mesh(self, name: str) -> Mesh | None:
        """A variable as a mesh, if its name and its values or its place say that it is one."""
        group = own_name(name)[0]
        around = self._around(name)
        mesh = self._mesh(name, around[name]) if around.get(name, "t") != "t" else None
        if mesh is None or self.source.variables[name].not_a_field:
            return mesh
        if GRID_GROUP.fullmatch(posixpath.basename(group)):
            return mesh
        beside = [
            self._mesh(other_name, letter)
            for other_name, letter in around.items()
            if own_name(other_name)[0] == group
        ]
        others = [other for other in beside if other and other.letter != "t"]
        return mesh if is_in_grid(mesh, others) else None

    def lines_near(self, variable: Variable) -> dict[str, list[Line]]:
        """The unattached lines for x, y, z and t, the likeliest first."""
        found: dict[str, list[Line]] = {}
        for name, letter in (self._stated(variable) | self._around(variable.name)).items():
            short = own_name(name)[1]
            values = self.line(name)
            if values is None or name == variable.name:
                continue
            if letter == "t" or coordinate_direction(short) or is_monotonic(values):
                other = self.source.variables[name]
                dimension = other.dims[other.shape.index(other.size)]
                found.setdefault(letter, []).append(Line(short, dimension, values, self.unit(name)))
        return found

    def auxiliary(self, variable: Variable, dimension: str | None) -> str | None:
        """The one line among a variable's CF coordinates that runs along a dimension."""
        known = [self.source.variables[name] for name, _ in self._listed(variable)]
        along = [other.name for other in known if dimension and other.dims == (dimension,)]
        values = self.line(along[0]) if len(along) == 1 else None
        return along[0] if values is not None and is_monotonic(values) else None

    def numbered(self, variable: Variable) -> list[str]:
        """The lines x0, x1, … beside a variable, if they are as long as its last axes."""
        stems = [name[:-1] for name in self._around(variable.name) if own_name(name)[1] == "x1"]
        for stem in stems:
            names = [f"{stem}{number}" for number in range(3)]
            found = [name for name in names if self.line(name) is not None]
            lengths = tuple(self.source.variables[name].size for name in found)
            if found[:2] == names[:2] and variable.shape[-len(found) :] == lengths:
                return found
        return []

    def meshes_near(self, variable: Variable) -> dict[str, list[Mesh]]:
        """The meshes for x, y and z, the smallest first: cell centres come before nodes."""
        stated = [self._mesh(name, letter) for name, letter in self._stated(variable).items()]
        meshes = filter(None, [*stated, *map(self.as_mesh, self._around(variable.name))])
        found: dict[str, list[Mesh]] = {}
        for mesh in sorted(meshes, key=lambda mesh: math.prod(mesh.shape)):
            found.setdefault(mesh.letter, []).append(mesh)
        return found
