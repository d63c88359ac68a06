"""NetCDF's classic formats (CDF-1, 2 and 5), through the netCDF4 library."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import netCDF4
import numpy as np

from dofield.arrays import Array, Region
from dofield.io._source import RECORD, Outputs, Source, Variable, Write, blocks_of

_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], 1))


def _attrs(node: "netCDF4.Dataset | netCDF4.Variable") -> dict[str, object]:
    return {key: node.getncattr(key) for key in node.ncattrs() if key != RECORD}


def _stored_attrs(node: "netCDF4.Dataset | netCDF4.Variable") -> dict[str, object]:
    """Attributes with text as its bytes, which need not be UTF-8."""
    values = {key: node.getncattr(key, encoding="latin1") for key in node.ncattrs()}
    return {
        key: value.encode("latin1") if isinstance(value, str) else value
        for key, value in values.items()
    }


def _padded(size: int) -> int:
    """A size in bytes, rounded up to a multiple of four."""
    return size + -size % 4


def _declared_length(file: BinaryIO) -> int:
    """Where the last value ends, by the header. The library reads a truncated file as zeros."""
    version = file.read(4)[3]

    def number(size: int = 8 if version == 5 else 4) -> int:
        return int.from_bytes(file.read(size), "big")

    def skip(item: int) -> None:
        file.seek(_padded(number() * item), os.SEEK_CUR)

    def entries() -> Iterator[None]:
        number(4)  # The tag of the list.
        for _ in range(number()):
            skip(1)  # The name.
            yield

    def skip_attributes() -> None:
        for _ in entries():
            skip(_TYPE_BYTES[number(4)])

    records = number()
    lengths = [number() for _ in entries()]
    skip_attributes()
    ends = [file.tell()]
    slabs = []
    for _ in entries():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()  # The size as stated, which overflows for a large variable.
        end = number(4 if version == 1 else 8) + size
        if 0 in shape:  # It has the record dimension.
            slabs.append((end, size))
        else:
            ends.append(end)
    # Records are padded, unless only one variable has them.
    stride = sum(_padded(size) if len(slabs) > 1 else size for _, size in slabs)
    if records:
        ends += [end + (records - 1) * stride for end, _ in slabs]
    return max(ends)


def _can_hold(dtype: np.dtype[np.generic], fill: object) -> bool:
    with np.errstate(invalid="ignore"):
        return dtype.kind not in "iu" or bool(np.asarray(fill).astype(dtype) == fill)


@contextlib.contextmanager
def _creating(path: Path, model: str) -> Iterator[netCDF4.Dataset]:
    new = netCDF4.Dataset(path, "w", format=model)
    try:
        yield new
        new.sync()
    finally:
        try:
            new.close()
        finally:
            # After a failed close, netCDF4 closes again when the object dies, and that crashes.
            type(new)._isopen.__set__(new, 0)
    with path.open("rb") as file:
        if path.stat().st_size < _declared_length(file):
            raise OSError("it came out shorter than its header says")


class NetCdf3Source(Source):
    """A classic NetCDF file."""

    format = "NetCDF-3"
    is_netcdf = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file = netCDF4.Dataset(path)
        with path.open("rb") as raw:
            if path.stat().st_size < _declared_length(raw):
                self.close()
                raise EOFError("it ends before its last variable does")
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
                name=name,
                shape=stored.shape,
                dtype=stored.dtype,
                attrs=_attrs(stored),
                dims=stored.dimensions,
                scales=scales,
            )
            variable.not_a_field = "coordinate" if name in stored.dimensions else None
            variable.record = stored.getncattr(RECORD) if RECORD in stored.ncattrs() else None
            self.variables[name] = variable

    def _read(self, name: str, region: Region) -> Array:
        return np.asarray(self._file.variables[name][region])

    def _define(self, new: netCDF4.Dataset, outputs: Outputs, kept: dict[str, range]) -> None:
        old = self._file
        new.set_fill_off()
        new.setncatts(outputs.attrs("", _stored_attrs(old)))
        for name, dimension in old.dimensions.items():
            new.createDimension(name, None if dimension.isunlimited() else len(kept[name]))
        for name, stored in old.variables.items():
            attrs = outputs.attrs(name, _stored_attrs(stored))
            output = outputs.get(name)
            if output and output.record:
                attrs[RECORD] = output.record
            fill = attrs.pop("_FillValue", None)
            dtype = output.dtype if output else stored.dtype
            if fill is not None and not _can_hold(dtype, fill):
                attrs["source_FillValue"] = fill
                fill = None
            new.createVariable(name, dtype, stored.dimensions, fill_value=fill).setncatts(attrs)
        new.set_auto_maskandscale(False)
        new.set_auto_chartostring(False)

    @contextlib.contextmanager
    def rewrite(self, temporary: Path, final: Path, outputs: Outputs) -> Iterator[Write]:
        kept = {name: range(len(dimension)) for name, dimension in self._file.dimensions.items()}
        for name, output in outputs.items():
            points = [along.points for along in output.kept or ()]
            kept |= zip(self._file.variables[name].dimensions, points, strict=False)
        with _creating(temporary, self._file.data_model) as new:
            self._define(new, outputs, kept)

            def write(name: str, region: Region, values: Array) -> None:
                new.variables[name][region] = values

            for name in self._file.variables:
                if name not in outputs:
                    self._copy_kept(name, kept, write)
            yield write

    def _copy_kept(self, name: str, kept: dict[str, range], write: Write) -> None:
        """Copy the points of a variable that remain along its dimensions."""
        points = [kept[dim] for dim in self._file.variables[name].dimensions]
        for region in blocks_of(tuple(map(len, points))):
            parts = (axis[part] for axis, part in zip(points, region, strict=True))
            old = tuple(slice(part.start, part.stop, part.step) for part in parts)
            write(name, region, self.read(name, old))

    def close(self) -> None:
        self._file.close()
