"""A point-spread function in a file, as one symmetric stencil per axis."""

import functools
import warnings
from pathlib import Path

import numpy as np

from dofield._cosines import Floats
from dofield._regions import Array
from dofield.errors import ArgumentError
from dofield.io import PathLike, check_fits_memory, open_source
from dofield.stencil import Stencil

TOLERANCE = 0.02  # The most by which the stencils' response may differ from the file's.
_ARRAYS = (".tif", ".tiff", ".npy")
_MOST_TEXT = 1 << 24


def _from_text(path: Path) -> Array | None:
    """The numbers of a file that holds nothing but rows of three or more. A table has two."""
    if not path.is_file() or path.stat().st_size > _MOST_TEXT:
        return None
    try:
        lines = path.read_text("utf-8-sig").replace(",", " ").replace(";", " ").splitlines()
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(lines, ndmin=2, comments=("#", "%", "!"))
    except (OSError, ValueError):
        return None
    # Decimal commas split a table's two columns into more, which semicolons then separate.
    text = path.read_bytes()
    return values if values.shape[1] > 2 and not (b";" in text and b"," in text) else None


def is_point_spread(path: PathLike) -> bool:
    """Whether a filter's file is a point-spread function, and not a design or a table."""
    return Path(path).suffix.lower() in _ARRAYS or _from_text(Path(path)) is not None


def _read(path: Path) -> Floats:
    values = _from_text(path)
    if values is None:
        with open_source(path) as source:
            name, variable = next(iter(source.variables.items()))
            check_fits_memory(path.name, 100 * variable.size)
            values = source.read(name)
    if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        raise ArgumentError(
            f"{path} holds values that are not finite real numbers.\n"
            "Give the weights of a point-spread function."
        )
    values = np.atleast_1d(np.squeeze(values)).astype(float)
    if not values.sum() > 1e-3 * np.abs(values).sum():
        raise ArgumentError(
            f"The weights in {path} add up to {values.sum():.3g}.\n"
            "A point-spread function has a positive sum."
        )
    # A camera's offset is separable, and would pass for a wide box.
    floor = float(np.median(values))
    is_level = np.mean(np.abs(values - floor) < floor / 4) > 0.6 and min(values.shape) > 7
    if is_level and values.max() > 2 * floor and floor > TOLERANCE * values.mean():
        raise ArgumentError(
            f"{path} has a background of {floor:.3g}, which is {floor / values.mean():.0%} of its "
            "weight.\nSubtract the background, and crop it to the spot."
        )
    return values / values.sum()


def _profile(spread: Floats, axis: int) -> Floats:
    return np.moveaxis(spread, axis, 0).reshape(spread.shape[axis], -1).sum(axis=1)


def _centred(spread: Floats) -> Floats:
    """`spread` with zeros added, so that the cell about which it is most even is in the middle."""
    margins = []
    for axis, length in enumerate(spread.shape):
        profile = _profile(spread, axis)
        centre = int(np.argmax(np.convolve(profile, profile)[::2]))
        margins.append((max(length - 1 - 2 * centre, 0), max(2 * centre - length + 1, 0)))
    return np.pad(spread, margins)


def _distance(first: Floats, second: Floats) -> float:
    """The greatest difference between two responses."""
    lengths, axes = [max(length, 32) for length in first.shape], range(first.ndim)
    return float(np.abs(np.fft.rfftn(first - second, lengths, axes)).max())


def read_point_spread(path: PathLike) -> list[Stencil]:
    """The stencils, slowest axis first, whose product is the function in a TIFF, .npy or text file.

    Its weights are scaled to add up to one, and taken about their own centre.
    """
    spread = even = _centred(_read(Path(path)))
    for axis in range(spread.ndim):
        even = (even + np.flip(even, axis)) / 2
    profiles = [_profile(even, axis) for axis in range(even.ndim)]
    product = functools.reduce(np.multiply.outer, profiles)
    if (off := _distance(spread, product)) > TOLERANCE:
        lopsided = _distance(spread, even) > _distance(even, product)
        fault, remedy = (
            ("symmetric about a cell", "Centre it on a cell, and average it with its mirror images")
            if lopsided
            else ("separable", "Give the product of its profiles")
        )
        raise ArgumentError(
            f"{path} is not {fault}: its response is off by {100 * off:.1f} %, and "
            f"{100 * TOLERANCE:g} % is allowed.\n{remedy}, or name a filter near it, such as "
            f"gaussian:{_gaussian_width(profiles[-1]):.2g}."
        )
    halves = (profile[profile.size // 2 :] for profile in profiles)
    return [Stencil(np.trim_zeros(half, "b")) for half in halves]


def _gaussian_width(profile: Floats) -> float:
    """The width of the Gaussian that is as wide at half its height above the background."""
    above = np.count_nonzero(profile - profile[0] >= (profile.max() - profile[0]) / 2)
    return float(above * np.sqrt(12 / (8 * np.log(2))))
