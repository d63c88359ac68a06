"""What else in a file must be thinned when its fields keep only every few points."""

import functools
import itertools
import posixpath
from collections.abc import Iterator, Mapping, Sequence

from dofield.errors import ArgumentError, warn
from dofield.grid import TIME, KeptPoints, placed_direction, placement
from dofield.io._axes import Axis
from dofield.io._axis_roles import AxisFinder
from dofield.io._fields import survey
from dofield.io._followers import Follower
from dofield.io._grid_notes import GridNotes
from dofield.io._kept_axes import KeptAxis, KeptGrid
from dofield.io._openpmd import restated_mesh
from dofield.io._source import Output, Outputs, Source, Variable, Write, as_text, every_point

_Match = tuple[KeptPoints, ...]  # What a variable keeps of each axis.


def _grid_of(variable: Variable, kept: _Match, axes: Sequence[Axis]) -> KeptGrid:
    described = zip(axes, kept, variable.dims, variable.scales, strict=True)
    return tuple(
        KeptAxis(axis.length, points, dim, scale, axis.direction, axis.role)
        for axis, points, dim, scale in described
    )


def _one_of(name: str, matches: set[_Match]) -> _Match | None:
    """The only match, or None. Several are refused."""
    if len(matches) > 1:
        raise ArgumentError(
            f"{name} cannot be thinned to match the fields: it fits axes that keep different "
            "points.\nFilter all fields along all their space axes, or name the output .npy."
        )
    return matches.pop() if matches else None


def _by_name(
    variable: Variable, axes: set[KeptAxis], has_nodes: bool, finder: AxisFinder
) -> _Match | None:
    """What a variable keeps, as shared dimensions, their staggered twins and scales tell."""
    kept = list(every_point(variable.shape))
    is_found = False
    described = zip(variable.shape, variable.dims, variable.scales, strict=True)
    for index, (length, dim, scale) in enumerate(described):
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
            and abs(length - axis.cells) <= 1
        ]
        if same:
            around = has_nodes and all(length == axis.length + 1 for axis in same)
            found = {
                axis.kept if axis.length == length else axis.like(length, around) for axis in same
            }
        else:
            line = finder.coordinates.line(scale)
            faces = finder.staggering.faces_named(dim, length, line) if dim and twins else None
            found = {axis.kept.at(faces) if faces else axis.like(length) for axis in twins}
        if match := _one_of(variable.name, {(points,) for points in found}):
            kept[index] = match[0]
            is_found = True
    return tuple(kept) if is_found else None


def _alignments(
    variable: Variable, grid: KeptGrid, has_nodes: bool
) -> Iterator[tuple[tuple[int, ...], _Match]]:
    """Each way to lay a variable on a grid by its lengths, with how well it fits."""
    long_axes = [axis for axis, length in enumerate(variable.shape) if length > 1]
    theirs = [axis for axis in grid if axis.length > 1]
    space = [axis for axis in theirs if axis.is_space]
    name = posixpath.basename(variable.name.removesuffix("/ data"))
    letter = placed_direction(name) if len(long_axes) == 1 else None
    if len(long_axes) == 1 and name.lower() in TIME:
        theirs = space = [axis for axis in theirs if axis.role == "time"]
    elif letter:
        theirs = space = [axis for axis in space if axis.direction in (letter, None)]
    # It lies within the grid, or it covers the grid and has more axes, such as components.
    within = ((long_axes, part) for part in itertools.combinations(theirs, len(long_axes)))
    covering = ((part, space) for part in itertools.combinations(long_axes, len(space)))
    for mine, axes in itertools.chain(within, covering):
        pairs = dict(zip(mine, axes, strict=True))
        extra = {number: variable.shape[number] - axis.cells for number, axis in pairs.items()}
        fits = all(
            n in (0, 1) or (n == -1 and pairs[number].is_staggered) for number, n in extra.items()
        )
        named_apart = any(variable.dims[number] and axis.dim for number, axis in pairs.items())
        if not pairs or named_apart or not fits:
            continue
        around = has_nodes and all(extra.values())
        kept = tuple(
            pairs[number].like(length, around) if number in pairs else KeptPoints(range(length))
            for number, length in enumerate(variable.shape)
        )
        directed = all(axis.direction == letter for axis in axes)
        yield (len(pairs), directed, -sum(map(abs, extra.values()))), kept


def _by_shape(variable: Variable, grids: set[KeptGrid], has_nodes: bool) -> tuple[int, set[_Match]]:
    """How many axes fit at best, and the ways in which they do."""
    found = [fit for grid in grids for fit in _alignments(variable, grid, has_nodes)]
    best = max((score for score, _ in found), default=(0,))
    return best[0], {match for score, match in found if score == best}


def _named_in(source: Source, key: str) -> set[str]:
    """The variables that others name in one of CF's attributes."""
    return {
        posixpath.join(posixpath.dirname(name), word)
        for name, variable in source.variables.items()
        for word in as_text(variable.attrs.get(key, "")).split()
    }


class Thinning:
    """A job's outputs, with every variable and attribute that must follow their stride."""

    def __init__(self, source: Source, outputs: Outputs) -> None:
        self._source = source
        self._finder = AxisFinder(source)
        self._followers: dict[str, Follower] = {}
        self._reasons = survey(source)[1]
        grids = {name: self._grid(name, output.kept) for name, output in outputs.items()}
        self._find_followers(grids)
        followers = {
            name: self._grid(name, follower.kept) for name, follower in self._followers.items()
        }
        notes = GridNotes(source, grids, followers, self._reasons)
        for name, grid in (grids | followers).items():
            for owner, attrs in restated_mesh(source, name, grid).items():
                notes.restated[owner] |= attrs
        self._numbers = notes.numbers
        variables = dict(outputs)
        variables |= {name: follower.output for name, follower in self._followers.items()}
        variables |= {name: Output(source.variables[name].dtype, "") for name in self._numbers}
        self.outputs = Outputs(variables, dict(notes.restated))
        notes.warn_of_the_rest()

    def _grid(self, name: str, kept: _Match | None) -> KeptGrid:
        variable = self._source.variables[name]
        kept = kept or every_point(variable.shape)
        return _grid_of(variable, kept, self._finder.axes(variable))

    def _find_followers(self, grids: Mapping[str, KeptGrid]) -> None:
        distinct = set(grids.values())
        axes = {axis for grid in distinct for axis in grid}
        reasons = self._reasons
        unsure = []
        bounds, measures = (_named_in(self._source, key) for key in ("bounds", "cell_measures"))
        for name, variable in self._source.variables.items():
            is_coordinate = reasons.get(name) == "coordinate"
            has_nodes = is_coordinate and variable.dtype.kind == "f" and not self._source.is_netcdf
            # This also refuses fields that disagree.
            match = _by_name(variable, axes, has_nodes, self._finder)
            if name in grids:
                continue
            if match is None:
                rank, matches = _by_shape(variable, distinct, has_nodes)
                if rank == 1 and not is_coordinate:  # One equal length may be chance.
                    if matches - {every_point(variable.shape)}:
                        unsure.append(name)
                    continue
                match = _one_of(name, matches)
            if match and match != every_point(variable.shape):
                self._followers[name] = Follower(
                    variable, match, is_coordinate, name in bounds, name in measures
                )
        if unsure:
            warn(
                f"Nothing says whether {', '.join(unsure[:8])} lie along a thinned axis, so they "
                "keep all their points.\nName their dimensions to have them thinned too."
            )
        displaced = [name for name, follower in self._followers.items() if follower.is_displaced]
        if displaced and any(axis.kept.shares is not None for axis in axes):
            warn(
                "What is not filtered keeps one point of each block instead of its mean: "
                f"{', '.join(displaced[:8])}.\nName that with --dataset to have it averaged too."
            )
        elif displaced:
            warn(
                f"{', '.join(displaced[:8])} are not filtered, and have no values at some places "
                "of the coarse cells. They take those of the nearest point before.\n"
                "An odd stride keeps them in place, but for faces beyond an end."
            )

    def write_followers(self, write: Write) -> None:
        """Write all that was added to the job's own outputs."""
        for name, follower in self._followers.items():
            read_box = functools.partial(self._source.read, name)
            for region in follower.regions():
                write(name, region, follower.read(read_box, region))
        for name, values in self._numbers.items():
            write(name, tuple(slice(0, length) for length in values.shape), values)
