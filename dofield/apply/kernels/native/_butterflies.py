"""The routine that convolves real lines round a ring, by transforms, in place down one column.

The even and odd points of a line are the real and imaginary parts of a complex line half as
long. So lines never mix, and one line's NaN or round-off cannot reach another. Each forward pass
splits every block of points into `radix` blocks, which leaves the modes scrambled. The response
is applied in that order, inside the last pass, and the passes are undone in reverse, so nothing
is ever sorted. A backward pass is a forward one with the real and imaginary parts exchanged.
"""

import cmath
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from dofield.apply.kernels._machine import REGISTERS, VECTOR_BYTES
from dofield.apply.kernels._records import BACKWARD, FIRST, FORWARD, KINDS, MIDDLE, POINT_BYTES
from dofield.apply.kernels.native._emitter import Emitter, Fetch, Value

RADICES = (2, 3, 4, 5, 7, 8)
MIDDLE_RADICES = (1, 2, 3, 4, 5)


class _Complex(NamedTuple):
    real: Value
    imag: Value

    def plus(self, other: "_Complex") -> "_Complex":
        return _Complex(self.real + other.real, self.imag + other.imag)

    def minus(self, other: "_Complex") -> "_Complex":
        return _Complex(self.real - other.real, self.imag - other.imag)

    def plus_scaled(self, other: "_Complex", factor: Value | float) -> "_Complex":
        return _Complex(*(a.plus_product(b, factor) for a, b in zip(self, other, strict=True)))

    def scaled(self, factor: Value | float) -> "_Complex":
        return _Complex(self.real * factor, self.imag * factor)

    def exchanged(self) -> "_Complex":
        return _Complex(self.imag, self.real)

    def minus_and_plus_i(self, other: "_Complex") -> tuple["_Complex", "_Complex"]:
        return (
            _Complex(self.real + other.imag, self.imag - other.real),
            _Complex(self.real - other.imag, self.imag + other.real),
        )

    def times(self, other: "_Complex | None") -> "_Complex":
        if other is None:
            return self
        return self.scaled(other.real).plus_scaled(_Complex(-self.imag, self.real), other.imag)


_Points = Callable[[int], _Complex]
_Twiddles = Callable[[int], _Complex | None]


def _modes(point: _Points, indices: range) -> Iterator[tuple[int, _Complex]]:
    """Each mode of 1, 2, 4, 8 or an odd number of points.

    Points are loaded and modes are yielded one by one, so that few registers are in use at once.
    """
    count = len(indices)
    half = len(indices) // 2
    if count % 2:
        centre = point(indices[0])
        sums = []
        gaps = []
        for k in range(1, half + 1):
            early = point(indices[k])
            late = point(indices[-k])
            sums.append(early.plus(late))
            gaps.append(early.minus(late))
        yield 0, functools.reduce(_Complex.plus, sums, centre)
        for k in range(1, half + 1):
            turns = [cmath.exp(2j * math.pi * k * j / count) for j in range(1, half + 1)]
            even = centre
            odd = gaps[0].scaled(turns[0].imag)
            for total, turn in zip(sums, turns, strict=True):
                even = even.plus_scaled(total, turn.real)
            for gap, turn in zip(gaps[1:], turns[1:], strict=True):
                odd = odd.plus_scaled(gap, turn.imag)
            yield from zip((k, count - k), even.minus_and_plus_i(odd), strict=True)
        return
    evens = dict(_modes(point, indices[::2]))
    for k, odd in _modes(point, indices[1::2]):
        even = evens[k]
        if k == 0:
            pair = even.plus(odd), even.minus(odd)
        elif 4 * k == count:
            pair = even.minus_and_plus_i(odd)
        else:  # An eighth of a turn, or three.
            behind, ahead = odd.minus_and_plus_i(odd)
            turned, scale = (behind, 0.5**0.5) if 8 * k == count else (ahead, -(0.5**0.5))
            pair = even.plus_scaled(turned, scale), even.plus_scaled(turned, -scale)
        yield from zip((k, k + half), pair, strict=True)


class _Butterfly(NamedTuple):
    """The points at `places`, each with its twiddle factor."""

    emit: Emitter
    places: Sequence[Value]
    twiddle: _Twiddles

    def load(self, k: int) -> _Complex:
        return _Complex(*(self.emit.load(self.places[k] + part) for part in (0, VECTOR_BYTES)))

    def store(self, k: int, value: _Complex) -> None:
        self.emit.store(value.real, self.places[k])
        self.emit.store(value.imag, self.places[k] + VECTOR_BYTES)

    def forward(self) -> Iterator[tuple[int, _Complex]]:
        return _modes(lambda k: self.load(k).times(self.twiddle(k)), range(len(self.places)))

    def store_backward(self, mode: _Points) -> None:
        for k, point in _modes(lambda k: mode(k).exchanged(), range(len(self.places))):
            self.store(k, point.times(self.twiddle(k)).exchanged())


def _twiddles(emit: Emitter, table: Value | None) -> _Twiddles:
    def twiddle(k: int) -> _Complex | None:
        if k == 0 or table is None:
            return None
        return _Complex(emit.weight(table, 2 * k - 2), emit.weight(table, 2 * k - 1))

    return twiddle


def _pass(emit: Emitter, radix: int, kind: int, column: Value, entry: Value, fetch: Fetch) -> None:
    blocks, table, apart = (emit.entry(entry, k) for k in (1, 2, 3))
    twiddled = kind in (FORWARD, BACKWARD)
    # A pass without twiddle factors has one block.
    indices = emit.loop(0, blocks) if twiddled else [emit.integer(0)]
    for block in indices:
        twiddle = _twiddles(
            emit, table + block * (2 * (radix - 1) * emit.item) if twiddled else None
        )
        if 4 * radix <= REGISTERS:  # Then the factors are loaded once, before the loop.
            twiddle = [twiddle(k) for k in range(radix)].__getitem__
        start = column + block * apart * radix
        for first in emit.loop(start, start + apart, POINT_BYTES):
            fetch.step()
            butterfly = _Butterfly(emit, [first + apart * k for k in range(radix)], twiddle)
            if kind in (FIRST, FORWARD):
                for k, mode in butterfly.forward():
                    butterfly.store(k, mode)
            else:
                butterfly.store_backward(butterfly.load)


def _middle(emit: Emitter, radix: int, column: Value, entry: Value, fetch: Fetch) -> None:
    """The last forward pass, the response, and the first backward pass.

    Modes k and −k of the complex line hold two modes of the real one between them. So blocks go
    in pairs, but for the first, which holds its own opposites. The table has, for each block,
    its twiddle factors and then two factors per mode: on itself, and on its opposite exchanged.
    """
    count, table, pairs = (emit.entry(entry, k) for k in (1, 2, 3))
    block_bytes = (4 * radix - 2) * emit.item

    def butterfly(offset: Value, twiddles: Value | None) -> _Butterfly:
        places = [column + offset + POINT_BYTES * k for k in range(radix)]
        return _Butterfly(emit, places, _twiddles(emit, twiddles))

    def filtered(
        factors: Value, k: int, mode: _Complex, opposite: _Complex, cross: Value | None = None
    ) -> _Complex:
        own = emit.weight(factors, 2 * (radix - 1 + k))
        return mode.scaled(own).plus_scaled(
            opposite.exchanged(), cross or emit.weight(factors, 2 * (radix + k) - 1)
        )

    lone = butterfly(emit.integer(0), None)
    modes = dict(lone.forward())
    lone.store_backward(lambda k: filtered(table, k, modes[k], modes[-k % radix]))
    for index in emit.loop(0, count):
        fetch.step()
        fetch.step()
        low = (table + (index * 2 + 1) * block_bytes).opaque()
        high = low + block_bytes
        one, other = (
            butterfly(emit.entry(pairs + index * 16, k), at) for k, at in enumerate((low, high))
        )
        ones = dict(one.forward())
        others = {}
        for k, mode in other.forward():
            j = radix - 1 - k
            cross = emit.weight(high, 2 * (radix + k) - 1)
            ones[j], others[k] = (
                filtered(low, j, ones[j], mode, cross),
                filtered(high, k, mode, ones[j], cross),
            )
        one.store_backward(ones.__getitem__)
        other.store_backward(others.__getitem__)


def transform(
    emit: Emitter, passes: Value, count: Value, column: Value, ahead: Value, pace: Value
) -> Value:
    """Run a table of `count` passes, as `_fourier.program` makes them."""
    fetch = Fetch(emit, ahead, pace)
    cases = [
        KINDS * radix + kind
        for kind in range(KINDS)
        for radix in (MIDDLE_RADICES if kind == MIDDLE else RADICES)
    ]
    for entry in emit.loop(passes, passes + count * 32, 32):
        for case in emit.switch(emit.entry(entry, 0), cases):
            radix, kind = divmod(case, KINDS)
            if kind == MIDDLE:
                _middle(emit, radix, column, entry, fetch)
            else:
                _pass(emit, radix, kind, column, entry, fetch)
    return fetch.reached
