"""Formulas under a block mean.

`bar` gives every fine point the mean of its block, so a formula may go on with it there, as in
bar((u − bar(u))²). One point of each block then stands for that block. That is true only of a
field that is the same throughout each block, so no other may be sampled.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dofield.arrays import Floats, Points
from dofield.axis_filters import Filters, blocks_by_axis
from dofield.errors import ArgumentError, InfeasibleDesign
from dofield.formulas import Applied, Constant, Derivative, Filtered, Given, Mean, Node, in_order
from dofield.grid import BlockMean, Blocks, Grid, check_mean_of_flow


class AlreadyAveraged(InfeasibleDesign):
    """A formula filters the means of blocks again, or asks for their inverse."""

    def __init__(self) -> None:
        super().__init__(
            "A block mean leaves one value a block, which it can neither filter again nor undo.\n"
            "Use a model of derivatives, such as gradient or dynamic, or filter with a top-hat."
        )

    def __reduce__(self) -> tuple[type["AlreadyAveraged"], tuple[()]]:
        return type(self), ()


def blocks_of_part(part: Grid, filters: Filters) -> dict[int, Blocks]:
    """The blocks of the grid that was given, if a flow on it can take them."""
    for axis_filter in filters:
        if isinstance(axis_filter.filter, BlockMean):
            check_mean_of_flow(axis_filter.filter, part.axes[axis_filter.axis])
    return blocks_by_axis(
        tuple(replace(axis_filter, grid=part.axes[axis_filter.axis]) for axis_filter in filters)
    )


class BlockRules:
    """What follows from the block means among a flow's filters. Without any, nothing does."""

    def __init__(self, filters: Filters) -> None:
        self.blocks: Mapping[int, Blocks] = blocks_by_axis(filters)

    def coarsened(self, points: Points) -> Points:
        """The same points, but only one of each block."""
        return tuple(
            self.blocks[axis].kept.points if axis in self.blocks else indices
            for axis, indices in enumerate(points)
        )

    def is_coarse(self, points: Points | None) -> bool:
        """Whether some points are only one of each block."""
        return points is not None and any(points[axis].step > 1 for axis in self.blocks)

    def grid_at(self, grid: Grid, points: Points) -> Grid:
        """The grid of some points. One that stands for a block lies at its centroid."""
        sampled = grid.sampled(points)
        if not self.is_coarse(points):
            return sampled
        coarse = {
            axis: Blocks(grid.axes[axis], blocks.factor, blocks.place).coarse_axis
            for axis, blocks in self.blocks.items()
        }
        return Grid(sampled.shape, {**sampled.axes, **coarse}, grid.filtered, grid.directions)

    def averaged(self, values: Floats) -> Floats:
        """Values that broadcast over the grid, each replaced by the mean of its block."""
        for axis, blocks in self.blocks.items():
            if values.shape[axis] > 1:
                values = blocks.kept.block_means(values, axis).repeat(blocks.factor, axis)
        return values

    def _is_uniform(self, node: Node, arguments_are: bool) -> bool:
        """Whether a node is the same throughout each block, given whether its arguments are."""
        if node.points is None:
            return True
        if isinstance(node, Constant):
            return np.array_equal(node.values, self.averaged(node.values), equal_nan=True)
        if isinstance(node, Filtered) and blocks_by_axis(node.filtering.filters):
            return True
        if isinstance(node, Mean) and set(self.blocks) <= set(node.axes):
            return True
        is_padded = isinstance(node, Applied) and bool(node.margins)
        if isinstance(node, Filtered | Derivative) or is_padded:
            return arguments_are and self.is_coarse(node.points)
        return arguments_are and not isinstance(node, Given)

    def _uniform(self, roots: Iterable[Node]) -> dict[Node, bool]:
        found: dict[Node, bool] = {}
        for node in in_order(roots):
            found[node] = self._is_uniform(
                node, all(found[argument] for argument in node.arguments)
            )
        return found

    def points_for(self, points: Points, nodes: Sequence[Node]) -> Points:
        """Where a step that needs neighbours acts. The neighbours of a block's mean are blocks."""
        if not self.blocks or not nodes:
            return points
        uniform = self._uniform(nodes)
        return self.coarsened(points) if all(uniform[node] for node in nodes) else points

    def check(self, roots: Sequence[Node]) -> None:
        """Refuse results for which one point would stand for a block whose points differ."""
        if not self.blocks:
            return
        uniform = self._uniform(roots)
        coarse = [node for node in uniform if self.is_coarse(node.points)]
        sampled = [*roots, *(argument for node in coarse for argument in node.arguments)]
        if not all(uniform[node] for node in sampled):
            raise ArgumentError(
                "A block mean leaves one value a block, but this field varies within the blocks.\n"
                "Take flow.bar of it first. For a model, evaluate it on Flow(…).filtered()."
            )
