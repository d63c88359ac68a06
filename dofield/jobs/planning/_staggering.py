"""Recognising fields that lie on the faces of cells, from names, coordinates or lengths."""

from collections.abc import Sequence

import numpy as np

from dofield.errors import ArgumentError, warn
from dofield.io import Axis


def centred_axis(candidates: Sequence[Axis]) -> Axis:
    """Of several fields' views of one axis, likeliest first, the one at the cell centres."""
    return min(candidates, key=lambda axis: (axis.centred_name is not None, axis.length))


def _shift(own: Axis, centred: Axis) -> float | None:
    """How many cells further along its index `own` lies, if both have coordinates."""
    if own.coordinates is None or centred.coordinates is None:
        return None
    cells = np.gradient(centred.coordinates)
    return float(np.median((own.coordinates - centred.coordinates) / cells))


def faces_of(name: str, own: Axis, centred: Axis, told: str | None) -> str | None:
    """Which faces of the `centred` cells an axis holds: "lower", "upper", "both", or none.

    `told` is what the user says of a file that does not tell.
    """
    if own.length == centred.length + 1:
        return "both"
    if own.length != centred.length:
        raise ArgumentError(
            f"{name} has {own.length} points along an axis where other fields have "
            f"{centred.length}.\nGive fields on one grid, or on the N or N + 1 faces of its cells."
        )
    if own.length < 2:
        return None
    shift = _shift(own, centred)
    if shift is not None and abs(shift) > 0.1:
        found = "upper" if shift > 0 else "lower"
        if abs(abs(shift) - 0.5) > 0.2 or told not in (None, found):
            raise ArgumentError(
                f"The coordinates of {name} lie {shift:+.2f} cells from the other fields'.\n"
                "Give fields at the centres or on faces, and no --staggered that disagrees."
            )
        return found
    if told is None and own.centred_name is not None:
        warn(
            f"{name} lies on faces ({own.name}), and the file does not say which. Value i is taken "
            "to be on the lower face of cell i.\nPass --staggered lower or upper."
        )
        return "lower"
    return told
