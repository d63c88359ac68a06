"""Filters of a true physical width on a stretched axis, and their one-pass inverses.

Plain quadrature of a kernel errs by percents where the cells are not small. So each row's weights
are tilted by exp(a d + b d²), with d the distance, until their moments are the kernel's. They stay
non-negative, and straight lines are kept.
"""

import math
from dataclasses import replace

import numpy as np

from dofield.apply._operators import Banded
from dofield.arrays import Floats, Ints
from dofield.axis_filters import AxisFilter
from dofield.errors import ArgumentError
from dofield.grid import Boundary, GridAxis
from dofield.targets import Gaussian, Inverse, TopHat

_DEVIATIONS = 6  # Where a Gaussian is cut; the moments are matched after that.
_MOST_STEPS = 200
_LARGEST_STEP = 3.0
_MOST_WEIGHTS = 1 << 25
_LONGEST_INVERTED = 4097


def _neighbours(grid: GridAxis, radius: float) -> tuple[Ints, Floats]:
    """Each row's first place, and the distances of the places from one before that on.

    A row covers `radius`, and one place more to each side. Rows are padded to one length.
    """
    points = np.arange(grid.length)
    laps = 1 + int(radius / abs(np.ptp(grid.positions(points))))
    if laps * grid.length > _MOST_WEIGHTS // grid.length and laps > 1:
        raise ArgumentError(
            f"The filter is {laps} times as wide as its stretched axis is long.\n"
            "Give the width in the units of the coordinates."
        )
    places = np.arange(-laps * grid.length - 2, (laps + 1) * grid.length + 2)
    positions = grid.positions(places)
    positions *= np.sign(positions[-1] - positions[0])
    here = positions[points - places[0]]
    first = np.searchsorted(positions, here - radius) - 1
    width = int((np.searchsorted(positions, here + radius, "right") + 1 - first).max())
    picks = np.clip(first[:, None] + np.arange(-1, width + 1), 0, places.size - 1)
    return first + places[0], positions[picks] - here[:, None]


def _tilted(base: Floats, features: Floats, exponents: Floats) -> Floats:
    """Weights ∝ base · exp(exponents · features) under which each feature's mean is zero.

    Newton's method on a convex problem, for all rows at once.
    """
    features = features * (base > 0)[..., None]
    start = np.log(base, out=np.full(base.shape, -np.inf), where=base > 0)
    for _ in range(_MOST_STEPS):
        logs = start + np.einsum("rwf,rf->rw", features, exponents)
        logs -= logs.max(axis=1, keepdims=True)
        weights = np.exp(logs)
        weights /= weights.sum(axis=1, keepdims=True)
        means = np.einsum("rw,rwf->rf", weights, features)
        centred = features - means[:, None]
        covariance = np.einsum("rwf,rwg->rfg", weights[..., None] * centred, centred)
        step = np.einsum("rfg,rg->rf", np.linalg.pinv(covariance, hermitian=True), means)
        rise = -np.einsum("rwf,rf->rw", centred, step)
        if (weights * np.abs(rise)).max() < 1e-15:
            break
        # A weight that counts moves a little at a time; one that does not may rise half-way.
        strain = np.where(logs > -20, np.abs(rise), rise) / (_LARGEST_STEP - logs / 2)
        exponents = exponents - step / np.maximum(strain.max(axis=1), 1)[:, None]
    return np.asarray(weights)


def _gaussian(grid: GridAxis, width: float) -> tuple[Ints, Floats]:
    """The first place and the weights of each row: a Gaussian of variance width² / 12."""
    deviation = width / np.sqrt(12)
    first, around = _neighbours(grid, _DEVIATIONS * deviation)
    distance = around[:, 1:-1]
    cells = (around[:, 2:] - around[:, :-2]) / 2
    adjacent = np.abs(
        first[:, None] + np.arange(distance.shape[1]) - np.arange(grid.length)[:, None]
    )
    # The first point beyond the cut counts too, since the variance may not be reached without it.
    inside = (around[:, :-2] <= _DEVIATIONS * deviation) & (
        around[:, 2:] >= -_DEVIATIONS * deviation
    )
    # In units of the wider of the deviation and the cell, every row is well scaled.
    unit = np.maximum((np.abs(distance) * (adjacent == 1)).max(axis=1, keepdims=True), deviation)
    scaled = distance / unit
    variance = (deviation / unit) ** 2
    start = np.hstack([0 * variance, np.maximum(-0.5 / variance, np.log(variance / 2))])
    return first, _tilted(cells * inside, np.stack([scaled, scaled**2 - variance], -1), start)


def matched_gaussian(width: float) -> Floats:
    """g0…gM of the same weights on an even axis, for a width in cells."""
    count = 2 * math.ceil(width) + 5
    first, weights = _gaussian(GridAxis(count, Boundary("periodic")), width)
    return np.trim_zeros(weights[0, -first[0] :], "b")


def _top_hat(grid: GridAxis, width: float) -> tuple[Ints, Floats]:
    """The first place and the weights of each row: the overlap of a window with each cell."""
    first, around = _neighbours(grid, width / 2)
    distance = around[:, 1:-1]
    overlap = np.diff(np.clip((around[:, 1:] + around[:, :-1]) / width, -1, 1), axis=1)
    # A point and its image in a wall act as the wall's value. Tilted apart, one would be negative.
    places = first[:, None] + np.arange(overlap.shape[1])
    for rule, end, outwards in (grid.boundary.low, 0, -1), (grid.boundary.high, grid.length - 1, 1):
        row, image = np.nonzero(((places - end) * outwards > 0) & (overlap > 0) & (rule == "wall"))
        point = 2 * (end - first[row]) - image
        common = np.minimum(overlap[row, image], overlap[row, point])
        overlap[row, image] -= common
        overlap[row, point] -= common
        np.add.at(overlap, (row, end - first[row]), 2 * common)
    overlap[overlap < 1e-9] = 0
    # A window that leaves its cell on one side only can keep a line only by staying in it.
    two_sided = (overlap * (distance < 0)).any(axis=1) & (overlap * (distance > 0)).any(axis=1)
    overlap *= np.reshape(two_sided, (-1, 1)) | (distance == 0)
    return first, _tilted(overlap, distance[..., None] / width, np.zeros((grid.length, 1)))


def _iterated(forward: Floats, order: int, relaxation: float) -> Floats:
    """(I − bG)^N + b Σ (I − bG)^n for n < N, by repeated squaring."""
    identity = np.eye(len(forward))
    step = identity - relaxation * forward
    power = identity
    total = 0 * identity
    for bit in f"{order:b}":
        total = total + power @ total
        power = power @ power
        if bit == "1":
            total = total + power
            power = power @ step
        power[np.abs(power) < 1e-100] = 0  # Subnormal numbers would be slow.
    return np.asarray(power + relaxation * total)


def _inverse(axis_filter: AxisFilter, inverse: Inverse) -> Banded:
    """Van Cittert's iteration on a stretched axis, as one banded matrix."""
    length = axis_filter.grid.length
    if length > _LONGEST_INVERTED:
        raise ArgumentError(
            f"A stretched axis of {length} points is too long for a one-pass inverse.\n"
            "Use van Cittert's iteration."
        )
    forward = stretched_operator(replace(axis_filter, filter=inverse.forward)).matrix()
    dense = forward.toarray()
    if inverse.reblur:
        matrix = _iterated(dense @ dense, inverse.order, inverse.relaxation) @ dense
    else:
        matrix = _iterated(dense, inverse.order, inverse.relaxation)
    return Banded.of_matrix(axis_filter.axis, axis_filter.boundary, matrix)


def stretched_operator(axis_filter: AxisFilter) -> Banded:
    """The rows of a target on an axis with coordinates."""
    target = axis_filter.filter
    if isinstance(target, Inverse):
        return _inverse(axis_filter, target)
    if not isinstance(target, Gaussian | TopHat):
        raise ArgumentError(
            f"{axis_filter.label} is a response to modes, and the stretched axis "
            f"{axis_filter.axis} has none.\n"
            "Use a Gaussian or a top-hat there, give the width in cells, or leave that axis out."
        )
    rows = _gaussian if isinstance(target, Gaussian) else _top_hat
    return Banded.of(axis_filter.axis, axis_filter.boundary, *rows(axis_filter.grid, target.width))
