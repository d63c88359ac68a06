"""GeoTIFF's tags, which tie a picture's pixels to the Earth, and GDAL's mark for missing data."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import tifffile

from dofield.errors import ArgumentError
from dofield.grid import KeptPoints

_SCALE = 33550
_TIEPOINTS = 33922
_MATRIX = 34264
_KEYS = 34735
_NODATA = 42113
_CAMERA = 50844
_KEY_NUMBERS = 34736
_KEY_TEXTS = 34737
_GDAL_METADATA = 42112
# Each tag's type, in the letters of `struct`.
_TYPES = {_KEYS: "H", _KEY_TEXTS: "s", _GDAL_METADATA: "s", _NODATA: "s"}
_TYPES |= dict.fromkeys((_SCALE, _TIEPOINTS, _MATRIX, _KEY_NUMBERS, _CAMERA), "d")
_RASTER_TYPE = 1025
_PIXEL_IS_POINT = 2

# For tifffile: code, type, count, value, and whether only the first page has it.
ExtraTag = tuple[int, str | int, int, object, bool]


@dataclass(frozen=True)
class GeoTags:
    """Those of the tags that a page has, by their codes."""

    numbers: dict[int, tuple[float, ...]]
    texts: dict[int, str]

    @classmethod
    def of(cls, page: tifffile.TiffPage) -> "GeoTags":
        """The tags of a page."""
        found = {code: page.tags.valueof(code) for code in _TYPES if code in page.tags}
        numbers = {}
        texts = {}
        for code, value in found.items():
            if _TYPES[code] == "s":
                texts[code] = str(value)
            else:
                numbers[code] = tuple(np.ravel(value).tolist())
        return cls(numbers, texts)

    @property
    def nodata(self) -> float | None:
        """The value of missing pixels."""
        with contextlib.suppress(KeyError, ValueError):
            return float(self.texts[_NODATA].replace(",", "."))
        return None

    @property
    def spacing(self) -> dict[str, float]:
        """The size of a pixel along X and Y, in the map's units."""
        return dict(zip("XY", self.numbers.get(_SCALE, ()), strict=False))

    def with_nan(self) -> "GeoTags":
        """The tags once missing pixels hold NaN."""
        return replace(self, texts=self.texts | {_NODATA: "nan"})

    def thinned(self, columns: KeptPoints, rows: KeptPoints) -> "GeoTags":
        """The tags that leave the centre of each kept pixel where it was."""
        if _CAMERA in self.numbers:
            raise ArgumentError(
                "A sensor model (RPC) cannot be kept true with a stride.\n"
                "Warp the picture to a map first, or name the output .h5."
            )
        keys = np.reshape(self.numbers.get(_KEYS, ()), (-1, 4))[1:].tolist()
        centre = 0.0 if [_RASTER_TYPE, 0, 1, _PIXEL_IS_POINT] in keys else 0.5
        # The new raster point p lies at shift + steps × p in the old raster.
        steps = np.array([columns.step, rows.step])
        shift = np.array([columns.first, rows.first]) + centre * (1 - steps)
        new = {code: np.array(values) for code, values in self.numbers.items()}
        ties = new.get(_TIEPOINTS, np.empty(0)).reshape(-1, 6)
        if _SCALE in new:
            moved = (shift + (steps - 1) * ties[:, :2]) * new[_SCALE][:2]
            ties[:, 3:5] += moved * [1, -1]  # Rows run southward.
            new[_SCALE][:2] *= steps
        else:
            ties[:, :2] = (ties[:, :2] - shift) / steps
        if _MATRIX in new:
            matrix = new[_MATRIX].reshape(4, 4)
            matrix[:, 3] += matrix[:, :2] @ shift
            matrix[:, :2] *= steps
        return replace(self, numbers={code: tuple(values.tolist()) for code, values in new.items()})

    def extra_tags(self) -> list[ExtraTag]:
        """The tags as tifffile writes them."""
        tags: list[ExtraTag] = [
            (code, _TYPES[code], len(values), values, True) for code, values in self.numbers.items()
        ]
        return tags + [(code, "s", 0, text.encode(), True) for code, text in self.texts.items()]
