"""Sources whose variables are arrays that a description points to, wherever those lie."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from dofield.arrays import Array, Points, Region, extent, whole_region
from dofield.io._names import FreeNames
from dofield.io._source import Outputs, Source, Variable, Write, blocks_of
from dofield.io.formats._binary import DiskArray


class Stored(Protocol):
    """An array that is read a region at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[np.generic]: ...

    def read(self, region: Region) -> Array: ...


class InMemory:
    """Values that are at hand."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.shape = values.shape
        self.dtype = values.dtype

    def read(self, region: Region) -> Array:
        """The values in a region."""
        return np.asarray(self.values[region])


def squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    """A shape without its axes of length 1."""
    return tuple(length for length in shape if length != 1)


def same_axes(old: Sequence[int], new: Sequence[int], fortran: bool = False) -> dict[int, int]:
    """The number of each axis of shape `old` once its values are taken, in C order, as `new`.

    It is empty if the shapes differ by more than axes of length 1.
    """
    if tuple(old) == tuple(new) and not fortran:
        return {axis: axis for axis in range(len(old))}
    old_axes = [axis for axis, length in enumerate(old) if length != 1]
    new_axes = [axis for axis, length in enumerate(new) if length != 1]
    if fortran:
        old_axes.reverse()
    if [old[axis] for axis in old_axes] != [new[axis] for axis in new_axes]:
        return {}
    return dict(zip(old_axes, new_axes, strict=True))


@dataclass(frozen=True)
class Slab:
    """A selection of an array, as an XDMF HyperSlab is.

    `picks` are its indices along each axis of `base`. Its values are taken, in C order, as `shape`.
    """

    base: Stored
    picks: Points
    shape: tuple[int, ...]

    @classmethod
    def of(cls, base: Stored, picks: Sequence[range]) -> "Slab":
        """The points in their own shape."""
        return cls(base, tuple(picks), tuple(map(len, picks)))

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """The type of the values."""
        return self.base.dtype

    def whole_axes(self) -> dict[int, int]:
        """For the base's axes that keep all their points, their numbers here."""
        axes = same_axes([len(pick) for pick in self.picks], self.shape)
        return {old: new for old, new in axes.items() if self.shape[new] == self.base.shape[old]}

    def _picked(self, parts: Sequence[slice]) -> Array:
        """The values in these parts of the first axes that have more than one point."""
        pending = iter(parts)
        picks = []
        for pick in self.picks:
            part = slice(None) if len(pick) == 1 else next(pending, slice(None))
            picks.append(pick[part])
        box = self.base.read(tuple(slice(pick[0], pick[-1] + 1) for pick in picks))
        return np.asarray(box[tuple(slice(None, None, pick.step) for pick in picks)])

    def read(self, region: Region) -> Array:
        """The values in a region."""
        if not all(extent(region)):
            return np.empty(extent(region), self.dtype)
        counts = squeezed([len(pick) for pick in self.picks])
        shape = squeezed(self.shape)
        parts = [part for part, length in zip(region, self.shape, strict=True) if length != 1]
        if counts == shape:
            values = self._picked(parts)
        elif counts[0] % shape[0]:
            values = self._picked([]).reshape(shape)[tuple(parts)]
        else:  # A flat list of points, which is read in whole planes.
            rows = counts[0] // shape[0]
            planes = self._picked([slice(parts[0].start * rows, parts[0].stop * rows)])
            values = planes.reshape(-1, *shape[1:])[(slice(None), *parts[1:])]
        return values.reshape(extent(region))


def copy_array(old: Stored, write: Callable[[Region, Array], None], fortran: bool = False) -> None:
    """Hand all of an array to `write`, a block at a time."""
    cost = math.prod(pick.step for pick in old.picks) if isinstance(old, Slab) else 1
    for region in blocks_of(old.shape, fortran, cost):
        write(region, old.read(region))


def read_whole(array: Stored) -> Array:
    """All the values of an array."""
    return array.read(whole_region(array.shape))


def writer_into(arrays: Mapping[str, DiskArray | Array]) -> Write:
    """A function that stores blocks in these arrays, by name. It passes over other names."""

    def write(name: str, region: Region, values: Array) -> None:
        array = arrays.get(name)
        if isinstance(array, DiskArray):
            array.write(region, values)
        elif array is not None:
            array[region] = values

    return write


class DescribedSource(Source):
    """A format that says where each variable's values are."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.arrays: dict[str, Stored] = {}
        self._names = FreeNames()
        self._lines: dict[tuple[str, bytes], str] = {}

    def _read(self, name: str, region: Region) -> Array:
        return self.arrays[name].read(region)

    def can_read_into(self, name: str) -> bool:
        return isinstance(self.arrays[name], DiskArray)

    def _read_into(self, name: str, region: Region, out: Array) -> None:
        array = self.arrays[name]
        if isinstance(array, DiskArray):
            array.read_into(region, out)
        else:
            super()._read_into(name, region, out)

    def record_after(self, name: str, outputs: Outputs) -> str | None:
        """The record that a variable has in the output."""
        if name in outputs:
            return outputs[name].record or None
        return self.variables[name].record

    def add(self, name: str, array: Stored) -> Variable:
        """A new variable, with a number after its name if that is taken."""
        name = self._names.take(name)
        self.arrays[name] = array
        self.variables[name] = Variable(name, array.shape, array.dtype)
        return self.variables[name]

    def line(self, name: str, values: Array) -> str:
        """The variable that holds these coordinates of the axis `name`; new if none does yet."""
        key = name, values.tobytes()
        if key not in self._lines:
            variable = self.add(name, InMemory(values))
            variable.dims = (name,)
            variable.scales = (variable.name,)
            variable.not_a_field = "coordinate"
            self._lines[key] = variable.name
        return self._lines[key]
