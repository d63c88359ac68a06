"""What a conversion writes: any input's arrays, attributes, grid and time, as a tree of groups."""

import contextlib
import posixpath
from dataclasses import replace
from pathlib import Path

import numpy as np

from dofield.arrays import Array, Region
from dofield.errors import DofieldError, warn
from dofield.io._codec import default_fill
from dofield.io._names import paths_for
from dofield.io._read_checks import SPARSE_FROM
from dofield.io._source import Outputs, Source, Variable, Write, blocks_of


class WithLines(Source):
    """An input with a line of coordinates for each axis that only its format describes."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.path)
        self._source = source
        self.is_netcdf = source.is_netcdf
        self.is_image = source.is_image
        self.group_attrs = source.group_attrs
        self._lines: dict[str, Array] = {}
        self.variables = dict(source.variables)
        for name, variable in source.variables.items():
            axes = range(len(variable.shape))
            scales = tuple(variable.scales[axis] or self._line(variable, axis) for axis in axes)
            self.variables[name] = replace(variable, scales=scales)

    def _line(self, variable: Variable, axis: int) -> str | None:
        """The new line for an axis, unless its name is taken by other values."""
        dim = variable.dims[axis]
        points = variable.points.get(axis)
        if points is None and (step := variable.spacing[axis]):
            points = step * np.arange(variable.shape[axis])
        if dim is None or points is None:
            return None
        name = posixpath.join(posixpath.dirname(variable.name), dim)
        if name in self._source.variables or name in self.group_attrs:
            return None
        if name in self._lines and not np.array_equal(self._lines[name], points):
            name = f"{name}_{points.size}"  # The cells, say, where the nodes came first.
        if not np.array_equal(self._lines.setdefault(name, points), points):
            return None
        line = Variable(name, points.shape, points.dtype, dims=(dim,), scales=(name,))
        self.variables[name] = replace(line, not_a_field="coordinate")
        return name

    def _read(self, name: str, region: Region) -> Array:
        return self._lines[name][region] if name in self._lines else self._source.read(name, region)

    def check(self, name: str) -> None:
        if name not in self._lines:
            self._source.check(name)

    def rewrite(
        self, temporary: Path, final: Path, outputs: Outputs
    ) -> contextlib.AbstractContextManager[Write]:
        return self._source.rewrite(temporary, final, outputs)


def declaring_fill(variable: Variable) -> Variable:
    """NetCDF's unwritten cells hold a number that other formats do not know to be missing."""
    fill = default_fill(variable.dtype)
    if fill is None or {"_FillValue", "missing_value"} & set(variable.attrs):
        return variable
    return replace(variable, attrs=variable.attrs | {"_FillValue": fill})


def _is_copied(name: str, outputs: Outputs) -> bool:
    return name not in outputs or not outputs[name].record


def check_copied(source: Source, outputs: Outputs) -> None:
    """Refuse a large variable that was never written, and that a conversion would copy."""
    for name, variable in source.variables.items():
        try:
            if _is_copied(name, outputs) and variable.nbytes > SPARSE_FROM:
                source.check(name)
        except DofieldError as error:
            cause = str(error).partition("\n")[0]
            raise DofieldError(
                f"{cause}\nA conversion would copy it; keep the input's format instead."
            ) from error


def converted(source: Source, outputs: Outputs) -> dict[str, Variable]:
    """By its name in the input, every variable as a conversion stores and names it."""
    paths = dict(
        zip(source.variables, paths_for(source.variables, source.group_attrs), strict=True)
    )
    if changed := [f"{name} as {path}" for name, path in paths.items() if name != path]:
        warn(
            f"Some names do not fit a tree of groups, so the output has {', '.join(changed[:8])}.\n"
            "Keep the input's format to keep them."
        )
    variables = {}
    for name, variable in source.variables.items():
        is_field = variable.dtype.kind == "f" and not variable.not_a_field
        if source.is_netcdf and is_field and _is_copied(name, outputs):
            variable = declaring_fill(variable)
        scales = tuple(scale and paths.get(scale, scale) for scale in variable.scales)
        variables[name] = replace(outputs.stored(variable), name=paths[name], scales=scales)
    return variables


def group_attrs(source: Source, outputs: Outputs) -> dict[str, dict[str, object]]:
    """The attributes of each group, as a conversion stores them."""
    return {name: outputs.attrs(name, attrs) for name, attrs in source.group_attrs.items()}


def copy_rest(source: Source, outputs: Outputs, write: Write) -> None:
    """Write the variables that the job does not change."""
    for name, variable in source.variables.items():
        if name not in outputs:
            for region in blocks_of(variable.shape):
                write(name, region, source.read(name, region))
