"""What else in a file must be thinned when its fields keep only every few points."""

import itertools
import math
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dofield._regions import Array, Region, along
from dofield.errors import ArgumentError, warn
from dofield.grid import TIME, placed_direction, placement
from dofield.io._axes import Axis
from dofield.io._axis_roles import find_axes
from dofield.io._codec import without_steps
from dofield.io._coordinates import Coordinates
from dofield.io._fields import survey
from dofield.io._grid_notes import GridNotes, KeptAxis
from dofield.io._source import Output, Outputs, Source, Variable, Write, blocks_of

_Grid = tuple[KeptAxis, ...]


@dataclass(frozen=True)
class _Match:
    """The points that a variable keeps, and its axes that hold the nodes round the cells."""

    kept: tuple[range, ...]
    nodes: tuple[int, ...] = ()


def _grid_of(variable: Variable, output: Output, axes: Sequence[Axis]) -> _Grid:
    kept = output.kept or _whole(variable)
    described = zip(axes, kept, variable.dims, variable.scales, strict=True)
    return tuple(
        KeptAxis(axis.length, points, dim, scale, axis.direction, axis.role)
        for axis, points, dim, scale in described
    )


def _one_of(name: str, matches: set[_Match]) -> _Match | None:
    if len(matches) > 1:
        raise ArgumentError(
            f"{name} cannot be thinned to match the fields: it fits axes that keep different "
            "points.\nFilter all fields along all their space axes, or name the output .npy."
        )
    return matches.pop() if matches else None


def _by_name(variable: Variable, axes: set[KeptAxis], is_coordinate: bool) -> _Match | None:
    """Through shared dimensions, their staggered twins, and the scales of the fields."""
    kept = []
    for length, dim, scale in zip(variable.shape, variable.dims, variable.scales, strict=True):
        same = [
            axis
            for axis in axes
            if (axis.scale == variable.name and length > 1 and variable.size == length)
            or (scale and scale == axis.scale)  # It may lack the last of NetCDF's records.
            or (dim and (dim, length) == (axis.dim, axis.length) and scale in (axis.scale, None))
        ]
        twins = [
            axis
            for axis in axes
            if dim
            and axis.dim not in (None, dim)
            and placement(dim).stem == placement(axis.dim or "").stem
            and abs(length - axis.length) <= 1
        ]
        around = bool(same) and is_coordinate and all(length == a.length + 1 for a in same)
        found = {_Match((axis.points(length, around),)) for axis in same or twins}
        match = _one_of(variable.name, found)
        kept.append((match.kept[0] if match else None, around))
    if not any(points is not None for points, _ in kept):
        return None
    return _Match(
        tuple(range(n) if k is None else k for (k, _), n in zip(kept, variable.shape, strict=True)),
        tuple(axis for axis, (_, around) in enumerate(kept) if around),
    )


def _alignments(
    variable: Variable, grid: _Grid, is_coordinate: bool
) -> Iterator[tuple[tuple[int, ...], _Match]]:
    """Each way to lay a variable on a grid by its lengths, with how well it fits."""
    own = [axis for axis, length in enumerate(variable.shape) if length > 1]
    theirs = [axis for axis in grid if axis.length > 1]
    space = [axis for axis in theirs if axis.is_space]
    name = posixpath.basename(variable.name.removesuffix("/ data"))
    letter = placed_direction(name) if len(own) == 1 else None
    if len(own) == 1 and name.lower() in TIME:
        theirs = space = [axis for axis in theirs if axis.role == "time"]
    elif letter:
        theirs = space = [axis for axis in space if axis.direction in (letter, None)]
    # It lies within the grid, or it covers the grid and has more axes, such as components.
    within = ((own, part) for part in itertools.combinations(theirs, len(own)))
    covering = ((part, space) for part in itertools.combinations(own, len(space)))
    for mine, axes in itertools.chain(within, covering):
        pairs = dict(zip(mine, axes, strict=True))
        extra = [variable.shape[at] - axis.length for at, axis in pairs.items()]
        named_apart = any(variable.dims[at] and axis.dim for at, axis in pairs.items())
        if not pairs or named_apart or not set(extra) <= {0, 1}:
            continue
        around = is_coordinate and all(extra)
        kept = tuple(
            pairs[at].points(length, around) if at in pairs else range(length)
            for at, length in enumerate(variable.shape)
        )
        directed = all(axis.direction == letter for axis in axes)
        yield (len(pairs), directed, -sum(extra)), _Match(kept, tuple(pairs) if around else ())


def _by_shape(
    variable: Variable, grids: set[_Grid], is_coordinate: bool
) -> tuple[int, set[_Match]]:
    """How many axes fit at best, and the ways in which they do."""
    found = [fit for grid in grids for fit in _alignments(variable, grid, is_coordinate)]
    best = max((score for score, _ in found), default=(0,))
    return best[0], {match for score, match in found if score == best}


class Thinning:
    """A job's outputs, with every variable and attribute that must follow their stride."""

    def __init__(self, source: Source, outputs: Outputs) -> None:
        self._source = source
        self._followers: dict[str, _Match] = {}
        self.outputs = dict(outputs)
        grids, coordinates = {}, Coordinates(source)
        for name, output in outputs.items():
            variable = source.variables[name]
            grids[name] = _grid_of(variable, output, find_axes(source, variable, coordinates))
        self._find_followers(grids)
        notes = GridNotes(source)
        for name, grid in grids.items():
            self.outputs[name] = replace(outputs[name], restated=notes.restated(name, grid))
        for name, match in self._followers.items():
            variable = source.variables[name]
            output = Output(
                variable.dtype,
                without_steps(variable.record),
                {key: f"source_{key}" for key in {"actual_range"} & set(variable.attrs)},
                match.kept,
            )
            grid = _grid_of(variable, output, [Axis(length) for length in variable.shape])
            self.outputs[name] = replace(output, restated=notes.of_mesh(name, grid))
        self._numbers = {n: v for n, v in notes.numbers.items() if n not in self.outputs}
        self.outputs |= {name: Output(source.variables[name].dtype, "") for name in self._numbers}
        notes.warn_of_the_rest()

    def _find_followers(self, grids: Mapping[str, _Grid]) -> None:
        distinct = set(grids.values())
        axes = {axis for grid in distinct for axis in grid}
        reasons, unsure = survey(self._source)[1], []
        for name, variable in self._source.variables.items():
            is_coordinate = reasons.get(name) == "coordinate"
            has_nodes = is_coordinate and variable.dtype.kind == "f" and not self._source.is_netcdf
            match = _by_name(variable, axes, has_nodes)  # Also refuses fields that disagree.
            if name in grids:
                continue
            if match is None:
                rank, matches = _by_shape(variable, distinct, has_nodes)
                if rank == 1 and not is_coordinate:  # One equal length may be chance.
                    unsure += [name] * any(m.kept != _whole(variable) for m in matches)
                    continue
                match = _one_of(name, matches)
            if match and match.kept != _whole(variable):
                self._followers[name] = match
        if unsure:
            warn(
                f"Nothing says whether {', '.join(unsure[:8])} lie along a thinned axis, so they "
                "keep all their points.\nName their dimensions to have them thinned too."
            )

    def _read(self, name: str, region: Region) -> Array:
        """A region of a follower, counted among the points that it keeps."""
        match, shape = self._followers[name], self._source.variables[name].shape
        places = [np.array(kept[part]) for kept, part in zip(match.kept, region, strict=True)]
        lower = list(places)
        for axis in match.nodes:  # Half a coarse cell below the centre of each kept cell.
            places[axis] = places[axis] + (1 - match.kept[axis].step) / 2
            lower[axis] = np.clip(np.floor(places[axis]), 0, shape[axis] - 2).astype(int)
        box = tuple(
            slice(int(at[0]), int(at[-1]) + 1 + (axis in match.nodes))
            for axis, at in enumerate(lower)
        )
        values = self._source.read(name, box)
        for axis, at in enumerate(lower):
            below = values[along(axis, at - at[0])]
            if axis in match.nodes:
                share = (places[axis] - at).reshape(-1, *[1] * (len(shape) - axis - 1))
                below = below + share * (values[along(axis, at - at[0] + 1)] - below)
            values = below
        return values.astype(self.outputs[name].dtype, copy=False)

    def write_followers(self, write: Write) -> None:
        """Write all that was added to the job's own outputs."""
        for name, match in self._followers.items():
            shape = [len(kept) for kept in match.kept]
            for region in blocks_of(shape, cost=math.prod(kept.step for kept in match.kept)):
                write(name, region, self._read(name, region))
        for name, values in self._numbers.items():
            write(name, tuple(slice(0, length) for length in values.shape), values)


def _whole(variable: Variable) -> tuple[range, ...]:
    return tuple(map(range, variable.shape))
