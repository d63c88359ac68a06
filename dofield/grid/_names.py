"""What the name of a dimension or a coordinate says: its role, its direction, its staggering."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


GRID_GROUP = re.compile(
    r"(?:(?:grid|cell|node)_?)?(?:coords?|coordinates?)|grid|mesh|geometry|axes|scales|domain"
    r"|dims|dimensions",
    re.IGNORECASE,
)
TIME = _set("t time times nt step steps timestep frame snapshot iteration record")
_MORE_TIME = _set("nstep nsteps tstep frames nframes snapshots snap iter iterations date")
_SURELY_TIME = re.compile(r"(?<![a-z])[ni]?time", re.IGNORECASE)  # Even in time_level.
_TIME_LINE = re.compile(
    r"(?:t|times?)[-_]?(?:coor|coords?|coordinates?|grid|axis|values|steps|stamps)"
)
_LAYERS = _set("lev level levels layer layers")
_WAVENUMBER = re.compile(r"k_?[xyz]|wave_?numbers?(?:_\w+)?|freq(?:uency)?_\w+", re.IGNORECASE)
_COMPONENT = _set(
    "c comp component components channel channels var variable variables species vector band nv "
    "nvar bnds bounds direction field fields rgb"
)
_OTHER = _set(
    "member ensemble realization sample samples batch case run particle particles station block "
    "blocks"
)
_SPACE = _set("i j k ni nj nk r theta phi row rows col cols column width xi eta zeta")
_MEANINGLESS = _set("phony dim d n axis")
_DIRECTIONS = {
    "x": ("lon", "longitude", "east"),
    "y": ("lat", "latitude", "north"),
    "z": ("lev", "level", "depth", "height", "altitude", "top"),
}
_COORDINATE = re.compile(
    r"(?:(?:grid|mesh|coords?|coordinate)_?)?([xyz])"
    r"(?:[-_]?(?:coor|coords?|coordinates?|grid|mesh|axis|[cfmpsv]|\1|1d))?"
)
_VELOCITY = re.compile(r"(?:(?:u|v|vel|velocity)?[_/]?([xyz])|(?:velocity )?([uvw]))(?: pixels?)?")
_NUMBERED = re.compile(r"x([123])_?[cfv]?")

# The endings that say where in a cell an axis lies. Solvers disagree on what h and m mean.
CENTRE = 3
PLAIN = 2
EITHER = 1
FACE = 0
_PLACES = {
    **dict.fromkeys(_set("c t rho mid cell cells center centre centers centres"), CENTRE),
    **dict.fromkeys(_set("caa aca aac"), CENTRE),
    **dict.fromkeys(_set("h m"), EITHER),
    **dict.fromkeys(_set("f q g l p1 psi half left right outer inner faa afa aaf"), FACE),
    **dict.fromkeys(_set("stag staggered face faces edge edges node nodes u v w"), FACE),
}
_ENDINGS = "|".join(sorted(_PLACES, key=len, reverse=True))
_PLACED = re.compile(rf"([xyz]|x[123])_?({_ENDINGS})(_[a-z]+)?|(.+)_({_ENDINGS})")
_VELOCITY_OF = {"x": "u", "xi": "u", "lon": "u", "y": "v", "eta": "v", "lat": "v", "z": "w"}


class Placement(NamedTuple):
    """An axis name taken apart. Names with one stem run along the same direction of one grid."""

    stem: str
    ending: str
    place: int  # From FACE to CENTRE: how strongly the ending speaks for the cell centres.


def placement(name: str) -> Placement:
    """`west_east_stag` as west_east at the faces, `xC` as x at the centres, and so on."""
    found = _PLACED.fullmatch(name.lower())
    if not found:
        return Placement(name.lower(), "", PLAIN)
    stem = found[1] or found[4]
    ending = found[2] or found[5]
    place = _PLACES[ending]
    if ending in ("u", "v", "w") and _VELOCITY_OF.get(stem, ending) != ending:
        place = EITHER  # On a C grid, u lies on the faces along x only.
    if stem in ("x1", "x2", "x3") and ending == "v":
        place = CENTRE  # Athena++'s volume centres.
    return Placement(stem + (found[3] or ""), ending, place)


def words_of(name: str) -> list[str]:
    """The runs of letters in a name, in lower case."""
    return re.findall(r"[a-z]+", name.lower())


def coordinate_direction(name: str) -> str | None:
    """The x, y or z that a variable is plainly the coordinate of, by its name."""
    name = name.lower()
    if found := _COORDINATE.fullmatch(name):
        return found[1]
    return next((letter for letter in "xy" if name in _DIRECTIONS[letter][:2]), None)


def placed_direction(name: str) -> str | None:
    """The x, y or z that a coordinate is named for, also in names such as xh, y_face and x2v."""
    if found := _NUMBERED.fullmatch(name.lower()):
        return "xyz"[int(found[1]) - 1]
    return coordinate_direction(name) or coordinate_direction(placement(name).stem)


def is_time_line(name: str) -> bool:
    """Whether a variable is named as the coordinate of time."""
    return name.lower() in TIME or bool(_TIME_LINE.fullmatch(name.lower()))


def counts_layers(name: str) -> bool:
    """Whether a dimension is named for levels or layers."""
    return name.lower() in _LAYERS


def is_wavenumber(name: str) -> bool:
    """Whether a dimension counts Fourier modes."""
    return bool(_WAVENUMBER.fullmatch(name))


def direction_of(name: str) -> str | None:
    """The x, y or z that a dimension is named for."""
    words = set(words_of(placement(name).stem))
    if _SURELY_TIME.search(name) or is_wavenumber(name):
        return None
    return placed_direction(name) or next(
        (key for key, others in _DIRECTIONS.items() if words & {key, f"n{key}", *others}), None
    )


def role_of(name: str) -> str:
    """Space, time, component or other, as far as a dimension's name says; else ""."""
    words = set(words_of(name))
    if _SURELY_TIME.search(name):
        return "time"
    if is_wavenumber(name):
        return ""
    if direction_of(name) or words & _SPACE:
        return "space"
    roles = {"time": TIME | _MORE_TIME, "component": _COMPONENT, "other": _OTHER}
    return next((role for role, known in roles.items() if words & known), "")


def is_meaningless(name: str) -> bool:
    """Whether a library made the name up, like phony_dim_0."""
    return set(words_of(name)) <= _MEANINGLESS


def directions_by_names(
    axes: Mapping[str, int], components: Sequence[str | None]
) -> tuple[int | None, ...]:
    """The axis that each component points along, from the `axes` that are named for x, y and z.

    `components` has each one's own name. Unless those tell, they are in the order x, y, z.
    """
    letters = [component_direction(name or "") for name in components]
    are_named = None not in letters and len(set(letters)) == len(letters)
    if not are_named:
        letters = [*"xyz"[: len(components)]]
    # In a plane of x and z, the second component may well be called v.
    may_move = not are_named or len(axes) == 1 or min(map(str, letters)) == min(axes, default="")
    if len(components) < 3 and may_move and not set(letters) <= set(axes):
        in_order = dict(zip(sorted(map(str, letters)), sorted(axes), strict=False))
        letters = [in_order.get(str(letter)) for letter in letters]
    return tuple(axes.get(str(letter)) for letter in letters)


def component_direction(name: str) -> str | None:
    """The x, y or z that a name such as v or velocity_y gives a component."""
    found = _VELOCITY.fullmatch(name.lower())
    return found and (found[1] or "xyz"["uvw".index(found[2])])


def is_component(name: str) -> bool:
    """Whether a name says which way a component points."""
    return component_direction(name) is not None
