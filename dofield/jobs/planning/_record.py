"""The record that travels with a filtered field: JSON, with one step per job."""

import json
from dataclasses import dataclass, field
from typing import Any

from dofield.errors import DofieldError, check_version
from dofield.grid import AxisFilter, Filters, boundary_name
from dofield.io import Variable
from dofield.stencil import Stencil, describe

_FORMAT, _VERSION = "dofield-record", 1
Step = dict[str, Any]


def step_of(operation: str, filters: Filters, **details: Any) -> Step:
    """A step that applied `filters`. A stencil that several axes share is stored once."""
    stencils = list(dict.fromkeys(entry.stencil for entry in filters))
    return {
        "operation": operation,
        "axes": [entry.axis for entry in filters],
        "boundaries": [entry.boundary for entry in filters],
        "stencil_of_axis": [stencils.index(entry.stencil) for entry in filters],
        "stencils": [
            {"label": describe(s), "coefficients": s.coefficients.tolist()} for s in stencils
        ],
        **details,
    }


def filters_of(step: Step) -> Filters:
    """The filters that a step applied."""
    stencils = [
        Stencil(step["stencils"][index]["coefficients"]) for index in step["stencil_of_axis"]
    ]
    return tuple(map(AxisFilter, step["axes"], stencils, map(boundary_name, step["boundaries"])))


@dataclass(frozen=True)
class Record:
    """What has been done to a field, and for an image the value that stands for white."""

    steps: list[Step] = field(default_factory=list)
    white: float | None = None

    def to_undo(self) -> Step | None:
        """The last filter that no reconstruction has undone."""
        pending: list[Step] = []
        for step in self.steps:
            pending = [*pending, step] if step["operation"] == "filter" else pending[:-1]
        return pending[-1] if pending else None

    def text(self) -> str:
        """The record as it is stored."""
        return json.dumps(
            {"format": _FORMAT, "version": _VERSION, "white": self.white, "steps": self.steps}
        )


def record_of(variable: Variable) -> Record:
    """A variable's record, which is empty if dofield has not touched it."""
    if not variable.record:
        return Record()
    try:
        stored = json.loads(variable.record)
        check_version(f"The record of {variable.name}", stored["version"], _VERSION)
        record = Record(stored["steps"], stored["white"])
        record.to_undo()
        for step in record.steps:
            filters_of(step)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise DofieldError(
            f"The record of {variable.name} is damaged.\n"
            "Remove its dofield_record, and name the filter with --filter."
        ) from error
    return record
