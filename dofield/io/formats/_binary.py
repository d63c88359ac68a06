"""Plain arrays on disk: raw binary, .npy, and scratch files.

They are read and written, not mapped: mapped pages count against a memory budget, and a full
disk would end in a bus error instead of a message.
"""

import contextlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dofield._regions import Array, Region, extent
from dofield.errors import ArgumentError, DofieldError, check_version, whole_number
from dofield.io._commit import copy_bytes
from dofield.io._source import RECORD, Outputs, Source, Variable, Write
from dofield.io.formats import _xdmf

NAME = "field"
_MARK = f"\n{RECORD}\n".encode()
_SIDECAR_VERSION = 1


@dataclass(frozen=True)
class DiskArray:
    """An array that lies in a file from `offset` on."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int = 0
    fortran: bool = False

    @property
    def end(self) -> int:
        """The offset just past the last value."""
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def _runs(self, region: Region, block: Array) -> Iterator[tuple[int, memoryview]]:
        """The contiguous stretches of a region: where each lies, and its bytes in `block`."""
        shape = self.shape[::-1] if self.fortran else self.shape
        cut = max(
            (axis for axis, length in enumerate(block.shape) if length < shape[axis]), default=0
        )
        starts = np.array(self.offset)
        for axis, part in enumerate(region[: cut + 1]):
            places = np.arange(part.start, part.stop if axis < cut else part.start + 1)
            starts = np.add.outer(
                starts, places * math.prod(shape[axis + 1 :]) * self.dtype.itemsize
            )
        rows = block.reshape(starts.size, -1).view(np.uint8) if block.size else ()
        return zip(starts.ravel().tolist(), (row.data for row in rows), strict=False)

    def read(self, region: Region) -> Array:
        """The values in a region."""
        region = region[::-1] if self.fortran else region
        block = np.empty(extent(region), self.dtype)
        with self.path.open("rb") as file:
            for start, run in self._runs(region, block):
                file.seek(start)
                if file.readinto(run) < len(run):
                    raise EOFError("it ends early")
        return block.T if self.fortran else block

    def write(self, region: Region, values: Array) -> None:
        """Store the values of a region."""
        region, values = (region[::-1], values.T) if self.fortran else (region, values)
        with self.path.open("r+b") as file:
            for start, run in self._runs(region, np.ascontiguousarray(values, self.dtype)):
                file.seek(start)
                file.write(run)


@contextlib.contextmanager
def writing_npy(
    path: Path, variable: Variable, dtype: np.dtype[Any], record: str
) -> Iterator[Write]:
    """A new .npy file. The record follows the values, where numpy does not look."""
    header = {"descr": dtype.str, "fortran_order": variable.fortran, "shape": variable.shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        array = DiskArray(path, variable.shape, dtype, file.tell(), variable.fortran)
        file.seek(array.end)
        file.write(_MARK + record.encode())
    yield lambda _, region, values: array.write(region, values)


def npy_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, order and dtype at the start of an open .npy file."""
    formats: Any = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, fortran, dtype = (
        formats.read_array_header_1_0 if old else formats.read_array_header_2_0
    )(file)
    return shape, fortran, dtype


class NpySource(Source):
    """A .npy file."""

    format = "NumPy .npy"
    suffixes = (".npy",)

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

    def rewrite(
        self, temporary: Path, final: Path, outputs: Outputs
    ) -> contextlib.AbstractContextManager[Write]:
        return writing_npy(
            temporary, self.variables[NAME], outputs[NAME].dtype, outputs[NAME].record
        )


def raw_sidecar(path: Path) -> Path:
    """The file that holds a raw output's layout and record."""
    return path.with_name(f"{path.name}.dofield.json")


class RawSource(Source):
    """Values with no description but the user's, or that of the sidecar that dofield wrote."""

    format = "raw binary"
    suffixes = (".raw", ".bin", ".dat")

    def __init__(
        self, path: Path, shape: Sequence[int] | None, dtype: Any, offset: int | None, fortran: bool
    ) -> None:
        super().__init__(path)
        known: dict[str, Any] = {}
        if raw_sidecar(path).is_file():
            known = json.loads(raw_sidecar(path).read_text())
            check_version(str(raw_sidecar(path)), known["version"], _SIDECAR_VERSION)
        shape, dtype = shape or known.get("shape"), dtype or known.get("dtype")
        if shape is None or dtype is None:
            raise ArgumentError(
                "A raw file needs both a shape and a type.\n"
                "Pass, for example, --shape 64,64,64 --dtype float32."
            )
        shape = tuple(whole_number("A length in the shape", length, 1) for length in shape)
        offset = whole_number("offset", known.get("offset", 0) if offset is None else offset, 0)
        self._array = DiskArray(
            path, shape, parse_dtype(dtype), offset, fortran or known.get("fortran", False)
        )
        size = path.stat().st_size
        # A Fortran record ends with a marker like the one that it starts with.
        if not 0 <= size - self._array.end <= min(offset, 8):
            raise DofieldError(
                f"{path} has {size:,} bytes, but {self._array.dtype} of shape {shape} after "
                f"{offset} bytes "
                f"makes {self._array.end:,}.\n"
                "Check --shape, --dtype and --offset, and that the file is complete."
            )
        self.variables[NAME] = Variable(
            NAME, shape, self._array.dtype, fortran=self._array.fortran, record=known.get("record")
        )

    def _read(self, name: str, region: Region) -> Array:
        return self._array.read(region)

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        array = replace(self._array, path=temporary, dtype=outputs[NAME].dtype)
        with self.path.open("rb") as old, temporary.open("wb") as new:
            copy_bytes(old, new, array.offset)
            old.seek(self._array.end)
            new.seek(array.end)
            new.write(old.read())
        yield lambda _, region, values: array.write(region, values)

    def sidecars(self, final: Path, outputs: Outputs) -> dict[Path, bytes]:
        array, output = self._array, outputs[NAME]
        layout = {"version": _SIDECAR_VERSION, "shape": array.shape, "dtype": output.dtype.str}
        layout |= {"offset": array.offset, "fortran": array.fortran, "record": output.record}
        xdmf = _xdmf.find(self.path)
        return {raw_sidecar(final): json.dumps(layout).encode()} | (
            _xdmf.carried(xdmf, self.path, final, outputs) if xdmf else {}
        )


def parse_dtype(value: Any) -> np.dtype[Any]:
    """A numeric dtype from a name such as float32 or >f8."""
    with contextlib.suppress(TypeError, ValueError, SyntaxError):
        dtype: np.dtype[Any] = np.dtype(value.strip() if isinstance(value, str) else value)
        if dtype.kind in "iufc":
            return dtype
    raise ArgumentError(
        f"{value!r} is not a numeric type.\nWrite float32, float64, uint16, or >f8 for big-endian."
    )
