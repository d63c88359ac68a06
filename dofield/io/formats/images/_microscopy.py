"""The pixel sizes that ImageJ and OME record, and those records after thinning."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from xml.dom.minidom import Document, Element
from xml.parsers.expat import ExpatError

import numpy as np
from defusedxml.minidom import parseString

from dofield.grid import KeptPoints

_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "micron": 1e-6, "nm": 1e-9}
# The numbers and texts of ImageJ's description, and its lists and arrays, which are only copied.
ImageJEntries = dict[str, object]


def _number(entries: ImageJEntries, key: str, default: float) -> float:
    value = entries.get(key, default)
    return value if isinstance(value, int | float) else float(str(value))


def _in_one_unit(sizes: Mapping[str, float], units: Mapping[str, str]) -> dict[str, float]:
    """The sizes in the unit of X. One whose unit cannot be converted is left out."""
    found = {}
    wanted = units["X"]
    for letter, size in sizes.items():
        if units[letter] == wanted:
            found[letter] = size
        elif {units[letter], wanted} <= set(_METRES):
            found[letter] = size * _METRES[units[letter]] / _METRES[wanted]
    return {letter: size for letter, size in found.items() if size > 0}


def _parsed(xml: str) -> Document | None:
    """The description as a tree that keeps its prefixes and comments, unless it is not XML."""
    with contextlib.suppress(ExpatError, ValueError):
        return parseString(xml)
    return None


def _named(document: Document | None, name: str) -> list[Element]:
    return list(document.getElementsByTagNameNS("*", name)) if document else []


def _written(document: Document | None, old: str) -> str:
    return document.toxml(encoding="UTF-8").decode() if document else old


@functools.lru_cache(maxsize=1)
def _pixels(xml: str) -> list[dict[str, str]]:
    return [dict(pixels.attributes.items()) for pixels in _named(_parsed(xml), "Pixels")]


def ome_sizes(xml: str, index: int) -> dict[str, str]:
    """The attributes that give the pixel sizes and the time step of one image."""
    stated = (pair for pixels in _pixels(xml)[index : index + 1] for pair in pixels.items())
    return {key: value for key, value in stated if key.removesuffix("Unit") in _STEPS.values()}


def ome_spacing(xml: str, index: int) -> dict[str, float]:
    """The size of a pixel along X, Y and Z, as far as it is recorded."""
    stated = ome_sizes(xml, index)
    sizes = {
        letter: float(size) for letter in "XYZ" if (size := stated.get(f"PhysicalSize{letter}"))
    }
    return _in_one_unit(
        sizes, {letter: stated.get(f"PhysicalSize{letter}Unit", "µm") for letter in "XYZ"}
    )


def ome_thinned(xml: str, index: int, kept: Mapping[str, KeptPoints]) -> str:
    """The XML with one image's lengths and pixel sizes changed."""
    document = _parsed(xml)
    for pixels in _named(document, "Pixels")[index : index + 1]:
        for letter in _STEPS.keys() & kept.keys():
            pixels.setAttribute(f"Size{letter}", str(len(kept[letter])))
            if step := pixels.getAttribute(_STEPS[letter]):
                pixels.setAttribute(_STEPS[letter], str(float(step) * kept[letter].step))
    return _written(document, xml)


def ome_for_output(xml: str, dtypes: Sequence[np.dtype[np.generic]]) -> str:
    """The XML of a file under another name, whose images have these types."""
    document = _parsed(xml)
    for pixels, dtype in zip(_named(document, "Pixels"), dtypes, strict=False):
        name = {"f4": "float", "f8": "double"}.get(dtype.str[1:], dtype.name)
        if pixels.getAttribute("Type") != name:
            pixels.setAttribute("Type", name)
            if pixels.hasAttribute("SignificantBits"):
                pixels.removeAttribute("SignificantBits")
    for reference in _named(document, "UUID"):
        if reference.hasAttribute("FileName"):
            reference.removeAttribute("FileName")
    return _written(document, xml)


def imagej_spacing(stated: ImageJEntries, resolution: tuple[float, float]) -> dict[str, float]:
    """The size of a pixel in a calibrated stack. ImageJ leaves out a depth of 1."""
    if not ({"unit", "spacing"} & set(stated) and all(resolution)):
        return {}
    depth = abs(float(_number(stated, "spacing", 1)))
    sizes = {"X": 1 / resolution[0], "Y": 1 / resolution[1], "Z": depth}
    units = {
        letter: str(stated.get(f"{letter.lower()}unit", stated.get("unit"))) for letter in sizes
    }
    return _in_one_unit(
        sizes, {letter: unit.replace("\\u00B5", "µ") for letter, unit in units.items()}
    )


def imagej_thinned(stated: ImageJEntries, kept: Mapping[str, KeptPoints]) -> ImageJEntries:
    """ImageJ's entries for a thinned stack, less those that count the old pixels or planes."""
    outdated = {"ROI", "Overlays"}
    if set(kept) - {"X", "Y"}:
        outdated.add("Labels")
    new = {key: value for key, value in stated.items() if key not in outdated}
    for letter, points in kept.items():
        key = f"{letter.lower()}origin"  # In pixels.
        if letter in "XYZ" and (points.first or key in new):
            new[key] = (_number(new, key, 0) - points.first) / points.step
    if "Z" in kept:
        new["spacing"] = _number(new, "spacing", 1) * kept["Z"].step
    if "T" in kept and "finterval" in new:
        new["finterval"] = _number(new, "finterval", 0) * kept["T"].step
    return new
