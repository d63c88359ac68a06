"""Slow, obvious versions of what dofield computes, from scipy."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from scipy import fft, ndimage

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "data" / "turbulence.h5"
BOUNDARIES = ["periodic", "reflect", "mirror", "nearest", "constant"]
# The run for another processor compiles every routine anew, and so draws fewer cases.
SPARING = int(os.environ.get("DOFIELD_TEST_SPARING", 1))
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


def continued(line, boundary, count):
    """A line with `count` more points at each end, a point at a time by each end's rule."""
    low, _, high = boundary.partition("/")
    values, length = list(line), len(line)
    for done in range(count):
        middle, new = values[done:], []
        for rule, inward in (low, middle), (high or low, values[: done + length][::-1]):
            near = inward[min(done + 1, len(inward) - 1)] if length > 1 else inward[0]
            options = {
                "periodic": inward[(length - 1 - done) % length],
                "reflect": inward[done],
                "mirror": near,
                "wall": 2 * inward[0] - near,
                "nearest": inward[0],
                "constant": 0 * inward[0],
            }
            new.append(options[rule])
        values = [new[0], *values, new[1]]
    return np.array(values)


def spectral(field, response, axes=None, boundary="periodic"):
    """Each mode times `response`: by FFT, or by the cosine transform that suits the boundary."""
    for axis in range(np.ndim(field)) if axes is None else axes:
        lines = np.moveaxis(np.asarray(field, float), axis, -1)
        n = lines.shape[-1]
        if boundary == "periodic":
            lines = fft.irfft(fft.rfft(lines) * response(2 * np.pi * fft.rfftfreq(n)), n)
        else:
            kind = {"reflect": 2, "mirror": 1}[boundary]
            kh = np.pi * np.arange(n) / (n - (kind == 1))
            lines = fft.idct(fft.dct(lines, kind) * response(kh), kind)
        field = np.moveaxis(lines, -1, axis)
    return field


def gaussian(width):
    return lambda kh: np.exp(-((width * kh) ** 2) / 24)


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, node: found.update(
                {name: node[()]} if isinstance(node, h5py.Dataset) else {}
            )
        )
    return found


def block_mean(field, factors, weights=1.0):
    """The weighted mean of each block, by a reshape. `factors` has one entry, or one per axis."""
    factors = np.broadcast_to(factors, field.ndim)
    split = [n for size, by in zip(field.shape, factors, strict=True) for n in (size // by, by)]
    weights, within = np.broadcast_to(weights, field.shape), tuple(range(1, len(split), 2))
    return (field * weights).reshape(split).sum(within) / weights.reshape(split).sum(within)


def uneven_faces(cells, seed=0):
    """The faces of cells whose sizes jump about, so that their centres do not tell them."""
    return np.r_[0, np.cumsum(np.random.default_rng(seed).uniform(0.5, 2, cells))]


def staggered_flow(x, y, seed=0):
    """u and v on all the faces of a grid with these faces, from a random stream function."""
    stream = np.random.default_rng(seed).normal(size=(x.size, y.size))
    return np.diff(stream, axis=1) / np.diff(y), -np.diff(stream, axis=0) / np.diff(x)[:, None]


def divergence(u, v, x, y):
    return np.diff(u, axis=0) / np.diff(x)[:, None] + np.diff(v, axis=1) / np.diff(y)
