"""Slow, obvious versions of what dofield computes, from scipy."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from scipy import ndimage

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "data" / "turbulence.h5"
BOUNDARIES = ["periodic", "reflect", "mirror", "nearest", "constant"]
GAUSS = "--filter gaussian:4"


def correlate(field, stencil, axes=None, boundary="periodic"):
    field = np.asarray(field)
    if field.dtype.kind == "c":
        return correlate(field.real, stencil, axes, boundary) + 1j * correlate(
            field.imag, stencil, axes, boundary
        )
    result = field.astype(float)
    for index, axis in enumerate(range(field.ndim) if axes is None else axes):
        own = stencil[index] if isinstance(stencil, list) else stencil
        mode = boundary if isinstance(boundary, str) else boundary[index]
        g = np.asarray(own.coefficients)
        result = ndimage.correlate1d(
            result, np.r_[g[:0:-1], g], axis, mode=mode.replace("periodic", "wrap")
        )
    return result


def masked_correlate(field, mask, *arguments):
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = correlate(np.where(mask, 0, field), *arguments) / correlate(~mask, *arguments)
    return np.where(mask, np.nan, ratio)


def response(stencil, kh):
    g = np.asarray(stencil.coefficients)
    return np.polynomial.chebyshev.chebval(np.cos(kh), np.r_[g[0], 2 * g[1:]])


def assert_close(actual, expected, tolerance=None):
    """Equal to round-off in the actual values' precision, relative to the largest one."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    if tolerance is None:
        tolerance = 1e-12 if actual.real.dtype.itemsize == 8 else 3e-6
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=1e-300)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale)


def rms(values):
    return float(np.sqrt(np.mean(np.asarray(values, float) ** 2)))


def save(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def load(path, name="u"):
    with h5py.File(path, "r") as file:
        return file[name][()]


def python(code, **keywords):
    """Standard output of `code` in a new interpreter."""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200, **keywords
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
