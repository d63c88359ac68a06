"""The structured grids of XDMF, VTK and BLASTNet, and what a stride leaves of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dofield.arrays import Floats
from dofield.errors import ArgumentError, DofieldError
from dofield.grid import KeptPoints, even_step
from dofield.io._source import Output, Variable
from dofield.io.formats._arrays import Stored

_MOST_NODES = 1 << 24  # Along one axis.
Kept = tuple[KeptPoints, ...]  # The points that remain along each axis.


@dataclass(frozen=True, eq=False)
class NodeLine:
    """One direction of a grid: how many nodes it has, and where they lie if that is known."""

    name: str
    count: int
    nodes: Floats | None = None
    step: float | None = None  # If the format states one.

    @classmethod
    def even(cls, name: str, count: int, origin: float, step: float) -> "NodeLine":
        """An axis from its first node and its spacing."""
        if count > _MOST_NODES:
            raise DofieldError(
                f"The grid declares {count:,} points along {name}.\nCheck its dimensions."
            )
        if not np.isfinite(origin + step * count):
            return cls(name, count)
        return cls(name, count, origin + step * np.arange(count), step)

    def points(self, cells: bool) -> Floats | None:
        """Where the values lie."""
        if self.nodes is None or not cells or self.count == 1:
            return self.nodes
        return self.nodes[:-1] / 2 + self.nodes[1:] / 2

    def coarse_cells(self, kept: KeptPoints) -> "NodeLine | None":
        """The axis whose cells are the blocks of a mean, or are centred on the kept cells.

        None for a stride along a stretched axis, which has no such cells.
        """
        if len(kept) == max(self.count - 1, 1):
            return self
        if kept.is_mean:
            cells = kept.in_blocks
            bounding = slice(cells.start, cells.stop + 1, kept.step)
            nodes = None if self.nodes is None else self.nodes[bounding]
            return NodeLine(self.name, len(kept) + 1, nodes, self.step and self.step * kept.step)
        if self.nodes is None or not self.spacing:
            return None
        centre = self.nodes[0] + (kept.first + 0.5) * self.spacing
        width = self.spacing * kept.step
        return NodeLine.even(self.name, len(kept) + 1, centre - width / 2, width)

    def coarse_nodes(self, kept: KeptPoints, cells: bool) -> "NodeLine":
        """A node for each value that remains."""
        points = self.points(cells)
        if points is not None and kept.is_mean:
            points = kept.block_means(points[kept.in_blocks], 0)
        elif points is not None:
            points = np.interp(kept.indices, np.arange(points.size), points)
        return NodeLine(self.name, len(kept), points, self.step and self.step * kept.step)

    @property
    def spacing(self) -> float | None:
        """The distance between nodes, if it is constant."""
        if self.step is not None or self.nodes is None or self.count == 1:
            return self.step or None
        return even_step(self.nodes) if np.isfinite(self.nodes).all() else None


@dataclass(frozen=True)
class Lattice:
    """A grid's axes in the order of its arrays', and whether values lie in cells or at nodes."""

    axes: tuple[NodeLine, ...]
    cells: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a scalar field."""
        if self.cells:
            return tuple(max(axis.count - 1, 1) for axis in self.axes)
        return tuple(axis.count for axis in self.axes)

    def place(
        self, variable: Variable, line: Callable[[str, Floats], str] | None = None, first: int = 0
    ) -> None:
        """Give a variable the names, roles and coordinates of this grid's axes.

        Its axes before `first` are time, and those after the grid's are components. `line` makes a
        variable of an axis's coordinates and returns its name. Without it, they are kept in
        `variable.points`.
        """
        extra = len(variable.shape) - len(self.axes) - first
        before = [None] * first
        after = [None] * extra
        names = [axis.name for axis in self.axes]
        variable.dims = (*["time"] * first, *names, *["component"] * extra)
        variable.roles = (*["time"] * first, *["space"] * len(names), *["component"] * extra)
        variable.spacing = (*before, *(axis.spacing for axis in self.axes), *after)
        variable.faces = {
            first + number: axis.nodes
            for number, axis in enumerate(self.axes)
            if self.cells and axis.nodes is not None and axis.count > 1 and not axis.spacing
        }
        points = [axis.points(self.cells) for axis in self.axes]
        if line:
            scales = [
                None if values is None else line(name, values)
                for name, values in zip(names, points, strict=True)
            ]
            variable.scales = (*before, *scales, *after)
        else:
            numbered = enumerate(points, first)
            variable.points = {axis: values for axis, values in numbered if values is not None}

    def thinned(self, kept: Kept) -> "Lattice":
        """The grid of the values that remain. Cells stay cells, if they can along every axis."""
        pairs = list(zip(self.axes, kept, strict=True))
        if self.cells:
            coarse = [axis.coarse_cells(points) for axis, points in pairs]
            if None not in coarse:
                return Lattice(tuple(filter(None, coarse)), cells=True)
        return Lattice(tuple(axis.coarse_nodes(points, self.cells) for axis, points in pairs))


def cannot_thin(reason: str) -> ArgumentError:
    """The refusal of a stride after which a description would be untrue."""
    return ArgumentError(
        f"This format cannot describe the coarse grid: {reason}.\n"
        "End the output in .zarr, or leave out --stride or the block mean."
    )


def cut_of(output: Output | None, shape: Sequence[int]) -> Kept | None:
    """The points of an array of this shape that the output keeps. None if it keeps them all."""
    if output is None or output.kept is None:
        return None
    return None if tuple(map(len, output.kept)) == tuple(shape) else output.kept


def common_cut(cuts: Iterable[tuple[Lattice, Kept | None]]) -> tuple[Lattice, Kept] | None:
    """The grid and the points that all thinned fields keep of it. None if none is thinned.

    Fields of one grid that are thinned differently are refused.
    """
    distinct = {}
    for lattice, kept in cuts:
        if kept:
            on_grid = kept[: len(lattice.axes)]
            distinct[lattice.cells, on_grid] = lattice, on_grid
    if len({cells for cells, _ in distinct}) > 1:
        raise cannot_thin("its values at nodes and in cells would lie on different grids")
    if len(distinct) > 1:
        raise cannot_thin("the fields of one grid would keep different points")
    return next(iter(distinct.values()), None)


def _lines_through(mesh: Stored, axis: int) -> Floats:
    """Lines along an axis, one a row: through the first corner, the inside and the last."""
    rows = []
    for share in 0, 0.37, 0.5, 1:
        point = [int(share * (length - 1)) for length in mesh.shape]
        region = [slice(index, index + 1) for index in point]
        region[axis] = slice(0, mesh.shape[axis])
        rows.append(mesh.read(tuple(region)).ravel())
    return np.array(rows, float)


def axes_of(meshes: Mapping[str, Stored]) -> tuple[NodeLine, ...] | None:
    """The axes of a grid from the coordinates of every node; None if it is curvilinear."""
    shape = next(iter(meshes.values())).shape
    found: dict[int, NodeLine] = {}
    constant = []
    for name, mesh in meshes.items():
        lines = [_lines_through(mesh, axis) for axis in range(len(shape))]
        if not all(np.abs(rows).max() < 1e300 for rows in lines):
            return None
        noise = 3e-7 * max(np.abs(rows).max() for rows in lines)  # The rounding of float32.
        varies = [axis for axis, rows in enumerate(lines) if np.ptp(rows, axis=1).max() > noise]
        if not varies:
            constant.append(NodeLine(name, 1, lines[0][0, :1]))
            continue
        axis = varies[0]
        rows = lines[axis]
        if len(varies) > 1 or axis in found or np.ptp(rows, axis=0).max() > noise:
            return None
        found[axis] = NodeLine(name, shape[axis], rows[0])
    flat = [axis for axis, length in enumerate(shape) if length == 1]
    found |= zip(flat, constant, strict=False)
    return tuple(found[axis] for axis in range(len(shape))) if len(found) == len(shape) else None
