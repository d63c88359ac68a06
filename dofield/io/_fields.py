"""Which variables of a file are fields, and what each of their axes is."""

import fnmatch
import posixpath
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dofield.arrays import Array, listed
from dofield.errors import ArgumentError, DofieldError, unknown
from dofield.grid import GRID_GROUP, coordinate_direction
from dofield.io._axes import Axis
from dofield.io._axis_roles import SPECTRAL, AxisFinder, question
from dofield.io._coordinates import Coordinates
from dofield.io._off_grid import WAYS_IN, off_grid
from dofield.io._read_checks import MAX_BYTES, MAX_RANK
from dofield.io._signs import sample, window_on
from dofield.io._source import Source, Variable, as_text, own_name

_PARTICLES = re.compile(r"particle|tracer|lagrang|droplet|probe|parttype", re.IGNORECASE)
_NO_SPACE = "no axis is space"
_TABLES = ("one-dimensional", "table", "integers")
_REFERRING = ("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures")
_FLAGS = re.compile(
    r"mask|flag|typevector|blank|valid|status|cell_?type|\bchc\b|xland", re.IGNORECASE
)
# WRF's, NEMO's and MITgcm's names, and common ones.
_METRIC = re.compile(
    r"mapfac_\w+|mf_vx_inv|map_?factor\w*|(?:sin|cos)alpha|jacobian|cell_?(?:area|volume)s?"
    r"|e[12][tuvf]|hfac[cws]",
    re.IGNORECASE,
)
_METRIC_MEANING = re.compile(
    r"map (?:scale )?factor|coriolis (?:parameter|\w+ latitude)|(?:curvilinear )?coordinate metric"
    r"|(?:grid )?cell (?:area|volume)|grid spacing",
    re.IGNORECASE,
)
_CELL_SIZE = re.compile(r"d[xyz](?:_?[123cf])?", re.IGNORECASE)


@dataclass
class Field:
    """A variable with its axes understood."""

    variable: Variable
    axes: list[Axis]

    @property
    def space(self) -> list[int]:
        """The axes that are space, or may be."""
        return [index for index, axis in enumerate(self.axes) if axis.role in ("space", "unclear")]


def _is_coordinate(coordinates: Coordinates, variable: Variable) -> bool:
    """Whether a variable named like a coordinate is one. Y and Z can also be mass fractions."""
    source = coordinates.source
    group, name = own_name(variable.name)
    if coordinates.as_mesh(variable.name):
        return True
    if GRID_GROUP.fullmatch(posixpath.basename(group)) or GRID_GROUP.fullmatch(name):
        return name.lower() != "mesh" and (
            bool(coordinate_direction(name)) or bool(GRID_GROUP.fullmatch(name))
        )
    if not coordinate_direction(name):
        return False
    if sum(length > 1 for length in variable.shape) <= 1:
        return True
    is_openpmd = {"axisLabels", "gridSpacing"} & set(source.group_attrs.get(group, {}))
    if variable.dtype.kind == "c" or is_openpmd:
        return False
    strictly = False
    for axis, length in enumerate(variable.shape):
        centre = [slice(n // 3, n // 3 + 1) for n in variable.shape]
        centre[axis] = slice(0, min(length, 4096))
        steps = np.diff(source.read(variable.name, tuple(centre)).ravel().astype(float))
        if not ((steps >= 0).all() or (steps <= 0).all()):
            return False
        strictly |= bool(steps.size and steps.all())
    return strictly


def _spanning_sample(source: Source, variable: Variable) -> Array:
    longest = sorted(range(len(variable.shape)), key=variable.shape.__getitem__)[-3:]
    return sample(source, variable, window_on(variable, longest))


def _is_metric(source: Source, variable: Variable) -> bool:
    """Whether a variable describes the cells. In PIV, dx is a displacement instead."""
    name = own_name(variable.name)[1]
    meanings = (
        variable.attrs.get(key, "") for key in ("standard_name", "long_name", "description")
    )
    if any(_METRIC_MEANING.match(as_text(text).replace("_", " ")) for text in meanings):
        return True
    if not _CELL_SIZE.fullmatch(name) or variable.dtype.kind == "c":
        return bool(_METRIC.fullmatch(name))
    sizes = _spanning_sample(source, variable)
    if not (sizes.size and (sizes > 0).all()):
        return False
    return sum(bool(np.ptp(sizes, axis=axis).any()) for axis in range(sizes.ndim)) <= 1


def _is_flags(source: Source, variable: Variable) -> bool:
    """Whether a variable is named like a flag, and holds whole numbers whatever its type."""
    if not _FLAGS.search(own_name(variable.name)[1]):
        return False
    values = _spanning_sample(source, variable)
    values = values[np.isfinite(values)]
    return bool(0 < np.unique(values).size <= 16 and (values == values.round()).all())


def _reason(coordinates: Coordinates, variable: Variable, referred: set[str]) -> str | None:
    """Why a variable is no field, judged on its own."""
    if variable.not_a_field:
        return variable.not_a_field
    if variable.size <= 1:
        return "scalar" if variable.size else "empty"
    if variable.dtype.kind == "b" or {"flag_values", "flag_masks"} & set(variable.attrs):
        return "flags"
    if posixpath.basename(variable.name) in referred or _is_coordinate(coordinates, variable):
        return "coordinate"
    return None


def _is_table(field: Field) -> bool:
    """Whether an array without named axes is long and narrow, like a list with a few columns."""
    lengths = sorted(length for length in field.variable.shape if length > 1)
    if len(lengths) < 2 or any(axis.name for axis in field.axes):
        return False
    *_, second, longest = lengths
    if len(lengths) == 2:
        return second <= 16 and longest >= 8 * second
    return second <= 3 and longest >= 2 * second


def _is_plain_integers(field: Field) -> bool:
    """Whether it holds integers that are not packed values."""
    is_packed = {"scale_factor", "add_offset"} & set(field.variable.attrs)
    return field.variable.dtype.kind in "iu" and not is_packed


def _referred_to(source: Source) -> set[str]:
    """The short names of the variables that others give as their coordinates or measures."""
    return {
        posixpath.basename(word)
        for variable in source.variables.values()
        for key in _REFERRING
        for word in as_text(variable.attrs.get(key, "")).split()
    }


def survey(source: Source) -> tuple[dict[str, Field], dict[str, str]]:
    """The fields of a file, and for each other variable the reason that it is none."""
    finder = AxisFinder(source)
    strays = off_grid(source)
    referred = _referred_to(source)
    fields: dict[str, Field] = {}
    reasons: dict[str, str] = {}
    for name, variable in source.variables.items():
        if reason := _reason(finder.coordinates, variable, referred) or strays.get(name):
            reasons[name] = reason
        else:
            fields[name] = Field(variable, finder.axes(variable))
    if source.is_image:
        return fields, reasons
    rank = max((min(len(field.space), 3) for field in fields.values()), default=0)

    def is_particles(field: Field) -> bool:
        is_list = len(field.space) < max(rank, 2) or _is_table(field)
        return is_list and _PARTICLES.search(field.variable.name) is not None

    tests: dict[str, Callable[[Field], bool]] = {
        _NO_SPACE: lambda field: not field.space,
        "particles": is_particles,
        "one-dimensional": lambda field: len(field.space) < 2,
        "table": _is_table,
        "grid metric": lambda field: _is_metric(source, field.variable),
        "flags": lambda field: _is_flags(source, field.variable),
        "Fourier coefficients": lambda field: any(axis.doubt == SPECTRAL for axis in field.axes),
        "integers": _is_plain_integers,
    }
    for reason, applies_to in tests.items():
        names = [name for name, field in fields.items() if applies_to(field)]
        # What would be a side table may be all there is, unless the fields are off the grid.
        others_remain = len(names) < len(fields)
        if others_remain or reason == _NO_SPACE or (strays and reason in _TABLES):
            for name in names:
                del fields[name]
                reasons[name] = reason
    return fields, reasons


def _lacking(source: Source, part: str) -> DofieldError:
    return DofieldError(
        f"{source.path} lacks {part}.\nPut that file back, or choose the fields with --dataset."
    )


def _matches(source: Source, pattern: str) -> list[str]:
    wanted = pattern.strip().strip("/")
    if wanted in source.variables:
        return [wanted]
    aliased = [
        name
        for name, variable in source.variables.items()
        if wanted.rstrip(")]") in (alias.rstrip(")]") for alias in variable.aliases)
    ]
    if len(aliased) == 1:
        return aliased
    for part in source.missing:
        if part.startswith(f"{wanted}, "):
            raise _lacking(source, part)
    fields = survey(source)[0]
    found = [
        name
        for name in fields
        if name.startswith(f"{wanted}/") or fnmatch.fnmatchcase(name, wanted)
    ]
    short = [name for name in source.variables if posixpath.basename(name) == wanted]
    if not found and len(short) != 1:
        raise unknown(f"numeric dataset in {source.path}:", pattern, source.variables)
    return found or short


def _no_field(source: Source, reasons: dict[str, str]) -> ArgumentError:
    for reason, way_in in WAYS_IN.items():
        if names := [name for name, why in reasons.items() if why == reason]:
            largest = max(names, key=lambda name: _weight(source.variables[name]))
            return ArgumentError(
                f"The data in {source.path}, such as {largest.removesuffix('/ data')}, are "
                f"{reason}, so neighbours in the file are not neighbours in space.\n{way_in}"
            )
    kinds = f" (only: {', '.join(dict.fromkeys(reasons.values()))})" if reasons else ""
    remedy = "See what it holds with dofield info, and name one with --dataset."
    return ArgumentError(f"{source.path} holds no field{kinds}.\n{source.way_in or remedy}")


def _weight(variable: Variable) -> tuple[bool, int]:
    return variable.dtype.kind == "f", variable.size


def check_readable(source: Source, variable: Variable) -> None:
    """Refuse a variable that is beyond the limits, or that could not be read in full."""
    if len(variable.shape) > MAX_RANK or variable.size * variable.dtype.itemsize > MAX_BYTES:
        raise DofieldError(
            f"{variable.name} declares the shape {variable.shape}; the limits are {MAX_RANK} axes "
            f"and {MAX_BYTES >> 40} TiB.\nChoose other datasets with --dataset."
        )
    source.check(variable.name)


def select(source: Source, datasets: Sequence[str] | str | None) -> dict[str, Field]:
    """The named datasets, groups or patterns, or else every field; each checked to be readable."""
    if source.missing and not datasets:
        raise _lacking(source, source.missing[0])
    if datasets:
        names = [name for pattern in listed(datasets) for name in _matches(source, pattern)]
        finder = AxisFinder(source)
        fields = {
            name: Field(source.variables[name], finder.axes(source.variables[name]))
            for name in names
        }
        for name, reason in off_grid(source).items():
            if name in fields:
                question(fields[name].axes, f"the data are {reason}")
    else:
        fields, reasons = survey(source)
        if not fields:
            raise _no_field(source, reasons)
    for field in fields.values():
        check_readable(source, field.variable)
    return fields
