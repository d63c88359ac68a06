"""Plain arrays on disk: in raw binary, .npy and scratch files.

They are written with plain writes. Through a mapping, a full disk would end the process with a bus
error instead of a message. Scratch files are mapped for reading, one block at a time, because
mapped pages count against the memory budget.
"""

import bisect
import contextlib
import math
import mmap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from dofield.arrays import Array, Region, extent, whole_region
from dofield.errors import ArgumentError, DofieldError
from dofield.io._source import RECORD, Outputs, Source, Variable, Write

_LEAST_MAPPED = 1 << 20  # Fewer bytes are read sooner than they are mapped.
_MOST_MAPPED = 1 << 24  # At a time, beside the block that they are copied to.
NAME = "field"
_MARK = f"\n{RECORD}\n".encode()


@dataclass(frozen=True)
class DiskArray:
    """An array that lies in a file from `offset` on."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    offset: int = 0
    fortran: bool = False
    # A split Fortran record is interrupted by `gap` bytes after each of these counts of its own.
    seams: tuple[int, ...] = ()
    gap: int = 0
    # Only a file that no one else may cut short can be mapped, since that would end the process.
    may_map: bool = False

    @property
    def nbytes(self) -> int:
        """The size of the values."""
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def end(self) -> int:
        """The offset just past the last value."""
        return self.offset + self.nbytes + self.gap * len(self.seams)

    def holding(self, array: "DiskArray", start: int = 0) -> "DiskArray":
        """`array`, placed `start` bytes into this one."""
        seams = tuple(seam - start for seam in self.seams if 0 < seam - start < array.nbytes)
        seams_before = bisect.bisect_right(self.seams, start)
        offset = self.offset + start + self.gap * seams_before
        gap = self.gap if seams else 0
        return replace(array, path=self.path, offset=offset, seams=seams, gap=gap)

    def start_of(self, array: "DiskArray") -> int:
        """How many bytes into this array another one starts."""
        start = array.offset - self.offset
        for seam in self.seams:
            if start >= seam + self.gap:
                start -= self.gap
        return start

    def _split(self, start: int, run: memoryview) -> Iterator[tuple[int, memoryview]]:
        """A stretch that starts `start` bytes into the values, as the file holds it."""
        passed = bisect.bisect_right(self.seams, start)
        while run:
            count = self.seams[passed] - start if passed < len(self.seams) else len(run)
            yield self.offset + start + self.gap * passed, run[:count]
            start += count
            run = run[count:]
            passed += 1

    def _runs(self, region: Region, block: Array) -> Iterator[tuple[int, memoryview]]:
        """The contiguous stretches of a region: where each lies, and its bytes in `block`."""
        if not block.size:
            return
        shape = self.shape[::-1] if self.fortran else self.shape
        # A stretch runs along the last axis that the region cuts, and along all later ones.
        partial = [axis for axis, length in enumerate(block.shape) if length < shape[axis]]
        last_partial = max(partial, default=0)
        starts = np.array(0)
        for axis, part in enumerate(region[: last_partial + 1]):
            indices = np.arange(part.start, part.stop if axis < last_partial else part.start + 1)
            stride = math.prod(shape[axis + 1 :]) * self.dtype.itemsize
            starts = np.add.outer(starts, indices * stride)
        rows = block.reshape(starts.size, -1).view(np.uint8)
        for start, row in zip(starts.ravel().tolist(), rows, strict=True):
            if self.seams:
                yield from self._split(start, row.data)
            else:
                yield self.offset + start, row.data

    def mapped(self, region: Region) -> Array | None:
        """The values in a region without a copy, if they lie in one stretch and may be mapped."""
        if not self.may_map or self.fortran or extent(region)[1:] != self.shape[1:]:
            return None
        plane = math.prod(self.shape[1:]) * self.dtype.itemsize
        start = self.offset + plane * region[0].start
        stop = self.offset + plane * region[0].stop
        if stop - start < _LEAST_MAPPED:
            return None
        before = start % mmap.ALLOCATIONGRANULARITY
        with self.path.open("rb") as file:
            try:
                pages = mmap.mmap(
                    file.fileno(),
                    before + stop - start,
                    access=mmap.ACCESS_READ,
                    offset=start - before,
                )
            except OSError:  # Some file systems cannot.
                return None
        return np.frombuffer(pages, self.dtype, offset=before).reshape(extent(region))

    def _copied_from_planes(self, region: Region, out: Array) -> bool:
        """Copy a region out of a few mapped planes at a time, if they can be mapped."""
        first, *others = region
        plane = self.nbytes // max(self.shape[0], 1)
        if not 0 < plane <= _MOST_MAPPED or first.start == first.stop:
            return False
        count = _MOST_MAPPED // plane
        for start in range(first.start, first.stop, count):
            stop = min(start + count, first.stop)
            # The last planes may be too few to map, so others before them are mapped too.
            before = min(max(count - (stop - start), 0), start)
            planes = self.mapped((slice(start - before, stop), *whole_region(self.shape[1:])))
            if planes is None:
                return False
            out[start - first.start : stop - first.start] = planes[before:, *others]
        return True

    def read(self, region: Region) -> Array:
        """The values in a region."""
        block = np.empty(extent(region), self.dtype, "F" if self.fortran else "C")
        self.read_into(region, block)
        return block

    def read_into(self, region: Region, out: Array) -> None:
        """Put the values in a region into an array."""
        block = out.T if self.fortran else out
        is_direct = block.flags.c_contiguous and block.dtype == self.dtype
        is_one_stretch = extent(region)[1:] == self.shape[1:]
        if not (is_direct and is_one_stretch) and self._copied_from_planes(region, out):
            return
        if not is_direct:
            out[...] = self.read(region)
            return
        region = region[::-1] if self.fortran else region
        with self.path.open("rb") as file:
            for start, run in self._runs(region, block):
                file.seek(start)
                if file.readinto(run) < len(run):
                    raise EOFError("it ends early")

    def write(self, region: Region, values: Array) -> None:
        """Store the values of a region."""
        if self.fortran:
            region = region[::-1]
            values = values.T
        with self.path.open("r+b") as file:
            for start, run in self._runs(region, np.ascontiguousarray(values, self.dtype)):
                file.seek(start)
                file.write(run)


@contextlib.contextmanager
def _writing_npy(path: Path, variable: Variable) -> Iterator[Write]:
    """A new .npy file. The record follows the values, where numpy does not look."""
    dtype = variable.dtype
    record = variable.record or ""
    header = {"descr": dtype.str, "fortran_order": variable.fortran, "shape": variable.shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        array = DiskArray(path, variable.shape, dtype, file.tell(), variable.fortran)
        file.seek(array.end)
        file.write(_MARK + record.encode())
    yield lambda _, region, values: array.write(region, values)


def as_npy(
    source: Source, path: Path, outputs: Outputs
) -> contextlib.AbstractContextManager[Write]:
    """A new .npy file, for the one variable in `outputs`."""
    (name,) = outputs
    return _writing_npy(path, outputs.stored(source.variables[name]))


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[np.generic]]:
    """The shape, whether the order is Fortran's, and the dtype of an open .npy file."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


class NpySource(Source):
    """A .npy file."""

    format = "NumPy .npy"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            shape, fortran, dtype = npy_header(file)
            if dtype.kind not in "biufc":
                raise DofieldError(
                    f"{path} holds {dtype}, not numbers.\nSave the field as a plain array."
                )
            self._array = DiskArray(path, shape, dtype, file.tell(), fortran)
            if path.stat().st_size < self._array.end:
                raise EOFError(f"it is too short for {dtype} of shape {shape}")
            file.seek(self._array.end)
            record = file.read().decode() if file.read(len(_MARK)) == _MARK else None
        self.variables[NAME] = Variable(NAME, shape, dtype, fortran=fortran, record=record)

    def _read(self, name: str, region: Region) -> Array:
        return self._array.read(region)

    def can_read_into(self, name: str) -> bool:
        return True

    def _read_into(self, name: str, region: Region, out: Array) -> None:
        self._array.read_into(region, out)

    def rewrite(
        self, temporary: Path, final: Path, outputs: Outputs
    ) -> contextlib.AbstractContextManager[Write]:
        return as_npy(self, temporary, outputs)


def raw_sidecar(path: Path) -> Path:
    """The file that holds a raw output's layout and record."""
    return path.with_name(f"{path.name}.dofield.json")


def parse_dtype(value: DTypeLike) -> np.dtype[np.generic]:
    """A numeric dtype from a name such as float32 or >f8."""
    with contextlib.suppress(TypeError, ValueError, SyntaxError):
        dtype: np.dtype[np.generic] = np.dtype(value.strip() if isinstance(value, str) else value)
        if dtype.kind in "iufc":
            return dtype
    raise ArgumentError(
        f"{value!r} is not a numeric type.\nWrite float32, float64, uint16, or >f8 for big-endian."
    )
