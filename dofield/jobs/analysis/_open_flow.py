"""One snapshot as formulas see it: a flow, and any dataset of the file that they ask for."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import NoReturn

import numpy as np

from dofield.arrays import Floats
from dofield.axis_filters import filters_on, grid_of
from dofield.errors import ArgumentError, warn
from dofield.io import Source, View
from dofield.jobs.analysis._loading import Loaded, load
from dofield.jobs.analysis._request import Request
from dofield.jobs.planning import FileOptions, FlowNames, find_flow, one_field
from dofield.jobs.runner import Runner, typical_of
from dofield.les import Domain, Fields, flow_of_job
from dofield.restore import Bounds
from dofield.targets import TopHat

# A simulation's own scalars pass their bounds by about this share of their range.
_OVERSHOOT = 0.01


class _AskedForError(Exception):
    """Stops a formula at the first dataset that it names."""


def _first_dataset(source: Source, request: Request, density: str | None) -> str | None:
    """The first dataset that a term asks for, or else the density."""

    def ask(name: str) -> NoReturn:
        raise _AskedForError(name)

    def is_line(name: str) -> bool:
        variable = source.variables.get(name.strip("/"))
        has_more = any(len(other.shape) > 1 for other in source.variables.values())
        return variable is not None and len(variable.shape) == 1 and has_more

    grid = grid_of((8, 8, 8), None, "periodic", 1.0)
    domain = Domain(
        grid=grid,
        fields=Fields(
            (), density, ask, lambda _: 1.0, lambda name: np.ones(1) if is_line(name) else None
        ),
        filters=filters_on(grid, TopHat(2)),
        inverse=1,
        dtype=np.dtype(np.float64),
        les_points=grid.whole,
        find_directions=lambda: grid,
    )
    for term in request.terms.values():
        try:
            term(flow_of_job(domain, {}))
        except _AskedForError as asked:
            return str(asked)
        except Exception:  # The analysis itself will report that.
            continue
    return density if request.terms else None


class OpenFlow:
    """The flow in an open file. A field is named by its key among the flow's members."""

    def __init__(
        self, source: Source, names: FlowNames, request: Request, options: FileOptions
    ) -> None:
        if not names.velocity and not names.scalars:
            names = replace(names, other=_first_dataset(source, request, names.density))
        self._source = source
        self._options = options
        self._request = request
        self.flow = find_flow(source, names, options)
        self._keys = {name: f"scalars/{name}" for name in self.flow.scalars}
        # These are known once the fields are loaded.
        self.has_gaps = False
        self.is_finite = True
        self.extremes: Mapping[str, tuple[float, float]] = {}

    def key_of(self, name: str) -> str:
        """The field that a scalar's or a dataset's name stands for. A new one joins the flow."""
        if name not in self._keys:
            self._keys[name] = self._found(name)
        return self._keys[name]

    def _found(self, name: str) -> str:
        field = one_field(self._source, name)
        members = self.flow.members.items()
        keys = [key for key, member in members if member.view.name == field.variable.name]
        if sum(key.startswith("velocity/") for key in keys) > 1:
            raise ArgumentError(f"{name} holds several components.\nUse flow.u[i] for one of them.")
        if "density" in keys:
            return "density"
        if keys:
            return keys[0]
        self.flow = self.flow.with_field(self._source, field, self._options)
        return f"fields/{field.variable.name}"

    def _coordinates_of(self, name: str) -> Floats | None:
        flow = self.flow
        for number, axis in enumerate(flow.geometry.field.axes):
            is_known = axis.coordinates is not None and name not in self._keys
            if is_known and name.strip("/") == flow.axis_name(number):
                points = flow.whole.placed(flow.geometry.grid.whole)
                return flow.whole.line(number, flow.coordinates(number, points))
        return None

    def centred(self, key: str) -> View:
        """A field in the file, at the cell centres."""
        member = self.flow.members[key]
        return member.view.moved(member.centring)

    @functools.cached_property
    def bounds(self) -> Mapping[str, Bounds]:
        """What the reconstructed fields are kept within."""
        common = self._request.bounds
        bounds = {self.key_of(name): common for name in self.flow.scalars} if common else {}
        return bounds | {self.key_of(n): limits for n, limits in self._request.named_bounds.items()}

    def fields(self) -> Fields:
        """The fields, for a flow of formulas."""
        flow = self.flow
        return Fields(
            velocity=list(flow.members)[: len(flow.directions)],
            density="density" if flow.weighted else None,
            source_of=self.key_of,
            typical_of=lambda key: typical_of(self.centred(key)),
            coordinates_of=self._coordinates_of,
            has_gaps=self.has_gaps,
            scalars=flow.scalars,
            bounds=self.bounds,
        )

    def load(self, runner: Runner) -> Loaded:
        """Read every field that the formulas have asked for."""
        loaded = load(self.flow, runner)
        self.has_gaps = loaded.has_gaps
        self.is_finite = loaded.is_finite
        self.extremes = loaded.extremes
        others = [
            member.view.name
            for key, member in self.flow.members.items()
            if key.startswith("fields/")
        ]
        if self._request.bounds and others and not self.bounds:
            warn(
                "--bounds without a name holds for the datasets of --scalar, and there are none.\n"
                f"Name the dataset, as in --bounds {others[0]}=0,1."
            )
        for key, (low, high) in self.bounds.items():
            least, most = loaded.extremes[key]
            slack = _OVERSHOOT * (most - least)
            name = self.flow.members[key].view.name
            if least < low - slack or most > high + slack:
                warn(
                    f"{name} runs from {least:.6g} to {most:.6g}, but its reconstruction is "
                    f"clipped to the bounds {low:g} and {high:g}.\n"
                    "Give bounds for each scalar by name, as in --bounds c=0,1."
                )
        return loaded
