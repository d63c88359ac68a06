"""NumPy's .npz archives."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np

from dofield.arrays import Array
from dofield.io._source import RECORD, LoadedSource, Outputs, Variable
from dofield.io.formats._binary import npy_header


class NpzSource(LoadedSource):
    """An .npz archive. Pickled members are carried over and never loaded."""

    format = "NumPy .npz"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._archive = zipfile.ZipFile(path)
        self._records: dict[str, str] = {}
        for member in self._archive.namelist():
            name = member.removesuffix(".npy")
            if name == member:
                self.others.append(member)
                continue
            with self._archive.open(member) as file:
                shape, fortran, dtype = npy_header(file)
            if name == RECORD:
                self._records = json.loads(self._load(name).item())
            elif dtype.kind in "biufc":
                self.variables[name] = Variable(name, shape, dtype, fortran=fortran)
            else:
                self.others.append(name)
        for name in set(self._records) & set(self.variables):
            self.variables[name].record = self._records[name]

    def _load(self, name: str) -> Array:
        with self._archive.open(f"{name}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def _save(
        self, temporary: Path, final: Path, arrays: dict[str, Array], outputs: Outputs
    ) -> None:
        records = self._records | outputs.records
        members = {f"{name}.npy": array for name, array in arrays.items()}
        members[f"{RECORD}.npy"] = np.array(json.dumps(records).encode())
        methods = {info.filename: info.compress_type for info in self._archive.infolist()}
        with zipfile.ZipFile(temporary, "w") as archive:
            archive.comment = self._archive.comment
            for member in methods | members:
                archive.compression = methods.get(member, zipfile.ZIP_DEFLATED)
                with archive.open(member, "w", force_zip64=True) as new:
                    if member in members:
                        np.lib.format.write_array(new, members[member])
                    else:
                        with self._archive.open(member) as old:
                            shutil.copyfileobj(old, new)

    def close(self) -> None:
        self._archive.close()
