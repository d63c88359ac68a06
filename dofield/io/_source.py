"""The small interface that every format implements."""

import abc
import contextlib
import math
import posixpath
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from dofield.arrays import Array, Region, regions, slab_shape, whole_region
from dofield.grid import KeptPoints
from dofield.io._commit import files_in
from dofield.io._paths import FileSet
from dofield.io._read_checks import check_fits_memory, reading
from dofield.system import raise_if_interrupted

RECORD = "dofield_record"
TIME = "time"  # The attribute for the moment that a format states.
_COPY_POINTS = 1 << 21


@dataclass(frozen=True)
class ReadHints:
    """What the user says of how to read an input, where its file does not."""

    shape: Sequence[int] | None = None
    dtype: DTypeLike | None = None
    offset: int | None = None
    fortran: bool = False
    snapshot: int | None = None  # Which one, of an input that holds a series.
    mask_zeros: bool = False  # Whether a table's vectors that are exactly zero are missing.

    @property
    def is_given(self) -> bool:
        """Whether anything is said of the bytes."""
        return bool(self.shape or self.fortran) or (self.dtype, self.offset) != (None, None)


@dataclass
class Variable:
    """A numeric array in a file, with its axes in the order that the format's users see."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    attrs: dict[str, object] = field(default_factory=dict)
    dims: tuple[str | None, ...] = ()  # The axes' names,
    scales: tuple[str | None, ...] = ()  # and the variables that hold their coordinates.
    spacing: tuple[float | None, ...] = ()
    # By axis, the N + 1 faces of stretched cells, if the format itself states them.
    faces: Mapping[int, Array] = field(default_factory=dict, compare=False)
    # By axis, where the values lie, if the format states that and no variable holds it.
    points: Mapping[int, Array] = field(default_factory=dict, compare=False)
    roles: tuple[str, ...] = ()  # If the format itself says what each axis is.
    chunks: tuple[int, ...] | None = None
    fortran: bool = False  # Whether the first axis is the fastest.
    not_a_field: str | None = None  # Why it is carried over unless asked for by name.
    record: str | None = None
    aliases: tuple[str, ...] = ()  # Other names by which the user may choose it.
    alpha_axis: int | None = None  # The axis whose last entry is opacity.

    def __post_init__(self) -> None:
        for name in "dims", "scales", "spacing":
            setattr(self, name, getattr(self, name) or (None,) * len(self.shape))

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """The size of the values, uncompressed."""
        return self.size * self.dtype.itemsize


def every_point(shape: Sequence[int]) -> tuple[KeptPoints, ...]:
    """What an array keeps that is not thinned."""
    return tuple(KeptPoints(range(length)) for length in shape)


@dataclass(frozen=True)
class Output:
    """How a variable changes on its way to the output."""

    dtype: np.dtype[np.generic]
    record: str  # Empty for a variable that is only thinned to match the fields.
    renamed: Mapping[str, str] = field(default_factory=dict)  # Attributes that ceased to hold.
    # With a stride, the points of each axis that remain. Blocks are then indexed among those.
    kept: tuple[KeptPoints, ...] | None = None
    is_follower: bool = False  # Whether it is only thinned, and not filtered.

    def stored(self, variable: Variable) -> Variable:
        """The variable with the shape, type and record that it has in the output."""
        kept = self.kept or every_point(variable.shape)
        chunks = variable.chunks
        if self.kept and chunks:
            chunks = tuple(
                max(min(size, len(points)), 1) for size, points in zip(chunks, kept, strict=True)
            )
        return replace(
            variable,
            shape=tuple(map(len, kept)),
            dtype=self.dtype,
            spacing=tuple(
                step and step * points.step
                for step, points in zip(variable.spacing, kept, strict=True)
            ),
            chunks=chunks,
            record=self.record or None,
        )


Restated = dict[str, dict[str, object]]  # New values of attributes, by their variable or group.
Write = Callable[[str, Region, Array], None]


class Outputs(dict[str, Output]):
    """All that a job changes in a file: some variables, and attributes that describe the grid."""

    def __init__(self, variables: Mapping[str, Output], restated: Restated | None = None) -> None:
        super().__init__(variables)
        self.restated = restated or {}

    @property
    def records(self) -> dict[str, str]:
        """The record of each variable that gets one."""
        return {name: output.record for name, output in self.items() if output.record}

    def attrs(self, owner: str, old: Mapping[str, object]) -> dict[str, object]:
        """The attributes of a variable or group, with their new names and values."""
        renamed = self[owner].renamed if owner in self else {}
        restated = self.restated.get(owner, {})
        return {renamed.get(key, key): restated.get(key, value) for key, value in old.items()}

    def stored(self, variable: Variable) -> Variable:
        """Any variable as the output holds it."""
        new = self[variable.name].stored(variable) if variable.name in self else variable
        return replace(new, attrs=self.attrs(variable.name, variable.attrs))


def blocks_of(shape: Sequence[int], fortran: bool = False, cost: int = 1) -> list[Region]:
    """Regions that tile an array, small enough to hold `cost` times over."""
    fastest = range(len(shape)) if fortran else None
    return regions(shape, slab_shape(shape, max(_COPY_POINTS // cost, 1), fastest=fastest))


class Source(abc.ABC):
    """An open input file, in the form that all formats share.

    Arrays are `variables`, each with its axes and attributes. Every other attribute is in
    `group_attrs`, where "" is the file itself, and `TIME` says when a group's fields are from.
    A format that fills these in has them restated and converted without code of its own.
    """

    format = ""
    # The endings of outputs that it can write, if they are not just those of its `Format`.
    suffixes: tuple[str, ...] = ()
    can_mask_zeros = False
    is_raw = False  # Whether the user may say how its bytes are laid out.
    streams = True
    is_netcdf = False
    is_image = False
    is_shown_turned = False  # Whether a tag tells viewers to turn or mirror the picture.
    way_in: str | None = None  # The remedy, if the file holds no field and the format knows why.
    threads: int | None = None  # For codecs. By default, every core.

    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: dict[str, Variable] = {}
        self.group_attrs: dict[str, dict[str, object]] = {}
        self.others: list[str] = []  # Objects that only this format can carry.
        self.parts: list[Path] = []  # Other files or folders that hold or describe its data.
        self.missing: list[str] = []  # Links that lead nowhere.
        # The files of the rest of its series. They are not read, but no output may replace them.
        self.relatives = FileSet()

    @classmethod
    def open(cls, path: Path, hints: ReadHints) -> Self | None:
        """Open a file that has the format's signature. None if it is of another format."""
        return cls(path)

    @classmethod
    def count_snapshots(cls, path: Path) -> int:
        """How many moments an input holds that a job can take one at a time."""
        return 1

    @abc.abstractmethod
    def _read(self, name: str, region: Region) -> Array: ...

    @abc.abstractmethod
    def rewrite(
        self, temporary: Path, final: Path, outputs: Outputs
    ) -> contextlib.AbstractContextManager[Write]:
        """Write this file again at `temporary`; the caller fills in `outputs` block by block."""

    def read(self, name: str, region: Region | None = None) -> Array:
        """The stored values in a region, or all of them. The caller must not change them."""
        raise_if_interrupted()
        with reading(f"{name} in {self.path}"):
            return self._read(
                name, whole_region(self.variables[name].shape) if region is None else region
            )

    def can_read_into(self, name: str) -> bool:
        """Whether `read_into` saves a copy."""
        return False

    def read_into(self, name: str, region: Region, out: Array) -> None:
        """Put the stored values in a region into an array of the variable's type."""
        raise_if_interrupted()
        with reading(f"{name} in {self.path}"):
            self._read_into(name, region, out)

    def _read_into(self, name: str, region: Region, out: Array) -> None:
        out[...] = self._read(name, region)

    def files(self) -> list[Path]:
        """Every file and folder that this input is made of, whichever fields a job selects."""
        parts = dict.fromkeys([self.path, *self.parts])
        return [path for part in parts for path in files_in(part) if path.exists()]

    def modified(self) -> float:
        """When any of `files` last changed, as `st_mtime` counts."""
        return max(path.stat().st_mtime for path in self.files())

    def unread_names(self) -> Iterable[str]:
        """The names of `others`, and as paths below those, of any values inside them."""
        return self.others

    def check(self, name: str) -> None:  # noqa: B027
        """Refuse a variable that could not be read in full."""

    def check_output(self, final: Path, outputs: Outputs) -> None:  # noqa: B027
        """Refuse, before any work, what `rewrite` could not store."""

    def sidecars(self, final: Path, outputs: Outputs) -> dict[Path, bytes]:
        """Small files that belong beside the output."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Release the file."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


# Makes a new file at a path from a source, and yields what fills in the values of the outputs.
Converter = Callable[[Source, Path, Outputs], contextlib.AbstractContextManager[Write]]


class LoadedSource(Source):
    """A format whose library reads and writes whole arrays."""

    streams = False
    _held: tuple[str, Array] | None = None

    @abc.abstractmethod
    def _load(self, name: str) -> Array: ...

    @abc.abstractmethod
    def _save(
        self, temporary: Path, final: Path, arrays: dict[str, Array], outputs: Outputs
    ) -> None: ...

    def check(self, name: str) -> None:
        variable = self.variables[name]
        check_fits_memory(f"{name} in {self.path}", variable.nbytes)

    def _read(self, name: str, region: Region) -> Array:
        if self._held is None or self._held[0] != name:
            self.check(name)
            self._held = name, self._load(name)
        return np.asarray(self._held[1][region])

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        arrays = {}
        for name, output in outputs.items():
            variable = output.stored(self.variables[name])
            arrays[name] = np.empty(variable.shape, output.dtype, "F" if variable.fortran else "C")

        def write(name: str, region: Region, values: Array) -> None:
            arrays[name][region] = values

        yield write
        self._save(temporary, final, arrays, outputs)


def snapshot_label(index: int, count: int) -> str:
    """A snapshot's number, padded so that names sort."""
    return f"{index:0{max(len(str(count - 1)), 3)}d}"


def own_name(name: str) -> tuple[str, str]:
    """A variable's group and short name. CGNS keeps an array as ` data` in a group of its name."""
    return posixpath.split(name.removesuffix("/ data"))


def as_text(value: object) -> str:
    """An attribute as a string, however its format spells strings."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
