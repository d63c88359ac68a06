"""Signs that the grid that was found for a flow does not suit its data."""

from collections.abc import Sequence

from dofield.errors import ArgumentError, axis_or_axes, warn
from dofield.grid import CELLS, check_length, warn_of_unknown_units
from dofield.jobs.planning._axis_choice import axis_label
from dofield.jobs.planning._directions import VelocityEvidence
from dofield.jobs.planning._ends import is_between_walls
from dofield.jobs.planning._flow import FileFlow


def check_lengths(flow: FileFlow, axes: Sequence[int]) -> None:
    """Refuse to differentiate along faulty coordinates, and warn where there are none."""
    field = flow.geometry.field
    assumed = []
    for number in axes:
        unit = flow.geometry.grid.axes[number].unit
        check_length(unit, f"axis {axis_label(field, number)}")
        if unit != CELLS:
            continue
        label = axis_label(field, number)
        fault = field.axes[number].fault
        if fault not in (None, "curvilinear"):
            raise ArgumentError(
                f"The coordinates of axis {label} are {fault}, so nothing can be differentiated "
                "along it.\nCorrect them, or give --spacing."
            )
        assumed.append(f"{label}, which is {fault}" if fault else label)
    units = [flow.geometry.grid.axes[number].unit for number in axes]
    warn_of_unknown_units(units, flow.speed)
    if assumed:
        warn(
            f"The spacing is assumed to be 1 along {axis_or_axes(len(assumed))} "
            f"{', '.join(assumed)}, so derivatives there, and the energy flux, are per cell.\n"
            "Give the cell size with --spacing."
        )


def warn_of_faces(flow: FileFlow, evidence: VelocityEvidence, told: str | None) -> None:
    """Warn if the divergence speaks against the staggering, where the file does not state it."""
    if any(axis.centred_name for member in flow.velocity for axis in member.axes):
        return
    if told is None and any(member.faces for member in flow.velocity):
        return
    found = evidence.faces(flow.directions, told)
    if found is None and told is not None:
        warn(
            "The velocity is divergence-free at the cell centres, and not on faces.\n"
            "Leave out --staggered."
        )
    elif found != told:
        warn(
            f"The velocity is divergence-free if each component lies on the {found} face of its "
            f"cell, but it is taken to lie {f'on the {told} one' if told else 'at the centre'}.\n"
            f"Pass --staggered {found}."
        )


def warn_of_walls(flow: FileFlow) -> None:
    """Warn of a periodic axis on whose end faces a component is pinned.

    The first component has had that warning with its other doubts.
    """
    for member in flow.velocity[1:]:
        for number, axis in flow.geometry.grid.filtered_axes.items():
            repeats = axis.boundary == "periodic" and member.view.shape[number] > axis.length
            if repeats and is_between_walls(member.view, number):
                warn(
                    f"{member.view.name} is pinned at both ends of axis {flow.numbers[number]}, as "
                    "at a wall, but that axis is taken as periodic.\n"
                    "Give --boundary for each filtered axis."
                )
