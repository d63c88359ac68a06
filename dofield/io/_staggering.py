"""Which axes of a file lie on the faces of cells, and which at their centres."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dofield.arrays import Floats
from dofield.grid import (
    CENTRE,
    EITHER,
    FACE,
    PLAIN,
    Place,
    place_by_length,
    place_by_shift,
    placed_direction,
    placement,
    shift_between,
)
from dofield.io._axes import Axis
from dofield.io._coordinates import Coordinates
from dofield.io._source import own_name

if TYPE_CHECKING:
    from dofield.io._staggered_shapes import StaggeredShapes

_SURELY_FACES = ("stag", "staggered", "face", "faces", "f", "faa", "afa", "aaf")


class Staggering:
    """Compares the axes of an open file."""

    def __init__(self, coordinates: Coordinates) -> None:
        self._source = coordinates.source
        self._line = coordinates.line

    @functools.cached_property
    def _dimensions(self) -> dict[str, dict[str, tuple[int, str | None]]]:
        """By stem, each name that a dimension or a line has, with its length and its variable."""
        found: dict[str, dict[str, tuple[int, str | None]]] = {}
        for variable in self._source.variables.values():
            entries = list(zip(variable.dims, variable.shape, variable.scales, strict=True))
            short = own_name(variable.name)[1]
            if placed_direction(short) and variable.size in variable.shape:
                entries.append((short, variable.size, variable.name))
            for name, length, scale in entries:
                if name:
                    found.setdefault(placement(name).stem, {}).setdefault(name, (length, scale))
        return found

    def _are_inner_faces(self, shorter: int, longer: int, cells: int) -> bool:
        """Whether xh, one point shorter than x, holds faces. Only the arrays' shapes can tell."""
        is_open = shorter == EITHER and longer > EITHER
        return is_open and self._shapes is not None and self._shapes.has_inner_faces(cells)

    def centred_twin(self, name: str, length: int, values: Floats | None) -> str | None:
        """If the axis of this name lies on cell faces, the name of the one at the centres."""
        named = placement(name)
        twins = {}
        for other, (size, scale) in self._dimensions.get(named.stem, {}).items():
            place = placement(other).place
            theirs = self._line(scale)
            if size == length - 1:
                is_twin = place > FACE and not self._are_inner_faces(place, named.place, length)
            elif size == length + 1:  # Only the faces between cells are stored.
                is_named_for_faces = named.place == FACE and place > FACE
                is_twin = is_named_for_faces or self._are_inner_faces(named.place, place, size)
            elif size == length and values is not None and theirs is not None:
                is_twin = named.place < place and not np.array_equal(values, theirs)
            else:
                is_velocity = named.place == EITHER and named.ending in ("u", "v", "w")
                is_twin = size == length and named.place < place and not is_velocity
                is_twin &= bool(named.ending) or place < CENTRE
            if is_twin and other != name:
                twins[other] = place
        if twins:
            return max(twins, key=twins.__getitem__)
        return name[: len(named.stem)] if named.ending in _SURELY_FACES else None

    @functools.cached_property
    def _is_stated(self) -> bool:
        """Whether the format itself says where values lie, as XDMF, VTK and openPMD do."""
        variables = self._source.variables.values()
        attrs = [*self._source.group_attrs.values(), *(variable.attrs for variable in variables)]
        is_openpmd = any("gridSpacing" in stated for stated in attrs)
        return is_openpmd or any(variable.roles for variable in variables)

    def faces_named(self, name: str, length: int, values: Floats | None) -> Place | None:
        """The faces that a dimension holds, if it has a twin at the centres."""
        twins = self._dimensions.get(placement(name).stem, {})
        twin = self.centred_twin(name, length, values)
        if twin not in twins or twin == name or self._is_stated:
            return None
        cells, scale = twins[twin]
        if length != cells:
            return place_by_length(length - cells)
        shift = shift_between(values, self._line(scale))
        if shift is None:
            return Place.UPPER if placement(name).ending == "right" else Place.LOWER
        place = place_by_shift(shift)
        return place if place and place.is_on_faces else None

    @functools.cached_property
    def _staggered_stems(self) -> set[str]:
        """The stems of the dimensions on whose faces lies more than a line."""
        variables = list(self._source.variables.values())
        ranks = [sum(length > 1 for length in variable.shape) for variable in variables]
        used: set[tuple[str | None, int, str | None]] = set()
        least_rank = min(max(ranks, default=0), 2)
        for variable, rank in zip(variables, ranks, strict=True):
            is_own_line = own_name(variable.name)[1] in variable.dims
            if rank >= least_rank and not (rank == 1 and is_own_line):
                used.update(zip(variable.dims, variable.shape, variable.scales, strict=True))
        return {
            placement(name).stem
            for name, length, scale in used
            if name and length > 1 and self.faces_named(name, length, self._line(scale))
        }

    @functools.cached_property
    def _shapes(self) -> "StaggeredShapes | None":
        """What the shapes say, if arrays have several. Most files need not load that code."""
        shapes = {variable.shape for variable in self._source.variables.values()}
        if self._is_stated or sum(len(shape) > 1 for shape in shapes) < 2:
            return None
        from dofield.io._staggered_shapes import StaggeredShapes

        centre_counts = set()
        for names in self._dimensions.values():
            places = {name: placement(name).place for name in names}
            # Beside xh, a plain x may as well hold the faces.
            least = CENTRE if EITHER in places.values() else PLAIN
            if len(names) > 1:
                centre_counts |= {names[name][0] for name in names if places[name] >= least}
        return StaggeredShapes(self._source, centre_counts)

    def place(self, axes: Sequence[Axis]) -> None:
        """Say of each of a variable's axes of space where in the cells its values lie."""
        space = [index for index, axis in enumerate(axes) if axis.role in ("space", "unclear")]
        if self._shapes:
            by_shape = self._shapes.places(tuple(axis.length for axis in axes), space)
            for index in space:
                axes[index].place = by_shape[index]
        for index in space:
            axis = axes[index]
            if not axis.name:
                continue
            axis.centred_name = self.centred_twin(axis.name, axis.length, axis.coordinates)
            if faces := self.faces_named(axis.name, axis.length, axis.coordinates):
                axis.place = faces
            elif placement(axis.name).stem in self._staggered_stems:
                axis.place = Place.CENTRES
