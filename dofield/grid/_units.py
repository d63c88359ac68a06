"""The units of coordinates: which are lengths, and how long."""

import math
import re
from collections.abc import Iterable

from dofield.errors import ArgumentError, warn

METRES = "m"
DEGREES = "degrees"
CELLS = "cells"  # The unit of an axis whose lengths are not known.
_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_PREFIXES |= {"M": 1e6, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_LENGTH = re.compile(rf"({'|'.join(_PREFIXES)})(?:m|meters?|metres?)")
# Other lengths, in metres, by their definitions.
_OTHERS = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "in": 0.0254, "inch": 0.0254}
_OTHERS |= {"inches": 0.0254, "mi": 1609.344, "mile": 1609.344, "miles": 1609.344}
_OTHERS |= {"micron": 1e-6, "microns": 1e-6, "au": 149_597_870_700.0}
_OTHERS |= {f"{k}pc": _PREFIXES[k] * _OTHERS["au"] * 648_000 / math.pi for k in ("", "k", "M")}
_TIME = r"(?:[mun]?s|(?:sec(?:ond)?|min(?:ute)?|h(?:r|our)?|d(?:ay)?|[km]?y(?:r|ear)?)s?)"
_PLAINER = str.maketrans("_·−", " .-")
_SPEED = re.compile(
    rf"(\w+?)\s*(?:(?:/|\sper\s)\s*{_TIME}|[ .*]?{_TIME}(?:(?:\^|\*\*)?[{{(]?-1[)}}]?|⁻¹))",
    re.IGNORECASE,
)
_ANGLE = re.compile(r"deg(?:rees?)?(?:[ _]?(?:[nsew]|north|south|east|west))?|°[nsew]?")
_ANGLE_NAMES = ("lat", "latitude", "lon", "longitude")


def unit_of(name: str, stated: str) -> str:
    """The unit of a coordinate, with every spelling of degrees as DEGREES."""
    unit = stated.strip(" []")
    is_angle = _ANGLE.fullmatch(unit.lower()) or (not unit and name.lower() in _ANGLE_NAMES)
    return DEGREES if is_angle else unit


def metres_in(unit: str) -> float | None:
    """How long a unit is, if it is one of length."""
    found = _LENGTH.fullmatch(unit)
    if not found and unit not in ("M", "Nm", "NM"):  # Those are other units.
        found = _LENGTH.fullmatch(unit.lower())
    return _PREFIXES[found[1]] if found else _OTHERS.get(unit, _OTHERS.get(unit.lower()))


def _length_in_speed(unit: str) -> str | None:
    """The unit of length in one of speed, such as cm in cm s-1."""
    found = _SPEED.fullmatch(unit.strip(" []()").translate(_PLAINER))
    return found[1] if found and metres_in(found[1]) else None


def are_mixed(units: Iterable[str]) -> bool:
    """Whether some of these units are different lengths."""
    return len(set(map(metres_in, units)) - {None}) > 1


def unit_for_derivatives(units: Iterable[str], speed: str) -> str:
    """The unit to convert axes with these `units` to, for a velocity in `speed`; "" if none."""
    wanted = _length_in_speed(speed)
    return (wanted or METRES) if are_mixed([*units, wanted or ""]) else ""


def warn_of_unknown_units(units: Iterable[str], speed: str) -> None:
    """Warn if some axes are in known lengths, and others or the `speed` in an unknown unit."""
    stated = [unit for unit in dict.fromkeys(units) if unit not in ("", CELLS)]
    unknown = [unit for unit in stated if metres_in(unit) is None]
    if 0 < len(unknown) < len(stated):
        warn(
            f"The axes are in {', '.join(stated)}, and {unknown[0]} is no known length, so their "
            "derivatives cannot be compared.\n"
            "Convert the coordinates, or give the cell sizes (--spacing, or spacing=)."
        )
    elif speed and not _length_in_speed(speed) and set(map(metres_in, stated)) - {None, 1.0}:
        warn(
            f"The velocity's unit {speed} is not known, so the axes' {', '.join(stated)} may not "
            "suit it.\nState it as a length over a time, such as m/s."
        )


def check_length(unit: str, axis: str) -> None:
    """Refuse degrees where a length is needed."""
    if unit == DEGREES:
        raise ArgumentError(
            f"The coordinates of {axis} are in degrees, and a length is needed.\n"
            "Give the cell size as a length (--spacing, or spacing=), or interpolate to a grid in "
            "metres."
        )
