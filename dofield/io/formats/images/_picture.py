"""What PNG, JPEG and TIFF share: a picture, and what decides how it displays."""

from dataclasses import dataclass, field
from typing import Any

from PIL import Image

from dofield._regions import Array

NAME = "image"
ORIENTATION, EXIF_PREFIX = 274, b"Exif\0\0"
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
    native: dict[str, Any] = field(default_factory=dict)  # Metadata for its own format's writer.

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


def flat_picture(pixels: Array, cmyk: bool = False) -> Picture:
    """The picture of a (y, x) or (y, x, colour) array."""
    count = pixels.shape[2] if pixels.ndim == 3 else 1
    colours = "cmyk" if cmyk else "rgb" if count > 2 else "grey"
    return Picture(
        "YXS"[: pixels.ndim], colours, "straight" if count % 2 == 0 and not cmyk else None
    )
