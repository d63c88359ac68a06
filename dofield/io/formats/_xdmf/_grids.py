"""XDMF's grids: their axes, the arrays that lie on them, and their form after a stride."""

import collections
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from dofield.io._off_grid import BLOCKS, UNSTRUCTURED
from dofield.io.formats._arrays import Slab, Stored, read_whole, squeezed
from dofield.io.formats._lattice import Kept, Lattice, NodeLine, axes_of, cannot_thin
from dofield.io.formats._xdmf._document import faulty, restate, stated
from dofield.io.formats._xdmf._items import Items, kind_of, reshaped, words

_JOIN = re.compile(r"JOIN\(\s*\$\d+(\s*[,;]\s*\$\d+)*\s*\)", re.IGNORECASE)


@dataclass(frozen=True)
class GridArray:
    """An array that is an attribute of a grid, or one of those that make it up."""

    name: str
    grid: Element
    attribute: Element
    item: Element
    not_a_field: str | None

    @property
    def is_on_grid(self) -> bool:
        """Whether it has a value for each node or cell."""
        return stated(self.attribute, "Center", default="node").lower() in ("node", "cell")


@dataclass(frozen=True)
class GridGeometry:
    """A structured grid's axes, slowest first; and its meshes, if no axes describe them."""

    axes: tuple[NodeLine, ...]
    meshes: dict[str, Stored]
    is_plain: bool = True  # Whether the axes say all there is to it.


def _parts(name: str, item: Element) -> Iterator[tuple[str, Element, str | None]]:
    """The arrays within an item: each one's name, its item, and why it is no field, if so."""
    if kind_of(item) != "function":
        yield name, item, None
        return
    parts = item.findall("DataItem")
    formula = stated(item, "Function")
    is_join = _JOIN.fullmatch(formula)
    order = list(dict.fromkeys(map(int, re.findall(r"\$(\d{1,4})", formula))))
    for index, part in enumerate(parts):
        place = order.index(index) if index in order else index
        is_component = is_join and len(order) <= 3 and place < 3
        label = "xyz"[place] if is_component else place
        for leaf_name, leaf, reason in _parts(f"{name}_{label}", part):
            yield leaf_name, leaf, reason if is_join else "argument of a function"


def _with_components(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    return (*shape, count) if count > 1 else shape


def is_structured(grid: Element) -> bool:
    """Whether a grid has axes."""
    topology = grid.find("Topology")
    kind = "" if topology is None else stated(topology, "TopologyType", "Type")
    return bool(re.fullmatch(r"[23]D\w*Mesh", kind, re.IGNORECASE))


def members_of(grids: list[Element]) -> list[GridArray]:
    """The arrays of one snapshot; those that are attributes on their own come first."""
    found = [
        (grid, attribute)
        for grid in dict.fromkeys(grids)
        for attribute in grid.findall("Attribute")
    ]
    homes = collections.defaultdict(set)
    for grid, attribute in found:
        homes[stated(attribute, "Name")].add(grid)
    members = []
    for grid, attribute in found:
        name = stated(attribute, "Name")
        reason = None
        if not is_structured(grid):
            reason = None if grid.find("Topology") is None else UNSTRUCTURED
        elif name and len(homes[name]) > 1:
            name = f"{stated(grid, 'Name', default='grid')}/{name}"
            reason = BLOCKS
        item = attribute.find("DataItem")
        if item is None:
            continue
        for part_name, part, part_reason in _parts(name.strip("/") or "field", item):
            members.append(GridArray(part_name, grid, attribute, part, reason or part_reason))
    return sorted(members, key=lambda member: member.item is not member.attribute.find("DataItem"))


class Grids:
    """Reads the geometry of each grid, once for all that share it."""

    def __init__(self, items: Items) -> None:
        self._items = items
        self._known: dict[tuple[Element | None, ...], GridGeometry] = {}
        self._thinned: dict[object, tuple[Element, Element]] = {}

    def bare(self, grid: Element) -> GridGeometry:
        """A structured grid without its coordinates."""
        topology = grid.find("Topology")
        counts = () if topology is None else self._items.dimensions(topology, "NumberOfElements")
        if not 1 <= len(counts) <= 3:
            raise faulty(self._items.path, "has a Topology without two or three Dimensions")
        # XDMF lists the slowest axis first: in dimensions, origin and spacing alike.
        return GridGeometry(tuple(map(NodeLine, "zyx"[-len(counts) :], counts)), {}, is_plain=False)

    def geometry(self, grid: Element) -> GridGeometry:
        """Where the nodes of a structured grid lie."""
        key = grid.find("Topology"), grid.find("Geometry")
        if key not in self._known:
            bare = self.bare(grid)
            self._known[key] = bare if key[1] is None else self._read(key[1], bare)
        return self._known[key]

    def _read(self, element: Element, bare: GridGeometry) -> GridGeometry:
        kind = stated(element, "GeometryType", "Type", default="XYZ").upper()
        axes = bare.axes
        parts = element.findall("DataItem")
        counts = tuple(axis.count for axis in axes)
        if any(kind_of(part) == "function" for part in parts):
            return bare
        arrays = [self._items.array(part) for part in parts]
        sizes = [math.prod(array.shape) for array in arrays]
        nodes = math.prod(counts)
        if kind.startswith("ORIGIN"):
            if sizes != [len(axes)] * 2:  # Writers differ on which two of three a plane takes.
                return bare
            origin, step = (read_whole(array).ravel().tolist() for array in arrays)
            even = map(NodeLine.even, (axis.name for axis in axes), counts, origin, step)
            return GridGeometry(tuple(even), {})
        # Some writers store x slowest, which only the lengths of the lines tell.
        if kind.startswith("VX") and max(sizes, default=0) <= nodes:
            listed = [read_whole(array).ravel().astype(float) for array in arrays[: len(axes)]]
            for direction in (-1, 1):
                lines = listed[::direction]
                fits = tuple(map(len, lines)) == counts
                if fits and all(np.abs(line).max() < 1e300 for line in lines):
                    names = "xyz"[: len(axes)][::direction]
                    return GridGeometry(
                        tuple(map(NodeLine, names, counts, lines)), {}, is_plain=direction == -1
                    )
        if kind in ("XY", "XYZ") and sizes == [nodes * len(kind)]:
            points = reshaped(arrays[0], (*counts, len(kind)))
            every = tuple(map(range, counts))
            arrays = [Slab(points, (*every, range(k, k + 1)), counts) for k in range(len(kind))]
        elif not (kind.startswith("X_Y") and len(sizes) in (2, 3) and set(sizes) == {nodes}):
            raise faulty(
                self._items.path,
                f"has a Geometry {kind} of {words(sizes)} values that does not fit its Topology "
                f"{words(counts)}",
            )
        meshes = {key: reshaped(array, counts) for key, array in zip("xyz", arrays, strict=False)}
        found = axes_of(dict(reversed(meshes.items())))
        if found is None:
            return GridGeometry(axes, meshes, is_plain=False)
        in_order = [axis.name for axis in found] == [axis.name for axis in axes]
        return GridGeometry(found, {}, is_plain=in_order and len(meshes) == len(axes))

    def thin(self, grid: Element, lattice: Lattice, kept: Kept) -> None:
        """Describe the points that remain. The new geometry is written out, and names no file."""
        old = grid.find("Topology"), grid.find("Geometry")
        if old[0] is None or old[1] is None or not self.geometry(grid).is_plain:
            raise cannot_thin("its XDMF geometry is not rectilinear with x as the last axis")
        new = lattice.thinned(kept)
        key = (old, lattice.cells, kept)
        if key not in self._thinned:
            self._thinned[key] = _described(new, stated(old[1], "GeometryType", "Type").upper())
        swapped = dict(zip(old, self._thinned[key], strict=True))
        grid[:] = [swapped.get(child, child) for child in grid]
        for attribute in grid.findall("Attribute"):
            if stated(attribute, "Center", default="node").lower() not in ("node", "cell"):
                continue
            restate(attribute, "Cell" if new.cells else "Node", "Center")
            restate(attribute, None, "Dimensions")
            for item in attribute.iter("DataItem"):
                if kind_of(item) == "function":
                    components = math.prod(self._items.dimensions(item)) // math.prod(lattice.shape)
                    restate(item, words(_with_components(new.shape, components)), "Dimensions")


def _described(lattice: Lattice, kind: str) -> tuple[Element, Element]:
    """The topology and the geometry of a rectilinear grid."""
    axes = lattice.axes
    rank = len(lattice.axes)
    nodes = [axis.nodes.tolist() for axis in axes if axis.nodes is not None]
    if len(nodes) < rank or rank < 2:
        raise cannot_thin("its XDMF geometry has no usable coordinates")
    rows: Iterable[list[float]]
    if kind.startswith("ORIGIN"):
        mesh = "CoRectMesh"
        kind = "ORIGIN_DXDYDZ"[: 7 + 2 * rank]
        rows = [line[0] for line in nodes], [axis.step or 0.0 for axis in axes]
    else:
        mesh = "RectMesh"
        kind = "VXVYVZ"[: 2 * rank]
        rows = nodes[::-1]
    counts = words(axis.count for axis in axes)
    topology = Element("Topology", TopologyType=f"{rank}D{mesh}", Dimensions=counts)
    geometry = Element("Geometry", GeometryType=kind)
    for row in rows:
        form = {"Dimensions": str(len(row)), "NumberType": "Float", "Precision": "8"}
        SubElement(geometry, "DataItem", form, Format="XML").text = words(row)
    for element in topology, *geometry.iter():
        element.tail = "\n"
    return topology, geometry


class GridFit(NamedTuple):
    """Where values lie on a grid, and their shape there, with any components last."""

    lattice: Lattice
    shape: tuple[int, ...]


def fitted(member: GridArray, geometry: GridGeometry, shape: tuple[int, ...]) -> GridFit | None:
    """How values of this shape lie on a grid. None if they fit neither its nodes nor its cells."""
    says_cells = stated(member.attribute, "Center").lower() == "cell"
    given = squeezed(shape)
    lattices = [Lattice(geometry.axes, cells) for cells in (says_cells, not says_cells)]
    for lattice in lattices:
        on_grid = squeezed(lattice.shape)
        rank = len(lattice.shape)
        if shape[:rank] == lattice.shape:
            return GridFit(lattice, shape)
        if given[: len(on_grid)] == on_grid and len(given) <= len(on_grid) + 2:
            return GridFit(lattice, (*lattice.shape, *given[len(on_grid) :]))
    lattice = lattices[0]  # A flat list of points.
    components, rest = divmod(math.prod(shape), math.prod(lattice.shape))
    is_list = len(given) == 1 or given[1:] == (components,)
    if is_list and not rest and components in (1, 2, 3, 6, 9):
        return GridFit(lattice, _with_components(lattice.shape, components))
    return None
