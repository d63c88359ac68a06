"""TIFF through tifffile: single pictures, stacks, ImageJ and OME hyperstacks."""

import contextlib
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from dofield.errors import DofieldError
from dofield.grid import KeptPoints
from dofield.io._source import check_fits_memory
from dofield.io.formats.images import _microscopy
from dofield.io.formats.images._geotiff import ExtraTag, GeoTags
from dofield.io.formats.images._picture import ORIENTATION, Frame, Picture

# Private tags: the record, and a description that could not stay the description.
_RECORD_TAG = 65420
_DESCRIPTION_TAG = 65421
_ICC_TAG = 34675
_TEXT_TAGS = (269, 271, 272, 285, 306, 315, 316, 33432)
_COLOURS = {0: "inverted", 1: "grey", 2: "rgb", 3: "rgb", 5: "cmyk", 6: "rgb"}
_PHOTOMETRIC = {"inverted": "miniswhite", "grey": "minisblack", "rgb": "rgb", "cmyk": "separated"}
_ALPHAS = {1: "premultiplied", 2: "straight"}
_LOSSLESS = {1: None, 5: "lzw", 32773: "packbits", 34925: "lzma", 50000: "zstd"}
_PER_INCH = {2: 1.0, 3: 2.54}


@contextlib.contextmanager
def _strictly() -> Iterator[None]:
    """tifffile logs a broken page or a missing file and goes on with less, or with zeros."""
    complaints: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if re.search(
            "invalid page|invalid offset|corrupt|missing|failed to|zeroed", record.getMessage()
        ):
            complaints.append(re.sub(r"^<.*?> ", "", record.getMessage()))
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


def _frame(file: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> Frame:
    parts = _whole_files(series)
    page = series.keyframe
    check_fits_memory(file.filename, series.size * series.dtype.itemsize)
    if page.photometric not in _COLOURS or (
        page.photometric == 6 and page.compression not in (6, 7)
    ):
        raise DofieldError(
            f"{file.filename} stores its colours as {page.photometric.name}.\nConvert it to RGB."
        )
    pixels = series.asarray()
    picture = Picture(series.axes, _COLOURS[page.photometric])
    options: dict[str, Any] = {"compression": _LOSSLESS.get(page.compression, "zlib")}
    if page.photometric == 3 and file.is_imagej:
        picture.colours, options["colormap"] = (
            "grey",
            page.colormap,
        )  # Intensities, with a lookup table.
    elif page.photometric == 3:
        colours = page.colormap.T
        pixels = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)[
            pixels.astype(np.intp)
        ]
        picture.axes += "S"
    elif (
        pixels.dtype.kind in "bu"
        and page.bitspersample not in (8, 16, 32, 64)
        and isinstance(page.bitspersample, int)
    ):
        # Fill the container's range, so that the picture is as bright as it was.
        wide = np.dtype(np.uint8) if pixels.dtype.kind == "b" else pixels.dtype
        pixels = np.rint(pixels * (np.iinfo(wide).max / (2**page.bitspersample - 1))).astype(wide)
    if page.extrasamples:
        picture.alpha = _ALPHAS.get(page.extrasamples[-1])
        options["extrasamples"] = page.extrasamples
    if page.is_tiled:
        options["tile"] = page.tilelength, page.tilewidth
    tags = page.tags
    picture.icc = tags.valueof(_ICC_TAG)
    picture.orientation = int(tags.valueof(ORIENTATION, 1))
    if "XResolution" in tags:
        options |= {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
        if scale := _PER_INCH.get(page.resolutionunit):
            picture.dpi = page.resolution[0] * scale, page.resolution[1] * scale
    text = {code: tags.valueof(code) for code in (*_TEXT_TAGS, _DESCRIPTION_TAG) if code in tags}
    geo = GeoTags.of(page)
    picture.spacing = geo.spacing
    picture.nodata = None if page.photometric == 3 else geo.nodata
    picture.native["tiff"] = {
        "geo": geo,
        "options": options,
        "text": text,
        "kind": series.kind,
        "description": page.description,
    }
    return Frame(picture, pixels, tags.valueof(_RECORD_TAG), parts, len(series.levels) - 1)


def read(path: Path) -> list[Frame]:
    """Every series of a TIFF file."""
    with _strictly(), tifffile.TiffFile(path) as file:
        frames = [_frame(file, series) for series in file.series]
        native = frames[0].picture.native["tiff"]
        if file.is_ome:
            pages = [(page.parent, page.index) for series in file.series for page in series.pages]
            native["ome"] = file.ome_metadata
            for index, frame in enumerate(frames):
                frame.picture.spacing = _microscopy.ome_spacing(file.ome_metadata, index)
            native["in_order"] = native["kind"] == "ome" and pages == [
                (file, at) for at in range(len(file.pages))
            ]
        elif native["kind"] == "imagej":
            native["imagej"] = {
                k: v for k, v in file.imagej_metadata.items() if k not in ("ImageJ", "images")
            }
            frames[0].picture.spacing = _microscopy.imagej_spacing(
                native["imagej"], file.series[0].keyframe.resolution
            )
        elif native["kind"] == "shaped":
            native["shaped"] = {k: v for k, v in file.shaped_metadata[0].items() if k != "shape"}
    return frames


def _with_native(frame: Frame, **changes: object) -> Frame:
    native = {"tiff": frame.picture.native["tiff"] | changes}
    return replace(frame, picture=replace(frame.picture, native=native))


def thin(frames: list[Frame], index: int, kept: Mapping[str, KeptPoints]) -> None:
    """Bring the tags of one of `frames` into line with the points that it keeps."""
    native = frames[index].picture.native["tiff"]
    columns, rows = (kept.get(letter, KeptPoints(range(1))) for letter in "XY")
    options = dict(native["options"])
    if dots := options.get("resolution"):
        options["resolution"] = dots[0] / columns.step, dots[1] / rows.step
    geo = native["geo"].thinned(columns, rows)
    frames[index] = _with_native(frames[index], options=options, geo=geo)
    first = frames[0].picture.native["tiff"]  # It describes the whole file.
    if "ome" in first:
        xml = _microscopy.ome_thinned(first["ome"], index, kept)
        in_order = first["in_order"] and set(kept) <= {"X", "Y"}  # The XML lists the planes.
        frames[0] = _with_native(frames[0], ome=xml, in_order=in_order)
    elif "imagej" in first and not index:
        frames[0] = _with_native(
            frames[0], imagej=_microscopy.imagej_thinned(first["imagej"], kept)
        )


def _description(frames: list[Frame], index: int, style: str) -> dict[str, Any]:
    """The keywords that say what the axes are, in the convention that the input used."""
    frame = frames[index]
    first = frames[0].picture.native.get("tiff", {})
    axes = frame.picture.axes
    native = frame.picture.native.get("tiff", {})
    if style == "verbatim":
        if index:
            return {"metadata": None, "description": None}
        xml = _microscopy.ome_for_output(first["ome"], [frame.pixels.dtype for frame in frames])
        return {"metadata": None, "description": xml.encode()}
    if style == "ome":
        return {"metadata": {"axes": axes, **_microscopy.ome_sizes(first["ome"], index)}}
    if style == "imagej":
        return {"metadata": {**first["imagej"], "axes": axes}}
    if native.get("kind") in ("shaped", "imagej"):
        return {"metadata": {**native.get("shaped", {}), "axes": axes}}
    return {"metadata": None, "description": native.get("description", "").encode() or None}


def write(target: BinaryIO, frames: list[Frame]) -> None:
    """Write pictures with the compression, tags and axis convention that they came with."""
    first = frames[0].picture.native.get("tiff", {})
    style = ""
    if "ome" in first:
        style = "verbatim" if first["in_order"] else "ome"
    elif "imagej" in first and frames[0].pixels.dtype.char in (
        "B" if "S" in frames[0].picture.axes else "BHhf"
    ):
        style = "imagej"
    big = sum(frame.pixels.nbytes for frame in frames) > 2**32 - 2**25 and style != "imagej"
    with tifffile.TiffWriter(
        target, bigtiff=big, ome=style == "ome", imagej=style == "imagej"
    ) as file:
        for index, frame in enumerate(frames):
            picture = frame.picture
            native = frame.picture.native.get("tiff", {})
            options = dict(
                native.get("options", {"compression": "zlib", "resolution": picture.dpi})
            )
            if frame.pixels.dtype.kind == "f":
                options.pop("colormap", None)
            if picture.alpha and "extrasamples" not in options:
                options["extrasamples"] = ["unassalpha"]
            if "S" in picture.axes:
                options["planarconfig"] = "contig" if picture.axes.endswith("S") else "separate"
            text = {**native.get("text", {}), _RECORD_TAG: frame.record}
            if style == "ome" and not index:
                text.setdefault(_DESCRIPTION_TAG, first["ome"])
            tags: list[ExtraTag] = [
                (code, "s", 0, str(value).encode(), True) for code, value in text.items() if value
            ]
            tags.append((ORIENTATION, "H", 1, picture.orientation, False))
            if geo := native.get("geo"):
                is_nan = picture.nodata is not None and np.isnan(picture.nodata)
                tags += (geo.with_nan() if is_nan else geo).extra_tags()
            if picture.icc:
                tags.append((_ICC_TAG, 7, len(picture.icc), picture.icc, False))
            photometric = None if "colormap" in options else _PHOTOMETRIC[picture.colours]
            file.write(
                frame.pixels,
                photometric=photometric,
                extratags=tags,
                **options,
                **_description(frames, index, style),
            )
