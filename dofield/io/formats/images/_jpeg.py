"""JPEG through Pillow. Pixels stay as stored, and the orientation tag goes with them."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image, JpegImagePlugin

from dofield.errors import DofieldError
from dofield.io._read_checks import check_fits_memory
from dofield.io._source import RECORD
from dofield.io.formats.images._picture import EXIF_PREFIX, ORIENTATION, Frame, flat_picture

_KEYWORD = f"\n{RECORD}\n".encode()
_LARGEST_COMMENT = 65533


def read(path: Path) -> list[Frame]:
    """The picture of a JPEG file."""
    with JpegImagePlugin.JpegImageFile(path) as image:
        check_fits_memory(path, 4 * image.width * image.height)
        pixels = np.asarray(image)
        picture = flat_picture(pixels, cmyk=image.mode == "CMYK")
        picture.icc = image.info.get("icc_profile")
        picture.dpi = image.info.get("dpi")
        picture.exif = image.info.get("exif", b"").removeprefix(EXIF_PREFIX)
        picture.orientation = image.getexif().get(ORIENTATION, 1)
        comment, _, record = image.info.get("comment", b"").partition(_KEYWORD)
        picture.jpeg_comment = comment
        picture.jpeg_xmp = image.info.get("xmp", b"")
    return [Frame(picture, pixels, record.decode() or None)]


def write(file: BinaryIO, frames: list[Frame]) -> None:
    """Write one flat picture, losing as little as JPEG can."""
    picture = frames[0].picture
    pixels = frames[0].pixels
    comment = picture.jpeg_comment + _KEYWORD + (frames[0].record or "").encode()
    if len(comment) > _LARGEST_COMMENT:
        raise DofieldError(
            "The filter's record is too long for a JPEG comment.\nName the output .png or .tif."
        )
    mode = {"cmyk": "CMYK", "rgb": "RGB"}.get(picture.colours, "L")
    image = Image.frombytes(mode, (pixels.shape[1], pixels.shape[0]), pixels.tobytes())
    exif = picture.exif_block()
    options = {
        "icc_profile": picture.icc,
        "dpi": picture.dpi,
        "exif": exif and EXIF_PREFIX + exif,
        "xmp": picture.jpeg_xmp,
    }
    image.save(
        file,
        "JPEG",
        quality=100,
        subsampling=0,
        comment=comment,
        **{key: value for key, value in options.items() if value},
    )
