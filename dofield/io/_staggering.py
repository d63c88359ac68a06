"""Which axes of a file lie on the faces of cells, and which at their centres."""

import functools
from collections.abc import Callable

import numpy as np

from dofield._cosines import Floats
from dofield.grid import CENTRE, EITHER, FACE, placed_direction, placement
from dofield.io._source import Source, own_name

_SURELY_FACES = ("stag", "staggered", "face", "faces", "f", "faa", "afa", "aaf")


class Staggering:
    """Compares the axes of an open file. `line` gives the values of a coordinate, by its name."""

    def __init__(self, source: Source, line: Callable[[str | None], Floats | None]) -> None:
        self._source, self._line = source, line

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

    def centred_twin(self, name: str, length: int, values: Floats | None) -> str | None:
        """If the axis of this name lies on cell faces, the name of the one at the centres."""
        own, twins = placement(name), {}
        for other, (size, scale) in self._dimensions.get(own.stem, {}).items():
            place, theirs = placement(other).place, self._line(scale)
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
