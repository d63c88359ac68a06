"""NetCDF's classic formats (CDF-1, 2 and 5), through the netCDF4 library."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from scipy.io import netcdf_file

from dofield._regions import Array, Region, regions, slab_shape
from dofield.io._source import RECORD, Outputs, Source, Variable, Write

_COPY_POINTS = 1 << 21


def _attrs(node: Any) -> dict[str, Any]:
    return {key: node.getncattr(key) for key in node.ncattrs() if key != RECORD}


def _stored_attrs(node: Any) -> dict[str, Any]:
    """Attributes with text as its bytes, which need not be UTF-8."""
    values = {key: node.getncattr(key, encoding="latin1") for key in node.ncattrs()}
    return {
        key: value.encode("latin1") if isinstance(value, str) else value
        for key, value in values.items()
    }


def _least_header(file: Any) -> int:
    """The bytes that a CDF-5 header needs, by the format's grammar; the older ones need fewer."""
    if file.data_model != "NETCDF3_64BIT_DATA":
        return 0

    def counted(size: int) -> int:
        return 8 + size + -size % 4

    def attributes(node: Any) -> int:
        sizes = {
            k: len(v) if isinstance(v, bytes) else v.nbytes for k, v in _stored_attrs(node).items()
        }
        return 12 + sum(counted(len(key)) + 4 + counted(size) for key, size in sizes.items())

    dimensions = sum(counted(len(name)) + 8 for name in file.dimensions)
    variables = sum(
        counted(len(name)) + 28 + 8 * v.ndim + attributes(v) for name, v in file.variables.items()
    )
    return 36 + dimensions + attributes(file) + variables


class NetCdf3Source(Source):
    """A classic NetCDF file."""

    format = "NetCDF-3"
    suffixes = (".nc", ".cdf")
    is_netcdf = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file: Any = netCDF4.Dataset(path)
        try:
            self._check_length()
        except BaseException:
            self.close()
            raise
        self._file.set_auto_maskandscale(False)
        self._file.set_auto_chartostring(False)
        self.group_attrs[""] = _attrs(self._file)
        for name, stored in self._file.variables.items():
            if stored.dtype.kind not in "iuf":
                self.others.append(name)
                continue
            scales = tuple(
                dim if dim in self._file.variables else None for dim in stored.dimensions
            )
            variable = Variable(
                name, stored.shape, stored.dtype, _attrs(stored), stored.dimensions, scales
            )
            variable.not_a_field = "coordinate" if name in stored.dimensions else None
            variable.record = stored.getncattr(RECORD) if RECORD in stored.ncattrs() else None
            self.variables[name] = variable

    def _check_length(self) -> None:
        """The netCDF library reads past the end of a truncated file as zeros; scipy's does not."""
        values = sum(
            int(np.prod(v.shape, dtype=object)) * v.dtype.itemsize
            for v in self._file.variables.values()
        )
        short = self.path.stat().st_size < values + _least_header(self._file)
        if not short and self._file.data_model != "NETCDF3_64BIT_DATA":
            with warnings.catch_warnings(action="ignore"), self.path.open("rb") as raw:
                try:
                    netcdf_file(raw, mmap=True).close()
                except ValueError:
                    short = True
        if short:
            raise EOFError("it ends before its last variable does")

    def _read(self, name: str, region: Region) -> Array:
        return np.asarray(self._file.variables[name][region])

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        old = self._file
        new: Any = netCDF4.Dataset(temporary, "w", format=old.data_model)
        try:
            new.set_fill_off()
            new.setncatts(_stored_attrs(old))
            for name, dimension in old.dimensions.items():
                new.createDimension(name, None if dimension.isunlimited() else dimension.size)
            for name, stored in old.variables.items():
                attrs, output = _stored_attrs(stored), outputs.get(name)
                if output:
                    attrs = {output.renamed.get(key, key): value for key, value in attrs.items()}
                    attrs[RECORD] = output.record
                fill = attrs.pop("_FillValue", None)
                dtype = output.dtype if output else stored.dtype
                new.createVariable(name, dtype, stored.dimensions, fill_value=fill).setncatts(attrs)
            new.set_auto_maskandscale(False)
            new.set_auto_chartostring(False)
            for name, stored in old.variables.items():
                for region in (
                    ()
                    if name in outputs
                    else regions(stored.shape, slab_shape(stored.shape, _COPY_POINTS))
                ):
                    new.variables[name][region] = self.read(name, region)
            yield lambda name, region, values: new.variables[name].__setitem__(region, values)
        finally:
            new.close()

    def close(self) -> None:
        self._file.close()
