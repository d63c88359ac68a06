"""What the title of a column says: its name, its unit, and what part it plays."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dofield.arrays import Array, Floats
from dofield.grid import coordinate_direction, is_component, unit_of

_PLAIN_UNIT = r"[kcmuµn]?m|px|pix|pixels?|[mu]?s|k?Pa|K|[kcm]?m/s|pix(?:el)?s?/\w+"
_WITH_UNIT = (
    re.compile(r"(.+?)\s*\[(.*)\]"),
    re.compile(r"(.+?)\s+\((.*)\)"),
    re.compile(rf"(.+?)\(({_PLAIN_UNIT}|[^()]+/[^()]+)\)"),
)
_THEN_UNIT = re.compile(rf"(.+?)[ _]({_PLAIN_UNIT})")
# ParaView's, Tecplot's and others' names for a coordinate, and one that is scaled, such as x/D.
_PARAVIEW = re.compile(r"points[:_]([012])")
_COORDINATE = re.compile(r"(?:pos(?:ition)?[ _]?)?([xyz])(?:[ _-]?pos(?:ition)?|/\w+|[+*])?")
_OF_POINTS = re.compile(r"points[:_]magnitude|structured coordinates[:_]\w+")
_COMPONENT = re.compile(r"[xyz][ _-]velocity|(?:u|vel|velocity)[:_][012]")  # Fluent, ParaView.
_COUNTER = re.compile(
    r"|[ijk]|i[xyz]|id|index|row|unnamed: \d+|(?:node|point|cell) ?(?:id|number)?"
)
_QUALITY = re.compile(r"quality|s2n|snr|sig2noise|signal.to.noise|peak.?ratio|correlation.*")
# For each name of a flag, which of its values mark a vector as invalid.
_FLAGS: dict[str, Callable[[Floats], Array]] = {
    "chc": lambda flags: ~(flags > 0),  # TSI Insight.
    "(?:is_?)?valid|type_?vector|vector.?type|vtkvalidpointmask|i?blank": lambda flags: flags == 0,
    "flags?|mask(?:ed)?|invalid|outlier": lambda flags: flags != 0,  # OpenPIV.
}


@dataclass(frozen=True)
class Title:
    """The title of a column, taken apart."""

    text: str
    name: str  # The text, less a unit in brackets, and without slashes.
    symbol: str  # The name without any unit.
    unit: str

    @classmethod
    def of(cls, text: str) -> "Title":
        """u for "u [m/s]". A unit without brackets stays in the name, as in "U pixel"."""
        text = " ".join(text.split())
        name = symbol = text
        unit = ""
        if found := next(filter(None, (form.fullmatch(text) for form in _WITH_UNIT)), None):
            name = symbol = found[1]
            unit = found[2]
        elif found := _THEN_UNIT.fullmatch(text):
            symbol, unit = found.groups()
            name = symbol if "/" in unit else text
        return cls(text, name.replace("/", "_"), symbol, unit_of(symbol, unit))

    @property
    def letter(self) -> str | None:
        """The x, y or z that the column is named as the coordinate of."""
        symbol = self.symbol.lower()
        if found := _PARAVIEW.fullmatch(symbol):
            return "xyz"[int(found[1])]
        found = _COORDINATE.fullmatch(symbol)
        return found[1] if found else coordinate_direction(symbol.replace(" ", "_"))

    @property
    def is_component(self) -> bool:
        """Whether the column is named as a component of a vector."""
        symbol = self.symbol.lower()
        return not self.letter and (is_component(symbol) or bool(_COMPONENT.fullmatch(symbol)))

    @property
    def is_time(self) -> bool:
        """Whether the column is named as time. T is a temperature."""
        return self.symbol.lower() == "time" or self.symbol == "t"

    def invalid(self, values: Floats) -> Array | None:
        """If the column is a flag, the rows that it marks as invalid."""
        rules = (rule for names, rule in _FLAGS.items() if re.fullmatch(names, self.symbol.lower()))
        rule = next(rules, None)
        return rule(values) if rule and is_whole(values[~np.isnan(values)]) else None

    def why_no_field(self, values: Floats) -> str | None:
        """Why a column that is neither a coordinate nor a flag is carried over."""
        if _COUNTER.fullmatch(self.symbol.lower()) and is_whole(values):
            return "numbers of the points"
        if self.is_time:
            return "time"
        if _OF_POINTS.fullmatch(self.symbol.lower()):
            return "coordinate"
        return "quality of the vectors" if _QUALITY.fullmatch(self.symbol.lower()) else None


def is_whole(values: Floats) -> bool:
    """Whether all the values are whole numbers."""
    return bool((np.abs(values) < 2**53).all() and (values == values.round()).all())


def _name_of_extra(columns: list[Floats], number: int) -> str:
    """The name of the fifth or sixth column after x, y, u and v, by its values."""
    values = columns[number]
    is_last = number == len(columns) - 1
    has_vector = np.nan_to_num(np.hypot(columns[2], columns[3])) != 0
    if np.isin(values, (0, 1, 2)).all():
        if not is_last:
            return "flags"
        marks_most_vectors = 2 * np.sum(has_vector & (values == 1)) > has_vector.sum()
        return "valid" if marks_most_vectors else "mask"
    if number == 4:
        return "w" if (values < 0).any() else "quality"
    return f"column{number + 1}"


def titles_by_position(axes: int, columns: list[Floats | None]) -> list[Title]:
    """Titles for a table without a header, in the order of PIV programs: x, y, u, v, flags."""
    names = [*"xyz"[:axes], *"uvw"[:axes]][: len(columns)]
    numeric = [values for values in columns if values is not None]
    is_piv = axes == 2 and len(numeric) == len(columns) <= 6
    for number in range(len(names), len(columns)):
        names.append(_name_of_extra(numeric, number) if is_piv else f"column{number + 1}")
    return list(map(Title.of, names))
