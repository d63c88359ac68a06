"""What PNG, JPEG and TIFF share: a picture, and what decides how it displays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from PIL import Image

from dofield.arrays import Array
from dofield.grid import KeptPoints

if TYPE_CHECKING:
    from dofield.io.formats.images._tiff_tags import TiffTags

NAME = "image"
ORIENTATION = 274
EXIF_PREFIX = b"Exif\0\0"
_RESOLUTIONS = (282, 283)
_EXIF_IFD = 34665
_LENGTHS = (40962, 40963)
# tifffile's letters for axes. Those not listed are pages of unknown meaning.
_AXES = {
    "X": ("x", "space"),
    "Y": ("y", "space"),
    "Z": ("z", "space"),
    "T": ("time", "time"),
    "C": ("channel", "component"),
    "S": ("colour", "component"),
    "R": ("position", "other"),
}


@dataclass
class Picture:
    """How to show an array of pixels."""

    axes: str
    colours: str  # "grey", "inverted", "rgb" or "cmyk".
    alpha: str | None = None  # "straight" or "premultiplied".
    icc: bytes | None = None
    exif: bytes | None = None  # Without EXIF_PREFIX.
    orientation: int = 1
    dpi: tuple[float, float] | None = None

    spacing: dict[str, float] = field(default_factory=dict)  # By the letter of the axis.
    nodata: float | None = None
    # What only the writer of the picture's own format carries over.
    png_chunks: list[tuple[bytes, bytes]] | None = None
    jpeg_comment: bytes = b""
    jpeg_xmp: bytes = b""
    tiff: "TiffTags | None" = None

    def thinned(self, kept: Mapping[str, KeptPoints]) -> "Picture":
        """The picture at the same size on paper, with only some points along the `kept` axes."""
        steps = [kept[letter].step if letter in kept else 1 for letter in "XY"]
        dpi = self.dpi and (self.dpi[0] / steps[0], self.dpi[1] / steps[1])
        if not self.exif:
            return replace(self, dpi=dpi)
        exif = Image.Exif()
        exif.load(self.exif)
        for letter, step, dots, length in zip("XY", steps, _RESOLUTIONS, _LENGTHS, strict=True):
            if dots in exif:
                exif[dots] = float(exif[dots]) / step
            if letter in kept and length in exif.get_ifd(_EXIF_IFD):
                exif.get_ifd(_EXIF_IFD)[length] = len(kept[letter])
        return replace(self, dpi=dpi, exif=exif.tobytes().removeprefix(EXIF_PREFIX))

    def exif_block(self) -> bytes:
        """The EXIF data, or just enough of them to give the orientation."""
        if self.exif or self.orientation == 1:
            return self.exif or b""
        exif = Image.Exif()
        exif[ORIENTATION] = self.orientation
        return exif.tobytes().removeprefix(EXIF_PREFIX)

    def names_and_roles(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The name and the role of each axis."""
        known = [_AXES.get(letter, ("page", "other")) for letter in self.axes]
        return tuple(name for name, _ in known), tuple(role for _, role in known)


@dataclass
class Frame:
    """A picture with its pixels and its record."""

    picture: Picture
    pixels: Array
    record: str | None = None
    parts: tuple[Path, ...] = ()  # The files that its planes came from.
    smaller_levels: int = 0  # Of a pyramid.


def flat_picture(pixels: Array, cmyk: bool = False) -> Picture:
    """The picture of a (y, x) or (y, x, colour) array."""
    count = pixels.shape[2] if pixels.ndim == 3 else 1
    axes = "YXS"[: pixels.ndim]
    if cmyk:
        return Picture(axes, "cmyk")
    colours = "rgb" if count > 2 else "grey"
    return Picture(axes, colours, alpha="straight" if count in (2, 4) else None)
