"""MATLAB 5 to 7 files, through scipy.io. What is not filtered is carried over byte for byte."""

import io
import json
import sys
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.io import matlab
from scipy.sparse import issparse

from dofield.arrays import Array
from dofield.errors import DofieldError
from dofield.io._read_checks import check_fits_memory
from dofield.io._source import RECORD, LoadedSource, Outputs, Variable

_HEADER = 128  # Bytes.
_SUBSYSTEM_OFFSET = slice(116, 124)  # In the header: where the data of MATLAB's objects lie.
_COMPRESSED = 15  # The type of a compressed variable.
_CLASSES = {"double": "f8", "single": "f4", "logical": "?"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _decode(piece: bytes, name: str) -> Array:
    """The variable of a piece, which is a MAT-file that holds no other."""
    values: Array = matlab.loadmat(io.BytesIO(piece), spmatrix=False)[name]
    return values


class Matlab5Source(LoadedSource):
    """A MAT-file whose top-level numeric arrays can be filtered."""

    format = "MATLAB 5"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        check_fits_memory(path, path.stat().st_size)
        with path.open("rb") as file:
            self._header = file.read(_HEADER)
            self._pieces = [
                (name, piece.getvalue()) for name, piece in matlab.varmats_from_mat(file)
            ]
        if _HEADER + sum(len(piece) - _HEADER for _, piece in self._pieces) != path.stat().st_size:
            raise EOFError("its variables do not add up to its length")
        self._order: Literal["little", "big"] = "little" if self._header[126:] == b"IM" else "big"
        self._records: dict[str, str] = {}
        for name, piece in self._pieces:
            declared = int.from_bytes(piece[_HEADER + 4 : _HEADER + 8], self._order)
            if declared > len(piece) - _HEADER - 8:
                raise EOFError(f"it ends inside {name}")
            try:
                _, shape, kind = matlab.whosmat(io.BytesIO(piece))[0]
            except TypeError:  # An object, which has no shape.
                shape = ()
                kind = "object"
            if name == RECORD:
                self._records = json.loads(_decode(piece, name).item())
            elif not name:  # The workspace of function handles and objects.
                continue
            elif (
                kind not in _CLASSES
                or name.startswith("__")
                or (kind == "logical" and issparse(_decode(piece, name)))
            ):
                self.others.append(name)
            else:
                variable = Variable(name, shape, np.dtype(_CLASSES[kind]), fortran=True)
                self.variables[name] = variable
                self.check(name)
                # The listing does not say whether an array is complex.
                variable.dtype = self._load(name).dtype
        for name in set(self._records) & set(self.variables):
            self.variables[name].record = self._records[name]

    def _load(self, name: str) -> Array:
        values = _decode(dict(self._pieces)[name], name)
        # MATLAB stores whole numbers in the narrowest type that holds them.
        dtype = self.variables[name].dtype
        if np.iscomplexobj(values):
            dtype = np.result_type(dtype, np.complex64)
        return np.asarray(values, dtype)

    def check_output(self, final: Path, outputs: Outputs) -> None:
        if self._order != sys.byteorder:
            raise DofieldError(
                f"{self.path} has another machine's byte order.\n"
                "Name the output .h5, or save it again in MATLAB."
            )

    def _save(
        self, temporary: Path, final: Path, arrays: dict[str, Array], outputs: Outputs
    ) -> None:
        def encoded(name: str, value: object, compress: bool) -> bytes:
            buffer = io.BytesIO()
            matlab.savemat(buffer, {name: value}, do_compression=compress)
            return buffer.getvalue()[_HEADER:]

        records = self._records | outputs.records
        subsystem = int.from_bytes(self._header[_SUBSYSTEM_OFFSET], sys.byteorder)
        place = _HEADER
        with temporary.open("wb") as file:
            file.write(self._header + encoded(RECORD, json.dumps(records), compress=False))
            for name, piece in self._pieces:
                if place == subsystem:  # The header points at the data of MATLAB's objects.
                    now = file.tell()
                    file.seek(_SUBSYSTEM_OFFSET.start)
                    file.write(now.to_bytes(8, sys.byteorder))
                    file.seek(now)
                place += len(piece) - _HEADER
                if name in arrays:
                    kind = int.from_bytes(piece[_HEADER : _HEADER + 4], sys.byteorder)
                    file.write(encoded(name, arrays[name], compress=kind == _COMPRESSED))
                elif name != RECORD:
                    file.write(piece[_HEADER:])
