"""Real modes of a field: for spectra, and for the one filter that is not separable, the sphere."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from dofield.apply._operation import Operation
from dofield.apply._operators import Operator, Response
from dofield.arrays import Array, Floats, Windows, laid_along
from dofield.axis_filters import Filters
from dofield.errors import ArgumentError
from dofield.grid import GridAxis
from dofield.targets import Cutoff

_COSINE_TYPES = {"reflect": 2, "mirror": 1}


def _transformed(values: Array, operator: Operator, back: bool) -> Array:
    """To real modes along an axis, or back. Periodic ones go cos 0, cos 1, sin 1, cos 2, …"""
    from scipy import fft, fftpack  # Slow to import, and few filters need it.

    if operator.length == 1:
        return values
    if operator.boundary == "periodic":
        fourier = fftpack.irfft if back else fftpack.rfft
        return np.asarray(fourier(values, axis=operator.axis, overwrite_x=True))
    cosine = fft.idct if back else fft.dct
    kind = _COSINE_TYPES[operator.boundary]
    return np.asarray(cosine(values, kind, axis=operator.axis, overwrite_x=True))


def wavenumbers(grid: GridAxis) -> Floats:
    """kh of each real mode of an axis."""
    modes = np.arange(grid.length)
    modes = (modes + 1) // 2 if grid.boundary == "periodic" else modes
    return 2 * np.pi * modes / grid.boundary.period(grid.length)


@dataclass(frozen=True)
class Modes(Operation):
    """Takes some axes to modes, drops the modes outside the sphere, and takes some axes back.

    `there` are the axes that go to modes, and `back` those that come back. `squares` has each
    axis's squared wavenumbers over the radius, or nothing if no mode is dropped.
    The operators say only which points are kept, and that whole lines are needed.
    """

    there: frozenset[int] = frozenset()
    back: frozenset[int] = frozenset()
    squares: Mapping[int, Floats] = field(default_factory=dict, compare=False)
    copies: ClassVar[int] = 2
    EDGE: ClassVar[float] = 1 + 2e-9  # A mode on the sphere is kept, however it was rounded.

    @classmethod
    def sphere(cls, filters: Filters, operators: tuple[Operator, ...]) -> Self:
        """The cut-off on a sphere."""
        squares = {}
        for axis_filter in filters:
            if not isinstance(cells := axis_filter.in_cells, Cutoff) or not axis_filter.is_radial:
                raise ArgumentError(
                    "A radial cut-off is given for some axes only.\n"
                    "Give it for all, and filter the other axes in a second call."
                )
            if axis_filter.boundary not in ("periodic", *_COSINE_TYPES):
                raise ArgumentError(
                    f"A radial cut-off has no modes under the boundary {axis_filter.boundary}.\n"
                    "Use periodic, reflect or mirror, or the cut-off per axis."
                )
            squares[axis_filter.axis] = (wavenumbers(axis_filter.grid) / cells.cutoff) ** 2
        return cls(operators, frozenset(squares), frozenset(squares), squares)

    @classmethod
    def of(cls, grids: Mapping[int, GridAxis]) -> Self:
        """The transform to modes along some axes, not normalised."""
        whole = (
            Response(axis, grid.length, grid.boundary, range(grid.length), np.ones(1))
            for axis, grid in grids.items()
        )
        return cls(tuple(whole), frozenset(grids))

    def squares_by_wavenumber(self, operator: Operator) -> Floats:
        """An axis's `squares` for 0, 1, 2, … waves in its period, up to the shortest wave."""
        squares = self.squares[operator.axis]
        if operator.boundary == "periodic":
            return np.r_[squares[0], squares[1::2]]
        return np.r_[squares, np.inf]  # A reflected field has no wave of two points.

    def on(self, windows: Windows) -> Self:
        whole = self.halos()
        squares = {
            axis: line if axis in whole else line[windows[axis].wanted]
            for axis, line in self.squares.items()
        }
        return replace(super().on(windows), squares=squares)

    def _part(self, there: frozenset[int], back: frozenset[int], cuts: bool) -> Operation:
        """The operation on some of its axes. With `cuts`, this part drops the modes."""
        operators = tuple(
            operator if operator.axis in back else operator.unthinned()
            for operator in self.operators
            if operator.axis in there | back
        )
        return Modes(operators, there, back, self.squares if cuts else {})

    def split(self) -> tuple[Operation, Operation] | None:
        if len(self.operators) < 2:
            return None
        first = frozenset([min(self.there | self.back)])
        none = frozenset[int]()
        if self.squares and self.there != first:
            return self._part(self.there - first, none, False), self._part(first, self.back, True)
        return (
            self._part(self.there & first, self.back & first, True),
            self._part(self.there - first, self.back - first, False),
        )

    def fill(self, source: Array, target: Array, mask: Array | None, threads: int) -> None:
        from scipy import fft

        if mask is not None:
            raise ArgumentError(
                "A cut-off's negative weights make an average round masked cells meaningless.\n"
                "Fill the masked cells first, or use a top-hat or a Gaussian."
            )
        if target.dtype.kind == "c":
            source = source.copy()
            self.fill(source.real, target.real, None, threads)
            self.fill(source.imag, target.imag, None, threads)
            return
        values = source.astype(target.dtype.newbyteorder("="))
        with fft.set_workers(threads), np.errstate(invalid="ignore"):
            for operator in self.operators:
                if operator.axis in self.there:
                    values = _transformed(values, operator, back=False)
            if self.squares:
                *others, last = (
                    laid_along(line, axis, values.ndim) for axis, line in self.squares.items()
                )
                values *= last <= self.EDGE - sum(others)
            for operator in self.operators:
                if operator.axis in self.back:
                    values = _transformed(values, operator, back=True)
        np.copyto(target, values)
