"""Telling plain values from a Fortran file that was cut to just their size."""

from dofield.arrays import whole_region
from dofield.errors import DofieldError, warn
from dofield.io.formats._binary import DiskArray
from dofield.io.formats._records import Records, bytes_at, trials_of

_SAMPLE_BYTES = 1 << 16


def _recurs(marker: DiskArray, stretch: DiskArray) -> bool:
    """Whether a marker's bytes are common in a stretch. They are then a value, and no length."""
    width = marker.nbytes
    count = min(stretch.nbytes, _SAMPLE_BYTES) // width
    words = stretch.read((slice(0, count * width),)).reshape(count, width)
    matches = (words == marker.read(whole_region(marker.shape))).all(axis=1)
    return bool(count and matches.sum() >= min(count, 2))


def _last_whole(records: Records) -> DiskArray | None:
    """The contents of the last whole record that has any."""
    return next((record for record in reversed(records.contents) if record.nbytes), None)


def _is_cut_by_chance(records: Records, array: DiskArray) -> bool:
    """Whether the marker that runs beyond the end looks like the values round it."""
    assert records.cut is not None
    marker = bytes_at(array.path, records.cut.marker_offset, records.marker.size)
    rest = bytes_at(array.path, marker.end, array.nbytes - marker.end)
    before = _last_whole(records)
    return _recurs(marker, rest) or (before is not None and _recurs(marker, before))


def _has_true_record(records: Records) -> bool:
    """Whether a whole record comes first. In a constant stretch, any two values match."""
    record = _last_whole(records)
    if record is None:
        return False
    return not _recurs(bytes_at(record.path, record.end, records.marker.size), record)


def check_not_cut(array: DiskArray) -> None:
    """Refuse, or warn of, a file of just the array's size that looks like cut Fortran records."""
    for records in trials_of(array.path):
        if records.cut is None or _is_cut_by_chance(records, array):
            continue
        has_record = _has_true_record(records)
        if not (has_record or array.nbytes in records.cut.sizes):
            continue
        message = (
            f"{array.path} looks like Fortran records, of which record {len(records.contents) + 1} "
            "is cut short.\nCopy the file again, or pass --offset 0 if it holds plain values."
        )
        # Plain values can look like one marker by chance, and small integers like several.
        if has_record and array.dtype.kind in "fc":
            raise DofieldError(message)
        warn(message)
        return
