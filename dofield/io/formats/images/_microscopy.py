"""The pixel sizes that ImageJ and OME record, and those records after thinning."""

import re
from collections.abc import Mapping
from typing import Any

from dofield.grid import KeptPoints

_PIXELS = re.compile(r"<(?:\w+:)?Pixels\b[^>]*>")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "micron": 1e-6, "nm": 1e-9}


def _in_one_unit(sizes: Mapping[str, float], units: Mapping[str, str]) -> dict[str, float]:
    """The sizes in the unit of X. One whose unit cannot be converted is left out."""
    found, wanted = {}, units["X"]
    for letter, size in sizes.items():
        if units[letter] == wanted:
            found[letter] = size
        elif {units[letter], wanted} <= set(_METRES):
            found[letter] = size * _METRES[units[letter]] / _METRES[wanted]
    return {letter: size for letter, size in found.items() if size > 0}


def ome_sizes(xml: str, index: int) -> dict[str, str]:
    """The attributes that give the pixel sizes and the time step of one image."""
    tag = "".join(_PIXELS.findall(xml)[index : index + 1])
    return dict(re.findall(r'((?:PhysicalSize[XYZ]|TimeIncrement)(?:Unit)?)="([^"]*)"', tag))


def ome_spacing(xml: str, index: int) -> dict[str, float]:
    """The size of a pixel along X, Y and Z, as far as it is recorded."""
    stated = ome_sizes(xml, index)
    sizes = {k: float(size) for k in "XYZ" if (size := stated.get(f"PhysicalSize{k}"))}
    return _in_one_unit(sizes, {k: stated.get(f"PhysicalSize{k}Unit", "µm") for k in "XYZ"})


def ome_thinned(xml: str, index: int, kept: Mapping[str, KeptPoints]) -> str:
    """The XML with one image's lengths and pixel sizes changed."""

    def edit(found: re.Match[str]) -> str:
        points = kept.get(found[2] or found[3] or "T")
        if points is None:
            return found[0]
        return f'{found[1]}="{len(points) if found[2] else float(found[4]) * points.step}"'

    for tag in list(_PIXELS.finditer(xml))[index : index + 1]:
        sizes = r'\b(Size([XYZT])|PhysicalSize([XYZ])|TimeIncrement)="([^"]+)"'
        xml = xml[: tag.start()] + re.sub(sizes, edit, tag[0]) + xml[tag.end() :]
    return xml


def imagej_spacing(stated: Mapping[str, Any], resolution: tuple[float, float]) -> dict[str, float]:
    """The size of a pixel in a calibrated stack. ImageJ leaves out a depth of 1."""
    if not ({"unit", "spacing"} & set(stated) and all(resolution)):
        return {}
    depth = abs(float(stated.get("spacing", 1)))
    sizes = {"X": 1 / resolution[0], "Y": 1 / resolution[1], "Z": depth}
    units = {k: str(stated.get(f"{k.lower()}unit", stated.get("unit"))) for k in sizes}
    return _in_one_unit(sizes, {k: unit.replace("\\u00B5", "µ") for k, unit in units.items()})


def imagej_thinned(stated: Mapping[str, Any], kept: Mapping[str, KeptPoints]) -> dict[str, Any]:
    """ImageJ's entries for a thinned stack, less those that count the old pixels or planes."""
    outdated = {"ROI", "Overlays"} | ({"Labels"} if set(kept) - {"X", "Y"} else set())
    new = {key: value for key, value in stated.items() if key not in outdated}
    for letter, points in kept.items():
        key = f"{letter.lower()}origin"  # In pixels.
        if letter in "XYZ" and (points.first or key in new):
            new[key] = (new.get(key, 0) - points.first) / points.step
    if "Z" in kept:
        new["spacing"] = new.get("spacing", 1) * kept["Z"].step
    if "T" in kept and "finterval" in new:
        new["finterval"] *= kept["T"].step
    return new
