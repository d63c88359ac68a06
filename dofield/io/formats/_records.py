"""Fortran's sequential records, and binary files written again with arrays of a new size.

A record is its length, its bytes, and its length again. gfortran splits a long one into such
subrecords: a negative first length means that another follows, and a negative second length that
one came before (GNU Fortran manual, "File format of unformatted sequential files").
"""

import bisect
import functools
import itertools
import os
import struct
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dofield.errors import DofieldError
from dofield.io._file_cache import FileCache
from dofield.io.formats._arrays import copy_array
from dofield.io.formats._binary import DiskArray

_MARKERS = tuple(map(struct.Struct, ("<i", ">i", "<q", ">q")))
_LONGEST_SUBRECORD = 2**31 - 9
MOST_SUBRECORDS = 1 << 20
_MOST_EMPTY = 16  # Empty records in a row.
_OFFSET = attrgetter("offset")


def bytes_at(path: Path, offset: int, count: int) -> DiskArray:
    """A stretch of a file."""
    return DiskArray(path, (count,), np.dtype("u1"), offset)


@dataclass(frozen=True)
class CutRecord:
    """A record within which the file ends."""

    marker_offset: int  # Of the last marker that starts a subrecord.
    announced: int  # The bytes that its markers add up to.
    is_continued: bool  # Whether they say that more follow.

    @property
    def sizes(self) -> range:
        """The sizes that it may have had."""
        if self.is_continued:
            return range(self.announced + 1, sys.maxsize)
        return range(self.announced, self.announced + 1)


@dataclass(frozen=True)
class Records:
    """The whole records at the start of a file."""

    marker: struct.Struct
    contents: tuple[DiskArray, ...]
    is_whole: bool  # Whether they reach its end.
    is_too_long: bool = False  # Whether the search stopped at its limit.
    cut: CutRecord | None = None

    @property
    def byte_order(self) -> str:
        """< or >."""
        return self.marker.format[0]

    def index_of(self, array: DiskArray) -> int | None:
        """The record that holds all of an array."""
        index = bisect.bisect_right(self.contents, array.offset, key=_OFFSET) - 1
        record = self.contents[index]
        fits = index >= 0 and record.start_of(array) + array.nbytes <= record.nbytes
        return index if fits else None

    def placed(self, array: DiskArray) -> DiskArray:
        """An array with the seams of the record that holds it, if one does."""
        index = self.index_of(array)
        if index is None:
            return array
        return self.contents[index].holding(array, self.contents[index].start_of(array))

    def within(self, stretches: Iterable[range]) -> "Records":
        """The records, or the parts of them, that lie in some stretches of the file."""
        merged: list[range] = []
        for stretch in sorted(stretches, key=attrgetter("start")):
            if merged and stretch.start <= merged[-1].stop:
                merged[-1] = range(merged[-1].start, max(merged[-1].stop, stretch.stop))
            else:
                merged.append(stretch)
        contents = []
        for stretch in merged:
            first = bisect.bisect_left(self.contents, stretch.start, key=attrgetter("end"))
            last = bisect.bisect_right(self.contents, stretch.stop, key=_OFFSET)
            for record in self.contents[first:last]:
                start = record.start_of(bytes_at(record.path, max(record.offset, stretch.start), 0))
                stop = record.start_of(bytes_at(record.path, min(record.end, stretch.stop), 0))
                if start < stop or not record.nbytes:
                    contents.append(record.holding(bytes_at(record.path, 0, stop - start), start))
        return replace(self, contents=tuple(contents))


def _count_empty(contents: Iterable[DiskArray]) -> int:
    return sum(not record.nbytes for record in contents)


def _scan(file: BinaryIO, path: Path, size: int, marker: struct.Struct) -> Records:
    """The records at the start of a file, if their lengths are written as `marker`."""

    def length_at(offset: int) -> int:
        file.seek(offset)
        return int(marker.unpack(file.read(marker.size))[0])

    contents: list[DiskArray] = []
    lengths: list[int] = []  # Of the subrecords so far of the record at `start`.
    start = 0
    position = 0
    gap = 2 * marker.size
    head_offset = 0
    cut = None
    for _ in range(MOST_SUBRECORDS):
        if position + marker.size > size:
            if start < size and position > 0:
                cut = CutRecord(head_offset, sum(lengths), is_continued=bool(lengths))
            break
        head_offset = position
        head = length_at(position)
        length = abs(head)
        if position + gap + length > size:
            cut = CutRecord(head_offset, sum(lengths) + length, is_continued=head < 0)
            break
        tail = length_at(position + marker.size + length)
        if tail != (-length if lengths else length):
            break
        if head == 0 and _count_empty(contents[-_MOST_EMPTY:]) == _MOST_EMPTY:
            break  # Zeros read as any number of empty records.
        lengths.append(length)
        position += gap + length
        if head >= 0:  # The record's last subrecord.
            *seams, total = itertools.accumulate(lengths)
            record = bytes_at(path, start + marker.size, total)
            contents.append(replace(record, seams=tuple(seams), gap=gap if seams else 0))
            start = position
            lengths = []
    else:
        return Records(marker, tuple(contents), start == size, is_too_long=start < size)
    return Records(marker, tuple(contents), start == size, cut=cut)


@functools.partial(FileCache, limit=256)
def trials_of(path: Path) -> list[Records]:
    """A file's records in each byte order and each size of marker."""
    size = path.stat().st_size
    with path.open("rb", buffering=0) as file:
        return [_scan(file, path, size, marker) for marker in _MARKERS]


def find_records(path: Path) -> Records | None:
    """A file's records, if it starts with one."""
    found = [trial for trial in trials_of(path) if any(record.nbytes for record in trial.contents)]
    return max(found, key=lambda trial: (trial.is_whole, trial.contents[-1].end), default=None)


@dataclass(frozen=True)
class _Change:
    """An array of the old file, and its new type and shape."""

    start: int  # In bytes, within its record.
    old: DiskArray
    new: DiskArray

    @property
    def stop(self) -> int:
        return self.start + self.old.nbytes

    @property
    def growth(self) -> int:
        return self.new.nbytes - self.old.nbytes


class Repacked:
    """A binary file in which some arrays take a new type or shape, and all else stays.

    Every description of the new file takes its offsets, types and shapes from `moved`.
    With `stretches`, only those bytes of the old file are taken.
    """

    def __init__(
        self,
        path: Path,
        changes: Mapping[DiskArray, DiskArray],
        stretches: Iterable[range] | None = None,
    ) -> None:
        records = find_records(path)
        if not records or not records.is_whole or None in map(records.index_of, changes):
            # Any other file is one record, with markers of no bytes.
            records = Records(struct.Struct(""), (bytes_at(path, 0, path.stat().st_size),), True)
        if stretches is not None:
            records = records.within(stretches)
        self._old = records
        self._changes: list[list[_Change]] = [[] for _ in records.contents]
        for old in sorted(changes, key=_OFFSET):
            index, start = self._where(old)
            if self._changes[index] and self._changes[index][-1].stop > start:
                raise self._overlap(old)
            new = changes[old]
            if records.marker.size:  # A Fortran program reads a whole file in one byte order.
                order = records.byte_order if old.dtype.itemsize == 1 else old.dtype.str[0]
                new = replace(new, dtype=np.dtype(order + new.dtype.str[1:]))
            self._changes[index].append(_Change(start, old, new))

        width = records.marker.size
        longest = _LONGEST_SUBRECORD if width == 4 else 1 << 62
        # A file that is split already shows the limit that its writer had.
        longest = next((content.seams[0] for content in records.contents if content.seams), longest)
        self._new: list[DiskArray] = []
        for record, inside in zip(records.contents, self._changes, strict=True):
            count = record.nbytes + sum(change.growth for change in inside)
            offset = self._new[-1].end + 2 * width if self._new else width
            seams = tuple(range(longest, count, longest))
            self._new.append(replace(bytes_at(path, offset, count), seams=seams, gap=2 * width))

    def _overlap(self, array: DiskArray) -> DofieldError:
        return DofieldError(
            f"The description of {array.path} has arrays that overlap at byte {array.offset:,}.\n"
            "Correct their types and offsets, or end the output in .h5."
        )

    def _where(self, array: DiskArray) -> tuple[int, int]:
        index = self._old.index_of(array)
        if index is None:
            raise DofieldError(
                f"An array at byte {array.offset:,} of {array.path} runs past the end of its "
                "record or file.\nCorrect its description, or end the output in .h5."
            )
        return index, self._old.contents[index].start_of(array)

    def moved(self, array: DiskArray) -> DiskArray:
        """What becomes of an array of the old file: its place, type and shape."""
        index, start = self._where(array)
        shift = 0
        stop = start + array.nbytes
        for change in self._changes[index]:
            old = change.old
            new = change.new
            if change.stop <= start:
                shift += change.growth
            elif (change.start, old.shape, old.nbytes) == (start, array.shape, array.nbytes):
                return self._new[index].holding(replace(new, fortran=array.fortran), start + shift)
            elif change.start < stop:  # A part of a changed array, or the same in another shape.
                is_alike = old.shape == new.shape and old.dtype.itemsize == array.dtype.itemsize
                if not (is_alike and change.start <= start and stop <= change.stop):
                    raise self._overlap(array)
                into = (start - change.start) // old.dtype.itemsize * new.dtype.itemsize
                place = change.start + shift + into
                return self._new[index].holding(replace(array, dtype=new.dtype), place)
        return self._new[index].holding(array, start + shift)

    def _write_markers(self, file: BinaryIO) -> None:
        """Write the lengths around each subrecord, with the signs that tell of its neighbours."""
        marker = self._old.marker
        for record in self._new:
            edges = [0, *record.seams, record.nbytes]
            for index, (start, stop) in enumerate(itertools.pairwise(edges)):
                length = stop - start
                file.seek(record.offset + start + index * record.gap - marker.size)
                file.write(marker.pack(length if stop == record.nbytes else -length))
                file.seek(length, os.SEEK_CUR)
                file.write(marker.pack(length if index == 0 else -length))

    def write(self, target: Path) -> None:
        """Write the new file, but for the values of the changed arrays."""
        with target.open("wb") as file:
            if self._old.marker.size:
                self._write_markers(file)
        nothing = bytes_at(target, 0, 0)
        for old, new, changes in zip(self._old.contents, self._new, self._changes, strict=True):
            start = 0
            shift = 0
            # Copy what lies before each change, and before an empty one at the record's end.
            for change in *changes, _Change(old.nbytes, nothing, nothing):
                unchanged = bytes_at(target, 0, change.start - start)
                destination = replace(new, path=target).holding(unchanged, start + shift)
                copy_array(old.holding(unchanged, start), destination.write)
                start = change.stop
                shift += change.growth
