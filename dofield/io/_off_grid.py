"""Arrays that look like fields, but whose neighbouring values are not neighbours in space."""

import posixpath
import re

import numpy as np

from dofield.io._source import Source, Variable, own_name

UNSTRUCTURED = "on an unstructured mesh"
BLOCKS = "block-structured"
PARTICLES = "particles"
# For each, the way to a file that can be filtered.
WAYS_IN = {
    UNSTRUCTURED: "Interpolate them to a grid first, as ParaView's Resample To Image does.",
    BLOCKS: "Assemble the blocks on one grid first, as yt's covering_grid does.",
    PARTICLES: "Deposit the particles on a grid first.",
}

_CONNECTIVITY = re.compile(
    r"(?:(?:elem|element|cell|face)s?_?(?:nodes?_?)?)?conn(?:ect|ectivity)?\d*|topology|cells"
    r"|elements|triangles|tetrahedra|hexahedra|nv|\w+(?:oncell|_of_cell)|face_nodes",
    re.IGNORECASE,
)
_POINTS = re.compile(r"points|nodes|vertices|geometry|coord(?:s|inates)?|xyz|[xyz]", re.IGNORECASE)
_ENTITY = re.compile(
    r"(?:n|n_|num_)?(?:cell|node|ele|elem|element|edge|face|vertex|vertice)s?|num_el_in_blk\d+",
    re.IGNORECASE,
)
_PARTICLE_GROUP = re.compile(r"particles?|parttype\d+", re.IGNORECASE)
_ONE_ROW_PER_BLOCK = ("refine level", "LogicalLocations", "grid_left_index")  # FLASH, Athena++, yt.


def _block_count(source: Source) -> int:
    """How many blocks a solver's marks speak of."""
    counts = [0, sum(bool(re.fullmatch(r"Grid\d{8}", group)) for group in source.group_attrs)]
    for attrs in source.group_attrs.values():
        stated = np.asarray(attrs.get("NumMeshBlocks", [])).ravel()
        counts += stated.tolist() if stated.dtype.kind in "iu" else []
    for name, variable in source.variables.items():
        if name in _ONE_ROW_PER_BLOCK:
            counts += variable.shape[:1]
        elif name.endswith("/data:datatype=0"):  # Chombo and AMReX flatten even a single box.
            counts.append(2)
    return max(counts)


def _unstructured(source: Source) -> list[str]:
    """The variables that run along the cells or the points of a table of connectivity."""

    def named(pattern: re.Pattern[str], kinds: str) -> list[Variable]:
        return [
            variable
            for name, variable in source.variables.items()
            if variable.size > 1 and variable.dtype.kind in kinds
            if pattern.fullmatch(own_name(name)[1])
        ]

    tables = [table for table in named(_CONNECTIVITY, "iu") if _is_list(table)]
    if not any(table.size > 8 and table.name not in table.scales for table in tables):
        return []
    # A line such as x may equally be the coordinate of a grid, unless it is a table of points.
    points = [
        variable
        for variable in named(_POINTS, "f")
        if len(variable.shape) == 2 and _is_list(variable)
    ]
    counts = {max(variable.shape) for variable in tables + points}
    return [
        name
        for name, variable in source.variables.items()
        if sum(length > 1 for length in variable.shape) == 1
        or any(_ENTITY.fullmatch(dimension or "") for dimension in variable.dims)
        or (not any(variable.dims) and sum(n in counts for n in variable.shape) == 1)
    ]


def _is_list(variable: Variable) -> bool:
    """Whether a variable is one line, or one short row for each of many things."""
    return len(variable.shape) == 1 or (len(variable.shape) == 2 and min(variable.shape) <= 27)


def _lists_particles(variable: Variable) -> bool:
    """Whether an array in a group of particles is a list of them, and no field of their density."""
    if len(variable.shape) < 2:
        return len(variable.shape) == 1
    *_, second, longest = sorted(variable.shape)
    return longest >= 4 * second or (len(variable.shape) == 2 and variable.shape[1] <= 3)


def off_grid(source: Source) -> dict[str, str]:
    """For each variable that lies on no single grid, one of the `WAYS_IN`."""
    if _block_count(source) > 1:
        return dict.fromkeys(source.variables, BLOCKS)
    found = dict.fromkeys(_unstructured(source), UNSTRUCTURED)
    for name, variable in source.variables.items():
        groups = posixpath.dirname(name).split("/")
        # The attributes are those of the UGRID convention, which CF adopts.
        if variable.not_a_field == UNSTRUCTURED or {"mesh", "location"} <= set(variable.attrs):
            found[name] = UNSTRUCTURED
        elif any(map(_PARTICLE_GROUP.fullmatch, groups)) and _lists_particles(variable):
            found[name] = PARTICLES
    return found
