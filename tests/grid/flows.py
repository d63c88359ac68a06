"""Synthetic flows whose layout is known, and plain versions of what is computed from them."""

import h5py
import numpy as np
from reference import gaussian, spectral


def smooth(shape, seed, width=5):
    """Periodic noise with an rms of 1 that varies over a few cells."""
    field = spectral(np.random.default_rng(seed).normal(size=shape), gaussian(width))
    return field / field.std()


def slope(field, axis, step=1.0):
    """The periodic central difference of fourth order."""
    near, far = (np.roll(field, -n, axis) - np.roll(field, n, axis) for n in (1, 2))
    return (8 * near - far) / (12 * step)


def solenoidal(shape, difference=slope):
    """The curl of a smooth potential. Component i points along axis i."""
    if len(shape) == 2:
        stream = smooth(shape, 0)
        return [difference(stream, 1), -difference(stream, 0)]
    potential = [smooth(shape, seed) for seed in range(3)]
    return [
        difference(potential[(i + 2) % 3], (i + 1) % 3)
        - difference(potential[(i + 1) % 3], (i + 2) % 3)
        for i in range(3)
    ]


def on_lower_faces(shape):
    """A velocity whose forward differences sum to zero, as on a staggered grid."""
    return solenoidal(shape, lambda field, axis: np.roll(field, -1, axis) - field)


def plain_flux(velocity, width, directions, steps=(1.0, 1.0, 1.0), axes=None):
    """−τij ∂j ūi on a periodic grid, under the exact Gaussian. `steps` are by axis."""

    def bar(field):
        return spectral(field, gaussian(width), axes)

    flux = 0
    for first in velocity:
        for second, axis in zip(velocity, directions, strict=True):
            stress = bar(first * second) - bar(first) * bar(second)
            if axis is not None:
                flux = flux - stress * slope(bar(first), axis, steps[axis])
    return flux


def save_with_scales(path, lines, units=None, **fields):
    """HDF5 in which every field has these coordinates, in their order, as its dimensions."""
    with h5py.File(path, "w") as file:
        for name, line in lines.items():
            file[name] = line
            file[name].make_scale(name)
        for name, values in fields.items():
            file[name] = values
            for dimension, scale in zip(file[name].dims, lines, strict=True):
                dimension.attach_scale(file[scale])
        for name, unit in (units or {}).items():
            file[name].attrs["units"] = unit
