"""Means and covariances under a filter: the core of every sub-grid term.

A covariance is a small difference of large products. So a typical value is taken off each field
first, which changes nothing in exact arithmetic, and the products are formed in float64.
"""

from dataclasses import dataclass

import numpy as np

from dofield.arrays import Array, Region
from dofield.errors import ArgumentError, warn
from dofield.formulas._graph import Graph, factors_of
from dofield.formulas._nodes import Alias, Filtering, Given, Node, filtered_part, number_of

_BOX = 8


def sample_regions(shape: tuple[int, ...]) -> list[Region]:
    """Small boxes at both ends and in the middle of a field that is costly to sample all over."""
    boxes = []
    for share in 0, 0.5, 1:
        starts = [int(share * max(length - _BOX, 0)) for length in shape]
        boxes.append(
            tuple(
                slice(start, min(start + _BOX, size))
                for start, size in zip(starts, shape, strict=True)
            )
        )
    return boxes


def typical_value(field: Array) -> float:
    """The median of a sample: exactly the value of a constant field, and blind to outliers."""
    places = np.linspace(0, field.size - 1, min(field.size, 509)).astype(int)
    index = np.unravel_index(places, field.shape)
    values = field[index].astype(float)
    values = values[np.isfinite(values)]
    return float(np.median(values)) if values.size else 0.0


def check_density(least: float, most: float) -> None:
    """Refuse a density with this range, if it is not positive."""
    if least <= 0:
        raise ArgumentError(
            "The density is zero or negative in places.\n"
            "Give a positive density, or mask those cells."
        )


def _check_filtered_density(least: float, most: float) -> None:
    if least <= 0:
        warn(
            "The filtered density, or its reconstruction, is not positive everywhere.\n"
            "Use a filter with fewer negative weights, or an inverse of lower order."
        )


def _is_given_or_filtered(field: Node) -> bool:
    while isinstance(field, Alias):
        field = field.arguments[0]
    return isinstance(field, Given) or filtered_part(field) is not None


@dataclass(frozen=True)
class Moments:
    """The moments under one filter, weighted by a density if there is one."""

    graph: Graph
    filtering: Filtering
    density: Node | None
    skips_missing: bool

    def plain(self, field: Node) -> Node:
        """bar(a), whatever the density."""
        if self._leaves(field, self.filtering.keeps_constants):
            return field
        if self.density is None and _is_given_or_filtered(field):
            return self.mean(field)  # The same step as in the terms, which then share it.
        factors = factors_of(field)
        shifts = [self.graph.constant(0)] * len(factors)
        return self.graph.filtered(self.filtering, factors, shifts, self.skips_missing)

    def mean(self, field: Node) -> Node:
        """bar(ρ a) / bar(ρ)."""
        graph = self.graph
        if self._leaves(field, self._may_shift):
            return field
        (field,), density = self._with_shared_gaps([field])
        deviation = self._filtered([field], density)
        if density is not None:
            weight = graph.watched(self.plain(density), _check_filtered_density)
            # Zero over zero is a constant field under a filter that removes the density. It is
            # the divisor that becomes 1 there, so that the quotient keeps its gradient.
            is_constant = graph.pointwise(np.equal, deviation, graph.constant(0))
            divisor = graph.pointwise(np.where, weight, weight, is_constant)
            deviation = graph.pointwise(np.divide, deviation, divisor)
        return graph.pointwise(np.add, deviation, self._shift(field))

    def covariance(self, first: Node, second: Node) -> Node:
        """bar(ρ a b) − bar(ρ a) bar(ρ b) / bar(ρ)."""
        graph = self.graph
        if self.filtering.is_identity:  # Exactly zero, and not round-off. Gaps stay.
            product = graph.at(graph.pointwise(np.multiply, first, second), self.filtering.points)
            return graph.pointwise(np.multiply, product, graph.constant(0))
        fields, density = self._with_shared_gaps([first, second])
        means = [
            graph.pointwise(np.subtract, self.mean(field), self._shift(field)) for field in fields
        ]
        resolved = graph.pointwise(np.multiply, *means)
        if density is not None:
            resolved = graph.pointwise(np.multiply, resolved, self.plain(density))
        return graph.pointwise(np.subtract, self._filtered(fields, density), resolved)

    @property
    def _may_shift(self) -> bool:
        """Only a filter that keeps constants lets one be taken off. A Favre filter always does."""
        return self.filtering.keeps_constants or self.density is not None

    def _leaves(self, field: Node, keeps_constants: bool) -> bool:
        """Whether the filter would give a field back as it is."""
        if number_of(field) is not None:
            return keeps_constants
        inner = filtered_part(field) if self.density is None else None
        is_repeated = inner is not None and inner.filtering is self.filtering
        return self.filtering.is_identity or (is_repeated and self.filtering.is_projection)

    def _shift(self, field: Node) -> Node:
        if not self._may_shift:
            return self.graph.constant(0)
        return self.graph.typical(self.graph.at(field, self.filtering.points))

    def _filtered(self, fields: list[Node], density: Node | None) -> Node:
        shifts = list(map(self._shift, fields))
        if density is not None:
            fields = [*fields, density]
            shifts = [*shifts, self.graph.constant(0)]
        return self.graph.filtered(self.filtering, fields, shifts, self.skips_missing)

    def _with_shared_gaps(self, fields: list[Node]) -> tuple[list[Node], Node | None]:
        """The fields and the density, each missing where any is, so that all filters skip alike.

        The given fields share their gaps already. A derivative, say, has wider ones.
        """
        graph = self.graph
        density = self.density
        derived = [node for node in fields if node.points and not isinstance(node, Given)]
        if not self.skips_missing or not derived:
            return fields, density

        def gapped(node: Node) -> Node:
            return graph.nan_where_any_is(node, [other for other in derived if other is not node])

        return list(map(gapped, fields)), density and gapped(density)
