"""Signs in a variable's shape and values that it is not a field, or that an axis is not space."""

import re
from collections.abc import Sequence

import numpy as np

from dofield.arrays import Array
from dofield.errors import DofieldError
from dofield.io._codec import Decoder
from dofield.io._source import Source, Variable

_FAR_SHORTER = 3
_LEAST_LIKENESS = 0.12
_MOST_PATTERNS_OF_WAVES = 4.5
_PLANES = 9
_PLANE_POINTS = 1 << 14
_SMALL_SIDE = 32
_SPECTRAL_NAME = re.compile(r"hat\b|_k\b|fourier|fft|spectr", re.IGNORECASE)


def sample(source: Source, variable: Variable, sizes: Sequence[int], share: float = 0.5) -> Array:
    """Decoded values of a box, placed at `share` of the way along each axis; none if unreadable."""
    sizes = list(map(min, sizes, variable.shape))
    starts = [int(share * (n - size)) for n, size in zip(variable.shape, sizes, strict=True)]
    region = tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))
    try:
        return Decoder(variable, source.is_netcdf)(source.read(variable.name, region))[0]
    except DofieldError:  # The job that needs the variable says what is wrong with it.
        return np.empty([0] * len(sizes))


def window_on(variable: Variable, axes: Sequence[int]) -> list[int]:
    """The sizes of a box that spans `axes` and is quick to read."""
    side = round(_PLANE_POINTS ** (1 / max(len(axes), 1)))
    return [side if axis in axes else 1 for axis in range(len(variable.shape))]


def _likeness(first: Array, second: Array) -> Array:
    """For each pair of rows, the size of their correlation, or NaN if either is flat."""
    first, second = (rows - rows.mean(axis=1, keepdims=True) for rows in (first, second))

    def product(left: Array, right: Array) -> Array:
        return np.asarray(np.abs(np.einsum("ij,ij->i", left.conj(), right)))

    norms = np.sqrt(product(first, first)) * np.sqrt(product(second, second))
    return np.asarray(product(first, second) / norms)


def _likeness_of_smooth(planes: Array, seen: Array) -> Array | None:
    """The likeness of each plane to the next at the `seen` points, if the planes are smooth."""
    pairs = seen[..., 1:] & seen[..., :-1]
    within = _likeness(planes[..., 1:][:, pairs], planes[..., :-1][:, pairs])
    if not np.median(within) > 0.85:
        return None
    values = planes[:, seen]
    return _likeness(values[1:], values[:-1])


def _are_neighbours_alike(correlations: Array) -> bool:
    """Whether planes that sum to zero are, beyond chance, more like the next than like any."""
    to_next = np.diagonal(correlations, 1) + 1 / (len(correlations) - 1)
    chance = 2.5 * to_next.std() / np.sqrt(to_next.size)
    return bool(to_next.mean() > max(chance, _LEAST_LIKENESS))


@np.errstate(all="ignore")
def has_unrelated_planes(source: Source, variable: Variable, axis: int, space: list[int]) -> bool:
    """Whether an axis stacks planes that are each smooth, but share no more than a mean."""
    others = [other for other in space if other != axis]
    shortest = min((variable.shape[other] for other in others), default=0)
    is_short = _FAR_SHORTER * variable.shape[axis] <= shortest
    if not is_short and len(others) < 2:  # Rows of a picture can be unrelated too.
        return False
    sizes = window_on(variable, others)
    if not is_short:  # Most fields come this way, so the patch is small.
        sizes = [min(size, _SMALL_SIDE) for size in sizes]
    sizes[axis] = _PLANES if is_short else 2 * _PLANES
    values = sample(source, variable, sizes)
    if not np.isfinite(values).any():
        return False
    round_off = 8 * np.finfo(values.dtype).eps
    planes = np.squeeze(np.moveaxis(values, axis, 0)) * np.float64(1)
    seen = np.isfinite(planes).all(axis=0)
    if seen.sum() < 16:
        return False
    spreads = planes[:, seen].std(axis=1)
    # A flat plane, such as a wall or an unused variable, is a sign of nothing.
    varied = spreads > round_off * np.maximum(spreads.max(), np.abs(planes[:, seen]).max(1))
    planes = planes[varied]
    spreads = spreads[varied]
    if len(planes) < 2:
        return False
    across = _likeness_of_smooth(planes, seen)
    if is_short:
        is_rescaled = np.abs(np.diff(np.log10(spreads))) > 1.5
        return across is not None and bool(np.mean((across < 0.5) | is_rescaled) >= 0.5)
    fluctuations = planes - planes.mean(axis=0)
    correlations = np.corrcoef(fluctuations[:, seen]).real
    if _are_neighbours_alike(correlations):
        return False
    # The planes of a short wave are unlike too, but each pair by the same amount.
    if across is not None and np.mean(across < 0.5) >= 0.7 and across.std() > 0.03:
        return True
    # Samples of one flow may share a mean that hides how unlike they are.
    has_mean = 0.1 < fluctuations[:, seen].std() / spreads.mean() < 0.9
    patterns = len(planes) ** 2 / np.sum(correlations**2)  # A wave has two.
    if not (has_mean and patterns > _MOST_PATTERNS_OF_WAVES):
        return False
    return _likeness_of_smooth(fluctuations, seen) is not None


def is_spectral(source: Source, variable: Variable, space: list[int]) -> bool:
    """Whether complex values look like Fourier coefficients rather than a field in space."""
    if variable.dtype.kind != "c":
        return False
    lengths = [variable.shape[axis] for axis in space]
    is_halved = any(n >= 8 and n // 2 + 1 in lengths for n in lengths)  # As a real transform is.
    if is_halved or _SPECTRAL_NAME.search(variable.name):
        return True
    # The energy of a whole transform lies in its corners, at both ends of each axis.
    sizes = [max(n // 8, 2) if axis in space else 1 for axis, n in enumerate(variable.shape)]
    sizes = list(map(min, sizes, window_on(variable, space)))
    first, middle, last = (
        np.abs(sample(source, variable, sizes, share)).max(initial=0) for share in (0, 0.5, 1)
    )
    return len(space) > 1 and bool(min(first, last) / 100 > middle)
