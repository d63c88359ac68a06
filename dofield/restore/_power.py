"""The power of filtered data, mode by mode, and how much of each mode the filter passed."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from dofield._cosines import Floats
from dofield._regions import Array
from dofield.restore._blur import AxisBlur, Blur
from dofield.restore._modes import Transform, along_each
from dofield.restore._transforms import outer, taper

_MOST_CELLS = 1 << 18
_SHORT = 256  # On longer axes, the original's spectrum changes little over a taper's smear.


@dataclass(frozen=True)
class _Cells:
    """The modes of one axis in cells, each of one mode or a few neighbours."""

    blur: AxisBlur
    taper: Floats
    kh: Floats  # Of the modes.
    means: sparse.sparray  # Averages the modes of each cell.

    def passed(self, widening: float = 1.0) -> Floats:
        """H² in each cell, smeared as the taper smears the data, for a filter so much wider."""
        if not self.blur.is_open:
            return self.means @ self.blur.response(widening * self.kh) ** 2
        fine = 2 * self.taper.size
        lags = fft.irfft(self.blur.response(np.linspace(0, widening * np.pi, fine + 1)) ** 2)
        overlap = fft.irfft(np.abs(fft.rfft(self.taper, 2 * fine)) ** 2) / self.taper.size
        return self.means @ np.maximum(fft.rfft(lags * overlap).real[:fine:2], 1e-16)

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
    cells: list[_Cells]
    counts: list[Floats]
    signal: Floats | None = None  # A guess at the original's power in each cell.

    @property
    def leaks(self) -> bool:
        """Whether a guess at `signal` would change `passed`."""
        return any(cells.blur.is_open and cells.taper.size <= _SHORT for cells in self.cells)

    @functools.cached_property
    def wavenumbers(self) -> list[Floats]:
        """|kh| of the cells along each axis."""
        return [cells.means @ cells.kh for cells in self.cells]

    @functools.cached_property
    def passed(self) -> Floats:
        """H² in each cell, or with `signal` the factor on it that includes the tapers' leaks."""
        if self.signal is not None:
            return along_each([cells.transfer for cells in self.cells], self.signal) / self.signal
        return outer([cells.passed() for cells in self.cells])


def _sums(kh: Floats, most: int) -> sparse.sparray:
    """The matrix that sums modes into about `most` cells, which are narrowest at low kh."""
    distinct, cell = np.unique(kh.round(12), return_inverse=True)
    if distinct.size > most:
        _, cell = np.unique(np.ceil(most * np.sqrt(kh / np.pi)), return_inverse=True)
    return sparse.csr_array((np.ones(kh.size), (cell, np.arange(kh.size))))


def measure_power(stack: Array, blur: Blur, beta: float, threads: int) -> Power:
    """The mean power of a stack of fields, whose axes after the first are those of `blur`.

    Open axes are tapered by a Kaiser window of this `beta`.
    """
    repeats, *shape = stack.shape
    tapers = [
        taper(length, beta) if one.is_open else np.ones(length)
        for one, length in zip(blur, shape, strict=True)
    ]
    if any(one.is_open for one in blur):
        window = outer([each.astype(stack.dtype) for each in tapers])
        stack = stack * window
        stack -= window * (stack.mean(tuple(range(1, stack.ndim)), keepdims=True) / window.mean())
    modes = Transform(stack.shape, (None, *(one.boundary for one in blur)), threads)
    total = np.square(np.abs(modes.forward(stack))).sum(axis=0)

    room, cells, counts = _MOST_CELLS, {}, {}
    for done, axis in enumerate(np.argsort(shape)):
        kh, modes_each = modes.wavenumbers[axis + 1], modes.counts[axis + 1]
        sums = _sums(kh, round(room ** (1 / (len(shape) - done))))
        room, held = max(room // sums.shape[0], 2), sums @ modes_each
        means = sparse.diags_array(1 / held) @ sums.multiply(modes_each)
        cells[axis] = _Cells(blur[axis], tapers[axis], kh, means)
        # A taper makes neighbouring modes alike, so they count for less.
        counts[axis] = held * repeats ** (1 / len(shape)) / np.mean(tapers[axis] ** 4)
    ordered = [cells[axis] for axis in range(len(shape))]
    energy = along_each([one.means for one in ordered], total).astype(float) / repeats
    return Power(energy, ordered, [counts[axis] for axis in range(len(shape))])
