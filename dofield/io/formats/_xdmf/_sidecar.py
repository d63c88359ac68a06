"""An XDMF file beside the input: read for the grid, and written again beside the output."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from dofield.errors import DofieldError
from dofield.io._source import Outputs, Source
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._records import Repacked
from dofield.io.formats._xdmf._description import Description, restated_information
from dofield.io.formats._xdmf._finding import is_namesake
from dofield.io.formats._xdmf._own_part import Fields, OwnPart
from dofield.io.formats._xdmf._series import series_in
from dofield.io.formats._xdmf._sidecar_reading import AddLine, annotate, arrays_in, note_times
from dofield.io.formats._xdmf._sidecar_writing import rewritten

_NUMBERED = re.compile(r"\.(?!(h|hdf|he|nc)[45]$).*\d$", re.IGNORECASE)


class Sidecar:
    """What a description says of one binary or HDF5 file."""

    def __init__(self, sidecar: Path, path: Path) -> None:
        self._series = series_in(sidecar)
        self._path = path.resolve()
        self._snapshots = self._series.snapshots_in.get(self._path, [])
        self._description = Description(self._series, self._snapshots)
        self._information = self._description.information()

    def arrays(self) -> Iterator[tuple[str, DiskArray]]:
        """The arrays of a binary file, each by its name and in its grid's shape."""
        return arrays_in(OwnPart(self._description, self._path, {}))

    def annotate(self, source: Source, fields: Fields, line: AddLine | None = None) -> None:
        """Give the file's source its grid, its time, and the description's own attributes."""
        part = OwnPart(self._description, self._path, fields)
        annotate(part, source.variables, line)
        note_times(part, source)
        for group, attrs in self._information.items():
            if group not in source.variables:
                source.group_attrs.setdefault(group, dict(attrs))
        source.parts.append(self._series.path)
        source.relatives = self._series.files

    def _name_beside(self, final: Path) -> Path:
        """out.xmf for out.h5; but out.h5.xmf if the shorter name is, or may be, another file's."""
        suffix = self._series.path.suffix
        short = final.with_suffix(suffix)
        long = final.with_name(final.name + suffix)
        if long.exists() or short == final or _NUMBERED.match(final.suffix):
            return long
        with contextlib.suppress(DofieldError, OSError):
            if not short.exists():
                return short
            is_input = short.samefile(self._series.path)
            if not is_input and final.resolve() in series_in(short).items_in:
                return short
        return long

    def carried(
        self, final: Path, outputs: Outputs, fields: Fields, file: Repacked | None = None
    ) -> dict[Path, bytes]:
        """The sidecar for `final`, pointing at it, and still at any other file that it named."""
        series = self._series
        if is_namesake(series.path, self._path):
            description = Description(series, range(len(series.snapshots)))
        else:
            description = Description(
                series,
                self._snapshots,
                is_wanted=lambda place: self._path in series.files_of(place),
            )
        information = restated_information(self._information, outputs)
        part = OwnPart(description, self._path, fields)
        return {self._name_beside(final): rewritten(part, final, outputs, file, information)}
