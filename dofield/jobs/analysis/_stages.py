"""Terms and passes that several parts of an analysis need: products, slopes and filtered fields."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dofield._filters import Filters
from dofield._regions import everything
from dofield.apply import (
    Operation,
    derivative_operator,
    operation_of,
)
from dofield.grid import GridAxis
from dofield.io import View
from dofield.jobs.analysis._request import Layout
from dofield.jobs.analysis._terms import Fields
from dofield.jobs.runner import (
    Block,
    Input,
    Result,
    Runner,
    Sums,
    Task,
    Term,
    Terms,
)
from dofield.les import (
    Key,
    allows_shifts,
    products_for,
    typical,
)

_WIDE = np.dtype(np.float64)


def slope_along(axis: int, grids: Mapping[int, GridAxis]) -> Operation:
    """d/dx along an axis, one-sided at any end that is not periodic."""
    return Operation((derivative_operator(axis, grids[axis].one_sided()),))


def _means(
    keys: Sequence[Key], fields: Fields, limits: Mapping[Key, tuple[float, float]], block: Block
) -> Result:
    moments = fields.moments(block.terms.__getitem__, "mean")
    found = {key: moments(key) for key in keys}
    for key, ends in limits.items():
        np.clip(found[key], *ends, out=found[key])
    sums: Sums = {"empty": np.array(np.count_nonzero(found[()] <= 0))} if () in found else {}
    return Result([(str(key), block.region, values) for key, values in found.items()], sums)


@dataclass
class Stages:
    """The state of one filter's analysis. `views` are what `load` gave."""

    layout: Layout
    views: Sequence[View]
    runner: Runner

    def __post_init__(self) -> None:
        flow = self.layout.flow
        names = [name for name in flow.members if name != "density"]
        # Every later stage holds much the same values, so one shift serves them all.
        corner = everything([min(length, 8) for length in flow.grid.shape])
        self._typical = [typical(view.values(corner)) for view in self.views[: len(names)]]
        self.fields = Fields(names, flow.directions, flow.weighted, {})
        self.made: list[View] = []
        self.density_fails = False

    def products(self, stage: str, keys: Iterable[Key], filters: Filters) -> Terms:
        """The terms for some moments of a stage, whose shifts this also settles."""
        weighted, count = self.fields.weighted, len(self.fields.names)
        shifts = [value * allows_shifts(filters, weighted) for value in self._typical]
        self.fields = replace(self.fields, shifts={**self.fields.shifts, stage: shifts})
        operation, density = operation_of(filters, self.layout.flow.dtype), (count,) * weighted
        return {
            (stage, key): Term((*key, *density), operation) for key in products_for(keys, weighted)
        }

    def input(
        self, views: Sequence[View], terms: Terms, kept: tuple[range, ...] | None, stage: str = ""
    ) -> Input:
        """An input in float64, with the shifts of a stage."""
        shifts = [*self.fields.shifts[stage], 0.0] if stage else ()
        return Input.of(views, terms, kept, _WIDE, shifts)

    def kept(
        self,
        label: str,
        inputs: list[Input],
        function: Callable[[Block], Result],
        names: Iterable[object],
    ) -> list[View]:
        """Run a pass into scratch, which is held until the analysis ends."""
        stored, sums = self.runner.keep(
            Task(label, inputs, function, 8 * 12), list(map(str, names)), _WIDE
        )
        self.density_fails |= bool(sums.get("empty"))
        self.made += stored.values()
        return list(stored.values())

    def filtered(
        self,
        label: str,
        views: Sequence[View],
        filters: Filters,
        kept: tuple[range, ...] | None = None,
        bounded: bool = False,
    ) -> list[View]:
        """The fields, Favre-filtered if there is a density, and then that density."""
        keys: list[Key] = [(index,) for index in range(len(self.fields.names))]
        terms, bounds = self.products("mean", keys, filters), self.layout.request.bounds
        limits = (
            dict.fromkeys(keys[len(self.fields.directions) :], bounds) if bounded and bounds else {}
        )
        keys += [()] * self.fields.weighted
        function = functools.partial(_means, keys, self.fields, limits)
        return self.kept(label, [self.input(views, terms, kept, "mean")], function, keys)

    def slopes(self, stage: str, grids: Mapping[int, GridAxis], gradient: bool = False) -> Terms:
        """What the strain rate needs, and with `gradient` also what that model does."""
        ways = [axis for axis in self.fields.directions if axis is not None]
        wanted = [(index, axis) for index in range(len(self.fields.directions)) for axis in ways]
        for entry in self.layout.filters if gradient else ():
            wanted += [(index, entry.axis) for index in range(len(self.fields.names))]
        return {
            (stage, index, axis): Term((index,), slope_along(axis, grids)) for index, axis in wanted
        }
