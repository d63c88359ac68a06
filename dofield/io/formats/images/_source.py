"""Images as a source of variables, written in whichever image format the output names."""

import io
import logging
import math
from dataclasses import replace
from pathlib import Path

from dofield.arrays import Array
from dofield.errors import ArgumentError, warn
from dofield.io._registry import FORMATS
from dofield.io._source import LoadedSource, Outputs, Variable
from dofield.io.formats.images import _jpeg, _png, _tiff
from dofield.io.formats.images._picture import NAME, Frame

_MODULES = {"PNG": _png, "JPEG": _jpeg, "TIFF": _tiff}
_BANDS = {"grey": 1, "inverted": 1, "rgb": 3, "cmyk": 4}
_GEOREFERENCING = "the georeferencing"
_PYRAMID = "the smaller levels of the pyramid"
_BY_SUFFIX = {
    end: format.name for format in FORMATS if format.name in _MODULES for end in format.suffixes
}
_DEPTHS = {"PNG": ("uint8", "uint16"), "JPEG": ("uint8",)}

# libpng's notice about interlaced files, which it reads correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace" not in record.getMessage())


class ImageSource(LoadedSource):
    """A picture, or a stack of them."""

    suffixes = tuple(_BY_SUFFIX)
    is_image = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        frames = _MODULES[self.format].read(path)
        self._frames = {f"{NAME}{index or ''}": frame for index, frame in enumerate(frames)}
        self.is_shown_turned = any(frame.picture.orientation != 1 for frame in frames)
        for name, frame in self._frames.items():
            dims, roles = frame.picture.names_and_roles()
            variable = Variable(
                name,
                frame.pixels.shape,
                frame.pixels.dtype,
                dims=dims,
                spacing=tuple(map(frame.picture.spacing.get, frame.picture.axes)),
                roles=roles,
                record=frame.record,
            )
            if frame.picture.alpha == "straight":
                variable.alpha_axis = frame.picture.axes.index("S")
            if frame.picture.nodata is not None:
                variable.attrs["_FillValue"] = frame.picture.nodata
            self.variables[name] = variable
            self.parts += frame.parts
        if any(frame.picture.tiff and frame.picture.tiff.geo.numbers for frame in frames):
            self.others.append(_GEOREFERENCING)
        if any(frame.smaller_levels for frame in frames):
            self.others.append(_PYRAMID)

    def _load(self, name: str) -> Array:
        return self._frames[name].pixels

    def _format_of(self, final: Path) -> str:
        return _BY_SUFFIX.get(final.suffix.lower(), self.format)

    def _frames_for(self, outputs: Outputs) -> list[Frame]:
        """The frames as the output describes them, but still with the input's pixels."""
        frames = list(self._frames.values())
        for index, name in enumerate(self._frames):
            if (output := outputs.get(name)) is None:
                continue
            picture = frames[index].picture
            shape = self.variables[name].shape
            axes = zip(picture.axes, output.kept or (), shape, strict=False)
            kept = {
                letter: points for letter, points, length in axes if not points.is_whole(length)
            }
            if set(kept) & {"S", "C"}:
                raise ArgumentError(
                    "A picture's colours cannot be thinned.\nLeave that axis out of --axes."
                )
            if "_FillValue" in output.renamed:
                picture = replace(picture, nodata=math.nan)
            if kept:
                picture = picture.thinned(kept)
            if kept and self.format == "PNG":
                picture = _png.thinned(picture, kept)
            frames[index] = replace(frames[index], picture=picture, record=output.record)
            if kept and self.format == "TIFF":
                _tiff.thin(frames, index, kept)
        return frames

    def check_output(self, final: Path, outputs: Outputs) -> None:
        format = self._format_of(final)
        picture = self._frames[NAME].picture
        dtype = next(iter(outputs.values())).dtype
        bands = self.variables[NAME].shape[picture.axes.index("S")] if "S" in picture.axes else 1
        shown = _BANDS[picture.colours] + (1 if picture.alpha else 0)
        lacks = {
            f"{bands} bands, of which only {shown} are colour or opacity": bands != shown,
            "colours that are stored plane by plane": picture.axes == "SYX",
            "stacks": len(self._frames) > 1 or picture.axes not in ("YX", "YXS"),
            f"{dtype.name} values": dtype.name not in _DEPTHS.get(format, ()),
            "grey values in which 0 is white": picture.colours == "inverted",
            "CMYK": format == "PNG" and picture.colours == "cmyk",
            "this transparency": picture.alpha == "premultiplied"
            or (format == "JPEG" and bool(picture.alpha)),
        }
        for what, lacking in lacks.items():
            if lacking and format != "TIFF":
                raise ArgumentError(f"{format} cannot hold {what}.\nName the output .tif.")
        self._frames_for(outputs)
        if _PYRAMID in self.others:
            warn(f"{final} will lack {_PYRAMID}.\nBuild them again from the result.")
        if _GEOREFERENCING in self.others and format != "TIFF":
            warn(f"{final} will lack {_GEOREFERENCING}.\nName it .tif to keep that.")
        if format == "JPEG":
            warn(
                f"{final} is a JPEG, which loses some detail.\n"
                "Name it .png or .tif to keep all of it."
            )

    def _save(
        self, temporary: Path, final: Path, arrays: dict[str, Array], outputs: Outputs
    ) -> None:
        frames = [
            replace(frame, pixels=arrays.get(name, frame.pixels))
            for name, frame in zip(self._frames, self._frames_for(outputs), strict=True)
        ]
        encoded = io.BytesIO()  # Given a file, Pillow and numpy miss a write that falls short.
        _MODULES[self._format_of(final)].write(encoded, frames)
        temporary.write_bytes(encoded.getbuffer())


class PngSource(ImageSource):
    """A PNG file."""

    format = "PNG"


class JpegSource(ImageSource):
    """A JPEG file."""

    format = "JPEG"


class TiffSource(ImageSource):
    """A TIFF file."""

    format = "TIFF"
