"""PNG at full depth through libpng (imagecodecs); Pillow would cut 16-bit colour to 8 bits."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from dofield.errors import DofieldError
from dofield.grid import KeptPoints
from dofield.io._read_checks import check_fits_memory
from dofield.io._source import RECORD
from dofield.io.formats.images._picture import ORIENTATION, Frame, Picture, flat_picture

_SIGNATURE_BYTES = 8
_FIRST_CHUNK_BYTES = 25
_METRES_PER_INCH = 0.0254
_KEYWORD = RECORD.encode() + b"\0"
# Chunks that stay true when pixels change, besides those that mark themselves safe to copy.
_COLOUR_CHUNKS = (b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI")


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The kind and the body of each chunk."""
    start = _SIGNATURE_BYTES
    while True:
        if start + 12 > len(data):
            raise EOFError("it ends before its last chunk")
        length, kind = struct.unpack_from(">I4s", data, start)
        if kind == b"IEND":
            return
        yield kind, data[start + 8 : start + 8 + length]
        start += length + 12


def read(path: Path) -> list[Frame]:
    """The one picture of a PNG file, with a palette turned into its colours."""
    data = path.read_bytes()
    chunks = list(_chunks(data))
    if b"acTL" in dict(chunks):
        raise DofieldError(f"{path} is animated.\nSave its frames as a TIFF stack.")
    with PngImagePlugin.PngImageFile(path) as image:
        check_fits_memory(path, 8 * image.width * image.height)
        info = image.info
    pixels = imagecodecs.png_decode(data)
    picture = flat_picture(pixels)
    picture.icc = info.get("icc_profile")
    picture.dpi = info.get("dpi")
    picture.exif = dict(chunks).get(b"eXIf")
    if picture.exif:
        exif = Image.Exif()
        exif.load(picture.exif)
        picture.orientation = exif.get(ORIENTATION, 1)
    records = [body for kind, body in chunks if kind == b"tEXt" and body.startswith(_KEYWORD)]
    picture.png_chunks = [
        (kind, body)
        for kind, body in chunks
        if (kind in _COLOUR_CHUNKS or kind[3:].islower()) and body not in records
    ]
    return [Frame(picture, pixels, records[0][len(_KEYWORD) :].decode() if records else None)]


def thinned(picture: Picture, kept: Mapping[str, KeptPoints]) -> Picture:
    """`picture`, already thinned itself, with the chunks that it came with brought into line."""
    chunks = []
    for kind, body in picture.png_chunks or ():
        if kind == b"pHYs":
            *dots, unit = struct.unpack(">IIB", body)
            steps = [kept[letter].step if letter in kept else 1 for letter in "XY"]
            # Without a unit the two numbers are only a ratio, and may be as small as 1.
            scale = 1 if unit else max(steps)
            x, y = (round(n * scale / step) for n, step in zip(dots, steps, strict=True))
            body = struct.pack(">IIB", x, y, unit)
        elif kind == b"eXIf":
            body = picture.exif or b""
        chunks.append((kind, body))
    return replace(picture, png_chunks=chunks)


def write(file: BinaryIO, frames: list[Frame]) -> None:
    """Write one flat picture."""
    picture = frames[0].picture
    pixels = frames[0].pixels
    chunks = picture.png_chunks
    if chunks is None:
        chunks = []
        if picture.icc:
            chunks.append((b"iCCP", b"profile\0\0" + zlib.compress(picture.icc)))
        if exif := picture.exif_block():
            chunks.append((b"eXIf", exif))
        if picture.dpi:
            per_metre = (round(dots / _METRES_PER_INCH) for dots in picture.dpi)
            chunks.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    data = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    header = _SIGNATURE_BYTES + _FIRST_CHUNK_BYTES
    file.write(data[:header])
    for kind, body in [*chunks, (b"tEXt", _KEYWORD + (frames[0].record or "").encode())]:
        check = zlib.crc32(kind + body)
        file.write(struct.pack(">I", len(body)) + kind + body + struct.pack(">I", check))
    file.write(data[header:])
