"""TIFF through tifffile: single pictures, stacks, ImageJ and OME hyperstacks."""

import contextlib
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, TypedDict

import numpy as np
import tifffile

from dofield.arrays import Array
from dofield.errors import DofieldError
from dofield.grid import KeptPoints
from dofield.io._read_checks import check_fits_memory
from dofield.io.formats.images import _microscopy
from dofield.io.formats.images._geotiff import ExtraTag, GeoTags
from dofield.io.formats.images._picture import ORIENTATION, Frame, Picture
from dofield.io.formats.images._tiff_tags import Storage, TiffTags

# Private tags: the record, and a description that could not stay the description.
_RECORD_TAG = 65420
_DESCRIPTION_TAG = 65421
_ICC_TAG = 34675
_UNDEFINED_TYPE = 7  # Of a tag that holds any bytes.
_LARGEST_CLASSIC = 2**32 - 2**25  # Bytes of pixels that leave room for the tags, without BigTIFF.
_TEXT_TAGS = (269, 271, 272, 285, 306, 315, 316, 33432)
# The keys of these tables are the values of PhotometricInterpretation, ExtraSamples, Compression
# and ResolutionUnit in the TIFF 6.0 specification.
_PALETTE = 3
_YCBCR = 6
_JPEG = (6, 7)
_COLOURS = {0: "inverted", 1: "grey", 2: "rgb", _PALETTE: "rgb", 5: "cmyk", _YCBCR: "rgb"}
_PHOTOMETRIC = {"inverted": "miniswhite", "grey": "minisblack", "rgb": "rgb", "cmyk": "separated"}
_ALPHAS = {1: "premultiplied", 2: "straight"}
_LOSSLESS = {1: None, 5: "lzw", 32773: "packbits", 34925: "lzma", 50000: "zstd"}
_PER_INCH = {2: 1.0, 3: 2.54}


@contextlib.contextmanager
def _strictly() -> Iterator[None]:
    """tifffile logs a broken page or a missing file and goes on with less, or with zeros."""
    complaints: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if re.search("invalid page|invalid offset|corrupt|missing|failed to|zeroed", message):
            complaints.append(re.sub(r"^<.*?> ", "", message))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if complaints:
        raise EOFError(complaints[0])


def _whole_files(series: tifffile.TiffPageSeries) -> tuple[Path, ...]:
    """The files of a series, checked for length. libjpeg makes up the rows that it lacks."""
    files: dict[Path, None] = {}
    for page in series.pages:
        if page is not None:
            handle = page.parent.filehandle
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
            # Uncompressed strips are checked as they are read, and some writers overstate the last.
            if series.keyframe.compression != 1 and max(ends, default=0) > handle.size:
                raise EOFError("it ends before its pixels do")
            files[Path(handle.path)] = None
    return tuple(files)


def _colours_of(indices: Array, page: tifffile.TiffPage) -> Array:
    """The 8-bit colours that a palette gives some pixels."""
    colours = np.asarray(page.colormap).T
    if colours.max() > 255:
        colours = colours >> 8
    return np.asarray(colours.astype(np.uint8)[indices.astype(np.intp)])


def _filling_its_type(pixels: Array, bits: int | tuple[int, ...]) -> Array:
    """Pixels of an odd depth, scaled to the range of their type so that they stay as bright."""
    if pixels.dtype.kind not in "bu" or not isinstance(bits, int) or bits in (8, 16, 32, 64):
        return pixels
    wide = np.dtype(np.uint8) if pixels.dtype.kind == "b" else pixels.dtype
    return np.asarray(np.rint(pixels * (np.iinfo(wide).max / (2**bits - 1))), wide)


def _storage_of(page: tifffile.TiffPage) -> Storage:
    storage = Storage(compression=_LOSSLESS.get(page.compression, "zlib"))
    if page.extrasamples:
        storage["extrasamples"] = page.extrasamples
    if page.is_tiled:
        storage["tile"] = page.tilelength, page.tilewidth
    if "XResolution" in page.tags:
        storage["resolution"] = page.resolution
        storage["resolutionunit"] = page.resolutionunit
    return storage


def _frame(file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> Frame:
    parts = _whole_files(series)
    page = series.keyframe
    check_fits_memory(file.filename, series.size * series.dtype.itemsize)
    # Only JPEG's decoder turns YCbCr into RGB.
    is_raw_ycbcr = page.photometric == _YCBCR and page.compression not in _JPEG
    if page.photometric not in _COLOURS or is_raw_ycbcr:
        raise DofieldError(
            f"{file.filename} stores its colours as {page.photometric.name}.\nConvert it to RGB."
        )
    pixels = series.asarray()
    picture = Picture(series.axes, _COLOURS[page.photometric])
    storage = _storage_of(page)
    if page.photometric != _PALETTE:
        pixels = _filling_its_type(pixels, page.bitspersample)
    elif file.is_imagej:  # Intensities, with a lookup table.
        picture.colours = "grey"
        storage["colormap"] = page.colormap
    else:
        pixels = _colours_of(pixels, page)
        picture.axes += "S"

    tags = page.tags
    if page.extrasamples:
        picture.alpha = _ALPHAS.get(page.extrasamples[-1])
    picture.icc = tags.valueof(_ICC_TAG)
    picture.orientation = int(tags.valueof(ORIENTATION, 1))
    if "XResolution" in tags and (scale := _PER_INCH.get(page.resolutionunit)):
        picture.dpi = page.resolution[0] * scale, page.resolution[1] * scale
    geo = GeoTags.of(page)
    picture.spacing = geo.spacing
    picture.nodata = None if page.photometric == _PALETTE else geo.nodata
    texts = {code: tags.valueof(code) for code in (*_TEXT_TAGS, _DESCRIPTION_TAG) if code in tags}
    picture.tiff = TiffTags(storage, geo, texts, series.kind, page.description)
    return Frame(picture, pixels, tags.valueof(_RECORD_TAG), parts, len(series.levels) - 1)


def _tags_of(frame: Frame) -> TiffTags:
    """A frame's tags, or the defaults for a picture that came from another format."""
    return frame.picture.tiff or TiffTags(Storage(compression="zlib", resolution=frame.picture.dpi))


def _with_tags(frame: Frame, tags: TiffTags) -> Frame:
    return replace(frame, picture=replace(frame.picture, tiff=tags))


def _without(entries: Mapping[str, object], *keys: str) -> dict[str, object]:
    return {key: value for key, value in entries.items() if key not in keys}


def read(path: Path) -> list[Frame]:
    """Every series of a TIFF file."""
    with _strictly(), tifffile.TiffFile(path) as file:
        frames = [_frame(file, series) for series in file.series]
        tags = _tags_of(frames[0])
        if file.is_ome:
            for index, frame in enumerate(frames):
                frame.picture.spacing = _microscopy.ome_spacing(file.ome_metadata, index)
            pages = [(page.parent, page.index) for series in file.series for page in series.pages]
            as_stored = [(file, index) for index in range(len(file.pages))]
            in_order = tags.kind == "ome" and pages == as_stored
            tags = replace(tags, ome=file.ome_metadata, has_planes_in_order=in_order)
        elif tags.kind == "imagej":
            entries = _without(file.imagej_metadata, "ImageJ", "images")
            resolution = file.series[0].keyframe.resolution
            frames[0].picture.spacing = _microscopy.imagej_spacing(entries, resolution)
            tags = replace(tags, imagej=entries)
        elif tags.kind == "shaped":
            tags = replace(tags, shaped=_without(file.shaped_metadata[0], "shape"))
    frames[0].picture.tiff = tags
    return frames


def thin(frames: list[Frame], index: int, kept: Mapping[str, KeptPoints]) -> None:
    """Bring the tags of one of `frames` into line with the points that it keeps."""
    tags = _tags_of(frames[index])
    columns, rows = (kept.get(letter, KeptPoints(range(1))) for letter in "XY")
    storage = tags.storage.copy()
    if dots := storage.get("resolution"):
        storage["resolution"] = dots[0] / columns.step, dots[1] / rows.step
    tags = replace(tags, storage=storage, geo=tags.geo.thinned(columns, rows))
    frames[index] = _with_tags(frames[index], tags)

    first = _tags_of(frames[0])
    if first.ome is not None:
        xml = _microscopy.ome_thinned(first.ome, index, kept)
        in_order = first.has_planes_in_order and set(kept) <= {"X", "Y"}
        first = replace(first, ome=xml, has_planes_in_order=in_order)
    elif first.imagej is not None and index == 0:
        first = replace(first, imagej=_microscopy.imagej_thinned(first.imagej, kept))
    frames[0] = _with_tags(frames[0], first)


class _Description(TypedDict, total=False):
    """The keywords of tifffile's `write` that say what the axes are."""

    metadata: dict[str, object] | None
    description: bytes | None


def _is_imagej(frames: list[Frame]) -> bool:
    """Whether the input is ImageJ's, and the output has a type that ImageJ reads."""
    types = "B" if "S" in frames[0].picture.axes else "BHhf"
    return _tags_of(frames[0]).imagej is not None and frames[0].pixels.dtype.char in types


def _description(frames: list[Frame], index: int) -> _Description:
    """What the axes of one frame are, in the convention that the input used."""
    first = _tags_of(frames[0])
    tags = _tags_of(frames[index])
    axes = frames[index].picture.axes
    if first.ome is not None and first.has_planes_in_order:
        if index > 0:
            return _Description(metadata=None, description=None)
        xml = _microscopy.ome_for_output(first.ome, [frame.pixels.dtype for frame in frames])
        return _Description(metadata=None, description=xml.encode())
    if first.ome is not None:
        return _Description(metadata={"axes": axes, **_microscopy.ome_sizes(first.ome, index)})
    if first.imagej is not None and _is_imagej(frames):
        return _Description(metadata={**first.imagej, "axes": axes})
    if tags.kind in ("shaped", "imagej"):
        return _Description(metadata={**tags.shaped, "axes": axes})
    return _Description(metadata=None, description=tags.description.encode() or None)


def _storage_for(frame: Frame) -> Storage:
    picture = frame.picture
    storage = _tags_of(frame).storage.copy()
    if frame.pixels.dtype.kind == "f":
        storage.pop("colormap", None)
    if picture.alpha:
        storage.setdefault("extrasamples", ("unassalpha",))
    if "S" in picture.axes:
        storage["planarconfig"] = "contig" if picture.axes.endswith("S") else "separate"
    return storage


def _extra_tags(frame: Frame, old_description: str | None) -> list[ExtraTag]:
    picture = frame.picture
    tags = _tags_of(frame)
    texts = {**tags.texts, _RECORD_TAG: frame.record}
    texts.setdefault(_DESCRIPTION_TAG, old_description)
    extra: list[ExtraTag] = [
        (code, "s", 0, str(text).encode(), True) for code, text in texts.items() if text
    ]
    extra.append((ORIENTATION, "H", 1, picture.orientation, False))
    is_nan = picture.nodata is not None and np.isnan(picture.nodata)
    extra += (tags.geo.with_nan() if is_nan else tags.geo).extra_tags()
    if picture.icc:
        extra.append((_ICC_TAG, _UNDEFINED_TYPE, len(picture.icc), picture.icc, False))
    return extra


def write(target: BinaryIO, frames: list[Frame]) -> None:
    """Write pictures with the compression, tags and axis convention that they came with."""
    first = _tags_of(frames[0])
    # tifffile then writes new XML, and the old is kept in a tag of its own.
    needs_new_ome = first.ome is not None and not first.has_planes_in_order
    is_imagej = _is_imagej(frames)
    is_big = sum(frame.pixels.nbytes for frame in frames) > _LARGEST_CLASSIC and not is_imagej
    with tifffile.TiffWriter(target, bigtiff=is_big, ome=needs_new_ome, imagej=is_imagej) as file:
        for index, frame in enumerate(frames):
            storage = _storage_for(frame)
            old_description = first.ome if needs_new_ome and index == 0 else None
            file.write(
                frame.pixels,
                photometric=None if "colormap" in storage else _PHOTOMETRIC[frame.picture.colours],
                extratags=_extra_tags(frame, old_description),
                **storage,
                **_description(frames, index),
            )
