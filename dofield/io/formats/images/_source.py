"""Images as a source of variables, written in whichever image format the output names."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from dofield._regions import Array
from dofield.errors import ArgumentError, warn
from dofield.io._source import LoadedSource, Outputs, Variable
from dofield.io.formats.images import _jpeg, _png, _tiff
from dofield.io.formats.images._picture import NAME

_MODULES: dict[str, Any] = {"PNG": _png, "JPEG": _jpeg, "TIFF": _tiff}
_BY_SUFFIX = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
_DEPTHS = {"PNG": ("uint8", "uint16"), "JPEG": ("uint8",)}

# libpng's notice about interlaced files, which it reads correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace" not in record.getMessage())


class ImageSource(LoadedSource):
    """A PNG, JPEG or TIFF file."""

    suffixes = tuple(_BY_SUFFIX)
    is_image = True

    def __init__(self, path: Path, format: str) -> None:
        super().__init__(path)
        self.format = format
        frames = _MODULES[format].read(path)
        self._frames = {f"{NAME}{index or ''}": frame for index, frame in enumerate(frames)}
        for name, frame in self._frames.items():
            dims, roles = frame.picture.names_and_roles()
            variable = Variable(
                name,
                frame.pixels.shape,
                frame.pixels.dtype,
                dims=dims,
                roles=roles,
                record=frame.record,
            )
            if frame.picture.alpha == "straight":
                variable.alpha_axis = frame.picture.axes.index("S")
            self.variables[name] = variable

    def _load(self, name: str) -> Array:
        return self._frames[name].pixels

    def _format_of(self, final: Path) -> str:
        return _BY_SUFFIX.get(final.suffix.lower(), self.format)

    def check_output(self, final: Path, outputs: Outputs) -> None:
        format = self._format_of(final)
        picture, dtype = self._frames[NAME].picture, next(iter(outputs.values())).dtype
        lacks = {
            "stacks": len(self._frames) > 1 or picture.axes not in ("YX", "YXS"),
            f"{dtype.name} values": dtype.name not in _DEPTHS.get(format, ()),
            "these colours": picture.colours == "inverted"
            or (format == "PNG" and picture.colours == "cmyk"),
            "this transparency": picture.alpha == "premultiplied"
            or (format == "JPEG" and bool(picture.alpha)),
        }
        for what, lacking in lacks.items():
            if lacking and format != "TIFF":
                raise ArgumentError(f"{format} cannot hold {what}.\nName the output .tif.")
        if format == "JPEG":
            warn(
                f"{final} is a JPEG, which loses some detail.\n"
                "Name it .png or .tif to keep all of it."
            )

    def _save(
        self, temporary: Path, final: Path, arrays: dict[str, Array], outputs: Outputs
    ) -> None:
        frames = [
            replace(frame, pixels=arrays[name], record=outputs[name].record)
            if name in outputs
            else frame
            for name, frame in self._frames.items()
        ]
        _MODULES[self._format_of(final)].write(temporary, frames)
