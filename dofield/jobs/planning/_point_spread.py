"""A point-spread function in a file: its background, its centre, and its axes."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dofield.arrays import Array, Floats, robust_rms
from dofield.axis_filters import NEARLY_SEPARABLE
from dofield.design import has_coefficients, read_matrix
from dofield.errors import ArgumentError, DofieldError
from dofield.io import PathLike, check_fits_memory, open_source, read_text
from dofield.point_spread import PointSpread, centred_on, distance, profile_of

_ARRAYS = (".tif", ".tiff", ".npy", ".png")
_LEAST_SIDE = 8  # In a smaller array, a background cannot be told from the spot's wings.
_LEVEL = 0.1  # A background varies by less than this share, from one outer shell to the next.
_NEGLIGIBLE = 2e-3  # A background with less than this share of the weight is left.
_PRINTED = 1e-5  # By how much the rounding of the weights in a file may change the response.
_SPOT = 0.02  # The spot is where the weights pass this share of the greatest.


@dataclass(frozen=True)
class StoredSpread:
    """The weights in a file, adding up to one about their middle, and what was done to them."""

    weights: Floats
    notes: tuple[str, ...]

    def spreads(self, count: int) -> list[PointSpread]:
        """What blurs `count` axes: one function, or for a single line one on each axis."""
        if self.weights.ndim == count:
            return [PointSpread(self.weights)]
        weights = np.atleast_1d(np.squeeze(self.weights))
        return [PointSpread(weights)] * (count if weights.ndim == 1 else 1)


def _from_text(path: Path) -> Floats | None:
    try:
        text = read_text(path)
    except DofieldError:
        return None  # It may be a design file.
    return None if has_coefficients(text) else read_matrix(text, path)


def is_point_spread(path: PathLike) -> bool:
    """Whether a filter's file is a point-spread function, and not a design or a table."""
    suffix = Path(path).suffix.lower()
    return suffix in _ARRAYS or (suffix != ".toml" and _from_text(Path(path)) is not None)


def _values(path: Path) -> Floats:
    values: Array | None = None if path.suffix.lower() in _ARRAYS else _from_text(path)
    if values is None:
        with open_source(path) as source:
            name, variable = next(iter(source.variables.items()))
            check_fits_memory(path.name, 100 * variable.size)
            values = source.read(name)
            if source.is_image and values.ndim == 3 and values.shape[-1] in (3, 4):
                values = _grey(values, path)
    if values.dtype.kind not in "fiub" or not values.size or not np.isfinite(values).all():
        raise ArgumentError(
            f"{path} holds values that are not finite real numbers.\n"
            "Give the weights of a point-spread function."
        )
    return np.atleast_1d(values).astype(float)


def _grey(colours: Array, path: Path) -> Array:
    if (colours[..., :3] != colours[..., :1]).any():
        raise ArgumentError(
            f"{path} is in colour, and a point-spread function has one value for each cell.\n"
            "Save it in grey, or as .npy."
        )
    return colours[..., 0]


def _background(values: Floats) -> tuple[float, float] | None:
    """The level and the rms noise of a background, if the outer shells are level."""
    values = np.squeeze(values)
    if min(values.shape, default=0) < _LEAST_SIDE:
        return None
    places = np.meshgrid(*(np.linspace(-1, 1, n) for n in values.shape), indexing="ij", sparse=True)
    outwards = np.max(np.abs(np.broadcast_arrays(*places)), axis=0)
    outer = values[outwards > 0.85]
    inner = values[(outwards > 0.6) & (outwards <= 0.85)]
    level = float(np.median(outer))
    noise = robust_rms(outer - level)
    is_level = abs(np.median(inner) - level) <= _LEVEL * abs(level) + 3 * noise / inner.size**0.5
    has_spot = values.max() - level > max(10 * noise, _LEVEL * level)
    matters = (abs(level) + noise) * values.size > _NEGLIGIBLE * abs(values.sum())
    # Rings and streaks that fade outwards vary as much as their level, and are never negative.
    is_wings = noise > level / 2 and outer.min() >= 0
    return (level, noise) if is_level and has_spot and matters and not is_wings else None


def _spot(values: Floats, noise: float) -> Floats:
    """The values round the peak that stand clear of the noise, with zeros elsewhere."""
    from scipy import ndimage  # Slow to import, and only a measured function needs it.

    smooth = ndimage.uniform_filter(values, 3)
    is_clear = smooth > max(3 * noise / 3 ** (np.squeeze(values).ndim / 2), 1e-9 * smooth.max())
    islands, _ = ndimage.label(is_clear)
    # Faint islands are noise. A bright one may be the other end of a shake.
    bright = np.unique(islands[is_clear & (values > max(8 * noise, _SPOT * values.max()))])
    return np.where(np.isin(islands, bright), np.maximum(values, 0), 0)


def _centre(values: Floats, is_measured: bool) -> list[int]:
    """The cell at which the point itself lies."""
    profiles = [profile_of(values, axis) for axis in range(values.ndim)]
    most_even = [int(np.argmax(np.convolve(line, line)[::2])) for line in profiles]
    about_it = centred_on(values, most_even)
    if distance(about_it, (about_it + np.flip(about_it)) / 2) <= NEARLY_SEPARABLE:
        return most_even
    middle = [length // 2 for length in values.shape]
    spot = np.argwhere(values > _SPOT * values.max())
    spans_middle = (spot.min(axis=0) <= middle).all() and (middle <= spot.max(axis=0)).all()
    if spans_middle and not is_measured:
        return middle
    centroid = np.average(spot, axis=0, weights=values[tuple(spot.T)] ** 2)
    return [round(place) for place in centroid]


def _tidied(weights: Floats) -> Floats:
    """The separable, symmetric weights that these are rounded from, if there are such."""
    profiles = [profile_of(weights, axis) for axis in range(weights.ndim)]
    product = functools.reduce(np.multiply.outer, [(line + line[::-1]) / 2 for line in profiles])
    return product if distance(weights, product) < _PRINTED else weights


def read_point_spread(path: PathLike) -> StoredSpread:
    """The function in a TIFF, PNG, .npy or text file, without its background."""
    values = _values(Path(path))
    notes = []
    if background := _background(values):
        level, noise = background
        values = _spot(values - level, noise)
        notes.append(
            f"took off a background of {level:.4g}, and kept the spot that stands above it"
        )
    if not values.sum() > 1e-3 * np.abs(values).sum():
        raise ArgumentError(
            f"The weights in {path} add up to {values.sum():.3g}.\n"
            "Give weights whose sum is positive."
        )
    values = values / values.sum()
    centre = _centre(values, is_measured=background is not None)
    if centre != [length // 2 for length in values.shape]:
        notes.append(f"took its centre to be at index {', '.join(map(str, centre))}")
    if values.ndim == 2 and values.size == max(values.shape) > 1:
        notes.append("it is one line, which on a picture acts along that direction only")
    weights = _tidied(centred_on(values, centre))
    # An axis that was longer than one cell still counts as an axis.
    is_flattened = np.greater(values.shape, 1) & np.equal(weights.shape, 1)
    return StoredSpread(np.pad(weights, [(int(x),) * 2 for x in is_flattened]), (*notes,))
