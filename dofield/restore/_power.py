"""The power of filtered data, mode by mode, and how much of each mode the filter passed."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from dofield.arrays import Array, Floats, laid_along
from dofield.restore._blur import AxisBlur, Blur, response_to
from dofield.restore._modes import Transform, along_each
from dofield.restore._transforms import outer, squared, taper

_MOST_CELLS = 1 << 18
_SHORT = 256  # On longer axes, the original's spectrum changes little over a taper's smear.


@dataclass(frozen=True)
class _ModeCells:
    """The modes of one axis in cells, each of one mode or a few neighbours."""

    blur: AxisBlur
    taper: Floats
    kh: Floats  # Of the modes. It has a sign only where the blur is uneven.
    means: sparse.sparray  # Averages the modes of each cell.

    @functools.cached_property
    def overlap(self) -> Floats:
        """The taper's autocorrelation, round a ring four times its length."""
        ring = 4 * self.taper.size
        return np.asarray(fft.irfft(np.abs(fft.rfft(self.taper, ring)) ** 2) / self.taper.size)

    def passed(self) -> Floats:
        """H² in each cell, smeared as the taper smears the data."""
        if not self.blur.is_open:
            return self.means @ self.blur.response(np.abs(self.kh)) ** 2
        fine = 2 * self.taper.size
        lags = fft.irfft(self.blur.response(np.linspace(0, np.pi, fine + 1)) ** 2)
        smeared = fft.rfft(lags * self.overlap).real
        places = np.rint(np.abs(self.kh) / np.pi * fine).astype(int)
        return self.means @ np.maximum(smeared[places], 1e-16)

    @functools.cached_property
    def transfer(self) -> Array | sparse.sparray:
        """The power that each cell shows for a unit of the original's in each cell."""
        if not self.blur.is_open or self.taper.size > _SHORT:
            return sparse.diags_array(self.passed())
        basis = fft.dct(np.eye(self.taper.size), axis=0, norm="ortho")
        leaks = (basis * self.taper @ basis.T) ** 2 * self.blur.response(self.kh) ** 2
        return self.means @ leaks @ self.means.sign().T


@dataclass(frozen=True)
class Power:
    """Mean |Y|² on a grid of cells. `counts` gives, axis by axis, the modes that each holds."""

    energy: Floats
    cells: list[_ModeCells]
    counts: list[Floats]
    weights: Floats | None  # Those of the blur.
    signal: Floats | None = None  # A guess at the original's power in each cell.

    @property
    def leaks(self) -> bool:
        """Whether a guess at `signal` would change `passed`."""
        is_short = any(cells.blur.is_open and cells.taper.size <= _SHORT for cells in self.cells)
        return is_short and self.weights is None

    @functools.cached_property
    def wavenumbers(self) -> list[Floats]:
        """kh of the cells along each axis."""
        return [cells.means @ cells.kh for cells in self.cells]

    @functools.cached_property
    def passed(self) -> Floats:
        """H² in each cell, or with `signal` the factor on it that includes the tapers' leaks."""
        if self.signal is not None:
            return along_each([cells.transfer for cells in self.cells], self.signal) / self.signal
        passed = outer([cells.passed() for cells in self.cells])
        return passed if self.weights is None else passed * _passed_by(self.weights, self.cells)


def _passed_by(weights: Floats, cells: list[_ModeCells]) -> Floats:
    """|H|² of a convolution in each cell, from its autocorrelation times that of the tapers."""
    shape = [2 * length - 1 for length in weights.shape]
    lagged = fft.fftshift(fft.irfftn(squared(fft.rfftn(weights, shape)), shape))
    for axis, axis_cells in enumerate(cells):
        if axis_cells.blur.is_open:
            lags = np.minimum(
                np.abs(np.arange(shape[axis]) - shape[axis] // 2), axis_cells.taper.size
            )
            lagged *= laid_along(axis_cells.overlap[lags], axis, lagged.ndim)
        if axis_cells.blur.is_even:  # Exactly so, which lets cosines do.
            lagged = (lagged + np.flip(lagged, axis)) / 2
    if not any(axis_cells.blur.is_open for axis_cells in cells):
        passed = squared(response_to(weights, [axis_cells.kh for axis_cells in cells]))
    else:
        passed = np.maximum(
            response_to(lagged, [axis_cells.kh for axis_cells in cells]).real, 1e-16
        )
    return along_each([axis_cells.means for axis_cells in cells], passed)


def _sums(kh: Floats, most: int) -> sparse.sparray:
    """The matrix that sums modes into about `most` cells, which are narrowest at low kh."""
    distinct, cell = np.unique(kh.round(12), return_inverse=True)
    if distinct.size > most:
        on_each_side = most / 2 if kh.min() < 0 else most
        places = np.sign(kh) * np.ceil(on_each_side * np.sqrt(np.abs(kh) / np.pi))
        _, cell = np.unique(places, return_inverse=True)
    cell = (cell - cell[0]) % (cell.max() + 1)  # The mean comes first.
    return sparse.csr_array((np.ones(kh.size), (cell, np.arange(kh.size))))


def measure_power(stack: Array, blur: Blur, beta: float, threads: int) -> Power:
    """The mean power of a stack of fields, whose axes after the first are those of `blur`.

    Open axes are tapered by a Kaiser window of this `beta`.
    """
    repeats, *shape = stack.shape
    tapers = [
        taper(length, beta) if axis_blur.is_open else np.ones(length)
        for axis_blur, length in zip(blur, shape, strict=True)
    ]
    if any(axis_blur.is_open for axis_blur in blur):
        window = outer([line.astype(stack.dtype) for line in tapers])
        stack = stack * window
        stack -= window * (stack.mean(tuple(range(1, stack.ndim)), keepdims=True) / window.mean())
    modes = Transform(stack.shape, blur.bases, threads)
    total = squared(modes.forward(stack)).sum(axis=0)

    room = _MOST_CELLS
    cells = {}
    counts = {}
    for done, axis in enumerate(np.argsort(shape)):
        kh = modes.wavenumbers[axis + 1]
        modes_each = modes.counts[axis + 1]
        kh = np.abs(kh) if blur.axes[axis].is_even else kh
        sums = _sums(kh, round(room ** (1 / (len(shape) - done))))
        room = max(room // sums.shape[0], 2)
        held = sums @ modes_each
        means = sparse.diags_array(1 / held) @ sums.multiply(modes_each)
        cells[axis] = _ModeCells(blur.axes[axis], tapers[axis], kh, means)
        # A taper makes neighbouring modes alike, so they count for less.
        counts[axis] = held * repeats ** (1 / len(shape)) / np.mean(tapers[axis] ** 4)
    ordered = [cells[axis] for axis in range(len(shape))]
    energy = along_each([axis_cells.means for axis_cells in ordered], total).astype(float) / repeats
    return Power(energy, ordered, [counts[axis] for axis in range(len(shape))], blur.weights)
