"""The energy spectrum of a flow in a file, by two passes through scratch if it does not fit."""

import math
from pathlib import Path

import numpy as np
from scipy import fft

from dofield._cosines import Floats
from dofield._regions import regions, slab_shape
from dofield.grid import Filters
from dofield.io import DiskArray, check_space, remove, temporary_beside
from dofield.jobs.planning import Flow
from dofield.les import Shells

_POINT_BYTES = 80


def spectra(flow: Flow, filters: Filters, budget: int, beside: Path) -> dict[str, Floats]:
    """k, and E(k) before and after the plain filter, over the periodic axes if there are any."""
    periodic = sorted(
        (entry for entry in filters if entry.boundary == "periodic"), key=lambda e: e.axis
    )
    if not periodic:
        return {}
    axes, shape, points = (
        [entry.axis for entry in periodic],
        flow.shape,
        max(budget // _POINT_BYTES, 1),
    )
    steps = dict(zip(flow.geometry.axes, flow.geometry.spacing, strict=True))
    known = all(steps[axis] for axis in axes)
    shells = Shells(shape, axes, [(steps[axis] or 1.0) if known else 1.0 for axis in axes])
    passed = {axis: stencil.response(shells.kh[axis]) ** 2 for axis, stencil, _ in periodic}
    two_passes = len(axes) > 1 and math.prod(shape[axis] for axis in axes) > points
    last = axes[:1] if two_passes else axes
    scratch = DiskArray(temporary_beside(beside), shape, np.dtype(complex))
    before, after = np.zeros((2, shells.wavenumbers.size))
    try:
        for view in flow.velocity:
            if two_passes:
                check_space(beside, scratch.end)
                scratch.path.touch()
                for region in regions(shape, slab_shape(shape, points, axes[1:])):
                    scratch.write(
                        region, fft.fftn(view.values(region).astype(float), axes=axes[1:])
                    )
            for region in regions(shape, slab_shape(shape, points, last)):
                values = scratch.read(region) if two_passes else view.values(region).astype(float)
                power = np.abs(fft.fftn(values, axes=last)) ** 2
                before += shells.bin(power, region)
                for axis, factor in passed.items():
                    power *= shells.spread(axis, factor, region)
                after += shells.bin(power, region)
    finally:
        remove(scratch.path)
    if not np.isfinite(before).all():
        return {}
    # A filter across a wall mixes the planes, which these modes do not describe.
    return {"k": shells.wavenumbers, "original": before} | (
        {"filtered": after} if len(periodic) == len(filters) else {}
    )
